"""Checks of the arguments that the derived tables and the backtests share."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from inlapy.errors import InputError, is_whole
from inlapy.formula.frame import Frame
from inlapy.latent.levels import match_levels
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


def age_span(start: float, end: float) -> str:
    """As 0-89 for an end of 90, or 85+."""
    return f"{start:g}+" if math.isinf(end) else f"{start:g}" if end - start <= 1 else f"{start:g}-{end - 1:g}"


def age_limits(ages: Any, edges: Floats) -> tuple[float, float]:
    """The exact ages at which a range such as (35, 64) starts and stops. They must be edges of the age groups."""
    if ages is None:
        return edges[0], edges[-1]
    try:
        first, last = map(float, ages.split("-") if isinstance(ages, str) else ages)
    except (TypeError, ValueError):
        raise InputError(
            f"ages= takes the first and the last age, as in (35, 64) or (30, inf), not {ages!r}."
        ) from None
    if not edges[0] <= first < last + 1 <= edges[-1]:
        raise InputError(f"ages= must lie within the fitted ages, {age_span(edges[0], edges[-1])}, not {ages!r}.")
    require_edges((first, last + 1), edges)
    return first, last + 1


def require_edges(ages: tuple[float, float], edges: Floats) -> None:
    for age in ages:
        if edges[0] < age < edges[-1] and age not in edges:
            place = np.searchsorted(edges, age)
            group = age_span(edges[place - 1], edges[place])
            raise InputError(f"The ages would start or stop at {age:g}, inside the fitted age group {group}.")


def require_fitted_age_groups(fitted: pd.DataFrame, rows: pd.DataFrame) -> None:
    """Recent deaths often come in wider groups, for which the rate of their youngest part would be far too low."""
    names = ("age", "age_width")
    if not all(name in own.columns and own[name].dtype.kind in "iuf" for own in (fitted, rows) for name in names):
        return
    theirs, ours = ([Frame(own).numeric_column(name) for name in names] for own in (fitted, rows))
    is_other = np.isin(ours[0], theirs[0]) & (match_levels(theirs, ours) < 0)
    Frame(rows).require(~is_other, "The rows must have the fitted age groups, with the same age_width", ours[1])
