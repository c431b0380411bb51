"""Codes of regions and other strata, which one file spells 5 and another '05' or 5.0."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

_WHOLE_NUMBER = re.compile(r"0*([0-9]+)(?:\.0*)?")
_FULL_WIDTH = {0xFEE0 + code: code for code in range(ord("!"), ord("~") + 1)}
_PLAIN = dict.fromkeys(map(ord, "\u200b\u200e\u200f\ufeff\u00ad")) | _FULL_WIDTH


def clean(text: str) -> str:
    """Without stray or invisible spaces or full-width forms, and with accents composed."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_PLAIN)
    return " ".join(text.split())


def as_code(value: object) -> str:
    """A value as text: empty if it is missing, and without a decimal point if it is whole."""
    if isinstance(value, str):
        return clean(value)
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else str(int(value)) if float(value).is_integer() else str(value)
    return str(value)


def code_key(code: str) -> str:
    """What the spellings of one code share."""
    number = _WHOLE_NUMBER.fullmatch(code)
    return number[1] if number else code.casefold()


def match_codes(codes: Iterable[str], known: Sequence[str]) -> list[int]:
    """Where each code is among the known ones: spelled the same, or else the only one with its key, or else -1."""
    exact = {code: position for position, code in enumerate(known)}
    similar = defaultdict(list)
    for position, code in enumerate(known):
        similar[code_key(code)].append(position)
    only = {key: positions[0] for key, positions in similar.items() if len(positions) == 1}
    return [exact[code] if code in exact else only.get(code_key(code), -1) for code in codes]


def in_order(codes: Iterable[str]) -> list[str]:
    """Sorted by value if all are numbers, and as text otherwise."""
    ordered = sorted(codes)
    try:
        return sorted(ordered, key=float)
    except ValueError:
        return ordered
