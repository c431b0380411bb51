"""Checks of the arguments that the derived tables and the backtests share."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from inlapy.errors import InputError, is_whole
from inlapy.support.arrays import Floats

Numbers = float | Sequence[float] | None


def numbers(name: str, given: Numbers) -> Floats:
    """Sorted, and each once."""
    try:
        values = np.unique(np.asarray(given, dtype=float))
    except (TypeError, ValueError):
        values = np.zeros(0)
    if not len(values) or not np.isfinite(values).all():
        raise InputError(f"{name}= takes a number or a list of numbers, not {given!r}.")
    return values


def whole_number(name: str, value: Any, least: int = 1) -> int:
    if not is_whole(value, least):
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def number_above(name: str, value: Any, bound: float) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float | np.number) or not bound < value < math.inf:
        raise InputError(f"{name}= takes a number above {bound:g}, not {value!r}.")
    return float(value)
