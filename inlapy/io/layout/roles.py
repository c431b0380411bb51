"""Which column of a long table is the age, the year, the sex, the deaths and the exposure."""

import re
from collections.abc import Collection, Mapping
from itertools import pairwise

import pandas as pd

from inlapy.errors import listing
from inlapy.io.files.cells import blank, cell_ids, distinct, labelled, labels_of, recoded
from inlapy.io.labels.ages import OLDEST, parse_age
from inlapy.io.labels.codes import as_code
from inlapy.io.labels.names import (
    BOUNDS,
    CORE,
    MEASURES,
    find_column,
    is_total,
    is_unknown,
    names_birth,
    names_code,
    names_dimension,
    plain_name,
    role_of,
    words,
)
from inlapy.io.labels.numbers import is_number, is_value
from inlapy.io.labels.quantities import denominator_in, is_no_count, measure_in, only_rates_in
from inlapy.io.labels.sexes import parse_sex
from inlapy.io.layout.blocks import column_numbers
from inlapy.io.layout.headings import holds_values, kinds_of, mostly, spaced_as_ages
from inlapy.io.layout.measures import counts_only
from inlapy.io.reading import Reading, flag, listed

_LABELS = ("sex", "age", "year")
_UNNAMED = re.compile(r"column_\d+|row\.?names|Unnamed: \d+|\.{3}\d+|X|V1")
# The names that the R package Epi uses.
_EPI = {"A": "age", "P": "year", "D": "deaths", "Y": "exposure"}
# Fewer consecutive numbers than this could be the codes of anything.
_FEWEST_SINGLE_AGES = 10
_HOLDS_RATES = "its title says that it holds rates or averages, and a model needs counts. Download the counts"


def with_roles(table: pd.DataFrame, reading: Reading, from_file: bool) -> pd.DataFrame:
    """Rename the columns that have a role. Only a file loses those that repeat others or derive from them."""
    table = _renamed_as_chosen(table, reading)
    if set(_EPI) <= set(table.columns) and not set(_EPI.values()) & set(table.columns):
        table = table.rename(columns=_EPI)
    has_others = from_file and _has_rates_beside_counts(table, reading)
    reading.has_rates = has_others
    if from_file:
        table = _without_remarks(table, reading)
    for role in _LABELS:
        table = _with_role(table, role, reading, from_file)
    if from_file:
        table = _with_recognised_labels(table, reading)
    pending = dict(reading.choices.labels)
    table = _relabelled(table, pending, reading)
    if from_file:
        table = counts_only(table, reading, has_others)
        table = _renamed_as_chosen(table, reading, skip=reading.headings)
    for role in [role for role in CORE if role not in _LABELS]:
        table = _with_role(table, role, reading, from_file)
    table = _with_measure(table, reading, from_file)
    if from_file:
        _require_counts(table, reading)
        _doubt_counts(table, reading)
        table = _with_no_axis_left_over(table, reading)
    return _relabelled(table, pending, reading)


def _has_rates_beside_counts(table: pd.DataFrame, reading: Reading) -> bool:
    """A column of units may then speak of the rates alone."""
    roles = {name: role_of(reading.headings.get(name, name)) for name in table.columns}
    has_rates = any(role in ("derived", "value") or (not role and is_no_count(name)) for name, role in roles.items())
    return has_rates and any(role in MEASURES for role in roles.values())


def _relabelled(table: pd.DataFrame, pending: dict[str, Mapping], reading: Reading) -> pd.DataFrame:
    """Replace the labels of the columns that are there by now, and strike those off."""
    table = table.copy(deep=False)
    for wanted in list(pending):
        if name := find_column(wanted, table.columns):
            changes = {as_code(old).casefold(): as_code(new) for old, new in pending.pop(wanted).items()}
            codes, labels = distinct(table[name])
            reading.used |= {f"label {wanted}:{label.casefold()}" for label in labels if label.casefold() in changes}
            table[name] = labelled(codes, [changes.get(label.casefold(), label) for label in labels])
    return table


def _renamed_as_chosen(table: pd.DataFrame, reading: Reading, skip: Collection[str] = ()) -> pd.DataFrame:
    for wanted, headings in reading.choices.columns.items():
        role = known if (known := role_of(wanted)) and known in ("sex", *CORE) else wanted
        for heading in [] if role in skip else listed(headings):
            found = find_column(heading, table.columns)
            if found is not None and (words(found) == words(heading) or found != role):
                reading.used.add(f"column {wanted}")
                reading.headings[role] = found
                table = table.rename(columns={role: f"other_{role}"} | {found: role})
                break
    return table


