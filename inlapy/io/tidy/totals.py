"""Leave out whatever would be counted twice or belongs to no cell, and say how much that is."""

from collections.abc import Collection
from itertools import pairwise

import numpy as np
import pandas as pd

from inlapy.errors import DataError, listing
from inlapy.io.files.cells import cell_ids, distinct, labels_of, rows_where
from inlapy.io.labels.names import AXES, CORE, is_total, is_total_of
from inlapy.io.layout.faults import is_collecting, refuse
from inlapy.io.reading import OPEN, TOTAL, UNKNOWN, Reading, amount, counted, flag, intervals, measure_of, span, spans
from inlapy.support.arrays import Booleans, Floats, Integers

# Published fractions are rounded to two decimals, so their sums are a little off.
ROUNDING = 1e-4
# A total that is published in thousands, or with a few cells hidden, is further off.
_ROUNDED_TOTAL = 1e-3
# Smaller sums may equal one another by chance.
_SMALLEST_TELLING_SUM = 100


def strata_of(table: pd.DataFrame) -> list[str]:
    """The other columns that may tell cells apart. Fractions are covariates."""
    return [name for name in table.columns if name not in CORE and table[name].dtype.kind != "f"]


def keys_of(table: pd.DataFrame, without: Collection[str] = ()) -> list[str]:
    """The columns that identify a cell. Whole numbers that add nothing to the others are covariates."""
    axes = [name for axis in AXES if axis in table for name in (axis, f"{axis}_width") if name in table]
    strata = strata_of(table)
    for name in reversed([name for name in strata if table[name].dtype.kind in "iub"]):
        others = [other for other in strata if other != name]
        if cell_ids(table, others + axes).max(initial=0) == cell_ids(table, strata + axes).max(initial=0):
            strata = others
    return [name for name in strata + axes if name.removesuffix("_width") not in without and name not in without]


def has_value(table: pd.DataFrame) -> Booleans:
    present = [table[name].notna().to_numpy() for name in (measure_of(table), "deaths_high") if name in table]
    return np.logical_or.reduce(present) if present else np.ones(len(table), dtype=bool)


def total_labels(table: pd.DataFrame, name: str) -> tuple[list[str], list[str]]:
    """The levels of a stratum that are named as totals, and any other that equals the sum of the rest."""
    codes, labels = distinct(table[name])
    if name == "sex" and "total" in labels:
        return ["total"], []
    named = _speak_of_totals(labels)
    if named.all() or (len(labels) < 3 and not named.any()):
        return [], []
    sums = _sums(table, codes)
    named = _large_enough(labels, sums)
    # Total cancers, or the total of one chapter of sites, is the total of the column only if the others add up to it.
    is_sum = np.isclose(sums, sums[~named].sum(), rtol=_ROUNDED_TOTAL, atol=0)
    for at in np.flatnonzero(named & ~is_sum):
        named[at] = is_total_of(labels[at], name)
    largest = int(np.where(named, 0, sums).argmax())
    rest = sums[~named].sum() - sums[largest]
    suspect = (~named).sum() > 2 and rest > _SMALLEST_TELLING_SUM and abs(sums[largest] - rest) <= ROUNDING * rest
    unnamed = suspect and _adds_up(table[~named[codes]], codes[~named[codes]] == largest)
    return [label for label, total in zip(labels, named, strict=True) if total], [labels[largest]] * bool(unnamed)


def subtotal_labels(table: pd.DataFrame, name: str) -> list[str]:
    """The levels that are called a total of something, but are not that of the stratum."""
    codes, labels = distinct(table[name])
    named = _speak_of_totals(labels)
    if named.all() or not named.any():
        return []
    named, totals = _large_enough(labels, _sums(table, codes)), total_labels(table, name)[0]
    return [label for label, own in zip(labels, named, strict=True) if own and label not in totals]


def _speak_of_totals(labels: list[str]) -> Booleans:
    return np.array([not label.isdecimal() and is_total(label) for label in labels])


def _sums(table: pd.DataFrame, codes: Integers) -> Floats:
    values = table[measure_of(table)].to_numpy(dtype=float) if measure_of(table) in table else np.zeros(len(table))
    return np.bincount(codes, np.nan_to_num(values) if np.isnan(values.sum()) else values)


def _large_enough(labels: list[str], sums: Floats) -> Booleans:
    """ALL is also a leukaemia and All Saints a parish, but no total is smaller than one of its parts."""
    named = _speak_of_totals(labels)
    is_ambiguous = np.array([label.lower().startswith(("all", "sum")) for label in labels])
    return named & ((sums >= sums[~named].max()) | ~is_ambiguous)


