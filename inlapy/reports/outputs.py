"""The files of one fit."""

from pathlib import Path

from inlapy.jobs.folder import WORKBOOK, write_csv, write_json
from inlapy.jobs.job import Job
from inlapy.jobs.results import Results
from inlapy.reports.headline import headline
from inlapy.reports.recipe import data_name


def write_results(job: Job, results: Results, folder: Path, title: str | None = None) -> None:
    summary = results.summary
    for name, table in results.tables.items():
        write_csv(table, folder / f"{name}.csv")
    results.fit.save(folder / "fit.inlapy")
    if job.report:
        # Matplotlib and Jinja2 take longer to import than a small model takes to fit.
        from inlapy.reports.page import write_report

        said = {"notes": summary["notes"], "doubts": summary["forecast_warnings"], "events": summary["events"]}
        write_report(results.fit, folder / "report.html", title=title, job=job, tables=results.tables, **said)
    if job.xlsx:
        from inlapy.reports.workbook import write_workbook

        write_workbook(folder / WORKBOOK, results.tables, _notes(job, results), summary["events"])
    write_json(summary, folder / "summary.json")


def _notes(job: Job, results: Results) -> list[tuple[str, str]]:
    """For the first sheet of a workbook, which may travel without the report."""
    summary = results.summary
    answer = headline(results.tables, summary["events"])
    trust = "It passed its checks." if summary["reliable"] else "It is NOT RELIABLE. Do not publish its numbers."
    return [
        ("Data", data_name(job)),
        *(("Result", sentence) for sentence in (answer.sentences if answer else ())),
        *(("Forecast warning", doubt) for doubt in summary["forecast_warnings"]),
        ("Computation", " ".join([trust, *summary["warnings"]])),
        ("Model", summary["model"]["name"] if summary["model"] else summary["formula"]),
        *(("Note", note) for note in summary["notes"]),
    ]
