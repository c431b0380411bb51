"""The files of one fit."""

from pathlib import Path

from inlapy.jobs.folder import write_csv, write_json
from inlapy.jobs.job import Job
from inlapy.jobs.results import Results


def write_results(job: Job, results: Results, folder: Path) -> None:
    for name, table in results.tables.items():
        write_csv(table, folder / f"{name}.csv")
    results.fit.save(folder / "fit.inlapy")
    write_json(results.summary, folder / "summary.json")
