"""Obey whatever says what a row measures: keep the counts, learn their unit, and set deaths beside population."""

import re

import numpy as np
import pandas as pd

from inlapy.errors import DataError, listing
from inlapy.io.files.cells import cell_ids, distinct, first_rows, labels_of, recoded, rows_where
from inlapy.io.labels.names import AXES, FORMER, MEASURES, plain_name, role_of, words
from inlapy.io.labels.quantities import (
    is_count,
    is_no_count,
    is_statistic,
    is_summary,
    measure_in,
    multiplier,
    names_measure,
    names_unit,
)
from inlapy.io.layout.matching import conditions_on, matching, wanted_rows
from inlapy.io.reading import Reading, counted, flag

# A column with more labels than this lists places or causes.
_MOST_MEASURES = 20
_MOST_LABELS_SEARCHED = 500
# Beside these, Average is a level like any other.
_GRADE = re.compile(r"\b(low(er|est)?|high(er|est)?|above|below|good|poor|no change)\b")


def counts_only(table: pd.DataFrame, reading: Reading, may_be_others: bool) -> pd.DataFrame:
    """With `may_be_others`, a unit that fits none of the counts is taken for that of another column."""
    labels = {name: labels_of(table[name]) for name in table.columns if _holds_labels(name, table[name])}
    units = [name for name, own in labels.items() if _states_unit(name, own)]
    measures = [name for name, own in labels.items() if name not in units and _states_measure(name, own, table)]
    chosen = []
    for name in (*units, *measures):
        table, is_chosen = _selected(table, name, reading)
        chosen += [name] * is_chosen
    for name in [name for name, own in labels.items() if len(own) <= _MOST_LABELS_SEARCHED]:
        others = _no_counts(name, labels[name], name in (*units, *measures))
        others = others and [label for label in labels_of(table[name]) if label in others]
        if others and not (may_be_others and others == labels_of(table[name])):
            table = _without(table, name, others, reading, "rates, shares or averages")
            reading.has_rates = True
    for name in measures:
        if name not in chosen and not _named_amounts(table, reading):
            table = _without(table, name, _other_measures(table, name), reading, "other measures; see --where")
    _refuse_unread_measures(table, [name for name in labels if name not in (*units, *measures)], reading)
    pivot = _pivot(table.drop(columns=[name for name in units if len(labels_of(table[name])) == 1]))
    table = _with_units_obeyed(table, units, pivot, reading)
    unwanted = [name for name in (*units, *measures) if name in table and name != pivot and reading.is_population]
    table = table.drop(columns=[name for name in unwanted if len(labels_of(table[name])) == 1])
    return _side_by_side(table, pivot, reading) if pivot else table


def _holds_labels(name: str, column: pd.Series) -> bool:
    return column.dtype.kind != "f" and role_of(name) in (None, "age", "year", "sex")


def _states_unit(name: str, labels: list[str]) -> bool:
    """A column called unit may list hospitals, and one called anything may say Number or Thousands."""
    if not names_unit(name) and (role_of(name) or len(labels) > _MOST_MEASURES):
        return False
    known = [is_count(label) or is_no_count(label) for label in labels if label]
    if names_unit(name):
        return words(name) not in ("unit", "units") or len(labels) == 1 or any(known)
    is_scale = any(multiplier(label) > 1 and not role_of(label) and not re.search("[1-9]", label) for label in labels)
    return all(known) and is_scale


def _states_measure(name: str, labels: list[str], table: pd.DataFrame) -> bool:
    if role_of(name) or len(labels) > _MOST_LABELS_SEARCHED:
        return False
    if names_measure(name):
        return any(is_count(label) or is_no_count(label) for label in labels)
    return len(_values(table)) == 1 and _lists_measures([label for label in labels if not is_no_count(label)])


def _lists_measures(labels: list[str]) -> bool:
    named = any(role_of(label) in MEASURES for label in labels) or all(role_of(label) == "value" for label in labels)
    return 0 < len(labels) <= _MOST_MEASURES and named


def _refuse_unread_measures(table: pd.DataFrame, names: list[str], reading: Reading) -> None:
    """As a stratum, Estimated resident population would be one more kind of deaths."""
    if len(_values(table)) != 1:
        return
    for name in names:
        labels = labels_of(table[name])[:_MOST_MEASURES]
        if {"deaths", "exposure"} <= set(map(measure_in, labels)):
            wanted = labels_of(table[name][wanted_rows(table, reading)])[:_MOST_MEASURES]
            said = {measure_in(label): label for label in wanted}
            if {"deaths", "exposure"} <= said.keys():
                flags = (flag("label", f"{plain_name(name)}:{said[own]}={own}") for own in ("deaths", "exposure"))
                raise reading.error(
                    f"its column {name} seems to name deaths and people. Say so with {' '.join(flags)}."
                )


def _values(table: pd.DataFrame) -> list[str]:
    return [name for name in table.columns if role_of(name) == "value"]


def _named_amounts(table: pd.DataFrame, reading: Reading) -> list[str]:
    """The columns whose own headings say what they count."""
    return [name for name in table.columns if role_of(reading.headings.get(name, name)) in MEASURES]


def _selected(table: pd.DataFrame, name: str, reading: Reading) -> tuple[pd.DataFrame, bool]:
    """A choice that was meant for the deaths need not fit the population."""
    is_chosen = False
    for key, wanted in conditions_on(name, table, reading):
        try:
            table = table[matching(table[name], wanted)]
        except DataError:
            if not reading.is_population:
                raise
            continue
        reading.used.add(f"where {key}")
        reading.note(f"kept {plain_name(name)}={listing(labels_of(table[name]))}.")
        is_chosen = True
    return table, is_chosen


