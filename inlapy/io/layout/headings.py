"""Which columns of a wide table hold values, and what their headings are: ages, years, sexes or something else."""

import re
from itertools import pairwise
from math import isnan

import pandas as pd

from inlapy.errors import listing
from inlapy.io.files.cells import blank, labels_of
from inlapy.io.labels.ages import looks_like_date, parse_age
from inlapy.io.labels.codes import as_code
from inlapy.io.labels.names import (
    MEASURES,
    is_total,
    is_unknown,
    mentions_year_of_birth,
    names_birth,
    names_code,
    names_dimension,
    role_of,
    words,
)
from inlapy.io.labels.numbers import is_value
from inlapy.io.labels.periods import months_among, parse_period
from inlapy.io.labels.quantities import is_no_count, is_statistic, is_summary
from inlapy.io.labels.sexes import parse_sex
from inlapy.io.layout.extent import Row, only_names_stub, spread_right
from inlapy.io.reading import Reading, flag, listed

COUNTS = (*MEASURES, "value")
_LABELS_EXAMINED = 500
# Numbered age groups stop well short of this, and single ages that start at 1 go past it.
_MOST_AGE_GROUPS = 30
# Consecutive numbers that start below this, and not at 0, more likely number the columns.
_YOUNGEST_EXTRACT = 10
_EDGE_WORD = (
    re.compile(r"(?P<word>(person.?)?[^\W\d_]+)[ _.,:-]*(?P<rest>(?<=[ _.,:-]).*|\d.*|$)", re.IGNORECASE),
    re.compile(r"(?P<rest>.*?)[ _.,:(-]+(?P<word>[^\W\d_]+)\)?"),
)


def kinds_of(labels: list[str]) -> list[str]:
    """Which of sex, year and age these labels could all be."""
    labels = _ordinary(labels[:_LABELS_EXAMINED])
    ages = [label for label in labels if parse_age(label)]
    months = months_among(labels)
    fits = {
        "sex": all(map(parse_sex, labels)) and any(parse_sex(label) in ("female", "male") for label in labels),
        "year": all(label in months or parse_period(label) for label in labels),
        "age": bool(ages) and all(label in ages or looks_like_date(label) for label in labels),
    }
    return [kind for kind, fit in fits.items() if fit and labels]


def _ordinary(labels: list[str]) -> list[str]:
    return [
        label
        for label in labels
        if not (is_total(label) or is_unknown(label) or is_statistic(label) or is_summary(label))
    ]


def mostly(labels: list[str]) -> str | None:
    """year or age, if most labels are. An odd one is better named by their parser than all are taken for regions."""
    labels = _ordinary(labels[:_LABELS_EXAMINED])
    parsers = {"year": parse_period, "age": parse_age}
    return next((kind for kind, parse in parsers.items() if 2 * sum(map(bool, map(parse, labels))) > len(labels)), None)


def spaced_as_ages(numbers: list[float]) -> bool:
    """Whether bare numbers run as ages do, and not as codes or the numbers of columns do."""
    numbers = sorted(set(numbers))
    steps = {second - first for first, second in pairwise(numbers)}
    if steps <= {1}:
        return numbers[0] == 0 or numbers[0] >= _YOUNGEST_EXTRACT
    older = [number for number in numbers if number >= 5]
    return (len(older) > 0 and all(number % 5 == 0 for number in older)) or (len(steps) == 1 and len(numbers) > 2)


def holds_values(column: pd.Series) -> bool:
    if column.dtype.kind == "f":
        return True
    labels = [label for label in labels_of(column)[:_LABELS_EXAMINED] if label]
    return 2 * sum(map(is_value, labels)) >= len(labels)


def value_columns(header: list[Row], body: pd.DataFrame, reading: Reading) -> tuple[list[int], list[int]]:
    """The columns whose headings are labels, and those among them that hold no counts. A long table has neither."""
    if len(header) == 1:
        return _labelled_columns(header[0], body, reading)
    lowest = lowest_labels(header)
    starts = (at for at in body.columns if header[0][at] and lowest[at] and holds_values(body[at]))
    start = next((at for at in starts if not names_dimension(lowest[at])), body.shape[1])
    for at in range(1, start):
        if lowest[at] and lowest[at] in lowest[start:] and holds_values(body[at]):
            raise reading.error(
                f"the first column {lowest[at]!r} has no heading above it, where a later one has "
                f"{header[0][start]!r}. Put its heading directly above it."
            )
    return list(body.columns[start:]), []


def lowest_labels(header: list[Row]) -> Row:
    return next((row for row in reversed(header) if not only_names_stub(row, len(row))), header[0])


