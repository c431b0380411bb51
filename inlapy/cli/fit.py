"""inlapy fit."""

from pathlib import Path
from typing import Any

import click

from inlapy.cli import display, flags


@click.command("fit")
@flags.job
@flags.presentation
def command(source: Path, out: Path, **given: Any) -> None:
    """Fit one model, and write its tables and report.

    Flags override a model file. For the flags that settle how a file is read, see inlapy read --help.
    """
    from inlapy.jobs.folder import check_folder, publishing
    from inlapy.jobs.inputs import choose_model, read_inputs
    from inlapy.jobs.results import run_job
    from inlapy.reports.outputs import write_results

    job = flags.read_job(source, given)
    check_folder(out)
    choose_model(job)
    inputs = read_inputs(job)
    display.note(inputs.notes)
    with display.showing_progress():
        results = run_job(job, inputs)
        with publishing(out) as scratch:
            write_results(job, results, scratch)
    click.echo(results.fit)
    display.answer(results)
    display.note(
        note for note in results.summary["notes"] if note not in (*inputs.notes, *results.fit.diagnostics.notes)
    )
    if not results.fit.diagnostics.reliable:
        display.note(["This fit is not reliable. " + " ".join(results.fit.diagnostics.warnings)], "Warning")
    display.note(results.summary["forecast_warnings"], "Warning")
    click.echo(f"The results are in {out}.", err=True)
