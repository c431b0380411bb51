"""Rows that hold a single label, such as a date, a sex or the title of the next table, and label the rows below."""

import re

import numpy as np
import pandas as pd

from inlapy.errors import listing
from inlapy.io.files.cells import blank, labelled, labels_of
from inlapy.io.labels.names import MEASURES, is_total, is_unknown, role_of
from inlapy.io.labels.numbers import is_value
from inlapy.io.labels.quantities import is_statistic, measure_in, multiplier
from inlapy.io.labels.sexes import parse_sex, sex_words
from inlapy.io.layout.blocks import Block, text_of
from inlapy.io.layout.headings import kinds_of
from inlapy.io.reading import Reading

# The column of captions that may be titles of tables, or else stray text. No file has such a heading.
TITLES = "\0titles"
_TABLE_NUMBER = re.compile(r"(?i)^(table(au)?|tabelle?|tabla|tab\.) ?[a-z]?\d[\w.]*[\s:.\-\u2013]*")
_CLOSING_NOTE = re.compile(r"(?i)(sources?|quelle|notes?)\b")
_BOTH_SEXES = re.compile(r"(?i)\b(?:both sexes|persons|total)\b")
_YEARS = re.compile(r"\b(?:19|20)\d\d(?:[-\u2013/]\d{2,4})?\b")


def without_captions(block: Block, body: pd.DataFrame, reading: Reading) -> tuple[pd.DataFrame, dict]:
    """The other rows, and a column for each kind of caption. The first rows take theirs from the title."""
    captions = _captions(body, block.restarts)
    if not captions:
        return body, {}
    kept = np.ones(len(body), dtype=bool)
    kept[[row for rows in captions.values() for row in rows]] = False
    title = next(filter(None, block.titles[-1]), "") if block.titles else ""
    sections = {}
    for kind, rows in captions.items():
        name, first = kind, title
        starts = sorted(rows)
        labels = [rows[start] for start in starts]
        lacks_first = starts[0] > kept.argmax()
        if lacks_first and kind == "group" and _tells_of_rates(title, labels):
            first = "Number"  # Rates follow the counts, which have no caption of their own.
        elif lacks_first and kind not in kinds_of([title]):
            if TITLES in sections:
                note_stray_text(labels[0], reading)
                continue
            name = TITLES
            first, *labels = _whole_titles(block, rows)
        section = np.searchsorted(starts, np.flatnonzero(kept))
        sections[name] = labelled(section, [first, *labels])
    return body[kept], sections


def _whole_titles(block: Block, rows: dict[int, str]) -> list[str]:
    """Each caption with those directly above it. The first table's title has as many lines as the second's."""
    lines: dict[int, list[str]] = {}
    for row in sorted(rows):
        above = [line for line in lines.get(row - 1, []) if not _CLOSING_NOTE.match(line)]
        lines[row] = [*above, rows[row]]
    count = next(len(own) for row, own in lines.items() if row + 1 not in lines)
    return [text_of(block.titles[-count:]), *map("\n".join, lines.values())]


def note_stray_text(first: str, reading: Reading) -> None:
    reading.note(f"skipped text inside the table, first {first!r}.")


def title_columns(titles: pd.Series, roles: list[str | None], reading: Reading) -> dict[str, pd.Categorical]:
    """What tells apart tables that stand one below the other: a sex, a year, and whatever else their titles say.

    `roles` are those of the table's own columns.
    """
    codes, labels = pd.factorize(titles.to_numpy())
    if not labels[0]:
        raise reading.error(
            f"a second table starts at {labels[1]!r}, but the first has no title. Put one on the line above it."
        )
    columns = {}
    subjects = [_TABLE_NUMBER.sub("", label) or label for label in labels]
    for role, find in (("sex", _sex_words), ("year", _YEARS.findall)):
        found = [find(subject) for subject in subjects]
        if any(len(own) != 1 for own in found):
            continue
        parts = [own[0] for own in found]
        if len({parse_sex(part) or part for part in parts}) > 1:
            if role in roles:
                continue
            columns[role] = labelled(codes, parts)
        subjects = [_without(part, subject) for part, subject in zip(parts, subjects, strict=True)]
    subjects = [" ".join(subject.split()) for subject in subjects]
    if len(set(subjects)) > 1:
        _require_plain_measures(list(dict.fromkeys(subjects)), labels[0], reading)
        columns["group"] = labelled(codes, subjects)
    return columns


def _sex_words(title: str) -> list[str]:
    """Persons, or the like, is the total only where no sex is named."""
    return sex_words(title) or _BOTH_SEXES.findall(title)[:1]


def _without(part: str, title: str) -> str:
    return re.sub(rf"\(?(?<!\w){re.escape(part)}(?!\w)\)?", "", title).strip(" ,;:-\u2013")


def _require_plain_measures(subjects: list[str], first_title: str, reading: Reading) -> None:
    """A title that is not understood becomes a stratum, where people would pass for deaths, or thousands for ones."""
    counts = [subject for subject in subjects if not is_statistic(subject)]
    is_people = {measure_in(subject) == "exposure" for subject in counts}
    if len(is_people) > 1 and all(role_of(subject) in MEASURES for subject in counts):
        # Its unit holds for the first table alone.
        reading.title = reading.title.replace(first_title, "")
    elif len(is_people) > 1 or len(set(map(multiplier, counts))) > 1:
        raise reading.error(
            f"its tables ({listing(map(repr, subjects), 3)}) count different things. Give them plain titles, such as "
            "Deaths and Population (thousands), or save each in a file of its own."
        )


def _captions(body: pd.DataFrame, restarts: tuple[int, ...]) -> dict[str, dict[int, str]]:
    """By their kind, and then by the position of their row."""
    empty = np.array([blank(body[at]) for at in body.columns])
    lone = np.flatnonzero(len(empty) - empty.sum(axis=0, dtype=np.int16) == 1)
    if not 0 < len(lone) < len(body):
        return {}
    others = body.drop(body.index[lone])
    kinds = {at: kinds_of(labels_of(others[at])) for at in body.columns[:2]}
    captions: dict[str, dict[int, str]] = {}
    lines = body.index[lone]
    following = np.append(others.index, -1)[np.searchsorted(others.index, lines)]
    is_above_header = np.searchsorted(restarts, lines) < np.searchsorted(restarts, following)
    for row, is_title in zip(lone.tolist(), is_above_header, strict=True):
        at = int(empty[:, row].argmin())
        label = body.iat[row, at]
        if isinstance(label, str) and (kind := _caption_kind(label, at, kinds, is_title)):
            captions.setdefault(kind, {})[row] = label
    if totals := captions.pop("total", {}):
        captions.setdefault(next(reversed(captions), "group"), {}).update(totals)
    return captions


def _tells_of_rates(title: str, captions: list[str]) -> bool:
    return not is_statistic(title) and all(map(is_statistic, captions))


def _caption_kind(label: str, at: int, kinds: dict[int, list[str]], is_above_header: bool) -> str | None:
    """None for a row of the table proper whose values are all blank."""
    own, column = kinds_of([label]), kinds.get(at, [])
    if set(own) & set(column) or (is_value(label) and (at > 0 or own != ["year"])) or is_unknown(label):
        return None
    if own or (is_statistic(label) and "age" not in label.lower().split()):
        return own[0] if own else "group"
    if at == 0 and not column and not kinds.get(1) and not is_above_header:
        return None
    return "total" if is_total(label) or parse_sex(label) == "total" else "group"
