"""inlapy batch."""

import sys
import warnings
from pathlib import Path
from typing import Any

import click

from inlapy.cli import display, flags
from inlapy.errors import InlapyWarning, InputError

# The forecast warnings of so many fits are printed in full.
MOST_QUOTED = 3


@click.command("batch")
@click.argument("source", type=flags.FILE, metavar="JOB.toml")
@click.option("--out", type=flags.FILE, metavar="DIR", help="The folder for the results. Needed unless --dry-run.")
@click.option("--workers", type=int, metavar="N", help="Local processes.  [default: one for each core]")
@click.option("--scheduler", metavar="ADDRESS", help="Use the workers of this Dask scheduler instead.")
@click.option("--time-limit", type=float, metavar="SECONDS", help="For each fit; inf lifts it.  [default: 3600]")
@click.option("--dry-run", is_flag=True, help="Check the job and list its fits, and write nothing.")
@click.option("--forecast", type=int, metavar="PERIODS", help="Forecast this many periods.")
@click.option("--holdout", type=int, metavar="PERIODS", help="Rank the models by a backtest on the last periods.")
@flags.selection
@flags.engine
@flags.no_report
@flags.presentation
def command(source: Path, out: Path | None, dry_run: bool, **given: Any) -> None:
    """Fit each model of a job file to each of its strata.

    Flags override the job file. Run the same command again to resume: only what is missing or has changed is fitted.
    """
    if source.suffix.lower() != ".toml":
        raise InputError(f'{source} is not a job file. Write a JOB.toml with data = "{source.name}" and by = [...].')
    if out is None and not dry_run:
        raise click.UsageError("Missing option '--out'.")
    from inlapy import batch

    keys = flags.parsed(given)
    where_to_run = {name: keys.pop(name) for name in ("workers", "scheduler")}
    if dry_run or out is None:
        sys.exit(_list_fits(batch.plan(source, out, **keys)))
    try:
        with warnings.catch_warnings(action="ignore", category=InlapyWarning):
            result = batch.run(source, out, **where_to_run, **keys)
    except KeyboardInterrupt:
        click.echo("Interrupted. The finished fits are kept, and the same command will do the rest.", err=True)
        sys.exit(130)
    click.echo(result)
    if (out / "ranking.csv").exists() and len(ranking := result.table("ranking")):
        click.echo("\n" + ranking.to_string(index=False, float_format="{:.3f}".format))
    if len(result.flagged):
        display.note(["Some fits are not reliable. The index says which, and why."], "Warning")
    _warn_of_forecasts(result.index)
    index = out / "index.html" if (out / "index.html").exists() else out / "index.csv"
    click.echo(f"Start with {index}.", err=True)
    sys.exit(1 if len(result.failed) else 0)


def _warn_of_forecasts(index: Any) -> None:
    doubtful = index[index["forecast_warnings"] != ""]
    quoted = doubtful.head(MOST_QUOTED)
    labels = [", ".join(own) for own in quoted.loc[:, :"model"].to_numpy()]
    display.note([f"{own}. {text}" for own, text in zip(labels, quoted["forecast_warnings"], strict=True)], "Warning")
    if rest := len(doubtful) - len(quoted):
        display.note([f"The index has the forecast warnings of {rest:,} more."], "Warning")


def _list_fits(fits: Any) -> int:
    """Returns the exit status that these faults would give a run."""
    display.note(fits.attrs["notes"])
    click.echo(fits.drop(columns=["message", "path"]).to_string(index=False))
    faulty = fits[fits["status"] == "would fail"]
    labels = faulty.loc[:, :"model"].to_numpy()
    display.note([f"{', '.join(own)}. {fault}" for own, fault in zip(labels, faulty["message"], strict=True)], "Fault")
    click.echo(", ".join(f"{count:,} {status}" for status, count in fits["status"].value_counts().items()), err=True)
    return 1 if len(faulty) else 0
