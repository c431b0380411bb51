"""From a long table of labels and signs to one of numbers. Totals and unknown ages are still in it."""

from collections.abc import Callable
from datetime import date

import numpy as np
import pandas as pd

from inlapy.errors import DataError, listing
from inlapy.io.files.cells import distinct, labelled
from inlapy.io.labels.ages import looks_like_date, parse_ages
from inlapy.io.labels.names import (
    AMOUNTS,
    AXES,
    BOUNDS,
    CORE,
    MEASURES,
    mentions_year_of_birth,
    names_birth,
    plain_name,
    role_of,
    words,
)
from inlapy.io.labels.numbers import MISSING
from inlapy.io.labels.periods import parse_periods
from inlapy.io.labels.quantities import is_yearly_average, measure_in
from inlapy.io.labels.sexes import parse_sexes
from inlapy.io.layout.blocks import column_numbers
from inlapy.io.layout.counts import parse_counts
from inlapy.io.layout.faults import refuse
from inlapy.io.layout.matching import wanted_rows
from inlapy.io.layout.roles import with_roles
from inlapy.io.layout.table import typed
from inlapy.io.layout.units import require_known_units, unit_of
from inlapy.io.reading import TOTAL, UNKNOWN, Reading, flag

_PARSERS: dict[str, Callable] = {"age": parse_ages, "year": parse_periods}
_EXAMPLES = {"age": "an age such as 5, 0-4 or 85+", "year": "a year or a period such as 1990 or 1958-62"}


def interpret(table: pd.DataFrame, reading: Reading, from_file: bool) -> pd.DataFrame:
    table = with_roles(table, reading, from_file)
    require_known_units(reading)
    notes = list(reading.notes)
    try:
        return _parsed(table, reading, from_file)
    except DataError:
        if wanted_rows(table, reading).all():
            raise
    reading.notes[:] = notes
    return _parsed(_with_unwanted_rows_blank(table, reading), reading, from_file)