def _adds_up(table: pd.DataFrame, candidate: Booleans) -> bool:
    ids = cell_ids(table, [axis for axis in AXES if axis in table])
    for name in {measure_of(table), "exposure"} & set(table.columns):
        values = np.nan_to_num(table[name].to_numpy(dtype=float))
        whole, parts = (np.bincount(ids, values * rows) for rows in (candidate, ~candidate))
        shared = name == "exposure" != measure_of(table) and len(whole) > 1
        if not shared and not np.allclose(whole, parts, rtol=ROUNDING, atol=0.1):
            return False
    return True


def without_totals(table: pd.DataFrame, reading: Reading, chosen: Collection[str] = ()) -> pd.DataFrame:
    """Drop totals over each stratum that has other levels too, except those whose levels the user has `chosen`."""
    for name in [name for name in strata_of(table) if name not in chosen]:
        totals, unnamed = total_labels(table, name)
        for label in unnamed:
            reading.note(f"{name}={label} equals the sum of the others. Do not add it to them or fit it with them.")
        if kept := subtotal_labels(table, name):
            reading.note(
                f"kept {name}={listing(kept, 3)}, which is not the sum of the other levels but may contain some."
            )
        if totals and len(totals) < len(labels_of(table[name])):
            rows = rows_where(table[name], totals.__contains__)
            reading.note(
                f"left out totals over {name} ({listing(map(repr, totals), 3)}): {amount(table[rows])}"
                f"{shortfall(table, rows)}. To use them instead, give {flag('where', f'{name}={totals[0]}')}."
            )
            table = table[~rows]
    if "sex" in table and "sex" not in chosen and {"unknown"} < set(labels_of(table["sex"])):
        rows = rows_where(table["sex"], "unknown".__eq__)
        reading.note(f"left out unknown sex: {amount(table[rows])}.")
        table = table[~rows]
    return table


def shortfall(table: pd.DataFrame, totals: Booleans) -> str:
    """A clause on how the rows of totals differ from the sum of the others, if they do."""
    if measure_of(table) not in table:
        return ""
    once = _counted_once(table, totals) | _counted_once(table, ~totals)
    values = np.nan_to_num(table[measure_of(table)].to_numpy(dtype=float)) * once
    excess = values[totals].sum() - values[~totals].sum()
    exact = (values == np.rint(values)).all()
    if abs(excess) <= (0 if exact else ROUNDING * values[totals].sum()):
        return ""
    return f", which is {counted(abs(excess), '').strip(' s')} {'more' if excess > 0 else 'less'} than their parts"


def _counted_once(table: pd.DataFrame, rows: Booleans) -> Booleans:
    """These rows without their totals over any column, unless they have nothing else, as a grand total has not."""
    marks = [(table[axis] == TOTAL).to_numpy() for axis in AXES if axis in table]
    marks += [rows_where(table[name], lambda label: label.lower() == "total") for name in strata_of(table)]
    for is_total_row in marks:
        if (rows & ~is_total_row).any():
            rows = rows & ~is_total_row
    return rows


