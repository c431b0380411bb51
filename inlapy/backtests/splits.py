"""Where a table is cut into the periods that are fitted and those that are forecast."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from inlapy.errors import DataError, InputError
from inlapy.formula.frame import Frame, tidy_numbers
from inlapy.latent.levels import Axis
from inlapy.mortality.arguments import whole_number
from inlapy.support.arrays import Booleans, Floats, Integers

# With fewer there is no trend to continue.
FEWEST_FITTED = 3


@dataclass(frozen=True)
class Split:
    """`horizons` holds, for each row, how many periods after the origin it lies."""

    origin: float
    horizons: Integers
    holdout: int

    @property
    def fitted(self) -> Booleans:
        return self.horizons <= 0

    @property
    def held_out(self) -> Booleans:
        return (self.horizons > 0) & (self.horizons <= self.holdout)


def split_table(
    table: pd.DataFrame, observed: Booleans, time: str, holdout: int, origins: int | Sequence[float], step: int
) -> list[Split]:
    """Periods are counted back from the last one with an observation, and a gap in a regular series is a period."""
    frame = Frame(table)
    times = frame.numeric_column(time)
    frame.require(np.isfinite(times), f"The time column {time!r} must be a finite number", times)
    if not observed.any():
        raise DataError("No row has an observation that a forecast could be scored against.")
    times = tidy_numbers(times)
    periods = Axis.of(times, time).values
    positions = np.searchsorted(periods, times)
    first, last = positions[observed].min(), positions[observed].max()
    if isinstance(origins, str) or not isinstance(origins, Sequence | np.ndarray):
        count = whole_number("origins", origins)
        if last - holdout - step * (count - 1) - first + 1 < FEWEST_FITTED:
            several = f" from {count} origins {step} apart" * (count > 1)
            raise DataError(
                f"The table has {last - first + 1} periods of {time!r}. Holding out {holdout}{several} would leave "
                f"fewer than {FEWEST_FITTED} to fit."
            )
        chosen = [last - holdout - step * back for back in reversed(range(count))]
    else:
        chosen = _listed(origins, periods, first + FEWEST_FITTED - 1, last)
    return [Split(float(periods[at]), positions - at, holdout) for at in chosen]


def _listed(origins: Sequence[float] | np.ndarray, periods: Floats, earliest: int, last: int) -> list[int]:
    allowed = periods[earliest:last].tolist()
    if not len(origins) or any(origin not in allowed for origin in origins):
        span = f"from {allowed[0]:g} to {allowed[-1]:g}" if allowed else "and this table has too few"
        raise InputError(f"origins= lists periods of the table at which a fit ends, {span}, not {list(origins)!r}.")
    return sorted({earliest + allowed.index(origin) for origin in origins})
