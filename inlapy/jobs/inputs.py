"""The model and the tables that a job names."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from inlapy.errors import DataError, InputError
from inlapy.formula.frame import columns_in
from inlapy.formula.syntax import parse_sides
from inlapy.io import registry
from inlapy.io.graphs.graph import as_structure
from inlapy.io.labels.names import find_column, plain_name, role_of
from inlapy.io.layout.table import read_table
from inlapy.io.reading import Reading
from inlapy.io.tidy.selection import select
from inlapy.jobs.events import choose_events, events_in_file, reworded
from inlapy.jobs.future import flags_used_by_future, future_population, needs_reader
from inlapy.jobs.job import Job
from inlapy.lgm.model import Model
from inlapy.lgm.named import NamedModel
from inlapy.posterior.future import periods_in

# The choices that also apply to a table that is read with its own columns.
_PLAIN = ("sheet", "encoding", "decimal")


@dataclass(frozen=True)
class Inputs:
    """Everything that a fit reads from disk. `notes` say how it was read.

    `events` is what the data's file says that it counts, where a tidy table's column `deaths` hides that.
    """

    table: pd.DataFrame
    future: pd.DataFrame | None
    graphs: dict[str, Any]
    notes: list[str]
    events: str | None = None


def model_name(job: Job) -> str:
    return job.model or ("small-area" if job.graphs else "projection")


def group_column(job: Job) -> str | None:
    """As the tidy table calls it."""
    return job.group and ("sex" if role_of(job.group) == "sex" else plain_name(job.group))


def choose_model(job: Job) -> str | NamedModel:
    if job.formula is not None:
        return job.formula
    from inlapy.models import catalogue

    name, given = model_name(job), {"group": group_column(job), "family": job.family}
    if len(job.graphs) == 1 and "graph" in catalogue.options_of(name):
        given["graph"] = next(iter(job.graphs))
    elif job.graphs and "graph" not in catalogue.options_of(name):
        raise InputError(f"The model {name} does not use a graph.")
    return catalogue.build(name, {**job.options, **{key: value for key, value in given.items() if value is not None}})


def read_inputs(job: Job) -> Inputs:
    """Rows are numbered from 1, as messages name them."""
    table, is_tidy = _read_data(job)
    notes = list(table.attrs.pop("notes", []))
    future = None if job.future is None else _read_future(job, table, is_tidy)
    notes += [] if future is None else future.attrs.pop("notes", [])
    graphs = {name: as_structure(path) for name, path in job.graphs.items()}
    if not is_tidy:
        return Inputs(table, future, graphs, notes)
    events = events_in_file(job)
    return Inputs(table, future, graphs, reworded(notes, choose_events(job, events)), events)


def periods_ahead(job: Job, inputs: Inputs, model: Model) -> int | None:
    """As many as were asked for, or else as reach the end of the future table."""
    if job.forecast or inputs.future is None:
        return job.forecast
    return periods_in(model, job.time, inputs.future)


def _read_data(job: Job) -> tuple[pd.DataFrame, bool]:
    """A formula sees the file's own columns, unless the file must be reshaped to have them."""
    if job.formula is None or job.population or job.reading.keys() - set(_PLAIN):
        return _read_tidy(job), True
    response = set(columns_in(parse_sides(job.formula)[0])) | {job.exposure} - {None}
    try:
        table = read_table(job.data, **job.reading)
    except DataError as error:
        return _tidy_or(job, response, error), True
    if not response <= set(table.columns):
        try:
            return _tidy_or(job, response, DataError()), True
        except DataError:
            pass
    table.index = pd.RangeIndex(1, len(table) + 1)
    return select(table, job.where, job.ages, job.years), False


def _read_tidy(job: Job) -> pd.DataFrame:
    reading = dict(job.reading)
    if job.exposure is not None and job.formula is None:
        reading["columns"] = {"exposure": job.exposure, **reading.get("columns", {})}
    mid_year = reading.pop("mid_year", False)
    choices = registry.choices_of(reading.pop("columns", None), reading)

    def read(used: set[str]) -> pd.DataFrame:
        first = Reading(job.data.name, choices, used=used, where=job.where)
        return registry.read_with(first, job.data, job.population, job.ages, job.years, mid_year)

    try:
        table = read(set())
    except DataError:
        # A flag may be meant for the future table alone, as one that picks a variant of a projection is.
        if not (used := flags_used_by_future(job)):
            raise
        table = read(used)
    table.index = pd.RangeIndex(1, len(table) + 1)
    return table


def _tidy_or(job: Job, wanted: set[Any], error: DataError) -> pd.DataFrame:
    try:
        table = _read_tidy(job)
    except DataError:
        raise error from None
    if not wanted <= set(table.columns):
        raise error
    return table


def _read_future(job: Job, table: pd.DataFrame, is_tidy: bool) -> pd.DataFrame:
    """It is read as the data were, unless it holds only covariates."""
    assert job.future is not None
    choices = {name: value for name, value in job.reading.items() if name in _PLAIN[1:]}
    try:
        future = read_table(job.future, **choices)
    except DataError:
        if not is_tidy:
            raise
        future = pd.DataFrame()
    if is_tidy and needs_reader(future, job, table):
        return future_population(job, table)
    if is_tidy and "exposure" not in future.columns and job.exposure in future.columns:
        future = future.rename(columns={job.exposure: "exposure"})
    future.index = pd.RangeIndex(1, len(future) + 1)
    return select_future(future, job, table)


def select_future(future: pd.DataFrame, job: Job, table: pd.DataFrame) -> pd.DataFrame:
    """The future rows of the job's strata and ages. Without widths, their spacing must agree with that of `table`."""
    found = {name: find_column(name, future.columns) for name in job.where}
    where = {name: job.where[name] for name, column in found.items() if column not in (None, job.time)}
    future = select(future, where, job.ages if "age" in future.columns else None)
    given = _starts(table, future, job.time)[1]
    if len(given) > 1 and "exposure" in future and np.diff(given).min() < table[f"{job.time}_width"].min() - 1e-9:
        raise DataError(
            f"The future table goes in steps of {np.diff(given).min():g}, but the fitted periods are "
            f"{table[f'{job.time}_width'].min():g} long. Give one row for each period, with the exposure of all of it."
        )
    fitted, given = _starts(table, future, "age")
    if len(given) > 1 and len(skipped := np.setdiff1d(fitted[(fitted > given[0]) & (fitted < given[-1])], given)):
        future.attrs["notes"].append(
            f"The future table skips age {skipped[0]:g}. Each of its rows was taken for one fitted age group, "
            "and not for the ages up to the next row."
        )
    return future


def _starts(table: pd.DataFrame, future: pd.DataFrame, axis: str) -> list[np.ndarray]:
    """The distinct values of an axis in each table, where the fitted one states its widths and the other does not."""
    width = f"{axis}_width"
    is_numeric = all(axis in own and own[axis].dtype.kind in "iuf" for own in (table, future))
    if not is_numeric or width in future or width not in table:
        return [np.zeros(0)] * 2
    return [np.unique(own[axis].dropna().to_numpy(dtype=float)) for own in (table, future)]
