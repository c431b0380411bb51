"""Which column of a long table is the age, the year, the sex, the deaths and the exposure."""

import re

import numpy as np
import pandas as pd

from inlapy.errors import listing
from inlapy.io.files.cells import blank, cell_ids, first_rows, labels_of, rows_where
from inlapy.io.labels.ages import parse_age
from inlapy.io.labels.names import BOUNDS, CORE, MEASURES, find_column, names_dimension, names_rate, role_of, words
from inlapy.io.labels.numbers import is_number, is_value
from inlapy.io.layout.melt import kinds_of
from inlapy.io.producers.rules import measure_in
from inlapy.io.reading import Reading, listed

_LABELS = ("sex", "age", "year")
_UNNAMED = re.compile(r"column_\d+|row\.?names|Unnamed: \d+|\.{3}\d+|X|V1")
_UNIT = re.compile(r"(value )?unit( of measure)?|einheit|value variable label")
# The names that the R package Epi uses.
_EPI = {"A": "age", "P": "year", "D": "deaths", "Y": "exposure"}


def with_roles(table: pd.DataFrame, reading: Reading, from_file: bool) -> pd.DataFrame:
    """Rename the columns that have a role. Only a file loses those that repeat others or derive from them."""
    table = _renamed_as_chosen(table, reading)
    if set(_EPI) <= set(table.columns) and not set(_EPI.values()) & set(table.columns):
        table = table.rename(columns=_EPI)
    if from_file:
        table = _measures_side_by_side(_without_remarks(table, reading), reading)
    for role in ("sex", *CORE):
        table = _with_role(table, role, reading, from_file)
    if from_file:
        table = _with_recognised_labels(table, reading)
    return _with_measure(table, reading, from_file)


