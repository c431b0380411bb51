"""A passing shock, such as a pandemic, with an age pattern of its own."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from inlapy.formula.dates import date_at, decimal_years
from inlapy.formula.frame import Frame, tidy_numbers
from inlapy.formula.options import computed, number, option, positive
from inlapy.formula.syntax import Node
from inlapy.hyperpriors import read_bounded_prior
from inlapy.latent.levels import check_level_count, positions_of, read_calendar
from inlapy.latent.penalties import Penalties
from inlapy.latent.prior import Context, Prior, with_scale
from inlapy.latent.splines import Splines
from inlapy.support.arrays import Floats, Integers

REQUIRED = ("first", "last", "spacing", "reach")
# Actuaries carry a half (CMI_2024) to three quarters (AG2024) of a pandemic into the next year. This allows 0.2 to 0.8.
DEFAULT_RHO_PRIOR = "beta(5, 5)"
# Under that prior, about 1% of a shock is left after so many years.
DEFAULT_LASTING = "10"
# After the shock, the sd of a new disturbance shrinks by this factor in each unit of time.
AFTERSHOCK = 0.5
# A smaller share of the sd changes no rate, and would cost digits.
LEAST_DISTURBANCE = 0.003
# In periods. A time this near the start of one is at its start, as a week is when written as a fraction of its year.
ROUNDING = 1e-3


class Shock(Prior, name="shock"):
    """f(x, t) = sum_k B_k(x) u_k(t), with splines B_k as in `surface`, and u(t) = rho^h u(t - h) + sd a(t) e(t).

    u is 0 before the period that holds `first`, and again from `lasting` units of time after `last`. a is 1 up to
    `last` and then dies away, so the shock is free while it lasts, and afterwards fades at an uncertain rate, as in
    Goes, Barigou and Leucht (2025). The entries of e are standard normal, with correlation exp(-distance / reach).

    h is the table's shortest spacing of time from the shock on. The levels are the u_k in each period, fitted or still
    to come.
    """

    options = (*REQUIRED, "rho", "lasting")
    independent_penalties = False

    def __init__(self, call: Node, context: Context) -> None:
        super().__init__(call, context)
        if len(call.arguments) != 2 or not call.options.keys() >= set(REQUIRED):
            raise call.error("Write shock(age, year, first=2020, last=2022, spacing=20, reach=40).")
        first, last = (number(call.options[name], f"{name}=") for name in ("first", "last"))
        self.first, self.last = first, last
        if last < first:
            raise call.options["last"].error("A shock cannot end before it begins.")
        self.parameters["rho"] = read_bounded_prior(option(call, "rho", DEFAULT_RHO_PRIOR), "rho", 0, 1)
        lasting = positive(option(call, "lasting", DEFAULT_LASTING), "lasting=")
        self.calendar = read_calendar(call, context.frame, self.indices[1])
        self.start, self.step = computed(call, "first_period", lambda: self._first_period(context.frame, first))
        count = max(int(self._periods_at(self._position(last + lasting))), 0) + 1
        check_level_count(count, call.text)
        starts = self.start + self.step * np.arange(count)
        self.times = tidy_numbers(decimal_years(self.calendar.dates(starts)) if self.calendar else starts)
        self.splines = Splines(call, context.frame, count)
        self.levels = np.tile(self.splines.middles, count), np.repeat(self.times, len(self.splines))
        dying = AFTERSHOCK ** np.maximum(self.times - last, 0)
        disturbances = computed(call, "disturbances", lambda: np.maximum(dying, LEAST_DISTURBANCE))
        self.penalties = _autoregression(disturbances).kron(self.splines.penalties)

    def _position(self, time: float) -> Floats:
        """Dates are counted in the table's days, weeks or months, since those differ in length as shares of a year."""
        return self.calendar.count(date_at(time)) if self.calendar else np.array(time)

    def _first_period(self, frame: Frame, first: float) -> tuple[float, float]:
        """The start of the first period that ends after `first`, and the shortest spacing from there on.

        It is one of the table's periods, or one that is missing from the table or follows it.
        """
        index = self.indices[1]
        times, rows = np.unique(positions_of(frame, index, self.calendar), return_index=True)
        if len(times) < 2:
            raise self.call.error(f"A shock needs at least two values of {index.text!r}.")
        onset = float(self._position(first))
        place = max(int(np.searchsorted(times, onset, side="right")) - 1, 0)
        # The spacing before counts too, since a year may be missing from the table at a shock.
        step = float(np.diff(times[max(place - 1, 0) :]).min())
        stated = f"{index.text}_width"
        width = frame.numeric_column(stated)[rows[place]] if stated in frame.table and not self.calendar else step
        if times[place] <= onset < times[place] + width:
            return times[place], step
        start = times[place] + step * math.floor((onset - times[place]) / step + ROUNDING)
        has_ended = onset - start >= min(step, width)
        return start + step * has_ended, step

    def weights(self, values: Sequence[float]) -> tuple[Floats, Floats]:
        sd, rho = values
        length = self.step / self.calendar.year if self.calendar else self.step
        kept = rho**length
        change = length * rho ** (length - 1)
        return with_scale(sd, np.array([1, kept**2, -kept]), np.array([0, 2 * kept * change, -change]))

    def _periods_at(self, positions: Floats) -> Floats:
        return np.floor((positions - self.start) / self.step + ROUNDING)

    def _periods(self, frame: Frame) -> Integers:
        periods = self._periods_at(positions_of(frame, self.indices[1], self.calendar))
        return np.clip(periods, -1, len(self.times)).astype(np.int64)

    def locate(self, frame: Frame) -> Integers:
        """A row outside the shock points to the nearest period, with loadings of zero."""
        periods = np.clip(self._periods(frame), 0, len(self.times) - 1)
        return periods[:, None] * len(self.splines) + self.splines.locate(frame)

    def loadings(self, frame: Frame) -> Floats:
        periods = self._periods(frame)
        inside = (periods >= 0) & (periods < len(self.times))
        return inside[:, None] * self.splines.heights(frame)


def _autoregression(disturbances: Floats) -> Penalties:
    """The matrices that 1, r^2 and -r multiply in sum_t (u_t - r u_(t-1))^2 / a_t^2."""
    count = len(disturbances)
    now = sparse.diags_array(1 / disturbances)
    before = now @ sparse.eye_array(count, k=-1)
    linked = now.T @ before
    return Penalties.stack([Penalties.of(matrix) for matrix in (now.T @ now, before.T @ before, linked + linked.T)])
