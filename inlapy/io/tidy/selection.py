"""Choosing rows of a table, and insisting that each cell has one."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from inlapy.errors import DataError, InputError, listing
from inlapy.io.files.cells import cell_ids, distinct
from inlapy.io.labels.ages import parse_age
from inlapy.io.labels.codes import as_code, clean
from inlapy.io.labels.names import AMOUNTS, AXES, require_column
from inlapy.io.labels.periods import parse_period
from inlapy.io.layout.matching import matching
from inlapy.io.reading import TOTAL, amount, counted, flag, listed, span
from inlapy.support.arrays import Booleans

Where = Mapping[str, object]
Range = str | int | Sequence[float] | None


def select(table: pd.DataFrame, where: Where | None = None, ages: Range = None, years: Range = None) -> pd.DataFrame:
    """The rows whose labels are among those in `where`, and whose age and year start inside the ranges.

    A range is '0-89', '65+', '2019' or a pair, with both ends included. What is left out joins `attrs["notes"]`.
    """
    notes = list(table.attrs.get("notes", []))
    for name, wanted in (where or {}).items():
        column = require_column(name, table.columns)
        rows = matching(table[column], wanted)
        table = _kept(table, rows, f"{column}={listing(map(as_code, listed(wanted)))}", notes)
    for axis, bounds in zip(AXES, (ages, years), strict=True):
        if bounds is not None:
            low, high = parse_range(bounds, axis)
            column = require_column(axis, table.columns)
            table = _kept(table, _within(table[column], axis, low, high), f"{axis}s {_shown(low, high)}", notes)
            notes += _overhang(table, axis, high)
    table = table.copy(deep=False)
    table.attrs["notes"] = notes
    return table


def _kept(table: pd.DataFrame, rows: Booleans, what: str, notes: list[str]) -> pd.DataFrame:
    if rows.all():
        return table
    numeric = [name for name in (*AXES, *AMOUNTS) if name in table and table[name].dtype.kind in "iuf"]
    notes.append(f"Kept {what}: {amount(table.loc[rows, numeric])}, out of {counted(len(table), 'row')}.")
    return table[rows]


def parse_range(bounds: Range, axis: str) -> tuple[float, float]:
    if isinstance(bounds, range) and bounds:
        bounds = (bounds[0], bounds[-1])
    text = "-".join(map(as_code, bounds)) if isinstance(bounds, list | tuple) else as_code(bounds)
    number = r"([0-9]{1,4}(?:\.[0-9]+)?)"
    found = re.fullmatch(rf"{number}? ?(-|\u2013|:|\.\.|to|\+)? ?(?:{number}\+?|inf)?", clean(text))
    if found and (found[1] or found[3]) and (found[2] or not found[3]):
        low = float(found[1] or -np.inf)
        high = float(found[3] or np.inf) if found[2] else low
        if axis == "year" and low > 1000 and high < 100:
            high = low + (high - low) % 100
        if low <= high:
            return low, high
    example = "0-89 or 65+" if axis == "age" else "1970-2019"
    raise InputError(f"The {axis}s must be a range such as {example}, not {bounds!r}.")


def _shown(low: float, high: float) -> str:
    return f"up to {high:g}" if low == -np.inf else span(low, high + 1 - low)


def _within(column: pd.Series, axis: str, low: float, high: float) -> Booleans:
    if column.dtype.kind in "iuf":
        lowers = column.to_numpy(dtype=float, na_value=np.nan)
    else:
        codes, labels = distinct(column)
        parsed = [parse_age(label) if axis == "age" else parse_period(label) for label in labels]
        if None in parsed:
            raise DataError(f"{axis.title()}s cannot be selected, since {labels[parsed.index(None)]!r} is not one.")
        lowers = np.array([interval.lower for interval in parsed if interval])[codes]
    real = lowers > TOTAL
    rows = real & (lowers >= low) & (lowers < high + 1)
    if not rows.any():
        present = f" The table has {_shown(lowers[real].min(), lowers[real].max())}." if real.any() else ""
        raise DataError(f"No rows are left with {axis}s {_shown(low, high)}.{present}")
    return rows


def _overhang(table: pd.DataFrame, axis: str, high: float) -> list[str]:
    if f"{axis}_width" not in table or any(table[name].dtype.kind not in "iuf" for name in (axis, f"{axis}_width")):
        return []
    rows = table[table[axis] + table[f"{axis}_width"] > high + 1]
    if rows.empty:
        return []
    group = span(rows[axis].iloc[0], rows[f"{axis}_width"].iloc[0])
    return [f"The {axis} group {group} reaches past {high:g}, and was kept whole."]


def require_unique_cells(table: pd.DataFrame, keys: Sequence[str]) -> None:
    """Raise an error if two rows share their keys, and name the column that tells them apart."""
    keys = [require_column(key, table.columns) for key in keys]
    ids = cell_ids(table, keys)
    if not len(table) or ids.max() + 1 == len(table):
        return
    rows = table[ids == np.flatnonzero(np.bincount(ids) > 1)[0]]
    cell = ", ".join(f"{key}={as_code(rows[key].iloc[0])}" for key in keys if not key.endswith("_width"))
    problem = f"{len(rows)} rows share the cell {cell}." if cell else f"{len(rows)} rows share one cell."
    telling = _telling_columns(table, keys)
    if not telling:
        raise DataError(f"{problem} No column tells them apart: remove the repeats, or add them up.")
    values = {name: [as_code(value) for value in pd.unique(table[name])] for name in telling}
    described = " and ".join(f"{name} ({listing(values[name], 4)})" for name in telling)
    where = " ".join(flag("where", f"{name}={values[name][0]}") for name in telling)
    raise DataError(
        f"{problem} Such rows differ in {described}. Select with {where}, "
        f"or fit several populations together with --group {telling[0]}."
    )


def _telling_columns(table: pd.DataFrame, keys: list[str]) -> list[str]:
    """The columns that split the cells further, with labels before numbers and few levels before many."""
    others = [name for name in table.columns if name not in (*keys, *AMOUNTS)]
    others = [name for name in others if table[name].dtype.kind != "f" or (table[name].dropna() % 1 == 0).all()]
    others.sort(key=lambda name: (table[name].dtype.kind in "iuf", table[name].nunique()))
    telling: list[str] = []
    cells = cell_ids(table, keys).max()
    for name in others:
        if (finer := cell_ids(table, [*keys, *telling, name]).max()) > cells:
            telling, cells = [*telling, name], finer
    return telling
