"""inlapy validate."""

from pathlib import Path
from typing import Any

import click

from inlapy.cli import display, flags


@click.command("validate")
@flags.job
def command(source: Path, out: Path, **given: Any) -> None:
    """Fit by the Laplace approximation and by MCMC, and compare them."""
    from inlapy import comparison
    from inlapy.jobs.folder import check_folder, publishing, write_csv, write_json
    from inlapy.jobs.inputs import choose_model, read_inputs
    from inlapy.jobs.results import fit_arguments, summarise

    job = flags.read_job(source, given, ess=comparison.DEFAULT_ESS, budget=comparison.DEFAULT_BUDGET)
    check_folder(out)
    model, inputs = choose_model(job), read_inputs(job)
    display.note(inputs.notes)
    arguments: dict[str, Any] = fit_arguments(job, inputs) | {
        "method": "linearized" if job.method == "linearized" else "laplace"
    }
    with display.showing_progress():
        found = comparison.validate(model, inputs.table, **arguments)
    fits = {
        each.diagnostics.method: summarise(each, [*inputs.notes, *each.diagnostics.notes], doubts=[])
        for each in (found.approximate, found.mcmc)
    }
    with publishing(out) as scratch:
        write_csv(found.table, scratch / "differences.csv")
        write_csv(found.summary.reset_index(), scratch / "worst.csv")
        if job.report:
            found.plot().savefig(scratch / "densities.png", dpi=150)
        write_json({"verdict": found.verdict, "within_limits": found.within_limits, **fits}, scratch / "summary.json")
    click.echo(found)
    click.echo(f"The results are in {out}.", err=True)
