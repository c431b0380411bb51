"""Sums over strata and into coarser groups, which stay missing where a part is missing."""

import numpy as np
import pandas as pd

from inlapy.errors import listing
from inlapy.io.files.cells import cell_ids, first_rows, labels_of, rows_where
from inlapy.io.labels.names import AMOUNTS, AXES, BOUNDS, FORMER, find_column, names_cause
from inlapy.io.layout.matching import conditions_on
from inlapy.io.reading import Reading, amount, counted, intervals, listed, span, spans
from inlapy.io.tidy.nesting import nested_level
from inlapy.io.tidy.totals import has_value, keys_of, shortfall, subtotal_labels, total_labels
from inlapy.support.arrays import Integers

# Tables that list single ages stop at the oldest one seen, so an open group needs its parts only up to here.
AGE_OF_FULL_COVER = 100
# Enough for any published figure, and few enough to remove the noise of binary fractions.
_DECIMALS_OF_SUMS = 8

Interval = tuple[float, float]


def summed(table: pd.DataFrame, ids: Integers, reading: Reading) -> pd.DataFrame:
    """One row for each id. A sum with a suppressed part has bounds. Columns that vary within an id are dropped."""
    first = first_rows(ids)
    others = [name for name in table.columns if name not in AMOUNTS]
    varying = [name for name in others if cell_ids(table[[name]].assign(_id=ids), ["_id", name]).max() >= len(first)]
    if varying:
        reading.note(f"left out {listing(varying)}, which cannot be summed.")
    result = table.drop(columns=varying).iloc[first].copy()
    for name in [name for name in AMOUNTS if name in table]:
        values = np.where(table["deaths"].isna(), table[name], table["deaths"]) if name in BOUNDS else table[name]
        result[name] = np.bincount(ids, values).round(_DECIMALS_OF_SUMS)
    if BOUNDS[0] in result:
        result.loc[result["deaths"].notna().to_numpy(), list(BOUNDS)] = np.nan
    broken = ~has_value(result)[ids] & has_value(table)
    if broken.any():
        reading.note(f"some sums are missing because a part is. Their other parts are {amount(table[broken])}.")
    return result


def collapsed(table: pd.DataFrame, name: str, reading: Reading) -> pd.DataFrame:
    """The table without a stratum or an axis: its published totals if it has them, and otherwise sums."""
    twins = [other for other in keys_of(table) if name not in AXES and _are_twins(table, name, other)]
    gone = [name, f"{name}_width"] if name in AXES else list({name, *twins})
    totals = [] if name in AXES else [label for labels in total_labels(table, name) for label in labels]
    if totals:
        rows = rows_where(table[name], totals.__contains__)
        if len(totals) == 1:
            reading.note(f"used the totals over {name} ({totals[0]!r}){shortfall(table, rows)}.")
            return table[rows].drop(columns=gone)
        reading.note(f"left out totals over {name} ({listing(map(repr, totals), 3)}), and summed the other levels.")
        table = table[~rows]
    ids = cell_ids(table, keys_of(table, without=gone))
    _check_parts(table, name, ids, reading)
    result = summed(table.drop(columns=gone), ids, reading)
    if "deaths" in table and "exposure" in table and name not in AXES and _share_population(table, name, ids, reading):
        reading.note(f"the levels of {name} share their population, which was counted once.")
        result["exposure"] = table["exposure"].groupby(ids).max().to_numpy()
    return result


def _check_parts(table: pd.DataFrame, name: str, ids: Integers, reading: Reading) -> None:
    """Refuse levels that are known to overlap, and say what else could make the sums wrong."""
    may_overlap = name not in (*AXES, "sex")
    subtotals = subtotal_labels(table, name) if may_overlap else []
    if subtotals and not conditions_on(name, table, reading):
        raise reading.error(
            f"{name}={listing(subtotals, 3)} may contain other levels, which a sum would count twice. "
            "Select the levels to add up with --where."
        )
    if may_overlap and (found := nested_level(table, name, ids)):
        raise reading.error(f"{found}, so a sum would count them twice. Select the levels to add up with --where.")
    if len(set(np.bincount(ids).tolist())) > 1:
        reading.note(f"not every cell has every {name}, so some sums over it have fewer parts than others.")
    if repeats := table[[name]].assign(_id=ids).duplicated().sum():
        reading.note(
            f"{counted(repeats, 'row')} with the cell and the {name} of an earlier one went into the sums too."
        )
    levels = listing(spans(table, name) if name in AXES else labels_of(table[name]))
    caution = " Its levels must not overlap: select them with --where if they do." * may_overlap
    reading.note(f"summed over {name} ({levels}).{caution}")


