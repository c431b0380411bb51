"""A seasonal curve as a few sine waves (Serfling, 1963)."""

import numpy as np

from inlapy.formula.frame import Frame
from inlapy.formula.options import number, option, positive
from inlapy.formula.syntax import Node
from inlapy.latent.fixed import FixedEffect
from inlapy.latent.levels import positions_of, read_calendar
from inlapy.latent.prior import Context
from inlapy.support.arrays import Floats, Integers

# Every row holds every wave, so the cost grows with the square of this. A cyclic walk does better beyond it.
HIGHEST_ORDER = 25
# A wave that never exceeds this is zero but for rounding, as the sine of the shortest wave is on a grid.
VANISHING = 1e-6


class Harmonics(FixedEffect, name="harmonics"):
    """sum_k a_k sin(2 pi k t / period) + b_k cos(2 pi k t / period) for k = 1, ..., order, as fixed effects.

    Dates are counted in their own unit from the start of 1970, and their period is a year unless it is given.
    """

    options = ("period", "order")

    def __init__(self, call: Node, context: Context) -> None:
        super().__init__(call, context)
        self.index = self.single_index()
        self.indices = (self.index,)
        self.label = f"harmonics({self.index.text})"
        self.calendar = read_calendar(call, context.frame, self.index)
        if "period" in call.options:
            self.period = positive(call.options["period"], "period=")
        elif self.calendar:
            self.period = self.calendar.year
        else:
            raise call.error("Give the length of a cycle, as in harmonics(month, period=12). Only dates need none.")
        node = option(call, "order", "2")
        order = number(node, "order=")
        if order not in range(1, HIGHEST_ORDER + 1):
            raise node.error(f"order= is a whole number from 1 to {HIGHEST_ORDER}.")
        self.orders = np.arange(1, int(order) + 1)
        phases = np.unique(np.round(self._turns(context.frame) % 1, 9) % 1)
        if 2 * order > len(phases):
            raise call.error(
                f"The index takes only {len(phases)} places in a cycle of {self.period:g}, which is too few for "
                f"order={order:g}. Check period=, or lower the order."
            )
        self.kept = np.abs(self._waves(context.frame)).max(axis=0) > VANISHING
        self._set_levels(np.array([f"{wave} {k}" for k in self.orders for wave in ("sin", "cos")])[self.kept])

    @property
    def level_names(self) -> list[str]:
        return ["wave"]

    def _turns(self, frame: Frame) -> Floats:
        return positions_of(frame, self.index, self.calendar) / self.period

    def _waves(self, frame: Frame) -> Floats:
        angles = 2 * np.pi * np.outer(self._turns(frame) % 1, self.orders)
        return np.stack([np.sin(angles), np.cos(angles)], axis=2).reshape(len(frame), -1)

    def locate(self, frame: Frame) -> Integers:
        return np.tile(np.arange(self.size), (len(frame), 1))

    def loadings(self, frame: Frame) -> Floats:
        return self._waves(frame)[:, self.kept]
