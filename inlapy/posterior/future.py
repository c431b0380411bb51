"""The rows of a forecast: every series of the table, continued for some periods."""

import numpy as np
import pandas as pd

from inlapy.errors import DataError, InputError, is_whole, listing
from inlapy.formula.frame import Frame, columns_in, tidy_numbers
from inlapy.latent.levels import Axis, match_levels
from inlapy.limits import MAX_ROWS
from inlapy.model.model import Model
from inlapy.posterior.prediction import check_rows


def future_rows(model: Model, periods: int, time: str, future: pd.DataFrame | None) -> pd.DataFrame:
    """In order of time and then of series. `future` supplies exposures and the covariates that change over time."""
    if not is_whole(periods, 1):
        raise InputError(f"A forecast needs a whole, positive number of periods, not {periods!r}.")
    table, times = model.frame.table, model.frame.numeric_column(time)
    model.frame.require(np.isfinite(times), f"The time column {time!r} must be a finite number", times)
    axis = Axis.of(tidy_numbers(times), time)
    if len(axis.values) < 2:
        raise DataError(f"The table has one value of {time!r}, so the length of a period is not known.")
    keys, fixed = _series_columns(model, time)
    series = table.drop_duplicates(keys) if keys else table.iloc[:1]
    if len(series) * periods > MAX_ROWS:
        raise InputError(f"The forecast would have {len(series) * periods:,} rows; the limit is {MAX_ROWS:,}.")
    later = tidy_numbers(axis.values[-1] + (axis.step or np.diff(axis.values)[-1]) * np.arange(1, periods + 1))
    rows = series[[*keys, *fixed]].iloc[np.tile(np.arange(len(series)), periods)].reset_index(drop=True)
    rows[time] = np.repeat(later.astype(np.int64) if table[time].dtype.kind in "iu" else later, len(series))
    if future is not None:
        rows = _with_future(rows, future, [*keys, time], time, _outcomes(model) - {model.specification.scaling})
    for name in _needed(model):
        if name not in rows.columns or rows[name].isna().any():
            lacking = "" if name not in rows.columns else f" for {time} {rows[time][rows[name].isna()].iloc[0]}"
            raise DataError(
                f"The forecast needs future values of the column {name!r}{lacking}. Give them with future= or "
                "--future, or write the column as an expression in the formula, as year - age is for a cohort."
            )
    return rows[[name for name in table.columns if name in rows.columns]]


def _outcomes(model: Model) -> set[str | None]:
    """The columns that are never carried forward, even where they happen to be constant."""
    response = columns_in(model.formula.response)
    return {*response, *(f"{name}_{end}" for name in response for end in ("low", "high")), model.specification.scaling}


def _needed(model: Model) -> list[str]:
    nodes = [
        multiplier for summands in model.formula.sums for summand in summands for multiplier in summand.multipliers
    ]
    nodes += [node for term in model.terms for node in (*term.prior.inputs, term.by) if node is not None]
    return list(dict.fromkeys(name for node in nodes for name in columns_in(node)))


def _series_columns(model: Model, time: str) -> tuple[list[str], list[str]]:
    """The columns that tell the rows of one period apart and recur in every period, and those that they determine."""
    table, needed = model.frame.table, _needed(model)
    names = [name for name in table.columns if name != time and name not in _outcomes(model)]
    codes = pd.DataFrame({name: pd.factorize(table[name])[0] for name in [time, *names]})
    indices = {
        name for term in model.terms for index in term.prior.indices if index.kind == "name" for name in [index.value]
    }
    keys: list[str] = []
    for name in sorted(names, key=lambda name: codes[name].max()):
        numeric = table[name].dtype.kind in "iuf"
        recurs = not numeric or codes.groupby(time)[name].nunique().max() >= (0.7 if name in indices else 1) * (
            codes[name].max() + 1
        )
        wanted = name in needed or table[name].dtype.kind != "f"
        if recurs and wanted and codes.duplicated([time, *keys, name]).sum() < codes.duplicated([time, *keys]).sum():
            keys.append(name)
    # A covariate with few values may have been taken before the columns that make it needless.
    for name in sorted(keys, key=lambda name: (name in indices, table[name].dtype.kind not in "biuf")):
        rest = [key for key in keys if key != name]
        keys = rest if codes.duplicated([time, *rest]).sum() == codes.duplicated([time, *keys]).sum() else keys
    series = len(codes.drop_duplicates(keys)) if keys else 1
    return keys, [name for name in names if name not in keys and len(codes.drop_duplicates([*keys, name])) == series]


def _with_future(
    rows: pd.DataFrame, future: pd.DataFrame, keys: list[str], time: str, skip: set[str | None]
) -> pd.DataFrame:
    check_rows(future)
    given = Frame(future)
    given.column(time)
    shared = [name for name in keys if name in future.columns]
    if future.duplicated(shared).any():
        others = [name for name in future.columns if name not in shared and future[name].dtype.kind not in "if"]
        hint = f" Choose one value of {listing(others)}." if others else ""
        given.require(
            ~future.duplicated(shared).to_numpy(),
            f"The future table has one row for each {listing(shared)}.{hint} That is the rule",
        )
    ours, theirs = ([_labels(table[name]) for name in shared] for table in (rows, future))
    found = match_levels(theirs, ours)
    within = np.isin(given.numeric_column(time), rows[time])
    if not within.any():
        raise DataError(f"The future table has no row for {time} {rows[time].min()} to {rows[time].max()}.")
    given.require(~within | (match_levels(ours, theirs) >= 0), f"A future row must have a fitted {listing(shared)}")
    names = [name for name in future.columns if name not in keys and name not in skip]
    values = future[names].reset_index(drop=True).reindex(found).reset_index(drop=True)
    for name in (name for name in names if name.endswith("_width") and name in rows):
        Frame(rows).require(
            (values[name].isna() | (values[name] == rows[name])).to_numpy(), f"A future row must have the fitted {name}"
        )
    return rows.assign(**{name: values[name].fillna(rows[name]) if name in rows else values[name] for name in names})


def _labels(column: pd.Series) -> np.ndarray:
    if column.dtype.kind in "iuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    return np.array([str(label).strip() for label in column])
