"""A smooth curve over one index, for priors that let such a curve change through time."""

import math

import numpy as np
from scipy import sparse

from inlapy.formula.frame import Frame, tidy_numbers
from inlapy.formula.options import positive
from inlapy.formula.syntax import Node
from inlapy.latent.levels import check_level_count
from inlapy.latent.penalties import Penalties
from inlapy.support.arrays import Floats, Integers

# A quadratic B-spline has this many pieces at any point.
PIECES = 3
# In intervals. A position this far beyond the last is there by rounding.
ROUNDING = 1e-9


class Splines:
    """Quadratic B-splines over a call's first index, which lie `spacing=` apart (Eilers and Marx, 1996).

    Their coefficients have correlation exp(-distance / `reach=`). `copies` is how many curves the prior holds.
    """

    def __init__(self, call: Node, frame: Frame, copies: int) -> None:
        self.call = call
        self.spacing = positive(call.options["spacing"], "spacing=")
        positions = frame.numbers(call.arguments[0])
        self.start = positions.min()
        span = np.ptp(positions) / self.spacing
        check_level_count((span + PIECES) * copies, call.text)
        self.intervals = max(1, math.ceil(span - ROUNDING))
        self.middles = tidy_numbers(self.start + self.spacing * (np.arange(self.intervals + PIECES - 1) - 0.5))
        self.whitening = exponential_whitening(self.middles, positive(call.options["reach"], "reach="))
        self.penalties = Penalties.of(self.whitening.T @ self.whitening)

    def __len__(self) -> int:
        return len(self.middles)

    def locate(self, frame: Frame) -> Integers:
        """The three splines that bear on each row."""
        return self._intervals(frame)[0][:, None] + np.arange(PIECES)

    def heights(self, frame: Frame) -> Floats:
        """Their values there, which add up to 1."""
        through = self._intervals(frame)[1]
        return np.column_stack([(1 - through) ** 2 / 2, 0.5 + through * (1 - through), through**2 / 2])

    def _intervals(self, frame: Frame) -> tuple[Integers, Floats]:
        """Each row's interval between knots, and how far through it the row lies."""
        index = self.call.arguments[0]
        values = frame.numbers(index)
        steps = (values - self.start) / self.spacing
        end = self.start + self.spacing * self.intervals
        rule = f"For a {self.call.value}(), {index.text!r} must lie between {self.start:g} and {end:g}"
        frame.require((steps >= 0) & (steps <= self.intervals + ROUNDING), rule, values)
        first = np.minimum(steps.astype(np.int64), self.intervals - 1)
        return first, steps - first


def exponential_whitening(positions: Floats, reach: float) -> sparse.csr_array:
    """The bidiagonal W that makes W x standard normal when x has covariance exp(-distance / reach)."""
    distances = np.diff(positions) / reach
    scales = np.append(1, (-np.expm1(-2 * distances)) ** -0.5)
    return sparse.csr_array(sparse.diags_array([scales, -np.exp(-distances) * scales[1:]], offsets=[0, -1]))
