"""Columns of deaths and exposure as numbers, with bounds for the counts that a producer has hidden."""

import re

import numpy as np
import pandas as pd

from inlapy.errors import InputError
from inlapy.io.files.cells import blank, distinct
from inlapy.io.labels.numbers import BOUND, DASHES, FLAGGED, MISSING, SUPPRESSED, WITHHELD, decimal_evidence, to_numbers
from inlapy.io.labels.quantities import is_count, is_no_count
from inlapy.io.layout.blocks import column_numbers
from inlapy.io.layout.faults import refuse
from inlapy.io.reading import Reading, counted, flag
from inlapy.support.arrays import Floats

_RANGE = re.compile(r"([0-9]{1,6}) ?(?:-|\u2013|to) ?([0-9]{1,6})")
_HIDING = re.compile(r"suppress|confidential|geheim|withheld|not displayed|not shown")
# How a footnote gives the size of hidden counts: 1 to 4 cases, fewer than 16 deaths, counts below 5.
_SIZE = r"(?:([01]) ?(?:-|\u2013|to|and) ?(\d{1,3})|(?:(?:fewer|less) than|under|below|<) ?(\d{1,3}))\b"
_SIZES = (rf"(?<!\d){_SIZE} (?:cases|deaths|events)", rf"\bcounts? (?:of |between |from )?{_SIZE}")
# A table with counts as small as this would have some zeros too.
_NEAR_ZERO = 2


def parse_counts(table: pd.DataFrame, name: str, reading: Reading) -> tuple[Floats, Floats | None]:
    """The values, and if any is suppressed, the lower and upper bounds as two rows."""
    column, bounds = table[name], None
    if column.dtype.kind in "iuf":
        values = column.to_numpy(dtype=float, na_value=np.nan)
    else:
        codes, labels = distinct(column)
        parsed = _parse_labels(labels, codes, table, name, reading)
        values = parsed[0][codes]
        bounds = None if np.isnan(parsed[1:]).all() else parsed[1:, codes]
    if np.fmin.reduce(values) < 0 or np.fmax.reduce(values) == np.inf:
        wrong = (values < 0) | np.isinf(values)
        refuse(table, wrong, reading, lambda row: f"{name} must be finite and not negative, but is {values[row]:g}.")
        values = np.where(wrong, np.nan, values)
    if name == "deaths" and reading.source and "deaths_high" not in table:
        _note_likely_zeros(column, values, reading)
    return values, bounds


def _note_likely_zeros(column: pd.Series, values: Floats, reading: Reading) -> None:
    if 0 < np.fmin.reduce(values) <= _NEAR_ZERO and (empty := blank(column).sum()):
        reading.note(
            f"read {counted(empty, 'empty cell')} as missing, but it has small counts and no zero, so an empty cell "
            "probably means none. If so, give --label deaths:=0, or the rates will be too high."
        )


def _parse_labels(labels: list[str], codes: np.ndarray, table: pd.DataFrame, name: str, reading: Reading) -> Floats:
    """Rows of value, lower bound and upper bound, with a column for each label."""
    column = table[name]
    flagged = {at: found[1] for at, label in enumerate(labels) if " " in label and (found := FLAGGED.fullmatch(label))}
    texts = [flagged.get(at, label) for at, label in enumerate(labels)]
    cells = np.bincount(codes, minlength=len(labels))
    parsed = np.full((3, len(labels)), np.nan)
    parsed[0] = _numbers(texts, name, reading)
    shows_zero = (parsed[0] == 0).any() or not DASHES.isdisjoint(texts)
    hidden = _hidden_signs({texts[at].lower() for at in np.flatnonzero(np.isnan(parsed[0]))}, name, reading)
    if flagged:
        example = labels[min(flagged)]
        reading.note(f"dropped quality flags, as in {example!r}, from {counted(cells[list(flagged)].sum(), 'value')}.")
    for at in np.flatnonzero(np.isnan(parsed[0])).tolist():
        sign, line = texts[at].lower(), column.index[(codes == at).argmax()]
        many = f"{counted(cells[at], 'cell')} of {column.name}"
        if sign in DASHES:
            parsed[0, at] = _dash(many, reading, line)
        elif sign in hidden:
            bounds = _bounds(texts[at], shows_zero, reading, line) if column.name == "deaths" else None
            meaning = f"suppressed counts from {bounds[0]} to {bounds[1]}" if bounds else "missing"
            reading.note(f"read {texts[at]!r} in {many} as {meaning}.")
            parsed[1:, at] = bounds or np.nan
        elif sign not in MISSING and sign not in WITHHELD and (is_count(sign) or is_no_count(sign)):
            raise reading.error(
                f"{labels[at][:40]!r} under {column.name} seems to be a unit. Move the units into the headings, as in "
                "Population (thousands), and remove their row.",
                line,
            )
        elif sign not in MISSING and sign not in WITHHELD:
            problem = (
                f"{column.name} must be a number, but is {labels[at][:40]!r}. If that is a sign for a missing "
                f"or a suppressed value, say so, as in {flag('label', f'{column.name}:{labels[at][:40]}=NA')}."
            )
            refuse(table, codes == at, reading, problem)
        elif sign:
            may_hide = name == "deaths" and sign in WITHHELD and not hidden
            advice = " If it hides small counts, give their bounds, as in --suppressed 1-4." * may_hide
            reading.note(f"read {texts[at]!r} in {many} as missing.{advice}")
    return parsed