def _renamed_as_chosen(table: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    for wanted, headings in reading.choices.columns.items():
        role = known if (known := role_of(wanted)) and known in ("sex", *CORE) else wanted
        for heading in listed(headings):
            found = find_column(heading, table.columns)
            if found is not None and (words(found) == words(heading) or found != role):
                reading.used.add(f"column {wanted}")
                reading.headings[role] = found
                table = table.rename(columns={role: f"other_{role}"} | {found: role})
                break
    return table


def _without_remarks(table: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Rates and flags go. A unit or a dataset that is the same throughout joins the title."""
    derived = [name for name in table.columns if role_of(name) == "derived"]
    if derived:
        reading.note(f"left out the {'columns' if derived[1:] else 'column'} {listing(derived)}.")
    remarks = []
    for name in table.columns:
        is_unit = _UNIT.fullmatch(words(name))
        if role_of(name) == "remark" or is_unit or _UNNAMED.fullmatch(name):
            labels = labels_of(table[name])
            if labels == [""] or (len(labels) == 1 and not _UNNAMED.fullmatch(name)):
                reading.title += f"\n{labels[0]}"
                remarks.append(name)
            elif role_of(name) == "remark" or _numbers_the_rows(table, name, labels):
                remarks.append(name)
    return table.drop(columns=[*derived, *remarks])


def _numbers_the_rows(table: pd.DataFrame, name: str, labels: list[str]) -> bool:
    has_labels = any(role_of(other) == "age" for other in table.columns) or "value" not in table
    return has_labels and len(labels) == table.index.nunique() and all(label.isdecimal() for label in labels)


def _measures_side_by_side(table: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Undo a column that says which rows are deaths and which are population."""
    values = [name for name in table.columns if role_of(name) == "value"]
    candidates = [name for name in table.columns if len(values) == 1 and not role_of(name)]
    name = next((name for name in candidates if _lists_measures(table[name])), None)
    if name is None:
        return table
    keys = [column for column in table.columns if column not in (name, *values)]
    ids = cell_ids(table, keys)
    wide = table[keys].iloc[first_rows(ids)].copy()
    for label in labels_of(table[name]):
        rows = np.flatnonzero(rows_where(table[name], label.__eq__))
        if len(set(ids[rows].tolist())) < len(rows):
            raise reading.error(f"{label!r} is given twice for the same cell.")
        positions = np.full(len(wide), -1)
        positions[ids[rows]] = rows
        if role_of(label) in (*MEASURES, "value"):
            wide[label] = table[values[0]].array.take(positions, allow_fill=True)
        else:
            reading.note(f"left out the values of {label!r}.")
    return wide


def _lists_measures(column: pd.Series) -> bool:
    if column.dtype.kind == "f" or len(labels := labels_of(column)) > 20:
        return False
    return any(role_of(label) in MEASURES for label in labels) or all(map(role_of, labels))


def _with_role(table: pd.DataFrame, role: str, reading: Reading, from_file: bool) -> pd.DataFrame:
    names = [name for name in table.columns if role_of(name) == role]
    empty = [name for name in names if names[1:] and blank(table[name]).all()]
    if 0 < len(empty) < len(names) and from_file and role not in MEASURES:
        table, names = table.drop(columns=empty), [name for name in names if name not in empty]
    if not names or names == [role]:
        return table
    names.sort(key=lambda name: (name != role, words(name) != role.replace("_", " "), "code" in words(name)))
    best, others = names[0], names[1:]
    repeats = [name for name in others if role in _LABELS and _is_one_to_one(table, best, name)]
    others = [name for name in others if name not in repeats]
    if others and words(best) != role.replace("_", " "):
        raise reading.error(
            f"{listing(map(repr, names))} could each be the {role}. Pick one with --column {role}=NAME."
        )
    if others and from_file and f"column {role}" not in reading.used:
        reading.note(f"read {best!r} as the {role}, and not {listing(map(repr, others))}; see --column.")
    reading.headings.setdefault(role, best)
    return table.drop(columns=repeats if from_file else []).rename(columns={best: role})


def _is_one_to_one(table: pd.DataFrame, first: str, second: str) -> bool:
    return len({cell_ids(table, keys).max() for keys in ([first], [second], [first, second])}) == 1


def _with_recognised_labels(table: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """A column without a known name shows its role by its labels. Bare numbers need it to have no name at all."""
    for name in [name for name in table.columns if not role_of(name) and table[name].dtype.kind != "f"]:
        if name in reading.choices.columns or name == reading.choices.across or all(role in table for role in _LABELS):
            continue
        labels, unnamed = labels_of(table[name]), bool(_UNNAMED.fullmatch(name))
        bare = all(is_value(label) or len(label) < 2 for label in labels)
        kinds = [kind for kind in kinds_of(labels) if kind not in table and (unnamed or not bare)]
        if (
            not kinds
            and unnamed
            and "age" not in table
            and 2 * sum(map(bool, map(parse_age, labels))) > len(labels) + 2
        ):
            kinds = ["age"]
        if kinds and not re.search(r"birth|cohort|geburt", words(name)):
            if not unnamed:
                reading.note(f"read {name!r} as the {kinds[-1]}, going by its labels; see --column.")
            table = table.rename(columns={name: kinds[-1]})
    return table


def _with_measure(table: pd.DataFrame, reading: Reading, from_file: bool) -> pd.DataFrame:
    """Give a role to a column of values that does not say what it counts."""
    wanted = "exposure" if reading.is_population else "deaths"
    values = [name for name in table.columns if role_of(name) == "value"]
    if wanted in table or any(name in table for name in BOUNDS) or (not from_file and len(values) != 1):
        return table
    if not values and not any(name in table for name in MEASURES):
        values = [name for name in table.columns if not role_of(name) and not names_dimension(name)]
        values = [name for name in values if not names_rate(name) and any(map(is_number, labels_of(table[name])))]
        if (
            len(values) == 1
            and not reading.is_population
            and any("." in label for label in labels_of(table[values[0]]))
        ):
            values = []  # Fractions under an unknown name may be rates.
    if len(values) == 1:
        measure = wanted if any(name in table for name in MEASURES) else _measure_of_values(values[0], reading)
        if values[0] != "value" and words(values[0]) not in ("count", "obs value"):
            reading.note(f"read {values[0]!r} as the {measure}; see --column.")
        reading.headings[measure] = values[0]
        reading.unnamed.add(measure)
        return table.rename(columns={values[0]: measure})
    if "exposure" in table and not values:
        return table
    raise reading.error(
        f"cannot tell which of its columns ({listing(table.columns, 12)}) holds the {wanted}. Name it with "
        f"--column {wanted}=NAME or, if each column is a region or other group, name that with --across."
    )


def _measure_of_values(name: str, reading: Reading) -> str:
    stated = measure_in(reading.title)
    chosen = reading.choices.measure
    if stated == "rates" and not chosen:
        raise reading.error(
            "its title says that it holds rates, and a model needs counts. Download the counts, or give "
            "--measure deaths if these are counts after all."
        )
    if reading.is_population and stated == "deaths" and not chosen:
        raise reading.error("it was given as the population, but its title says deaths. Are the two files swapped?")
    measure = "exposure" if reading.is_population else chosen or stated or "deaths"
    if not (stated or chosen or reading.is_population) and name == "value":
        reading.assumed["measure"] = "its values were read as deaths. If they are population, give --measure exposure."
    return measure
