"""Read a batch's data once, and split it into one task for each stratum and model."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from inlapy.batch.faults import Faults, read_around_faults
from inlapy.batch.job import BatchJob
from inlapy.batch.names import folder_name
from inlapy.errors import DataError, InputError, listing
from inlapy.io.files.content import load
from inlapy.io.graphs.graph import Graph, as_structure
from inlapy.io.labels.codes import as_code, in_order, match_codes
from inlapy.io.labels.names import find_column, require_column
from inlapy.io.tidy.selection import select
from inlapy.jobs.events import choose_events
from inlapy.jobs.inputs import Inputs, select_future
from inlapy.jobs.job import PATH_KEYS, Job
from inlapy.posterior.fit import check_seed
from inlapy.support.version import __version__

# These options act only through the tables that they produce, or change no number.
_NOT_IN_FINGERPRINT = (*PATH_KEYS, "graphs", "where", "ages", "years", "reading", "report", "xlsx", "events")


@dataclass(frozen=True)
class Task:
    """All that a worker needs, since it may share no disk with us. `outlines` is the content of `job.geojson`.

    `fault` says why the stratum's rows could not be read.
    """

    stratum: dict[str, str]
    model: str
    job: Job
    inputs: Inputs
    outlines: bytes | None = None
    holdout: int | None = None
    origins: int = 1
    fault: str = ""

    @property
    def path(self) -> str:
        return "/".join(["fits", *map(folder_name, [*self.stratum.values(), self.model])])

    @property
    def title(self) -> str:
        labels = ", ".join(label or "(empty)" for label in self.stratum.values())
        return f"{labels}: {self.model}" if labels else self.model

    @cached_property
    def fingerprint(self) -> str:
        """Changes with this fit's data, its options and inlapy's version, and with nothing else."""
        options = {name: value for name, value in asdict(self.job).items() if name not in _NOT_IN_FINGERPRINT}
        graphs = {name: _graph_values(graph) for name, graph in self.inputs.graphs.items()}
        parts = [__version__, self.stratum, self.model, options, graphs, self.holdout, self.origins]
        if self.job.events or self.job.formula is None:
            # The word is in the report, and in a named model's saved fit.
            parts.append(choose_events(self.job, self.inputs.events))
        digest = hashlib.sha256(json.dumps(parts, sort_keys=True, default=_plain).encode())
        for table in (self.inputs.table, self.inputs.future):
            for name, column in () if table is None else table.items():
                digest.update(json.dumps([str(name), column.tolist()], default=str).encode())
        digest.update((self.outlines or b"") + self.fault.encode())
        return digest.hexdigest()


def make_tasks(batch: BatchJob) -> tuple[list[Task], list[str]]:
    """In order of stratum and then of model, with the notes on how the data were read."""
    inputs, faults = _read(batch)
    by = [require_column(name, inputs.table.columns) for name in batch.by]
    if len(set(by)) < len(by):
        raise InputError(f"by names a column twice: {listing(batch.by)}.")
    if inputs.table.empty:
        raise DataError("The table has no rows.")
    outlines = None if batch.common.geojson is None else bytes(load(batch.common.geojson))
    labels = {name: _labels(inputs.table[name]) for name in by}
    futures = _future_labels(inputs.future, labels)
    future_rows = {} if inputs.future is None else _rows_by_label(futures, len(inputs.future))
    tasks = []
    strata = _rows_by_label(labels, len(inputs.table))
    failed, unplaced = faults.by_stratum(inputs.table, by, list(strata), batch.common.where)
    for key in failed:
        strata.setdefault(key, [])
    for key, rows in strata.items():
        stratum = dict(zip(by, key, strict=True))
        later = future_rows.get(tuple(stratum[name] for name in futures), [])
        future = None if inputs.future is None else inputs.future.iloc[later]
        own = Inputs(inputs.table.iloc[rows], future, inputs.graphs, [], inputs.events)
        for name, job in batch.models.items():
            job = replace(job, seed=stratum_seed(job.seed, stratum), where={**job.where, **stratum})
            if job.exposure == batch.common.exposure and job.formula and batch.common.formula is None:
                job = _with_tidy_exposure(job, inputs.table)
            tasks.append(Task(stratum, name, job, own, outlines, batch.holdout, batch.origins, failed.get(key, "")))
    shared = [name for name in by if inputs.future is not None and name not in futures]
    notes = [f"The future table has no column {name}, so every {name} has the same future." for name in shared]
    return tasks, [*inputs.notes, *unplaced, *notes]


def stratum_seed(seed: int, stratum: Mapping[str, str]) -> int:
    """Depends on neither the other strata nor the order of `by`. Saved batches rely on it never changing."""
    text = json.dumps([check_seed(seed), sorted(stratum.items())])
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:4], "big") >> 1


def _read(batch: BatchJob) -> tuple[Inputs, Faults]:
    job, given = batch.common, batch.given
    graphs = {name: as_structure(given["graphs"].get(name, path)) for name, path in job.graphs.items()}
    if "data" in given:
        inputs, faults = _in_memory(given["data"], job, has_future="future" in given), Faults()
    else:
        inputs, faults = read_around_faults(replace(job, graphs={}, future=None if "future" in given else job.future))
    if "future" in given:
        future = select_future(given["future"], job, inputs.table)
        inputs = replace(inputs, future=future, notes=[*inputs.notes, *future.attrs.pop("notes")])
    return replace(inputs, graphs=graphs), faults


def _in_memory(data: pd.DataFrame, job: Job, has_future: bool) -> Inputs:
    renamed = job.formula is None and job.exposure not in (None, "exposure")
    if job.population or job.reading or renamed or (job.future and not has_future):
        raise InputError(
            "A table in memory is used as it stands, so give future= as a table too, and no keyword that reads a file "
            "or renames a column. inlapy.read makes such tables."
        )
    table = select(data, job.where, job.ages, job.years)
    return Inputs(table, None, {}, table.attrs.pop("notes"))


def _with_tidy_exposure(job: Job, table: pd.DataFrame) -> Job:
    """Beside a named model a formula sees the tidy table, in which the job's exposure column has been renamed."""
    return job if job.exposure is None or job.exposure in table.columns else replace(job, exposure="exposure")


def _labels(column: pd.Series) -> np.ndarray:
    codes, values = pd.factorize(column)
    return np.array([*map(as_code, values), ""], dtype=object)[codes]


def _future_labels(future: pd.DataFrame | None, labels: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Those strata that the future table has, spelled as in the data."""
    found = {}
    for name, own in labels.items():
        if future is not None and (column := find_column(name, future.columns)):
            known, (codes, theirs) = list(pd.unique(own)), pd.factorize(_labels(future[column]))
            places = zip(theirs, match_codes(theirs, known), strict=True)
            found[name] = np.array([known[at] if at >= 0 else label for label, at in places], dtype=object)[codes]
    return found


def _rows_by_label(labels: dict[str, np.ndarray], size: int) -> dict[tuple[str, ...], list[int]]:
    rows: dict[tuple[str, ...], list[int]] = {}
    for row, *key in zip(range(size), *labels.values(), strict=True):
        rows.setdefault(tuple(key), []).append(row)
    ranks = [{label: rank for rank, label in enumerate(in_order(set(own)))} for own in labels.values()]
    return dict(sorted(rows.items(), key=lambda item: [own[label] for own, label in zip(ranks, item[0], strict=True)]))


def _graph_values(graph: Any) -> Any:
    return graph.to_arrays() if isinstance(graph, Graph) else [graph.data, graph.indices, graph.indptr]


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)
