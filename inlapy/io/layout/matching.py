"""The rows whose labels a user has asked for."""

import contextlib
from collections.abc import Collection

import numpy as np
import pandas as pd

from inlapy.errors import DataError, InputError, unknown
from inlapy.io.files.cells import distinct
from inlapy.io.labels.ages import parse_age
from inlapy.io.labels.codes import as_code, match_codes
from inlapy.io.labels.names import AXES, find_column
from inlapy.io.labels.periods import parse_period
from inlapy.io.labels.sexes import parse_sex
from inlapy.io.reading import TOTAL, Reading, listed
from inlapy.support.arrays import Booleans


def matching(column: pd.Series, wanted: object) -> Booleans:
    """The rows with one of the wanted labels, each of which must occur. Case and leading zeros do not matter."""
    codes, labels = distinct(column)
    positions = []
    for value in [as_code(value) for value in listed(wanted)]:
        found = max(match_codes([value], labels)[0], _synonym(value, str(column.name), labels))
        if found < 0 and "," in value:  # Several values, unless the comma is part of a name.
            positions += np.unique(codes[matching(column, value.split(","))]).tolist()
        elif found < 0:
            shown = [label for label in labels if not label.startswith("-1000")] if column.name in AXES else labels
            raise DataError(f"No rows are left. {unknown(str(column.name), value, shown)}")
        else:
            positions.append(found)
    if not positions:
        raise InputError(f"No value is given to select {column.name} by.")
    return np.isin(codes, positions)


def _synonym(value: str, name: str, labels: list[str]) -> int:
    if value in labels:
        return -1
    if name.lower() == "sex" and (sex := parse_sex(value)):
        return next((at for at, label in enumerate(labels) if parse_sex(label) == sex), -1)
    interval = parse_age(value) if name == "age" else parse_period(value) if name == "year" else None
    if interval and interval.lower > TOTAL and 1 < interval.width < np.inf:
        raise InputError(f"To select a range of {name}s, give --{name}s {value}.")
    return match_codes([as_code(float(interval.lower))], labels)[0] if interval and interval.lower > TOTAL else -1


def conditions_on(name: str, table: pd.DataFrame, reading: Reading) -> list[tuple[str, object]]:
    """The user's conditions on a column, which may still have the file's own name."""
    return [(key, wanted) for key, wanted in reading.where.items() if find_column(key, table.columns) == name]


def wanted_rows(table: pd.DataFrame, reading: Reading, columns: Collection[str] | None = None) -> Booleans:
    """The rows that the user's conditions keep, as far as that shows before the labels are read."""
    rows = np.ones(len(table), dtype=bool)
    for name in table.columns if columns is None else columns:
        for _, wanted in conditions_on(name, table, reading):
            with contextlib.suppress(InputError):
                rows &= matching(table[name], wanted)
    return rows if rows.any() else ~rows