def _share_population(table: pd.DataFrame, name: str, ids: Integers, reading: Reading) -> bool:
    if ids.max() + 1 == len(table):
        return False
    if any(find_column(own, [name]) for own in listed(reading.choices.same_population)):
        return True
    exposure = table["exposure"].groupby(ids)
    is_equal = bool((exposure.nunique() <= 1).all())
    if names_cause(name) and not is_equal:
        raise reading.error(
            f"the levels of {name} have different populations. Give --same-population {name} to count the largest "
            f"once or, if they are places whose populations add up, rename it with --column place={name}."
        )
    return names_cause(name) or (name != "sex" and is_equal and bool((exposure.count() > 1).any()))


def _are_twins(table: pd.DataFrame, name: str, other: str) -> bool:
    """Whether one column is the code of the other."""
    counts = {int(cell_ids(table, keys).max()) for keys in ([name], [other], [name, other])}
    return len(counts) == 1 and counts != {0} and other.removesuffix("_width") not in AXES


def common_groups(tables: list[pd.DataFrame], axis: str) -> list[Interval]:
    """The finest groups of which those of every table, in every year, are parts."""
    found = sorted({pair for table in tables for pair in intervals(table[has_value(table)], axis)})
    groups: list[list[float]] = []
    for lower, width in found:
        if groups and lower < groups[-1][1] - 1e-9:
            groups[-1][1] = max(groups[-1][1], lower + width)
        else:
            groups.append([lower, lower + width])
    return [(lower, upper - lower) for lower, upper in groups]


def regrouped(table: pd.DataFrame, axis: str, groups: list[Interval], reading: Reading) -> pd.DataFrame:
    """Sum rows into the groups. A row that lies in none has no value, and stays as it is unless it cuts one."""
    lowers, widths = np.array(groups, dtype=float).T
    lower, width = table[axis].to_numpy(), table[f"{axis}_width"].to_numpy()
    at = np.maximum(np.searchsorted(lowers, lower, side="right") - 1, 0)
    inside = (lower >= lowers[at]) & (lower + width <= lowers[at] + widths[at] + 1e-9)
    outside = np.searchsorted(lowers, lower + width) == np.searchsorted(lowers + widths, lower, side="right")
    target, size = np.where(inside, lowers[at], lower), np.where(inside, widths[at], width)
    kept = inside | outside
    if (size == width).all():
        return table[kept]
    grouped = table.assign(**{axis: target, f"{axis}_width": size})[kept]
    parts = table[kept & np.isin(target, target[size != width])]
    into = listing((span(*pair) for pair in intervals(grouped[(size != width)[kept]], axis)), 4)
    reading.note(f"regrouped {axis}s {listing(spans(parts, axis), 3)} into {into}: {amount(parts)}.")
    ids = cell_ids(grouped, keys_of(table))
    result = summed(grouped, ids, reading)
    ceiling = np.where(np.isinf(size), np.maximum(AGE_OF_FULL_COVER, target + 1), target + size)[kept]
    covered = np.bincount(ids, np.maximum(np.minimum((lower + width)[kept], ceiling) - lower[kept], 0))
    partial = covered < (ceiling - target[kept])[first_rows(ids)] - 1e-9
    if partial.any() and (reading.is_population or not reading.choices.absent_as_zero):
        _blank_partial(result, partial, axis, reading)
    return result


def _blank_partial(table: pd.DataFrame, partial: np.ndarray, axis: str, reading: Reading) -> None:
    rows = table[partial]
    hint = "" if reading.is_population else " If absent rows mean no deaths, give --absent-as-zero."
    shown = listing(span(*pair) for pair in intervals(rows, axis))
    reading.note(f"it covers only part of the {axis}s {shown}, which are left empty: {amount(rows)}.{hint}")
    table.loc[partial, [name for name in AMOUNTS if name in table]] = np.nan


def at_mid_year(table: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Average the counts at the two ends of each year. With deaths in the table, its rows stay as they are."""
    moment = reading.population_date
    if moment == "middle":
        reading.note("its population is already counted in the middle of the year.")
        return table
    if moment is None:
        raise reading.error(
            "--mid-year needs the day of the count. Give --population-date start or --population-date end."
        )
    if "year" not in table or "exposure" not in table or (table["year_width"] != 1).any():
        raise reading.error("--mid-year needs a population for single years.")
    step, keys = (1 if moment == "start" else -1), keys_of(table)
    own = table[[*keys, "exposure"]]
    if own.duplicated(keys).any():
        raise reading.error("--mid-year needs one population for each cell, but some cells appear twice.")
    other = own.assign(year=own["year"] - step)
    if FORMER in table and step == 1:
        other["exposure"] = table[FORMER].fillna(table["exposure"]).to_numpy()
    neighbour = own[keys].merge(other, on=keys, how="left")["exposure"].to_numpy()
    reading.note("averaged the population at the two ends of each year.")
    return table.assign(exposure=(table["exposure"].to_numpy() + neighbour) / 2)
