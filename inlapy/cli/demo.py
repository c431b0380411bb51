"""inlapy demo."""

from pathlib import Path

import click

from inlapy.cli import display, flags

HORIZON = 20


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
    job = Job(data, where={"sex": "female"}, reading={"last_age": "open"}, forecast=HORIZON)
    click.echo("Projecting the mortality of Danish women. The first run compiles, and takes longer.", err=True)
    with display.showing_progress():
        results = run_job(job, read_inputs(job))
        tables = results.tables
        with publishing(out) as scratch:
            write_results(job, results, scratch, "Projected mortality of Danish women")
            plots.forecast(results.fit, tables["forecast"]).savefig(scratch / "forecast.png")
            plots.life_expectancy(tables["life_expectancy"]).savefig(scratch / "life_expectancy.png")
    click.echo(results.fit)
    click.echo(f"The tables, two plots and report.html are in {out}.", err=True)
    display.answer(results)
    display.note(results.summary["forecast_warnings"], "Warning")