def _no_counts(name: str, labels: list[str], is_quantity: bool) -> list[str]:
    labels = [label for label in labels if not label.isdecimal()]
    if is_quantity or name in AXES:
        return [label for label in labels if is_no_count(label)]
    is_graded = any(_GRADE.search(words(label)) for label in labels)
    return [label for label in labels if is_statistic(label) or (is_summary(label) and not is_graded)]


def _other_measures(table: pd.DataFrame, name: str) -> list[str]:
    """Births or prevalence beside deaths, and people in a column that the user has named as the deaths."""
    labels = labels_of(table[name])
    if not any(map(is_count, labels)):
        return []
    own = [measure for measure in MEASURES if measure in table]
    if len(own) == 1 and not _values(table) and own[0] in map(role_of, labels):
        return [label for label in labels if role_of(label) != own[0] and not re.search("(?i)death|cases", label)]
    return [label for label in labels if not is_count(label) and not re.search("(?i)death|cases", label)]


def _without(table: pd.DataFrame, name: str, labels: list[str], reading: Reading, kind: str) -> pd.DataFrame:
    if not labels:
        return table
    rows = rows_where(table[name], labels.__contains__)
    shown = listing(map(repr, labels), 4)
    if rows.all() or rows[wanted_rows(table, reading)].all():
        raise reading.error(
            f"its rows have {plain_name(name)}={shown}, and a model needs counts, not rates, shares or averages. "
            "Download the numbers of deaths or people."
        )
    reading.note(f"left out {counted(rows.sum(), 'row')} with {plain_name(name)}={shown}, as {kind}.")
    return table[~rows]


def _pivot(table: pd.DataFrame) -> str | None:
    """The column that says which rows are deaths and which are population."""
    names = [name for name in table.columns if len(_values(table)) == 1 and not role_of(name)]
    labels = {name: labels_of(table[name]) for name in names if _holds_labels(name, table[name])}
    names = [name for name, own in labels.items() if _lists_measures(own)]
    names.sort(key=lambda name: (not any(role_of(label) in MEASURES for label in labels[name]), names_unit(name)))
    return names[0] if names else None


def _with_units_obeyed(table: pd.DataFrame, units: list[str], pivot: str | None, reading: Reading) -> pd.DataFrame:
    """Each measure must have one unit. It is recorded under the measure's heading."""
    amounts = [name for name in table.columns if role_of(name) in (*MEASURES, "value")] or [""]
    codes, measures = distinct(table[pivot]) if pivot else (np.zeros(len(table), dtype=int), [""])
    for name in [name for name in units if name != pivot]:
        for at, measure in enumerate(measures):
            labels = [label for label in labels_of(table[name][codes == at]) if label] or [""]
            if (
                len({_multiplier(name, label) if is_count(label) or label.isdecimal() else label for label in labels})
                > 1
            ):
                best = min(labels, key=lambda label: (not is_count(label), _multiplier(name, label)))
                raise reading.error(
                    f"its counts come in several units ({listing(labels)}). "
                    f"Pick one, as in {flag('where', f'{plain_name(name)}={best}')}."
                )
            if (unit := _multiplier(name, labels[0])) > 1 and not is_no_count(labels[0]):
                if len(amounts) > 1:
                    raise reading.error(
                        f"its column {name} says {labels[0]!r}, but not of which of {listing(amounts)}. Remove that "
                        "column, and put the unit in the heading that it belongs to, as in 'population (thousands)'."
                    )
                reading.units[measure] = unit
                reading.used.add(f"unit {name}")
        if len(labels_of(table[name])) > 1 or f"unit {name}" in reading.used or _joins_title(name, reading):
            reading.title += "" if pivot or f"unit {name}" in reading.used else f"\n{labels[0]}"
            table = table.drop(columns=name)
    return table


def _joins_title(name: str, reading: Reading) -> bool:
    return (
        not words(name).startswith("metric") and not reading.mentions(name) and not reading.mentions(plain_name(name))
    )


def _multiplier(name: str, label: str) -> int:
    """SDMX gives a power of ten."""
    return 10 ** int(label) if "mult" in words(name) and re.fullmatch("[0-9]", label) else multiplier(label)


def _side_by_side(table: pd.DataFrame, name: str, reading: Reading) -> pd.DataFrame:
    value = _values(table)[0]
    spellings = {words(label): label for label in reversed(labels_of(table[name]))}
    table = table.assign(**{name: recoded(table[name], lambda label: spellings[words(label)])})
    keys = [column for column in table.columns if column not in (name, value)]
    ids = cell_ids(table, keys)
    wide = table[keys].iloc[first_rows(ids)].copy()
    labels = labels_of(table[name])
    others = [label for label in labels if role_of(label) not in (*MEASURES, FORMER, "value")]
    for label in [label for label in labels if label not in others]:
        rows = np.flatnonzero(rows_where(table[name], label.__eq__))
        if len(set(ids[rows].tolist())) < len(rows):
            line = table.index[rows[pd.Index(ids[rows]).duplicated().argmax()]]
            raise reading.error(f"{label!r} is given twice for the same cell. Remove one of the two.", line)
        positions = np.full(len(wide), -1)
        positions[ids[rows]] = rows
        wide[label] = table[value].array.take(positions, allow_fill=True)
    if others:
        example = flag("where", f"{plain_name(name)}={others[0]}")
        reading.note(f"left out the values of {listing(map(repr, others), 3)}. To use some, give {example}.")
    return wide