def _without_remarks(table: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Rates and flags go. A dataset that is the same throughout joins the title."""
    derived = [name for name in table.columns if role_of(name) == "derived"]
    if derived:
        reading.note(f"left out the {'columns' if derived[1:] else 'column'} {listing(derived)}.")
    remarks = []
    for name in table.columns:
        if role_of(name) == "remark" or words(name) == "value variable label" or _UNNAMED.fullmatch(name):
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
            f"{listing(map(repr, names))} could each be the {role}. Pick one, as in {flag('column', f'{role}={best}')}."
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
        if not kinds and len(labels) > 2 and (unnamed or _mostly_worded(labels)) and not names_code(name):
            kinds = [kind for kind in [mostly(labels)] if kind and kind not in table]
        if not kinds and "sex" not in table and _are_sexes_and_their_sum(labels):
            whole = next(label for label in labels if role_of(label) in MEASURES)
            reading.title += f"\n{whole}"
            table = table.assign(**{name: recoded(table[name], lambda label: parse_sex(label) or "total")})
            kinds = ["sex"]
        if kinds and not names_birth(name):
            if not unnamed:
                reading.note(f"read {name!r} as the {kinds[-1]}, going by its labels; see --column.")
            table = table.rename(columns={name: kinds[-1]})
    return table


def _mostly_worded(labels: list[str]) -> bool:
    return 2 * sum(not is_value(label) for label in labels) > len(labels)


def _are_sexes_and_their_sum(labels: list[str]) -> bool:
    """As in Population, Male, Female."""
    meanings = {parse_sex(label) or role_of(label) for label in labels[:4]}
    return len(labels) == 3 and any(meanings == {"female", "male", measure} for measure in MEASURES)


def _with_no_axis_left_over(table: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Years under an unknown name are taken for years. Numbers that run as ages do could be much else, so ask."""
    for name in [name for name in table.columns if not role_of(name) and not {"age", "year"} <= set(table.columns)]:
        is_settled = name in reading.choices.columns or name == reading.choices.across or reading.mentions(name)
        if is_settled or table[name].dtype.kind == "f" or names_code(name) or names_birth(name):
            continue
        labels = [label for label in labels_of(table[name]) if not is_total(label) and not is_unknown(label)]
        if "year" not in table and _are_years(labels):
            reading.note(f"read {name!r} as the year, going by its labels; see --column.")
            table = table.rename(columns={name: "year"})
        elif "age" not in table and _may_be_ages(labels) and not re.search("week|month|day|time", words(name)):
            own = plain_name(name)
            raise reading.error(
                f"the column {name!r} ({listing(labels, 3)}) may hold ages. If so, give "
                f"{flag('column', f'age={name}')}, and otherwise {flag('column', f'{own}={name}')}."
            )
    return table


def _are_years(labels: list[str]) -> bool:
    """Counts near 2000 are not evenly spaced."""
    years = sorted(int(label) for label in labels if re.fullmatch("(1[89]|2[01])[0-9]{2}", label))
    steps = [second - first for first, second in pairwise(years)]
    return len(years) == len(labels) > 0 and (len(set(steps)) <= 1 or 2 * steps.count(min(steps)) > len(steps) > 2)


def _may_be_ages(labels: list[str]) -> bool:
    """The words beside the numbers may be in any language."""
    numbers = {int(found[0]) for label in labels if (found := re.match(r"[0-9]{1,3}(?![0-9.,])", label))}
    if len(numbers) < max(3, len(labels) - 2) or max(numbers) > OLDEST or not spaced_as_ages(list(numbers)):
        return False
    has_word = len({re.sub(r"[\d\W]", "", label)[:2] for label in labels} - {""}) in (1, 2)
    is_dense = max(numbers) - min(numbers) < len(numbers)
    is_bare = all(map(str.isdecimal, labels)) or all(map(parse_age, labels))
    return has_word or (is_bare and (len(numbers) >= _FEWEST_SINGLE_AGES if is_dense else max(numbers) % 5 == 0))


def _require_counts(table: pd.DataFrame, reading: Reading) -> None:
    """No flag makes counts of a column that is called a rate, or of fractions under a title that names only rates."""
    for measure in [measure for measure in MEASURES if measure in table]:
        heading = reading.headings.get(measure, measure)
        if role_of(heading) in (*MEASURES, "year"):  # Person-years may be called just years.
            continue
        if is_no_count(heading):
            raise reading.error(f"{heading!r} is a rate, a share or an average. A model needs counts: download those.")
        is_life_table = "life table" in reading.title.lower()
        if only_rates_in(reading.title) and (is_life_table or _has_fractions(table[measure], reading)):
            raise reading.error(f"{_HOLDS_RATES}.")


def _doubt_counts(table: pd.DataFrame, reading: Reading) -> None:
    """Where a title or a footnote says per 100,000, and the table has no other rates, its numbers decide."""
    if "deaths" not in table or reading.is_population or reading.has_rates or reading.choices.measure:
        return
    line = denominator_in(f"{reading.title}\n{reading.small_print}")
    if line and _has_fractions(table["deaths"], reading):
        raise reading.error(
            f"its values have fractions and it says {line[:70]!r}, so they seem to be rates. A model needs counts. "
            "Download those, or give --measure deaths if these are counts after all."
        )
    if line and reading.headings.get("deaths") == "value":
        reading.note(f"it says {line[:70]!r}, but its whole numbers were read as counts. A model cannot use rates.")


def _has_fractions(column: pd.Series, reading: Reading) -> bool:
    values = column.to_numpy() if column.dtype.kind == "f" else column_numbers(labels_of(column), reading)
    return bool((values % 1 > 0).any())


def _with_measure(table: pd.DataFrame, reading: Reading, from_file: bool) -> pd.DataFrame:
    """Give a role to a column of values that does not say what it counts."""
    wanted = "exposure" if reading.is_population else "deaths"
    values = [name for name in table.columns if role_of(name) == "value"]
    if wanted in table or any(name in table for name in BOUNDS) or (not from_file and len(values) != 1):
        return table
    if not values and not any(name in table for name in MEASURES):
        values = [name for name in table.columns if not role_of(name) and not names_dimension(name)]
        values = [name for name in values if not is_no_count(name) and any(map(is_number, labels_of(table[name])))]
        if (
            len(values) == 1
            and not reading.is_population
            and any("." in label for label in labels_of(table[values[0]]))
        ):
            values = []  # Fractions under an unknown name may be rates.
    if len(values) == 1:
        measure = wanted if any(name in table for name in MEASURES) else _measure_of_values(table[values[0]], reading)
        if values[0] != "value" and words(values[0]) not in ("count", "obs value"):
            reading.note(f"read {values[0]!r} as the {measure}; see --column.")
        reading.headings[measure] = values[0]
        reading.unnamed.add(measure)
        return table.rename(columns={values[0]: measure})
    if "exposure" in table and not values:
        return table
    numbers = [name for name in table.columns if role_of(name) not in _LABELS and holds_values(table[name])]
    numbers = [name for name in numbers if not is_no_count(name) and role_of(name) not in CORE]
    if not numbers and from_file:
        raise reading.error(
            f"none of its columns ({listing(table.columns, 12)}) holds the {wanted} as counts. "
            "A model cannot use rates, shares or averages: download the numbers."
        )
    raise reading.error(
        f"cannot tell which of its columns ({listing(numbers or table.columns, 12)}) holds the {wanted}. Name it with "
        f"--column {wanted}=NAME or, if each column is a region or other group, name that with --across."
    )


def _measure_of_values(values: pd.Series, reading: Reading) -> str:
    stated = measure_in(reading.title)
    chosen = reading.choices.measure
    if stated == "rates" and not chosen:
        may_be_counts = not (only_rates_in(reading.title) and _has_fractions(values, reading))
        advice = ", or give --measure deaths or --measure exposure if these are counts after all" * may_be_counts
        raise reading.error(f"{_HOLDS_RATES}{advice}.")
    if reading.is_population and stated == "deaths" and not chosen:
        raise reading.error("it was given as the population, but its title says deaths. Are the two files swapped?")
    measure = "exposure" if reading.is_population else chosen or stated or "deaths"
    if not (stated or chosen or reading.is_population) and words(values.name) in ("value", "obs value", "val"):
        reading.assumed["measure"] = "its values were read as deaths. If they are population, give --measure exposure."
    return measure