def _with_unwanted_rows_blank(table: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Rows that --where excludes are not judged. They keep their strata, which show how the deaths are split."""
    table = table[wanted_rows(table, reading, AXES)].copy()
    wanted = wanted_rows(table, reading)
    like_wanted = np.where(wanted, np.arange(len(table)), wanted.argmax())
    for name in [name for name in CORE if name in table]:
        table[name] = table[name].array.take(np.where(wanted | (name not in AMOUNTS), like_wanted, -1), allow_fill=True)
    return table


def _parsed(table: pd.DataFrame, reading: Reading, from_file: bool) -> pd.DataFrame:
    table = table.copy(deep=False)
    if "sex" in table:
        codes, labels = distinct(table["sex"])
        sexes = parse_sexes(labels, reading)
        if from_file or sexes != labels:
            table["sex"] = labelled(codes, sexes)
    for axis in AXES:
        if axis in table:
            for name, values in zip((axis, f"{axis}_width"), _intervals(table, axis, reading), strict=True):
                table[name] = pd.Series(values, table.index, copy=False)
    _parse_amounts(table, reading)
    _refuse_yearly_averages(table, reading)
    _refuse_years_of_birth(table, reading)
    return _with_plain_strata(table, reading) if from_file else table


def _intervals(table: pd.DataFrame, axis: str, reading: Reading) -> tuple[np.ndarray, np.ndarray]:
    codes, labels = distinct(table[axis])
    stated = f"{axis}_width" in table
    parsed = _PARSERS[axis](labels, reading, stated)
    unread = [at for at, interval in enumerate(parsed) if interval is None]
    left = np.isin(codes, unread) if unread else np.zeros(0, dtype=bool)
    while left.any():
        row = left.argmax()
        label = labels[codes[row]][:60]
        cause = " A spreadsheet may have turned it into a date." if looks_like_date(label) else ""
        others = f" Nor are {listing(repr(labels[at][:30]) for at in unread if at != codes[row])}." * (len(unread) > 1)
        problem = (
            f"{label!r} is not {_EXAMPLES[axis]}.{others}{cause} Say what it stands for with "
            f"{flag('label', f'{axis}:{label}=...')}, leave it out with {flag('label', f'{axis}:{label}=unknown')}, "
            f"or name another column with --column {axis}=NAME."
        )
        refuse(table, codes == codes[row], reading, problem)
        left &= codes != codes[row]
        parsed[codes[row]] = (UNKNOWN, 1)
    lowers, widths = (np.array([interval[part] for interval in parsed], dtype=float) for part in (0, 1))
    order, codes = lowers.argsort(), codes.astype(np.intp)
    if lowers.min() > TOTAL and ((lowers + widths)[order][:-1] <= lowers[order][1:]).all():
        reading.regular.add(axis)
    lower, width = lowers.take(codes), widths.take(codes)
    if stated:
        width = np.where(np.isnan(width), _stated_widths(table[f"{axis}_width"], reading), width)
        wrong = ~(width > 0) & (lower > TOTAL)
        if wrong.any():
            raise reading.error(f"{axis}_width must be a positive number or inf.", table.index[wrong.argmax()])
    return lower, width


def _stated_widths(column: pd.Series, reading: Reading) -> np.ndarray:
    codes, labels = distinct(column)
    return np.where(
        [label.lower() in ("inf", "infinity") for label in labels], np.inf, column_numbers(labels, reading)
    )[codes]


def _parse_amounts(table: pd.DataFrame, reading: Reading) -> None:
    present = [name for name in MEASURES if name in table]
    for name in reversed([name for name in AMOUNTS if name in table]):
        counts, bounds = parse_counts(table, name, reading)
        table[name] = pd.Series(counts, table.index, copy=False)
        if name in present and (unit := unit_of(name, present, reading)) > 1:
            reading.note(f"multiplied its {name} by {unit:,}, the unit that it states.")
            table[name] = (unit * table[name]).round(6)
            bounds = None if bounds is None else unit * bounds
        if name == "deaths" and _may_be_rates(reading) and (table[name] % 1 > 0).any():
            reading.note("its values have fractions, as rates do, but were read as counts. A model cannot use rates.")
        for bound, values in zip(BOUNDS, () if bounds is None else bounds, strict=False):
            table[bound] = np.where(np.isnan(values), table.get(bound, np.nan), values)
    if not any(name in table for name in BOUNDS):
        return
    if not all(name in table for name in ("deaths", *BOUNDS)):
        raise reading.error("bounds on counts need the three columns deaths, deaths_low and deaths_high.")
    low, high = (table[name] for name in BOUNDS)
    wrong = (table["deaths"].isna() & ((low > high) | (low.isna() != high.isna()))).to_numpy()
    if wrong.any():
        refuse(table, wrong, reading, "a suppressed count needs deaths_low <= deaths_high.")


def _refuse_yearly_averages(table: pd.DataFrame, reading: Reading) -> None:
    """They are not multiplied, since the population that goes with them may be an average too, without saying so."""
    if "deaths" not in table or "year_width" not in table or reading.choices.measure:
        return
    said = f"{reading.title}\n{reading.headings.get('deaths', '')}"
    if is_yearly_average(said) and (table["year_width"][table["year"] > TOTAL] > 1).any():
        raise reading.error(
            "its counts seem to be averages a year over longer periods, and a model needs the totals. Multiply them by "
            "each period's length, and give the population in person-years. If they are totals, give --measure deaths."
        )


def _refuse_years_of_birth(table: pd.DataFrame, reading: Reading) -> None:
    """A title can speak of years of birth over calendar years too, as where ages are those reached in the year."""
    if "year" not in table or "age" not in table or any(map(names_birth, table.columns)):
        return
    if "year" in map(role_of, [reading.choices.across, *reading.choices.columns]):
        return
    heading = reading.headings.get("year", "year")
    if not (names_birth(heading) or mentions_year_of_birth(reading.title)):
        return
    counted = table[(table.filter(MEASURES) > 0).any(axis=1)]
    if (counted["year"] + counted["age"]).max() > date.today().year:  # Nobody born then is that old yet.
        return
    remedy = "--across year" if "across year" in reading.used else flag("column", f"year={heading}")
    raise reading.error(
        "its years seem to be years of birth, and a model needs the calendar years of the events. Download the table "
        f"by calendar year. If they are calendar years, give {remedy}."
    )


def _may_be_rates(reading: Reading) -> bool:
    """Whether nothing says that the deaths are counts. Incidence is the word for a rate too."""
    is_vague = "deaths" in reading.unnamed or words(reading.headings.get("deaths")) == "incidence"
    return is_vague and not reading.choices.measure and measure_in(reading.title) != "deaths"


def _with_plain_strata(table: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Other columns get plain names. Measurements become numbers, and labels that differ in case alone are joined."""
    names: dict[str, str] = {}
    for name in [name for name in table.columns if name not in ("sex", *CORE)]:
        plain = name if name in reading.choices.columns else plain_name(name)
        names[name] = name if plain in table or plain in names.values() else plain
        if table[name].dtype.kind == "f":
            continue
        codes, labels = distinct(table[name])
        values = np.asarray(typed(pd.Series(labelled(np.arange(len(labels)), labels)), reading))
        if values.dtype.kind in "if" and not (MISSING.issuperset(label.lower() for label in labels) and any(labels)):
            table[name] = values[codes]
        elif len({label.casefold() for label in labels}) < len(labels):
            table[name] = labelled(codes, _one_spelling(labels, np.bincount(codes), name, reading))
    return table.rename(columns=names)


def _one_spelling(labels: list[str], rows: np.ndarray, name: str, reading: Reading) -> list[str]:
    usual: dict[str, str] = {}
    for at in np.argsort(-rows, kind="stable"):
        usual.setdefault(labels[at].casefold(), labels[at])
    changed = [f"{label!r} as {usual[label.casefold()]!r}" for label in labels if usual[label.casefold()] != label]
    if changed:
        reading.note(f"in {name}, read {listing(changed, 3)}.")
    return [usual[label.casefold()] for label in labels]
