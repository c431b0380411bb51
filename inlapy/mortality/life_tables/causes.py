"""Whether observed rates are high enough to be deaths from all causes."""

import numpy as np
import pandas as pd

from inlapy.formula.frame import Frame
from inlapy.mortality.life_tables.decrements import OLDEST
from inlapy.support.arrays import Floats

# Rates are checked in the group that holds this age, or else in the last. Older ages have too few deaths.
CHECKED_AGE = 85


def checked_place(ages: Floats) -> int:
    return max(int(np.searchsorted(ages, CHECKED_AGE, side="right")) - 1, 0)


def least_rate(age: float, width: float) -> float:
    """Under half of the lowest national rates. Those in an open group would live to 110 on average."""
    return 1 / max(OLDEST - age, 15) if np.isinf(width) else min(0.01 * np.exp(0.11 * (age - 80)), 0.1)


def chance(events: Floats) -> Floats:
    """How far a count may lie from its mean by chance."""
    return 3 * np.sqrt(events) + 5


def could_be_all_causes(table: pd.DataFrame, group: str | None) -> bool:
    """For a tidy table, in every population. A suppressed count is taken at its upper bound."""
    frame = Frame(table)
    ages, events, exposure = (frame.numeric_column(name) for name in ("age", "deaths", "exposure"))
    if "deaths_high" in table:
        events = np.where(np.isnan(events), frame.numeric_column("deaths_high"), events)
    distinct = np.unique(ages)
    age = distinct[checked_place(distinct)]
    rows = (ages == age) & np.isfinite(events) & (exposure > 0)
    is_open = "age_width" in table and np.isinf(frame.numeric_column("age_width")[rows]).any()
    populations = pd.factorize(table[group], use_na_sentinel=False)[0] if group else np.zeros(len(table), dtype=int)
    events, exposure = (np.bincount(populations[rows], values[rows]) for values in (np.abs(events), exposure))
    return bool((events + chance(events) >= least_rate(age, np.inf if is_open else 1) * exposure).all())
