"""The files of one fit."""

from pathlib import Path

from inlapy.jobs.folder import write_csv, write_json
from inlapy.jobs.job import Job
from inlapy.jobs.results import Results


def write_results(job: Job, results: Results, folder: Path, title: str | None = None) -> None:
    for name, table in results.tables.items():
        write_csv(table, folder / f"{name}.csv")
    results.fit.save(folder / "fit.inlapy")
    if job.report:
        # Matplotlib and Jinja2 take longer to import than a small model takes to fit.
        from inlapy.reports.page import write_report

        said = {"notes": results.summary["notes"], "doubts": results.summary["forecast_warnings"]}
        write_report(results.fit, folder / "report.html", title=title, job=job, tables=results.tables, **said)
    write_json(results.summary, folder / "summary.json")