def _meant(heading: str, reading: Reading) -> str:
    """What the user has said that a heading stands for."""
    for column, changes in reading.choices.labels.items():
        for old, new in changes.items() if role_of(column) in ("age", "year", "sex") else ():
            if as_code(old).casefold() == heading.casefold():
                return as_code(new)
    return heading


def _labelled_columns(names: Row, body: pd.DataFrame, reading: Reading) -> tuple[list[int], list[int]]:
    chosen = {str(name).casefold(): role for role, given in reading.choices.columns.items() for name in listed(given)}
    free = [at for at, name in enumerate(names) if name.casefold() not in chosen]
    meant = [_meant(name, reading) for name in names]
    values = [at for at in free if _is_label(meant[at]) and not is_statistic(meant[at]) and holds_values(body[at])]
    roles = [chosen.get(name.casefold()) or role_of(name) for at, name in enumerate(names) if at not in values]
    if any(role in COUNTS for role in roles):
        return values if sum(kinds_of([meant[at]]) == ["year"] for at in values) > 1 else [], []
    others = [at for at in free if at not in values and not role_of(names[at]) and not names_dimension(names[at])]
    unknown = [at for at in others if holds_values(body[at]) and not blank(body[at]).all()]
    only_totals = all(is_total(names[at]) for at in values)
    groups = {at for at in unknown if names[at]} | set(values)
    trailing = [at for at in sorted(groups) if groups.issuperset(range(at, len(names)))]
    has_corner = bool(trailing and trailing[0] and all(map(names_dimension, corner(names[trailing[0] - 1]) or [""])))
    if len(trailing) > 1 and only_totals and (reading.choices.across or not names[0] or has_corner):
        return trailing, []
    if only_totals and len(values) < 2:
        return [], []
    unwanted = [at for at in others if at > values[0] and _holds_no_counts(names[at], body[at], at > values[-1])]
    labels = [_split(meant[at])[2] for at in values]
    for at in unknown:
        if at not in unwanted and (at > values[0] or (at == values[0] - 1 and _may_be_first(names[at], labels))):
            raise reading.error(_odd_heading(at, names[at], mostly(labels) or "sex"))
    return values, unwanted


def _holds_no_counts(heading: str, column: pd.Series, is_last: bool) -> bool:
    """A rate, a median or a flag."""
    if is_no_count(heading) or re.search(r"\b(flags?|status|symbols?|(foot)?notes?)\b", words(heading)):
        return True
    return is_last and bool(heading) and not re.search(r"\d", heading) and set(labels_of(column)) <= {"", "0", "1"}


def _may_be_first(heading: str, labels: Row) -> bool:
    """Whether the column of numbers just before the values may be the first of them."""
    if not heading or names_code(heading) or is_no_count(heading):
        return False
    lowers = [age.lower for label in labels if (age := parse_age(label)) and age.lower >= 0]
    return bool(re.search(r"\d", heading)) or (mostly(labels) == "age" and 0 < min(lowers) <= 5)


def _odd_heading(at: int, heading: str, kind: str) -> str:
    problem = f"column {at + 1} has the heading {heading!r}, which is no {kind} like those beside it."
    if not heading:
        return f"{problem} Give it a heading or remove it."
    return (
        f"{problem} Say what it stands for with {flag('label', f'{kind}:{heading}=...')}, leave it out with "
        f"{flag('label', f'{kind}:{heading}=unknown')}, or keep it apart with {flag('column', f'other={heading}')}."
    )


def corner(name: str) -> Row:
    """The two names in a heading such as GEO/AGE, which are those of the rows and the columns."""
    parts = [part.strip() for part in re.split(r"[/\\]", name)]
    return (
        parts
        if len(parts) == 2 and ("\\" in name or any(role_of(part) in ("age", "year", "sex") for part in parts))
        else []
    )


def _is_label(heading: str) -> bool:
    if not heading or (
        role_of(heading) in ("age", "year") and not re.search("[0-9]", heading) and _ordinary([heading])
    ):
        return False
    _, sex, rest = _split(heading)
    return bool(
        (parse_period(rest) or parse_age(rest) or looks_like_date(rest) or months_among([rest])) if rest else sex
    )


def _split(heading: str) -> tuple[str, str, str]:
    """A heading such as deaths_male or `Females 1990` as its measure, its sex and the rest."""
    measure = sex = ""
    if parse_sex(heading) and not is_unknown(heading) and not re.search(r"(?i)^total .|. total$", heading):
        return "", heading, ""
    for pattern in _EDGE_WORD * 2:
        found = pattern.fullmatch(heading)
        if found and not measure and len(found["word"]) > 1 and role_of(found["word"]) in COUNTS:
            measure, heading = found["word"], found["rest"]
        elif words(heading).startswith("all age"):
            break
        elif found and not sex and parse_sex(found["word"]) not in (None, "unknown"):
            sex, heading = found["word"], found["rest"]
    return measure, sex, heading


