"""inlapy demo."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from inlapy.cli import display, flags

if TYPE_CHECKING:
    import pandas as pd

HORIZON = 20
AGES = (0, 40, 65, 85)


@click.command("demo")
@click.option(
    "--out", type=flags.FILE, metavar="DIR", default="inlapy-demo", show_default=True, help="For the results."
)
def command(out: Path) -> None:
    """Forecast the death rates and life expectancy of Danish women, from the bundled data."""
    from inlapy import datasets, plots
    from inlapy.jobs.folder import check_folder, publishing
    from inlapy.jobs.inputs import read_inputs
    from inlapy.jobs.job import Job
    from inlapy.jobs.results import run_job
    from inlapy.reports.outputs import write_results

    check_folder(out)
    data = datasets.path("denmark_mortality")
    job = Job(data, model="lee-carter", where={"sex": "female"}, reading={"last_age": "open"}, forecast=HORIZON)
    click.echo("Fitting Lee-Carter to the deaths of Danish women. The first run compiles, and takes longer.", err=True)
    with display.showing_progress():
        results = run_job(job, read_inputs(job))
        tables = results.tables
        with publishing(out) as scratch:
            write_results(job, results, scratch)
            plots.forecast(results.fit, tables["forecast"]).savefig(scratch / "forecast.png")
            plots.life_expectancy(tables["life_expectancy"]).savefig(scratch / "life_expectancy.png")
    click.echo(results.fit)
    click.echo(f"The tables, two plots and report.html are in {out}.", err=True)
    last = tables["fitted"]["year"].max()
    years = [last, last + HORIZON // 2, last + HORIZON]
    click.echo("\nDanish women: deaths per 1,000 person-years, fitted and forecast, with 95% intervals")
    click.echo(_by_age_and_year([tables["fitted"], tables["forecast"]], years, "rate_", 1000))
    click.echo("\nDanish women: life expectancy in years, fitted and forecast, with 95% intervals")
    click.echo(_by_age_and_year([tables["life_expectancy"]], years))


def _by_age_and_year(tables: "list[pd.DataFrame]", years: list[int], prefix: str = "", factor: float = 1) -> str:
    cells = {}
    for table in tables:
        for row in table[table["age"].isin(AGES) & table["year"].isin(years)].to_dict("records"):
            median, low, high = (factor * row[prefix + name] for name in ("q50", "q025", "q975"))
            digits = 1 if median >= 10 else 2
            cells[row["age"], row["year"]] = f"{median:.{digits}f} ({low:.{digits}f} to {high:.{digits}f})"
    lines = [["age", *map(str, years)]]
    lines += [[str(age), *(cells[age, year] for year in years)] for age in AGES if (age, years[0]) in cells]
    return "\n".join(f"{line[0]:>5}" + "".join(f"{cell:>24}" for cell in line[1:]) for line in lines)
