"""A backtest's counts by group, age and period, and the ways in which they are pooled."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from inlapy.mortality.life_tables.closure import YOUNGEST_END
from inlapy.support.arrays import Floats, Integers

# The oldest ages are pooled until they hold this many person-years, so that their observed rate rests on some deaths.
LEAST_EXPOSURE = 100


@dataclass(frozen=True)
class Pooling:
    """Age groups with these `edges`, and runs of `periods` periods that start after the origin."""

    edges: Floats
    periods: int = 1

    def places(self, rows: pd.DataFrame) -> Integers:
        """Each row's age group."""
        return np.searchsorted(self.edges, rows["age"].to_numpy(), side="right") - 1

    def steps(self, rows: pd.DataFrame) -> Integers:
        """Each row's run of periods: 1 for the first that is forecast, and 0 for the last that is fitted."""
        return -(-rows["horizon"].to_numpy() // self.periods)

    def by_age(self, rows: pd.DataFrame, values: Floats) -> Floats:
        """The sums of `values`, whose first axis follows the rows."""
        sums = np.zeros((len(self.edges) - 1, *values.shape[1:]))
        np.add.at(sums, self.places(rows), values)
        return sums

    def tables(self, past: pd.DataFrame) -> tuple[Floats, Floats]:
        """Counts and exposures shaped (ages, runs), from the first whole run to the origin."""
        runs = (1 - past["horizon"].min()) // self.periods
        past = past[self.steps(past) > -runs]
        cells = self.places(past), self.steps(past) + runs - 1
        counts, exposure = np.zeros((2, len(self.edges) - 1, runs))
        np.add.at(counts, cells, past["count"].to_numpy())
        np.add.at(exposure, cells, past["exposure"].to_numpy())
        return counts, exposure


def with_oldest_pooled(ages: Floats, counts: Floats, exposure: Floats) -> tuple[Floats, Floats]:
    """Each of the oldest ages gets the sums over them all, and so their common rate. Ages are on the first axis.

    They start at the oldest age that leaves no empty cell below it and `LEAST_EXPOSURE` from it on, but not under 85.
    """
    by_period = exposure.reshape(len(ages), -1)
    by_period = by_period[:, by_period.any(axis=0)]
    from_here = np.cumsum(by_period[::-1], axis=0)[::-1].min(axis=1, initial=np.inf)
    is_old = ages >= min(YOUNGEST_END, ages[-1])
    is_empty = is_old & (by_period == 0).any(axis=1)
    empty_below = np.cumsum(is_empty) - is_empty > 0
    suitable = np.flatnonzero((from_here >= LEAST_EXPOSURE) & ~empty_below)
    start = max(suitable.max(initial=0), is_old.argmax())
    counts, exposure = counts.copy(), exposure.copy()
    counts[start:] = counts[start:].sum(axis=0)
    exposure[start:] = exposure[start:].sum(axis=0)
    return counts, exposure
