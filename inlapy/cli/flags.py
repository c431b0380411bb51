"""The flags that several commands share, and the job that they describe."""

from collections.abc import Callable
from functools import reduce
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from inlapy.jobs.job import Job

Decorator = Callable[[Any], Any]
FILE = click.Path(path_type=Path)


def _together(*decorators: Decorator) -> Decorator:
    return lambda function: reduce(lambda inner, decorate: decorate(inner), reversed(decorators), function)


out = click.option("--out", type=FILE, metavar="DIR", required=True, help="The folder for the results.")

selection = _together(
    click.option("--population", type=FILE, metavar="FILE", help="Person-years, where the data has none."),
    click.option("--where", multiple=True, metavar="COLUMN=VALUE", help="Keep these rows. May be repeated."),
    click.option("--ages", metavar="0-89", help="Keep these ages."),
    click.option("--years", metavar="1970-2019", help="Keep these years."),
)

# Each is named by the message that calls for it, so only `inlapy read --help` lists them.
_READING: list[tuple[tuple[str, ...], dict[str, Any], str]] = [
    (("--column", "columns"), {"multiple": True, "metavar": "ROLE=HEADING"}, "Name a column, as in deaths=Cases."),
    (("--label", "labels"), {"multiple": True, "metavar": "COLUMN:OLD=NEW"}, "Replace a label, as in sex:0=female."),
    (("--mid-year",), {"is_flag": True, "default": None}, "Average populations counted at the turn of the year."),
    (("--population-date",), {"metavar": "start|middle|end"}, "When in the year the population was counted."),
    (("--sheet",), {}, "The sheet's name, or its number from 1."),
    (("--population-sheet",), {}, "The same for the population."),
    (("--encoding",), {}, "The code page of a text file that is not Unicode."),
    (("--decimal",), {"metavar": ".|,"}, "The decimal mark."),
    (("--dash",), {"metavar": "zero|missing"}, "What a dash in a cell means."),
    (("--suppressed",), {"metavar": "1-9|missing"}, "The bounds of hidden counts."),
    (("--measure",), {"metavar": "deaths|exposure"}, "What the values are, where the file does not say."),
    (("--across",), {"metavar": "NAME"}, "What the headings of a wide table are, such as year."),
    (("--last-age",), {"metavar": "open|closed"}, "Whether a bare last age has no upper end."),
    (("--year-width",), {"type": int}, "The length of periods that are given by their first year."),
    (("--century",), {"type": int}, "The century of the first of periods such as 58-62."),
    (("--sum-over",), {"multiple": True, "metavar": "COLUMN"}, "Add up over this column."),
    (("--same-population",), {"multiple": True, "metavar": "COLUMN"}, "Its levels all have the whole population."),
    (("--absent-as-zero",), {"is_flag": True, "default": None}, "A cell with no row of deaths had none."),
]


def reading(hidden: bool) -> Decorator:
    return _together(*(click.option(*names, help=text, hidden=hidden, **rest) for names, rest, text in _READING))


engine = _together(
    click.option("--method", metavar="auto|laplace|mcmc|linearized", help="The engine.  [default: auto]"),
    click.option("--seed", type=int, help="Fixes every number.  [default: 0]"),
    click.option("--ess", type=int, help="MCMC stops at this worst effective sample size."),
    click.option("--budget", type=float, help="MCMC's limit of work, in about seconds of one core; inf lifts it."),
)

no_report = click.option("--no-report", "report", flag_value=False, default=None, help="Skip the pages and plots.")

presentation = _together(
    click.option("--events", metavar="WORD", help="What is counted, such as cases.  [default: as the file says]"),
    click.option("--xlsx", is_flag=True, default=None, help="Also write the tables as one Excel workbook."),
)

job = _together(
    click.argument("source", type=FILE, metavar="DATA|MODEL.toml"),
    out,
    click.option("--model", metavar="NAME", help="A named model; see inlapy models.  [default: projection]"),
    click.option("--option", "options", multiple=True, metavar="KEY=VALUE", help="An option of the named model."),
    click.option("--group", metavar="COLUMN", help="The column that tells a named model's populations apart."),
    click.option("--formula", metavar="TEXT", help="A formula, in place of a named model."),
    click.option(
        "--family",
        metavar="NAME",
        help="poisson, negative_binomial, binomial, gaussian, or either of the first two after zero_inflated_.",
    ),
    click.option("--exposure", metavar="COLUMN", help="Person-time, or a binomial's trials."),
    click.option("--weights", metavar="COLUMN", help="Gaussian row weights."),
    click.option("--graph", "graphs", multiple=True, metavar="[NAME=]FILE", help="A neighbourhood graph."),
    click.option("--geojson", type=FILE, metavar="FILE", help="The regions' outlines, for a map in the report."),
    selection,
    click.option("--forecast", type=int, metavar="PERIODS", help="Forecast this many periods."),
    click.option("--future", type=FILE, metavar="FILE", help="Future exposures and covariates, to forecast for."),
    click.option("--time", metavar="COLUMN", help="The numbers or dates that a forecast continues.  [default: year]"),
    click.option("--likeliest", is_flag=True, default=None, help="Forecast under the likeliest inclusion pattern."),
    click.option("--standard", metavar="who|segi|european", help="For standardised rates.  [default: who]"),
    engine,
    no_report,
    reading(hidden=True),
)


def parsed(flags: dict[str, Any]) -> dict[str, Any]:
    """With each repeated NAME=VALUE flag as a table."""
    from inlapy.jobs.job import parse_assignments

    tables = {
        key: parse_assignments(key, flags[key])
        for key in ("options", "graphs", "where", "columns", "labels")
        if key in flags
    }
    if "graphs" in tables:
        tables["graphs"] = {name: Path(path) for name, path in tables["graphs"].items()}
    return flags | tables


def read_job(source: Path, flags: dict[str, Any], **defaults: Any) -> "Job":
    from inlapy.jobs.job import as_job, merge, read_keys

    keys = read_keys(source) if source.suffix.lower() == ".toml" else {"data": source}
    return as_job(merge(defaults | keys, parsed(flags)))