def _numbers(texts: list[str], name: str, reading: Reading) -> Floats:
    """The table's decimal mark may separate thousands in a column where three digits always follow it."""
    proven, doubtful = decimal_evidence(texts)
    if reading.choices.decimal or proven or not doubtful or doubtful[-4] != reading.decimal:
        return column_numbers(texts, reading)
    mark, other = reading.decimal, "," if reading.decimal == "." else "."
    # No format for fractions writes 694 without decimals, and yet 10.290 with its last zero.
    has_whole = any(text.isdecimal() and int(text) for text in texts)
    if has_whole and any(text[-4:-3] == mark and text.endswith("0") for text in texts):
        whole = doubtful.replace(mark, "")
        reading.note(f'{doubtful} in {name} was read as {whole}. If it is a fraction, give --decimal "{mark}".')
        return to_numbers(texts, other)
    reading.note(f'{doubtful} in {name} was read as a fraction. If it is a whole number, give --decimal "{other}".')
    return to_numbers(texts, mark)


def _hidden_signs(signs: set[str], name: str, reading: Reading) -> set[str]:
    """Those that stand for suppressed counts. An x does if a footnote says so, or if --suppressed can mean no other."""
    hidden = {sign for sign in signs if sign in SUPPRESSED or BOUND.fullmatch(sign) or _is_small_range(sign)}
    withheld = signs & WITHHELD if name == "deaths" else set()
    legends = {sign: _legend(sign, reading) for sign in withheld}
    hidden |= {sign for sign, legend in legends.items() if _HIDING.search(legend) or _sizes_in(legend)}
    return hidden or (withheld if reading.choices.suppressed else set())


def _legend(sign: str, reading: Reading) -> str:
    """The small print in which a sign stands on its own."""
    alone = re.compile(rf"(?<![^\s'\"(]){re.escape(sign.lower())}(?![^\s'\")=:.,])")
    return " ".join(filter(alone.search, re.split("[\n;]", reading.small_print.lower())))


def _sizes_in(text: str) -> set[tuple[int | None, int]]:
    """The least and the largest hidden count, each time that a text gives them. The least may be left open."""
    found = [groups for pattern in _SIZES for groups in re.findall(pattern, text)]
    return {(int(low), int(high)) if high else (None, int(limit) - 1) for low, high, limit in found}


def _is_small_range(sign: str) -> bool:
    found = _RANGE.fullmatch(sign)
    return bool(found and int(found[1]) <= 1 <= int(found[2]))


def _dash(many: str, reading: Reading, line: object) -> float:
    meaning = reading.choices.dash or reading.dash
    reading.used.add("dash")
    if meaning is None:
        raise reading.error(f"a dash, in {many}, could be zero or missing. Give --dash zero or --dash missing.", line)
    reading.note(f"read a dash in {many} as {meaning}.")
    return 0.0 if meaning == "zero" else np.nan


def _bounds(sign: str, shows_zero: bool, reading: Reading, line: object) -> tuple[int, int] | None:
    """A table that prints its zeros does not hide them."""
    chosen = reading.choices.suppressed
    reading.used.add("suppressed")
    if chosen == "missing":
        return None
    found = _RANGE.fullmatch(sign if chosen is None else str(chosen))
    if found and int(found[1]) <= int(found[2]):
        return int(found[1]), int(found[2])
    if chosen is not None:
        raise InputError(f"suppressed must be a range such as 1-9 or 'missing', not {chosen!r}.")
    stated = BOUND.fullmatch(sign)
    least, limit = (None, int(stated[2]) - (stated[1] == "<")) if stated else _hidden_size(sign, reading)
    if limit is None or limit < 0:
        raise reading.error(
            f"{sign!r} hides a count, and the file does not say how large. Give its bounds, as in --suppressed 1-9, "
            "or --suppressed missing, which biases the rates upwards.",
            line,
        )
    return min(int(shows_zero) if least is None else least, limit), limit


def _hidden_size(sign: str, reading: Reading) -> tuple[int | None, int | None]:
    """By the sign's own footnote, or else by any on suppression, or else by the producer's custom."""
    text = " ".join(reading.small_print.lower().split())
    rules = (found[0] for found in re.finditer(rf"(?:{_HIDING.pattern})[^.]{{0,120}}?{_SIZES[0]}", text))
    sizes = _sizes_in(_legend(sign, reading)) or _sizes_in(" ".join(rules))
    if not sizes:
        return None, reading.largest_suppressed
    return sizes.pop() if len(sizes) == 1 else (None, None)
