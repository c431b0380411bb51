"""One task, as a worker process carries it out."""

import tempfile
import traceback
import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from inlapy.backtests.run import backtest
from inlapy.batch.tasks import Task
from inlapy.errors import DataError, InlapyError, InlapyWarning
from inlapy.jobs.folder import write_json
from inlapy.jobs.inputs import choose_model
from inlapy.jobs.results import Results, fit_arguments, run_job
from inlapy.reports.estimates import projected_changes
from inlapy.reports.outputs import write_results
from inlapy.support.parallel import using_cores

NO_FUTURE = "The future table has no rows for this stratum."


@dataclass(frozen=True)
class Outcome:
    """`failure` says why there is no fit. `facts` are for the index, and `files` are the fit's folder."""

    failure: str = ""
    facts: dict[str, Any] = field(default_factory=dict)
    files: dict[str, bytes] = field(default_factory=dict)


def attempt(task: Task, scratch: Path) -> Outcome:
    """The files are written under `scratch` and returned as bytes, so only the main process touches the results."""
    try:
        with tempfile.TemporaryDirectory(dir=scratch) as temporary, using_cores(1):
            folder = Path(temporary, "fit")
            folder.mkdir()
            facts = _write(_with_outlines(task, Path(temporary, "outlines")), folder)
            return Outcome("", facts, {path.name: path.read_bytes() for path in sorted(folder.iterdir())})
    except InlapyError as error:
        return Outcome(reason(error))
    except Exception as error:
        return Outcome(reason(error), files={"traceback.txt": traceback.format_exc().encode(errors="replace")})


def reason(error: BaseException) -> str:
    if isinstance(error, MemoryError):
        return "The machine ran out of memory."
    return str(error) if isinstance(error, InlapyError) else f"Unexpected {type(error).__name__}: {error}"


def _with_outlines(task: Task, folder: Path) -> Task:
    if task.job.geojson is None or task.outlines is None:
        return task
    folder.mkdir()
    (path := folder / task.job.geojson.name).write_bytes(task.outlines)
    return replace(task, job=replace(task.job, geojson=path))


def _write(task: Task, folder: Path) -> dict[str, Any]:
    if task.fault:
        raise DataError(task.fault)
    if task.inputs.future is not None and task.inputs.future.empty:
        raise DataError(NO_FUTURE)
    results = run_job(task.job, task.inputs, cores=1)
    facts = {name: results.summary[name] for name in ("reliable", "warnings", "forecast_warnings", "method", "seconds")}
    facts["events"] = results.summary["events"]
    facts["changes"] = projected_changes(results.tables, facts["events"])
    if task.holdout:
        facts |= _backtest(task, task.holdout, results, folder)
    if task.job.report:
        from inlapy.reports.trend import overall_trend, standardised_trend

        trend = standardised_trend(results.tables.get("standardised_rates"))
        facts["trend"] = trend or overall_trend(results.fit, task.job.time, results.tables.get("forecast"))
    # A batch has one workbook, of all its fits.
    write_results(replace(task.job, xlsx=False), results, folder, task.title)
    return facts


def _backtest(task: Task, holdout: int, results: Results, folder: Path) -> dict[str, Any]:
    """Adds its table to `results`. `scored` tells whether two models were scored on the same observations."""
    job = task.job
    arguments: dict[str, Any] = {**fit_arguments(job, task.inputs), "cores": 1, "origins": task.origins}
    with warnings.catch_warnings(action="ignore", category=InlapyWarning):
        found = backtest({task.model: choose_model(job)}, task.inputs.table, holdout, time=job.time, **arguments)
    doubts = [
        f"The backtest's fit up to {own['origin']} is not reliable. {own['warnings']}"
        for own in found.fits.to_dict("records")
        if not own["reliable"]
    ]
    scores = found.scores.to_dict("records")[0]
    run = {"holdout": holdout, "origins": found.fits["origin"].tolist(), "warnings": doubts, "notes": found.notes}
    write_json({"model": task.model, **scores, **run}, folder / "scores.json")
    results.tables["scores_by_horizon"] = found.by_horizon.reset_index().drop(columns="model")
    results.summary["notes"] += [*found.notes, *doubts]
    scored = f"{len(found.cells)} cells, total {found.cells['observed'].sum():.9g}"
    return {"scores": scores, "scored": scored, "warnings": [*results.summary["warnings"], *doubts]}
