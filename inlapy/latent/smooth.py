"""A smooth function of a continuous covariate."""

import math
from collections.abc import Sequence

import numpy as np

from inlapy.formula.frame import Frame, tidy_numbers
from inlapy.formula.options import option, positive
from inlapy.formula.syntax import Node
from inlapy.latent.levels import Axis, check_level_count
from inlapy.latent.prior import Context, Extension, LinearMap
from inlapy.latent.random_walk import SecondOrderWalk
from inlapy.support.arrays import Floats, Integers

# The default spacing is 1, 2 or 5 times a power of ten, and gives from this many intervals to 2.5 times as many.
FEWEST_INTERVALS = 20
# In fitted ranges. A value further outside than this is more likely a mistake of units than a question.
FURTHEST = 2.0


class Smooth(SecondOrderWalk, name="smooth"):
    """f is straight between knots, and its values there follow a scaled `rw2` (Lindgren and Rue, 2008).

    The knots are the multiples of `spacing` that span the covariate. Beyond them the walk goes on.
    """

    options = ("spacing", "scale")

    def __init__(self, call: Node, context: Context) -> None:
        self.call = call
        span = float(np.ptp(context.frame.numbers(self.single_index())))
        if not span:
            raise call.error("The covariate has only one value, so it has no effect to estimate.")
        self.spacing = positive(option(call, "spacing", _round_spacing(span)), "spacing=")
        check_level_count(span / self.spacing, call.text)
        super().__init__(call, context)

    def _read_axis(self, frame: Frame) -> None:
        """The levels are the numbers of the knots."""
        knots = self._positions(frame)
        self.axis = Axis(np.arange(knots.min(), knots.max() + 1), 1.0)

    @property
    def labels(self) -> tuple[np.ndarray, ...]:
        return (tidy_numbers(self.spacing * self.axis.values),)

    def _steps(self, frame: Frame) -> Floats:
        return np.round(frame.numbers(self.index) / self.spacing, 9)

    def _positions(self, frame: Frame) -> Floats:
        steps = self._steps(frame)
        return np.column_stack([np.floor(steps), np.ceil(steps)]).ravel()

    def locate(self, frame: Frame) -> Integers:
        return super().locate(frame).reshape(-1, 2)

    def loadings(self, frame: Frame) -> Floats:
        along = self._steps(frame) % 1
        return np.column_stack([1 - along, along])

    def extension(self, frame: Frame) -> Extension:
        """A row may lie between a fitted knot and a new one, so the new nodes begin with copies of the fitted."""
        low, high = self.labels[0][[0, -1]]
        values = frame.numbers(self.index)
        near = np.abs(values - np.clip(values, low, high)) <= FURTHEST * (high - low)
        frame.require(near, f"{self.call.text} was fitted from {low:g} to {high:g} and reaches only near that", values)
        beyond = super().extension(frame)

        def conditional(parameters: Sequence[float]) -> tuple[LinearMap, LinearMap]:
            carry, colour = beyond.conditional(parameters)
            return (
                lambda nodes: np.vstack([nodes, carry(nodes)]),
                lambda noise: np.vstack([0 * noise[: self.size], colour(noise[self.size :])]),
            )

        codes = np.where(beyond.codes >= 0, self.size + beyond.codes, self.locate(frame).ravel())
        return Extension(codes, self.size + beyond.size, conditional)


def _round_spacing(span: float) -> str:
    widest = span / FEWEST_INTERVALS
    power = math.floor(math.log10(widest))
    return f"{max((digit for digit in (2, 5) if digit * 10.0**power <= widest), default=1)}e{power}"
