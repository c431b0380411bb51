"""An index that runs around a circle, as the months of a year do."""

from dataclasses import dataclass

import numpy as np

from inlapy.formula import dates
from inlapy.formula.dates import Calendar, Dates
from inlapy.formula.frame import tidy_numbers
from inlapy.formula.options import positive
from inlapy.formula.syntax import Node
from inlapy.latent.levels import Axis, check_level_count, whole_steps
from inlapy.support.arrays import Floats

# The usual number of weeks or days in a year, and the place of the one that only some years have: week 53 lies halfway
# between weeks 52 and 1, and 29 February between days 59 and 60.
YEARS = {"week": (52, 52.5), "day": (365, 59.5)}
# In periods. A position this far short of a whole turn is there by rounding.
ROUNDING = 1e-9


@dataclass(frozen=True)
class Cycle:
    """Positions that lie a whole number of periods apart are one level, from `origin` on.

    `step` is that of a grid which fills the period. `is_year` says that the levels are a calendar's times of year.
    """

    origin: float
    period: float
    step: float | None
    calendar: Calendar | None = None
    is_year: bool = False

    @staticmethod
    def read(call: Node, axis: Axis, calendar: Calendar | None) -> "Cycle":
        """Without `period=`, dates turn once a year, and a grid's last level is one step before its first."""
        period = positive(call.options["period"], "period=") if "period" in call.options else None
        if calendar:
            return Cycle._of_dates(call, axis, calendar, period or calendar.year)
        if period is None and axis.step is None:
            raise call.error("The index is not evenly spaced, so give the length of its cycle with period=.")
        period = period or float(np.ptp(axis.values)) + axis.last_step
        return Cycle(float(axis.values[0]), period, axis.step if axis.step and whole_steps(period, axis.step) else None)

    @staticmethod
    def _of_dates(call: Node, axis: Axis, calendar: Calendar, period: float) -> "Cycle":
        is_year = period == calendar.year
        if is_year and calendar.unit in YEARS:
            return Cycle(1.0, YEARS[calendar.unit][0], 1.0, calendar, is_year)
        if not whole_steps(period, 1.0):
            raise call.error(f"For these dates period= is a whole number of {calendar.unit}s. Leave it out for a year.")
        step = axis.step if axis.step and whole_steps(period, axis.step) else 1.0
        first = float(axis.values[0])
        return Cycle(1 + (first - 1) % step if is_year else first, period, step, calendar, is_year)

    @property
    def _extra_level(self) -> list[float]:
        return [YEARS[self.calendar.unit][1]] if self.calendar and self.is_year and self.calendar.unit in YEARS else []

    def wrap(self, positions: Floats) -> Floats:
        if self.calendar and self._extra_level:
            return _time_of_year(self.calendar.dates(positions), self.calendar.unit)
        unit = self.step or 1.0
        distance = Axis(positions, self.step).distance(self.origin)
        length = round(self.period / unit) if self.step else self.period
        return tidy_numbers(self.origin + unit * (distance - length * np.floor(distance / length + ROUNDING)))

    def axis(self, present: Floats, name: str) -> Axis:
        """The whole circle of a grid, and otherwise the wrapped positions that are present."""
        if self.step is None:
            return Axis(np.unique(present), None)
        check_level_count(self.period / self.step, name)
        grid = tidy_numbers(self.origin + self.step * np.arange(round(self.period / self.step)))
        return Axis(np.union1d(grid, self._extra_level), self.step)

    def labels(self, levels: Floats) -> np.ndarray:
        """For dates: the month, week or day of the year, or else the dates of the first cycle."""
        if self.calendar is None:
            return levels
        if not self.is_year:
            return self.calendar.dates(levels)
        return np.ceil(levels) if self.calendar.unit == "week" else levels


def _time_of_year(days: Dates, unit: str) -> Floats:
    extra = YEARS[unit][1]
    if unit == "week":
        return np.minimum(dates.week(days), extra)
    number = dates.day_of_year(days)
    next_new_year = (days.astype("datetime64[Y]") + dates.YEAR).astype("datetime64[D]")
    is_leap = dates.day_of_year(next_new_year - dates.DAY) == 366
    return np.where(is_leap & (number > extra), np.maximum(number - 1, extra), number)
