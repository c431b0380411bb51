"""Run a batch, or only list what a run would do."""

import warnings
from contextlib import ExitStack, closing
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from inlapy.batch import folder, tables
from inlapy.batch.checks import check_models, check_settings, find_fault
from inlapy.batch.folder import Record
from inlapy.batch.job import Source, read_batch_job
from inlapy.batch.names import column_name
from inlapy.batch.progress_bar import ProgressBar
from inlapy.batch.result import Batch, read_combined
from inlapy.batch.tasks import Task, make_tasks
from inlapy.batch.workers import cluster
from inlapy.batch.workers.kernels import compile_once
from inlapy.batch.workers.local import run_locally
from inlapy.errors import InlapyWarning, InputError
from inlapy.jobs.folder import WORKBOOK, publishing, write_csv
from inlapy.jobs.job import Job
from inlapy.plots.wording import NEUTRAL
from inlapy.support.parallel import usable_cores


def run(
    job: Source,
    out: str | PathLike[str],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    quiet: bool = False,
    **keys: Any,
) -> Batch:
    """Fit each model to each stratum, and write the results in the folder `out`. Fits that are already there stay.

    job: a job file, a data file or a table. `keys` are those of a job file and override it, as in by=["sex"],
        models=["lee-carter", "projection"], forecast=20, holdout=5 or report=False.
    workers: the number of local processes; by default one for each core.
    scheduler: the address of a Dask scheduler, to use its workers instead.
    quiet: show neither notes nor progress.

    A fit that fails stops no other. It is listed in `Batch.failed`, and raises an `InlapyWarning`.
    """
    workers, out, batch = _count_workers(workers, scheduler), Path(out), read_batch_job(job, keys)
    check_settings(batch)
    folder.check_batch_folder(out, batch.common.xlsx)
    tasks, notes = make_tasks(batch)
    if scheduler is None:
        compile_once()
    check_models(tasks)
    by = list(tasks[0].stratum)
    with ExitStack() as stack:
        bar = stack.enter_context(ProgressBar(quiet))
        client = None if scheduler is None else stack.enter_context(closing(cluster.connect(scheduler)))
        scratch = stack.enter_context(folder.occupying(out, tasks))
        for note in notes:
            bar.tell(f"Note: {note}")
        records = {task.path: record for task in tasks if (record := folder.finished_record(out, task))}
        waiting = [task for task in tasks if task.path not in records]
        folder.withdraw_tables(out, by)
        bar.start(len(waiting), len(records))
        if client is None:
            outcomes = run_locally(waiting, workers, batch.time_limit, scratch)
        else:
            outcomes = cluster.run_on_cluster(waiting, client, batch.time_limit, bar.tell)
        for task, outcome in stack.enter_context(closing(outcomes)):
            records[task.path] = record = folder.store(out, task, outcome)
            bar.advance(task.title, record["message"] if record["status"] == "failed" else "")
        ordered = [records[task.path] for task in tasks]
        _publish(out, by, ordered, notes, batch.common)
    result = Batch(out, by, ordered, len(tasks) - len(waiting))
    if len(result.failed) or len(result.flagged) or any(result.index["forecast_warnings"]):
        warnings.warn(f"{result} The index gives the reasons.", InlapyWarning, stacklevel=2)
    return result


def plan(job: Source, out: str | PathLike[str] | None = None, **keys: Any) -> pd.DataFrame:
    """Check a job and list its fits, without fitting or writing anything.

    `status` is "done" for a fit that `out` already holds, "would fail" with a `message`, or else "to do".
    `attrs["notes"]` says how the data were read.
    """
    batch = read_batch_job(job, keys)
    check_settings(batch)
    if out is not None:
        folder.check_batch_folder(Path(out), batch.common.xlsx)
    tasks, notes = make_tasks(batch)
    check_models(tasks)
    table = pd.DataFrame([_planned(task, out) for task in tasks])
    table.attrs["notes"] = notes
    return table


def _planned(task: Task, out: str | PathLike[str] | None) -> dict[str, Any]:
    is_done = out is not None and folder.finished_record(Path(out), task) is not None
    fault = "" if is_done else find_fault(task)
    return {
        **{column_name(name): label for name, label in task.stratum.items()},
        "model": task.model,
        "rows": len(task.inputs.table),
        "status": "done" if is_done else "would fail" if fault else "to do",
        "message": fault,
        "path": task.path,
    }


def _count_workers(workers: int | None, scheduler: str | None) -> int:
    if workers is None:
        return usable_cores()
    if scheduler is not None:
        raise InputError("Give either a number of workers or a scheduler, not both.")
    if type(workers) is not int or workers < 1:
        raise InputError(f"workers must be a whole, positive number, not {workers!r}.")
    return workers


def _publish(out: Path, by: list[str], records: list[Record], notes: list[str], job: Job) -> None:
    index = tables.index_table(by, records)
    ranking = tables.ranking_table(by, index) if "rank" in index else None
    with publishing(out) as scratch:
        write_csv(index, scratch / "index.csv")
        if ranking is not None:
            write_csv(ranking, scratch / "ranking.csv")
        tables.write_combined(out, by, records, scratch)
        if job.xlsx:
            _write_workbook(scratch, by, index, records, notes)
        if job.report:
            from inlapy.reports.index import write_index

            trends = [record.get("trend") for record in records]
            doubts = [record.get("forecast_warnings", []) for record in records]
            changes = [record.get("changes", {}) for record in records]
            write_index(scratch, index, trends, doubts, ranking, notes, changes, job.data.name)
    folder.write_contents(out, by, notes, records)


def _write_workbook(place: Path, by: list[str], index: pd.DataFrame, records: list[Record], notes: list[str]) -> None:
    """Of the CSV files that are in `place`."""
    from inlapy.reports.workbook import write_workbook

    combined = {path.stem: read_combined(path, by, index) for path in place.glob("*.csv")}
    said = []
    for record in records:
        name = ", ".join([*record["stratum"].values(), record["model"]])
        subject = "Failed" if record["status"] == "failed" else "Not reliable"
        said += [(subject, f"{name}: {record['message']}")] * bool(record["message"])
        said += [("Forecast warning", f"{name}: {doubt}") for doubt in record.get("forecast_warnings", ())]
    words = {record["events"] for record in records if "events" in record}
    events = words.pop() if len(words) == 1 else NEUTRAL
    write_workbook(place / WORKBOOK, combined, [*said, *(("Note", note) for note in notes)], events)
