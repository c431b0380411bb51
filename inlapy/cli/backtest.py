"""inlapy backtest."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from inlapy.cli import display, flags

if TYPE_CHECKING:
    from inlapy.backtests.result import Backtest
    from inlapy.jobs.job import Job


@click.command("backtest")
@click.option("--holdout", type=int, required=True, metavar="N", help="Remove, forecast and score the last N periods.")
@click.option("--origins", type=int, default=1, metavar="K", help="Do so K times, each from an earlier period.")
@click.option("--step", type=int, default=1, metavar="N", help="The periods between two origins.  [default: 1]")
@click.option("--compare", multiple=True, metavar="NAME[,KEY=VALUE]...", help="Another model or formula. Repeatable.")
@flags.job
def command(
    source: Path, out: Path, holdout: int, origins: int, step: int, compare: tuple[str, ...], **given: Any
) -> None:
    """Score forecasts of the last periods against what happened.

    Single counts are scored, and so are life expectancy, standardised rates and totals, beside Lee-Miller and Nordpred.
    The model and the data are given as to inlapy fit.
    """
    import warnings

    from inlapy.backtests.run import backtest
    from inlapy.errors import InlapyWarning, InputError
    from inlapy.jobs.folder import check_folder, publishing
    from inlapy.jobs.inputs import read_inputs
    from inlapy.jobs.results import fit_arguments

    if given.get("forecast") is not None or given.get("future") is not None:
        raise InputError(
            "A backtest forecasts the table's own last periods. Give --holdout, not --forecast or --future."
        )
    job = flags.read_job(source, given)
    check_folder(out)
    models = _models(job, compare)
    inputs = read_inputs(job)
    display.note(inputs.notes)
    arguments = fit_arguments(job, inputs)
    if job.formula is None and any(isinstance(model, str) for model in models.values()):
        arguments |= {"family": job.family, "exposure": "exposure"}
    with display.showing_progress(), warnings.catch_warnings():
        warnings.simplefilter("ignore", InlapyWarning)
        arguments |= {"origins": origins, "step": step, "time": job.time, "standard": job.standard}
        result = backtest(models, inputs.table, holdout, **arguments)
    with publishing(out) as scratch:
        _write(result, {"holdout": holdout, "seed": job.seed, "notes": [*inputs.notes, *result.notes]}, scratch)
    click.echo(result)
    display.note(result.notes)
    display.note(_warnings(result), "Warning")
    click.echo(f"The results are in {out}.", err=True)


def _models(job: "Job", compare: tuple[str, ...]) -> dict[str, Any]:
    """The job's model and then the others, which share its group, family and graph where they take them."""
    from inlapy.errors import InputError
    from inlapy.jobs.inputs import choose_model, group_column
    from inlapy.jobs.job import parse_assignments
    from inlapy.models import catalogue

    first = choose_model(job)
    assignments = [f"{key}={value}" for key, value in job.options.items()]
    models = {"formula" if isinstance(first, str) else ",".join([first.name, *assignments]): first}
    shared = {"group": group_column(job), "family": job.family, "graph": next(iter(job.graphs), None)}
    for place, written in enumerate(compare, 2):
        if "~" in written:
            models[f"formula #{place}"] = written
            continue
        name, *assignments = (part.strip() for part in written.split(","))
        label = ",".join([name, *assignments])
        if label in models:
            raise InputError(f"The model {label} is named twice.")
        taken = {key: value for key, value in shared.items() if value and key in catalogue.options_of(name)}
        models[label] = catalogue.build(name, taken | parse_assignments("options", assignments))
    return models


def _warnings(result: "Backtest") -> list[str]:
    doubtful = result.fits[~result.fits["reliable"]].to_dict("records")
    return [f"The fit of {own['model']} up to {own['origin']} is not reliable. {own['warnings']}" for own in doubtful]


def _write(result: "Backtest", arguments: dict[str, Any], folder: Path) -> None:
    from inlapy.jobs.folder import write_csv, write_json

    summaries = {
        "scores": result.scores,
        "by_horizon": result.by_horizon,
        "by_origin": result.by("origin"),
        "pit": result.pit(),
        "pit_by_horizon": result.pit("horizon"),
    }
    for name, table in summaries.items():
        write_csv(table.reset_index(), folder / f"{name}.csv")
    write_csv(result.cells, folder / "cells.csv")
    write_csv(result.fits, folder / "fits.csv")
    write_csv(result.quantities, folder / "quantities.csv")
    models = summaries["scores"].to_dict("index")
    first = next(iter(models))
    run = {"origins": result.fits["origin"].unique().tolist(), "warnings": _warnings(result), **arguments}
    published = {
        "quantities": result.quantity_scores("horizon").reset_index().to_dict("records"),
        "quantity_notes": result.quantity_notes,
    }
    write_json({"model": first, **models[first], **run, "models": models, **published}, folder / "scores.json")
