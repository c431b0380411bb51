"""Numbers as people write them, and the signs that stand in for one."""

import re
from collections.abc import Iterable

import numpy as np

from inlapy.support.arrays import Floats

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "nan", "null", "none", "#n/a", "#nv", "<na>", ".", "..", "...", "\u2026", ":"}
    | {"missing", "not applicable", "not available", "\\n"}
)
# Destatis and the Robert Koch Institute: x makes no sense, / is too uncertain. SEER*Stat: ~ cannot be calculated.
WITHHELD = frozenset({"x", "/", "~", "unreliable"})
SUPPRESSED = frozenset({"suppressed", "supp", "confidential", "*", "**", "^", ": c", ":c", ": @c"})
DASHES = frozenset({"-", "--", "\u2013", "\u2014", "\u2212"})
BOUND = re.compile(r"(<=?|\u2264) ?([0-9]{1,6})")
# Eurostat appends letters such as p for provisional.
FLAGGED = re.compile(r"(.*[0-9]|:) \(?[bdeimnprsuz]{1,3}\)?")


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped, mark = rf"[1-9]\d{{0,2}}(?:[{thousands} '\u2019]\d{{3}})+", re.escape(decimal)
    return re.compile(rf"[-+\u2212]?(?:(?:{grouped}|\d+)(?:{mark}\d*)?|{mark}\d+)(?:[eE][-+]?\d{{1,3}})?", re.ASCII)


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_TO_PYTHON = {
    ".": str.maketrans("\u2212", "-", ", '\u2019"),
    ",": str.maketrans("\u2212,", "-.", ". '\u2019"),
}


def is_number(text: str) -> bool:
    return bool(_GRAMMARS["."].fullmatch(text) or _GRAMMARS[","].fullmatch(text))


def is_value(text: str) -> bool:
    """Whether a cell holds a number or a sign for one."""
    sign = text.lower()
    if flagged := FLAGGED.fullmatch(text):
        return is_value(flagged[1])
    return bool(text) and (
        is_number(text) or any(sign in signs for signs in (MISSING, WITHHELD, SUPPRESSED, DASHES)) or is_bound(text)
    )


def is_bound(text: str) -> bool:
    return bool(BOUND.fullmatch(text))


def decimal_evidence(texts: Iterable[str]) -> tuple[set[str], str]:
    """The decimal marks that some number proves, and one number such as 1.234 that could be read either way."""
    proven, doubtful, ungrouped = set(), "", False
    for text in texts:
        if "." not in text and "," not in text:
            ungrouped = ungrouped or (len(text) > 3 and text.isdecimal())
            continue
        fitting = [mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(text)]
        if len(fitting) == 1:
            proven.add(fitting[0])
        elif fitting:
            doubtful = text
    # Where 5678 is written without a separator, the mark in 1.234 is not one either.
    if doubtful and ungrouped and not proven:
        proven.add(doubtful[-4])
    return proven, doubtful


def to_numbers(texts: Iterable[str], decimal: str) -> Floats:
    """NaN for whatever is not a number."""
    matches, table = _GRAMMARS[decimal].fullmatch, _TO_PYTHON[decimal]
    return np.array([float(text.translate(table)) if matches(text) else np.nan for text in texts], dtype=float)


def whole_if_possible(values: Floats) -> np.ndarray:
    if (values[:100] != np.rint(values[:100])).any():
        return values
    with np.errstate(invalid="ignore"):
        whole = values.astype(np.int64)
    return whole if np.array_equal(whole, values) else values
