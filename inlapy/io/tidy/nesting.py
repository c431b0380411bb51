"""Levels that contain others: a country among its regions, or C00-C97 among sites."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from inlapy.errors import listing
from inlapy.io.files.cells import cell_ids, distinct
from inlapy.io.labels.names import MEASURES, is_total, names_cause, role_of
from inlapy.io.labels.sexes import parse_sex
from inlapy.io.tidy.totals import ROUNDING, keys_of, strata_of
from inlapy.support.arrays import Booleans, Floats, Integers

# The search costs the square of the levels, so it is kept to about a second.
_MOST_LEVELS, _MOST_VALUES = 4000, 1_000_000
# In a larger table it would take longer than reading it.
_MOST_ROWS, _MOST_STRATA = 200_000, 12
_CHANCE_OF_FALSE_ALARM = 1e-4
# A whole may exceed its parts by this share, for the cases that belong to none, such as those of unknown residence.
_UNASSIGNED_SHARE = 0.005
# In fewer cells than this, a level may come that close to the sum of the others by chance.
_FEWEST_CELLS_OF_NEAR_SUM = 3
_WORLD = ("global", "world")
_ICD = re.compile(r"\b([A-Z][0-9]{2})(?:\.([0-9]))?(?: ?[-\u2013] ?([A-Z][0-9]{2})(?:\.([0-9]))?)?\b")
_EXCLUSION = re.compile(r"(?i)\b(excl|exc\b|except|but\b|without|w/o|ohne|sauf|other|rest|remain|sonstig|andere)|_OTH")

Nest = tuple[int, list[int]]


def nesting_notes(table: pd.DataFrame) -> list[str]:
    """A sentence on the first stratum whose levels overlap. Its code and its name would say the same."""
    if len(table) > _MOST_ROWS or len(strata_of(table)) > _MOST_STRATA:
        return []
    keys = keys_of(table)
    codes = pd.DataFrame({key: cell_ids(table, [key]) for key in keys}, index=range(len(table)))
    # A sum of sexes needs three of them.
    for name in [name for name in strata_of(table) if name in keys and codes[name].max() > (name == "sex")]:
        free = [key for key in keys if cell_ids(codes, [name, key]).max() > codes[name].max()]
        if found := nested_level(table, name, cell_ids(codes, free)):
            return [f"Levels overlap: {found}. Do not add them up or fit them together; select with --where."]
    return []


def nested_level(table: pd.DataFrame, name: str, cells: Integers) -> str | None:
    """A level and some that it contains, in words. `cells` numbers the rows that a sum over `name` would join."""
    codes, labels = distinct(table[name])
    if not 1 < len(labels) <= _MOST_LEVELS:
        return None
    found = _by_icd_code(labels) if names_cause(name) else _by_name(labels)
    for measure in [own for own in MEASURES if own in table and table[own].dtype.kind in "iuf"]:
        values = table[measure].to_numpy(dtype=float, na_value=np.nan)
        if found is None and (measure == "deaths" or not names_cause(name)):
            with threadpool_limits(1):  # On busy cores, several threads are many times slower.
                found = _by_sum(_by_cell_and_level(values, cells, codes, len(labels)), labels)
        if not np.isnan(values).any():  # The population is asked only where deaths are hidden.
            break
    return found and f"{name}={labels[found[0]]} contains {listing(labels[at] for at in found[1])}"


def _by_name(labels: list[str]) -> Nest | None:
    """The world contains any other place, however few of them the table has."""
    whole = next((at for at, label in enumerate(labels) if label.lower() in _WORLD), None)
    return None if whole is None else (whole, [at for at in range(len(labels)) if at != whole])


def _icd_ranges(label: str) -> list[tuple[str, str]]:
    """The first and last four-character code of each range in a label: C50 runs from C500 to C509."""
    return [
        (first + (first_digit or "0"), (last or first) + ((last_digit if last else first_digit) or "9"))
        for first, first_digit, last, last_digit in _ICD.findall(label)
    ]


def _by_icd_code(labels: list[str]) -> Nest | None:
    ranges = [_icd_ranges(label) for label in labels]
    coded = [at for at, own in enumerate(ranges) if own and not _EXCLUSION.search(labels[at])]
    for whole in [at for at in coded if any(low != high for low, high in ranges[at])]:
        parts = [
            at
            for at in coded
            if ranges[at] != ranges[whole]
            and all(any(low <= first and last <= high for low, high in ranges[whole]) for first, last in ranges[at])
        ]
        if parts:
            return whole, parts
    return None


def _by_cell_and_level(values: Floats, cells: Integers, codes: Integers, levels: int) -> Floats:
    """The distinct cells in which every level is known. An absent row counts as zero."""
    size = min(cells.max() + 1, _MOST_VALUES // levels)
    kept = cells < size
    matrix = np.bincount(cells[kept] * levels + codes[kept], values[kept], size * levels).reshape(size, levels)
    return pd.DataFrame(matrix[np.isfinite(matrix).all(axis=1)]).drop_duplicates().to_numpy()


def _by_sum(matrix: Floats, labels: list[str]) -> Nest | None:
    # Two counts near n agree by chance once in sqrt(2 pi n), and each level is tried against many sums.
    evidence = np.log1p(2 * np.pi * np.abs(matrix)).sum(axis=0) / 2
    telling = evidence > np.log(len(labels) ** 3 / _CHANCE_OF_FALSE_ALARM)
    if not telling.any():
        return None
    for search in (_combinations(matrix), _runs(matrix, np.arange(len(labels))), _runs(matrix, np.argsort(labels))):
        for whole, parts in search:
            parts = [at for at in parts if matrix[:, at].any()]
            is_sum = whole not in parts and np.allclose(matrix[:, parts].sum(axis=1), matrix[:, whole], ROUNDING, 0.1)
            if telling[whole] and is_sum:
                return whole, parts
    return _nearly_the_rest(matrix, telling)


def _nearly_the_rest(matrix: Floats, telling: Booleans) -> Nest | None:
    """Among many sums some would be close by chance, so only the largest level is tried, against all the others."""
    sums = matrix.sum(axis=0)
    whole = int(sums.argmax())
    parts = [at for at in np.flatnonzero(sums).tolist() if at != whole]
    if not telling[whole] or len(parts) < 2 or len(matrix) < _FEWEST_CELLS_OF_NEAR_SUM:
        return None
    excess = matrix[:, whole] - matrix[:, parts].sum(axis=1)
    is_never_less = (excess >= -ROUNDING * matrix[:, whole]).all()
    return (whole, parts) if is_never_less and excess.sum() <= _UNASSIGNED_SHARE * sums[whole] else None


def _combinations(matrix: Floats) -> Iterator[Nest]:
    """With more cells than levels, a sum of smaller levels shows as a dependent column, wherever they stand."""
    order = np.argsort(matrix.sum(axis=0), kind="stable")
    order = order[matrix[:, order].any(axis=0)][: min(len(matrix), 500)]
    triangle = np.asarray(np.linalg.qr(matrix[:, order], mode="r"))
    is_dependent = np.abs(triangle.diagonal()) <= ROUNDING * np.linalg.norm(triangle, axis=0)
    for at in np.flatnonzero(is_dependent)[:20]:
        free = np.flatnonzero(~is_dependent[:at])
        shares = np.linalg.lstsq(triangle[:, free], triangle[:, at], rcond=None)[0]
        yield int(order[at]), sorted(order[free[shares > 0.5]].tolist())


def _runs(matrix: Floats, order: Integers) -> Iterator[Nest]:
    """With few cells, the parts must stand together. Whole weights keep the sums of whole counts exact."""
    marks = np.random.default_rng(0).integers(1, 1000, len(matrix)) @ np.rint(100 * matrix)
    ends = np.r_[0, np.cumsum(marks[order])]
    for whole in np.flatnonzero(marks > np.median(marks)).tolist():
        stops = np.minimum(np.searchsorted(ends, ends + marks[whole]), len(order))
        for start in np.flatnonzero(ends[stops] == ends + marks[whole]).tolist():
            if stops[start] - start > 1:
                yield whole, order[start : stops[start]].tolist()


def total_notes(table: pd.DataFrame) -> list[str]:
    """For a table that keeps its totals."""
    notes = []
    for name in [name for name in table.columns if table[name].dtype.kind == "O"]:
        labels = distinct(table[name])[1]
        totals = [
            label for label in labels if is_total(label) or (role_of(name) == "sex" and parse_sex(label) == "total")
        ]
        if 0 < len(totals) < len(labels):
            notes.append(
                f"{name}={totals[0]} seems to be a total, and a formula counts its rows beside their parts. "
                "If it is, select the others with --where."
            )
    return notes
