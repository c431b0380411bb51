"""Files of deaths and population, as their producers hand them out, to one tidy table."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from inlapy.errors import DataError, InputError, listing, unknown
from inlapy.io.files.cells import distinct, labels_of
from inlapy.io.files.content import PathLike
from inlapy.io.labels.names import AXES, BOUNDS, CORE, FORMER, find_column, names_cause, names_code, names_dimension
from inlapy.io.labels.numbers import whole_if_possible
from inlapy.io.layout.interpret import interpret
from inlapy.io.layout.matching import matching
from inlapy.io.reading import Choices, Reading, amount, counted, listed, span, spans
from inlapy.io.sources import interpreted, open_blocks, population_sheet_in
from inlapy.io.tidy import align
from inlapy.io.tidy.align import Side
from inlapy.io.tidy.flags import require_choices_used
from inlapy.io.tidy.nesting import nesting_notes
from inlapy.io.tidy.rates import judge_rates
from inlapy.io.tidy.regroup import at_mid_year
from inlapy.io.tidy.selection import Range, Where, require_unique_cells, select
from inlapy.io.tidy.sums import sum_over
from inlapy.io.tidy.totals import has_value, note_changing_groups, strata_of, with_settled_axes, without_totals
from inlapy.support.tables import as_pandas

__all__ = ["read", "require_unique_cells", "select", "tidy"]


def read(
    path: PathLike,
    population: PathLike | None = None,
    *,
    where: Where | None = None,
    ages: Range = None,
    years: Range = None,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    mid_year: bool = False,
    **choices: Any,
) -> pd.DataFrame:
    """Read deaths, and perhaps their population from a second file, as a tidy table.

    The table has its strata, then `age, age_width, year, year_width, deaths, exposure` as far as the files give
    them, then `deaths_low, deaths_high` if a count is suppressed. `attrs["notes"]` says in sentences what was read,
    regrouped and left out.

    `where`, `ages` and `years` select as in `select`, and apply before totals are dropped and groups are matched.
    `columns` names columns, as in {"deaths": "Cases"}. `mid_year` averages counts made at the turn of the year.
    These keywords settle what a file leaves open, and the message that needs one names it:

    labels           replacements by column, as in {"sex": {"0": "female"}}
    sheet, population_sheet    a sheet's name, or its number from 1
    encoding         the code page of a text file that is not Unicode
    decimal          "." or ","
    dash             "zero" or "missing"
    suppressed       the bounds of hidden counts, as in "1-9", or "missing"
    measure          "deaths" or "exposure", for values that the file does not name
    across           what the headings of a wide table are, as in "year" or "region"
    last_age         "open" or "closed", for a last age without an upper end
    year_width       the length of periods that are given by their first year
    century          1900 or 2000, for the first of periods such as 58-62
    population_date  "start", "middle" or "end" of the year
    sum_over         columns to add up over
    same_population  columns of the deaths whose levels all have the whole population at risk
    absent_as_zero   whether a cell with a population and no row of deaths had none
    """
    first = Reading(Path(path).name, choices_of(columns, choices), where=where or {})
    return read_with(first, path, population, ages, years, mid_year)


def read_with(
    first: Reading, path: PathLike, population: PathLike | None, ages: Range, years: Range, mid_year: bool
) -> pd.DataFrame:
    """As `read`. The flags in `first.used` have served for another file, and need not apply to these."""
    sides = _open(path, population, first)
    deaths = sides[0]
    require_choices_used(first, [side.table for side in sides])
    sexes = set(labels_of(deaths.table["sex"])) if "sex" in deaths.table else set()
    if sides[1:]:
        align.match_strata(*sides)
        align.require_population_for_strata(*sides)
    chosen, later = _select_strata(sides, first.where)
    sum_over(sides, _summed(first, axes=False), chosen)
    if sides[1:]:
        align.reconcile_sexes(deaths, sides[1], sexes)
        align.without_own_strata(sides[1], deaths)
    for side in sides:
        side.table = with_settled_axes(without_totals(side.table, side.reading, chosen), side.reading)
    if mid_year and not sides[1:]:
        deaths.table = at_mid_year(deaths.table, first)
    if sides[1:] and "year" in deaths.table:
        deaths.years = align.year_range(deaths.table)
    ranges = _select_axes(sides, later, ages, years)
    table = align.joined(deaths, sides[1], mid_year) if sides[1:] else deaths.table
    table = table.drop(columns=FORMER, errors="ignore")
    _note_doubts(sides, table, mid_year)
    table = _selected(table, first, **ranges).reset_index(drop=True)
    first.notes += nesting_notes(table)
    first.notes[:0] = [_summary(table, sides), *judge_rates(table, sides[-1].reading)]
    return finished(table, first.notes, from_file=True)


def read_population(path: PathLike, reading: Reading, ages: Range) -> pd.DataFrame:
    """A population that shares the flags of other files, and so passes over those that do not fit it.

    `ages` count only if ages are summed. The table still needs to be `finished`.
    """
    side = Side(interpreted(open_blocks(path, reading), reading, None), reading)
    side.table = side.table.drop(columns=["deaths", *BOUNDS, FORMER], errors="ignore")
    where = {name: wanted for name, wanted in reading.where.items() if find_column(name, side.table.columns)}
    reading.used |= {f"where {name}" for name in where}
    reading.used |= {
        f"sum {name}" for name in listed(reading.choices.sum_over) if find_column(name, side.table.columns)
    }
    chosen, later = _select_strata([side], where)
    sum_over([side], _summed(reading, axes=False), chosen)
    side.table = with_settled_axes(without_totals(side.table, reading, chosen), reading)
    _select_axes([side], later, ages, None)
    return side.table


def tidy(
    table: pd.DataFrame,
    *,
    where: Where | None = None,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    **choices: Any,
) -> pd.DataFrame:
    """Give a long table in memory the names and labels of a tidy one, and leave out its totals.

    Other columns, the index and the order of rows stay. The keywords are those of `read`.
    """
    table = as_pandas(table)
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"The data must be a pandas, Polars or Arrow table, not {type(table).__name__}.")
    if table.empty:
        raise DataError("The table has no rows.")
    if not table.columns.is_unique:
        raise DataError(f"Several columns are called {table.columns[table.columns.duplicated()][0]!r}.")
    reading = Reading(
        "", choices_of(columns, choices), list(table.attrs.get("notes", [])), place="row", where=where or {}
    )
    side = Side(interpret(table.rename(columns=str), reading, from_file=False), reading)
    require_choices_used(reading, [side.table])
    chosen, later = _select_strata([side], where or {})
    sum_over([side], _summed(reading, axes=False), chosen)
    side.table = with_settled_axes(without_totals(side.table, reading, chosen), reading)
    sum_over([side], _summed(reading, axes=True), chosen)
    for axis in [axis for axis in AXES if axis in reading.assumed]:
        reading.note(reading.assumed[axis])
    return finished(_selected(side.table, reading, where=later), reading.notes, from_file=False)


def choices_of(columns: Mapping[str, str | Sequence[str]] | None, given: dict[str, Any]) -> Choices:
    for name in given.keys() - Choices.__dataclass_fields__.keys():
        raise InputError(unknown("keyword", name, Choices.__dataclass_fields__))
    return Choices(columns=columns or {}, **{name: value for name, value in given.items() if value is not None})


def _open(path: PathLike, population: PathLike | None, first: Reading) -> list[Side]:
    choices = first.choices
    blocks = open_blocks(path, first)
    sheet = choices.population_sheet
    if population is None and sheet is None and choices.sheet is None:
        sheet = population_sheet_in(blocks)
    deaths = Side(interpreted(blocks, first, choices.sheet), first)
    if population is None and sheet is None:
        return [deaths]
    if "deaths" not in deaths.table:
        raise first.error("it seems to hold a population. Are the two files swapped? If not, give --measure deaths.")
    name = Path(population or path).name
    second = Reading(name + " (population)" * (name == first.source), choices, first.notes, first.used, True)
    second.where = first.where
    table = interpreted(open_blocks(population, second) if population else blocks, second, sheet)
    if "exposure" in deaths.table:
        first.note(f"its own population was replaced by that of {second.source}.")
        deaths.table = deaths.table.drop(columns="exposure")
    first.assumed.pop("measure", None)
    return [deaths, Side(table.drop(columns=["deaths", *BOUNDS], errors="ignore"), second)]


def _select_strata(sides: list[Side], where: Where) -> tuple[set[str], dict[str, object]]:
    """Apply each condition to the tables that have its column. Return those columns, and conditions on axes."""
    chosen, later = set(), {}
    for name, wanted in where.items():
        holders = [(side, column) for side in sides if (column := find_column(name, side.table.columns))]
        if not holders and f"where {name}" in sides[0].reading.used:  # It chose a measure, a unit or future rows.
            continue
        if not holders:
            raise DataError(unknown("column", name, [column for side in sides for column in side.table.columns]))
        side, column = holders[0]
        if column in CORE:
            later[column] = wanted
            continue
        side.table = _selected(side.table, side.reading, where={column: wanted})
        chosen.add(column)
        for other, own in holders[1:]:
            levels = labels_of(side.table[column])
            if set(levels) <= set(labels_of(other.table[own])):
                other.table = other.table[matching(other.table[own], levels)]
    return chosen, later


def _summed(reading: Reading, axes: bool) -> list[str]:
    """Strata are summed while their published totals are there to use, and axes only once theirs are gone."""
    found = [(name, find_column(name, AXES)) for name in listed(reading.choices.sum_over)]
    return [axis or name for name, axis in found if bool(axis) == axes]


def _select_axes(sides: list[Side], where: dict[str, object], ages: Range, years: Range) -> dict[str, Any]:
    """Years are chosen now, since fewer may share finer ages. Ages wait for their final groups, unless summed."""
    sums = _summed(sides[0].reading, axes=True)
    ranges: dict[str, Any] = {"where": where, "ages": ages, "years": years}
    for axis in AXES:
        holders = [side for side in sides if axis in side.table]
        if holders and (axis in sums or axis == "year" or holders[0] is not sides[0]):
            own = {"where": {axis: where.pop(axis)} if axis in where else {}, f"{axis}s": ranges.pop(f"{axis}s")}
            for side in holders if axis in sums else holders[:1]:
                side.table = _selected(side.table, side.reading, **own)
    sum_over(sides, sums, set())
    return ranges


def _selected(table: pd.DataFrame, reading: Reading, **conditions: Any) -> pd.DataFrame:
    table = table.copy(deep=False)
    table.attrs = {}
    table = select(table, **conditions)
    reading.notes += table.attrs.pop("notes")
    return table


def _note_doubts(sides: list[Side], table: pd.DataFrame, mid_year: bool) -> None:
    for side in sides:
        for topic in [topic for topic in (*AXES, "measure") if topic in side.reading.assumed]:
            side.reading.note(side.reading.assumed[topic])
    first, last = sides[0].reading, sides[-1].reading
    if "exposure" in table and last.population_date in ("start", "end") and not mid_year:
        when = "year-end count" if last.population_date == "end" else "count on 1 January"
        last.note(f"the population is a {when}, not a mid-year one. --mid-year averages the two ends of each year.")
    numbers = [name for name in table.columns if name not in CORE and table[name].dtype.kind in "iuf"]
    if numbers := [name for name in numbers if not names_code(name)]:
        first.note(f"kept {listing(numbers, 8)} as codes or covariates. If one is an age or a count, see --column.")
    note_changing_groups(table, first)
    if "deaths" in table and not has_value(table).all():
        first.note(f"the deaths are missing in {(~has_value(table)).sum():,} of {counted(len(table), 'row')}.")
    if mid_year and not sides[1:] and "year" in table:
        empty = table[table["exposure"].isna().groupby(table["year"].to_numpy()).transform("all")]
        if len(empty):
            first.note(f"--mid-year leaves no population for {listing(spans(empty, 'year'))}.")
    if "deaths" in table and "exposure" in table:
        if not sides[1:] and table["exposure"].isna().any():
            first.note(f"no population for {amount(table[table['exposure'].isna()])}.")
        if (impossible := (table["exposure"] == 0) & (table["deaths"] > 0)).any():
            first.note(f"the population is zero in {amount(table[impossible])}.")


def _summary(table: pd.DataFrame, sides: list[Side]) -> str:
    parts = [_extent(table, axis) if axis in table else f"no {axis}s" for axis in AXES]
    parts += ["no population"] * ("exposure" not in table) + ["no deaths"] * ("deaths" not in table)
    strata = [
        name
        for name in strata_of(table)
        if table[name].dtype.kind not in "iu" or names_dimension(name) or names_cause(name)
    ]
    parts += [f"by {listing(strata)}"] * bool(strata)
    return f"Read {amount(table)} from {' and '.join(side.reading.source for side in sides)}: {'; '.join(parts)}."


def _extent(table: pd.DataFrame, axis: str) -> str:
    lowers, widths = table[axis].to_numpy(), table[f"{axis}_width"].to_numpy()
    first, last = (span(lowers[row], widths[row]) for row in (lowers.argmin(), lowers.argmax()))
    return f"{axis} {first}" if first == last else f"{axis}s {first} to {last}"


def finished(table: pd.DataFrame, notes: list[str], from_file: bool) -> pd.DataFrame:
    """Order the columns, and give each its plainest type."""
    strata = strata_of(table)
    columns: dict[str, Any] = {}
    for name in dict.fromkeys([*strata, *(name for name in CORE if name in table), *table.columns]):
        column = table[name]
        if name in CORE:
            values = column.to_numpy(dtype=float)
            columns[name] = values if name == "age_width" else whole_if_possible(values)
        elif column.dtype.kind == "O" and (from_file or (name == "sex" and column.dtype == "category")):
            codes, labels = distinct(column)
            columns[name] = pd.Series([label or np.nan for label in labels]).array.take(codes)
        else:
            columns[name] = column.array
    result = pd.DataFrame(columns, index=table.index, copy=False)
    result.attrs["notes"] = notes
    return result
