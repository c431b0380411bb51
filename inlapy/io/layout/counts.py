"""Columns of deaths and exposure as numbers, with bounds for the counts that a producer has hidden."""

import re

import numpy as np
import pandas as pd

from inlapy.errors import InputError
from inlapy.io.files.cells import distinct
from inlapy.io.labels.numbers import BOUND, DASHES, FLAGGED, MISSING, SUPPRESSED, WITHHELD
from inlapy.io.layout.blocks import column_numbers
from inlapy.io.layout.faults import refuse
from inlapy.io.reading import Reading, counted, flag
from inlapy.support.arrays import Floats

_RANGE = re.compile(r"([0-9]{1,6}) ?(?:-|\u2013|to) ?([0-9]{1,6})")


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
    return values, bounds


def _parse_labels(labels: list[str], codes: np.ndarray, table: pd.DataFrame, name: str, reading: Reading) -> Floats:
    """Rows of value, lower bound and upper bound, with a column for each label."""
    column = table[name]
    flagged = {at: found[1] for at, label in enumerate(labels) if " " in label and (found := FLAGGED.fullmatch(label))}
    texts = [flagged.get(at, label) for at, label in enumerate(labels)]
    cells = np.bincount(codes, minlength=len(labels))
    parsed = np.full((3, len(labels)), np.nan)
    parsed[0] = column_numbers(texts, reading)
    shows_zero = (parsed[0] == 0).any() or not DASHES.isdisjoint(texts)
    if flagged:
        example = labels[min(flagged)]
        reading.note(f"dropped quality flags, as in {example!r}, from {counted(cells[list(flagged)].sum(), 'value')}.")
    for at in np.flatnonzero(np.isnan(parsed[0])).tolist():
        sign, line = texts[at].lower(), column.index[(codes == at).argmax()]
        many = f"{counted(cells[at], 'cell')} of {column.name}"
        if sign in DASHES:
            parsed[0, at] = _dash(many, reading, line)
        elif sign in SUPPRESSED or BOUND.fullmatch(sign) or _is_small_range(sign):
            bounds = _bounds(texts[at], shows_zero, reading, line) if column.name == "deaths" else None
            meaning = f"suppressed counts from {bounds[0]} to {bounds[1]}" if bounds else "missing"
            reading.note(f"read {texts[at]!r} in {many} as {meaning}.")
            parsed[1:, at] = bounds or np.nan
        elif sign not in MISSING and sign not in WITHHELD:
            problem = (
                f"{column.name} must be a number, but is {labels[at][:40]!r}. If that is a sign for a missing "
                f"or a suppressed value, say so, as in {flag('label', f'{column.name}:{labels[at][:40]}=NA')}."
            )
            refuse(table, codes == at, reading, problem)
        elif sign:
            reading.note(f"read {texts[at]!r} in {many} as missing.")
    return parsed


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
    limit = int(stated[2]) - (stated[1] == "<") if stated else _largest_hidden(reading)
    if limit is None or limit < 0:
        raise reading.error(
            f"{sign!r} hides a count, and the file does not say how large. Give its bounds, as in --suppressed 1-9, "
            "or --suppressed missing, which biases the rates upwards.",
            line,
        )
    return min(int(shows_zero), limit), limit


def _largest_hidden(reading: Reading) -> int | None:
    """By the small print, or else by the producer's custom."""
    text = " ".join(reading.small_print.lower().split())
    pattern = r"(?:suppress|not displayed|not shown)[^.]{0,120}?(?:fewer|less) than (\d{1,3}) (?:cases|deaths|events)"
    limits = {int(limit) - 1 for limit in re.findall(pattern, text)}
    if not limits:
        return reading.largest_suppressed
    return limits.pop() if len(limits) == 1 else None