def with_settled_axes(table: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Leave ages and periods that are intervals, none inside another."""
    for axis in [axis for axis in reversed(AXES) if axis in table and axis not in reading.regular]:
        if axis == "age" and (table[axis] == OPEN).any():
            table = _with_open_class_placed(table, reading)
        table = _without_overlaps(table, axis, reading)
        totals, unknown = (table[axis] == TOTAL).to_numpy(), (table[axis] == UNKNOWN).to_numpy()
        if totals.all():
            table = table.drop(columns=[axis, f"{axis}_width"])
            continue
        if totals.any():
            reading.note(f"left out totals over {axis}: {amount(table[totals])}{shortfall(table, totals)}.")
        if unknown.any():
            reading.note(f"left out unknown {axis}: {amount(table[unknown])}.")
        if totals.any() or unknown.any():
            table = table[~totals & ~unknown]
    if table.empty:
        raise reading.error("no row has a known age and year.")
    return table


def _with_open_class_placed(table: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Eurostat's open class starts after the last age with a value, which differs by country and year."""
    ids, age = cell_ids(table, keys_of(table, without=["age"])), table["age"].to_numpy()
    known, is_open, ends = has_value(table), age == OPEN, age + table["age_width"].to_numpy()
    closed = (age >= 0) & np.isfinite(ends)
    reach = pd.Series(np.where(closed & known, ends, np.nan)).groupby(ids).transform("max").to_numpy()
    has_open = np.bincount(ids, is_open & known)[ids] > 0
    start = np.where(has_open, reach, ends[closed].max(initial=0))
    # If the ages do not add up to the total, the download skips some, and the class may start anywhere.
    values = np.nan_to_num(table[measure_of(table)].to_numpy(dtype=float))
    total, parts = (np.bincount(ids, values * rows)[ids] for rows in (age == TOTAL, age != TOTAL))
    lost = is_open & (~(start > 0) | (has_open & (total > parts * (1 + ROUNDING))))
    placed = is_open & ~lost
    if lost.any():
        reading.note(f"left out open-ended age classes whose start cannot be told: {amount(table[lost])}.")
    if placed.any():
        starts = listing((f"{value:g}" for value in np.unique(start[placed])), 4)
        reading.note(f"the open-ended age class was taken to start after the last age with a value, at {starts}.")
    covered = (age >= start) & has_open & (np.bincount(ids, placed)[ids] > 0) & ~known
    return table.assign(age=np.where(placed, start, age))[~lost & ~covered]


def _without_overlaps(table: pd.DataFrame, axis: str, reading: Reading) -> pd.DataFrame:
    """Where 0-4 stands beside 0 and 1-4, keep the finest groups that cover the most."""
    found = [interval for interval in intervals(table, axis) if interval[0] > TOTAL]
    if all(first[0] + first[1] <= second[0] + 1e-9 for first, second in pairwise(found)):
        return table
    pairs = list(zip(table[axis].tolist(), table[f"{axis}_width"].tolist(), strict=True))
    ids, known = cell_ids(table, keys_of(table, without=[axis])).tolist(), has_value(table).tolist()
    groups: dict[int, set] = {}
    for group, pair, present in zip(ids, pairs, known, strict=True):
        groups.setdefault(group, set()).update([(*pair, present)] * (pair[0] > TOTAL))
    grids = {group: frozenset(members) for group, members in groups.items()}
    tilings = {}
    for grid in set(grids.values()):
        try:
            tilings[grid] = _finest(grid, axis, reading)
        except DataError:
            if not is_collecting():
                raise
            rows = np.isin(ids, [group for group, own in grids.items() if own == grid])
            refuse(table, rows, reading, f"the {axis} groups of the series that starts here overlap.")
            tilings[grid] = set()
    kept = np.array([pair[0] <= TOTAL or pair in tilings[grids[group]] for group, pair in zip(ids, pairs, strict=True)])
    if not kept.all():
        shown = listing(span(*interval) for interval in intervals(table[~kept], axis))
        reading.note(f"left out {axis} groups that overlap others ({shown}): {amount(table[~kept])}.")
    return table[kept]


def _finest(grid: frozenset, axis: str, reading: Reading) -> set[tuple[float, float]]:
    """Weighted interval scheduling. A score counts the years with a value, then the groups with one, then all."""
    best: list[tuple[float, tuple, list]] = [(-np.inf, (0.0, 0, 0), [])]
    for lower, width, known in sorted(grid, key=lambda member: member[0] + member[1]):
        _, score, chosen = max((entry for entry in best if entry[0] <= lower + 1e-9), key=lambda entry: entry[1])
        score = (score[0] + known * min(width, 1e4 - lower), score[1] + known, score[2] + 1)
        best.append((lower + width, score, [*chosen, (lower, width)]))
    tiling = max(best, key=lambda entry: entry[1])[2]
    edges = {edge for lower, width in tiling for edge in (lower, lower + width)}
    for lower, width, known in sorted(grid):
        inside = any(start <= lower and lower + width <= start + size for start, size in tiling)
        if known and not inside and not {lower, lower + width} <= edges:
            other = next(pair for pair in tiling if pair[0] < lower + width and lower < pair[0] + pair[1])
            raise reading.error(
                f"the {axis} groups {span(lower, width)} and {span(*other)} overlap, and neither is part of the "
                f"other. Mark those to leave out, as in --label {axis}:{span(lower, width)}=total."
            )
    return set(tiling)


def note_changing_groups(table: pd.DataFrame, reading: Reading) -> None:
    found = intervals(table, "age") if "age" in table and "age" not in reading.regular else []
    clash = next(((first, second) for first, second in pairwise(found) if first[0] == second[0]), None)
    if clash:
        rows = table[(table["age"] == clash[1][0]) & (table["age_width"] == clash[1][1])]
        years = f" in {listing(spans(rows, 'year'), 3)}" if "year" in table else " in some rows"
        reading.note(f"its age groups change: {span(*clash[0])} is {span(*clash[1])}{years}. See age_width.")