def heading_rows(header: list[Row], values: list[int], reading: Reading) -> list[tuple[str, Row]]:
    """Each row of labels over the values, with the name that stands to its left."""
    if len(header) == 1:
        return [("", labels) for labels in _parts([header[0][at] for at in values], reading)]
    return [
        (next(filter(None, row[: values[0]]), ""), labels)
        for row in header
        if any(row[at] for at in values)
        for labels in _parts(spread_right([row[at] for at in values]), reading)
    ]


def _parts(whole: Row, reading: Reading) -> list[Row]:
    """Headings that each join a measure, a sex or an age, as one row for each."""
    if kinds_of([_meant(label, reading) for label in whole]) and not any(_split(label)[0] for label in whole):
        return [whole]
    pieces = list(map(_split, whole))
    if not any(sex for _, sex, rest in pieces if rest):  # Deaths total, beside Deaths 0-4, is a total over ages.
        pieces = [(measure, "", rest or sex) for measure, sex, rest in pieces]
    parts = [list(labels) for labels in zip(*pieces, strict=True) if any(labels)]
    is_known = (kinds_of(own) or mostly(own) or role_of(own[0]) or not _ordinary(own) for own in parts)
    return parts if len(parts) > 1 and all(map(all, parts)) and all(is_known) else [whole]


def dimension(name: str, labels: Row, stub: pd.DataFrame, reading: Reading) -> str:
    """What a row of headings is."""
    labels = [_meant(label, reading) for label in labels]
    kinds, across = kinds_of(labels), reading.choices.across
    if kinds == ["age"] and (numbers := _bare_numbers(labels)):
        is_age = spaced_as_ages(numbers) or "age" in map(role_of, [name, *corner(name)])
        is_age = is_age or (max(numbers) > _MOST_AGE_GROUPS and "age" in words(reading.title).split())
        if across and not (is_age and (reading.is_population or role_of(across) == "year")):
            return across
        if not is_age:
            raise reading.error(
                f"its headings are numbered ({listing(dict.fromkeys(labels), 3)}). If they are ages in years, give "
                f"--across age. If they are age groups, name each, as in {flag('label', f'age:{labels[0]}=0-4')}. "
                "Otherwise say what they are, as in --across month."
            )
    if "year" in kinds and across and names_birth(across):
        return across
    names_rows = name in stub.columns
    if "year" in kinds and names_birth(name) and not names_rows and role_of(across) != "year":
        return "cohort"
    if kinds == ["year", "age"]:
        return across or _years_or_ages(labels, stub, reading)
    if kinds:
        return across if across and kinds[0] in map(role_of, stub.columns) else kinds[0]
    if any(role_of(label) in COUNTS for label in labels):
        return "measure"
    # Headings such as Born 1900 leave a row that says only Born, which is a title and no stratum.
    if all(is_total(label) or mentions_year_of_birth(label) for label in labels) and not name:
        return "group"
    kind = mostly(labels)
    if kind == "age" and "age" in _stub_kinds(stub, reading):
        kind = "year"
    return across or kind or name or "group"


def _bare_numbers(labels: Row) -> list[float]:
    """The numbers, if no label says by a word, a range or an open end that it is an age."""
    ages = {label: parse_age(label) for label in _ordinary(labels)}
    is_bare = all(age and isnan(age.width) and not re.search("(?i)age|alter", label) for label, age in ages.items())
    return [age.lower for age in ages.values() if age] if is_bare else []


def _stub_kinds(stub: pd.DataFrame, reading: Reading) -> set[str | None]:
    certain = [kinds[0] for name in stub.columns if len(kinds := kinds_of(labels_of(stub[name]))) == 1]
    return {*map(role_of, stub.columns), *certain, *reading.choices.columns}


def _years_or_ages(labels: Row, stub: pd.DataFrame, reading: Reading) -> str:
    """58-62 could be either, so the rows decide."""
    known = _stub_kinds(stub, reading)
    if ("age" in known) != ("year" in known):
        return "year" if "age" in known else "age"
    sides = [labels, *(labels_of(stub[name]) for name in stub.columns if "age" in kinds_of(labels_of(stub[name])))]
    round_starts = [all(age.lower % 5 == 0 for label in side if (age := parse_age(label))) for side in sides]
    if len(sides) == 2 and round_starts[0] != round_starts[1]:
        return "age" if round_starts[0] else "year"
    raise reading.error(f"headings such as {labels[0]} could be periods or ages. Give --across year or --across age.")
