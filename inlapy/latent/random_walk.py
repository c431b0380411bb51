"""Random walks of first and second order (Rue and Held, 2005, sections 3.3 and 3.4)."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from inlapy.arrays import Floats
from inlapy.formula.options import flag, is_constant
from inlapy.formula.syntax import Node
from inlapy.hyperpriors import read_normal
from inlapy.latent.penalties import Penalties, standardised
from inlapy.latent.prior import Context, Prior
from inlapy.latent.series import Series


class RandomWalk(Series):
    sums_to_zero = True
    order: int

    def __init__(self, call: Node, context: Context) -> None:
        super().__init__(call, context)
        self.scale = 1.0
        if flag(call, "scale", True):
            self.scale = float(standardised(self.structure(), sparse.csc_array(self._polynomials()))[0])

    def structure_weights(self, values: Sequence[float]) -> tuple[Floats, Floats]:
        return Prior.weights(self, values)

    def null_space(self) -> sparse.csc_array:
        flat = np.isinf([sd for _, sd in self.trend_priors])
        free_trend = np.vstack([self.trend(), np.eye(len(flat))])[:, flat]
        return sparse.csc_array(np.hstack([np.pad(self._polynomials(), ((0, len(flat)), (0, 0))), free_trend]))

    def _polynomials(self) -> Floats:
        centred = self.distance - self.distance.mean()
        return np.vander(centred / np.abs(centred).max(), self.order, increasing=True)

    def _squares(self, coefficients: Floats) -> Penalties:
        nodes = np.arange(len(coefficients))[:, None] + np.arange(self.order + 1)
        return Penalties.squares(len(self.axis.values), nodes, coefficients).scaled(self.scale)


class FirstOrderWalk(RandomWalk, name="rw1"):
    """x_(i+1) - x_i ~ N(drift h_i, sd^2 h_i / scale), where h_i is the spacing."""

    options = ("scale", "drift")
    order = 1

    def __init__(self, call: Node, context: Context) -> None:
        super().__init__(call, context)
        # The trend is centred, so that a drift's prior mean leaves the effect's sum alone.
        self.middle = self.distance.mean()
        drift = call.options.get("drift")
        if drift is not None and not is_constant(drift, False):
            self.coefficients = ("drift",)
            self.trend_priors = [(0.0, np.inf) if is_constant(drift, True) else read_normal(drift)]
        self.assemble()

    def structure(self) -> Penalties:
        return self._squares(np.outer(np.diff(self.distance) ** -0.5, [-1.0, 1.0]))

    def trend(self) -> Floats:
        return (self.distance - self.middle)[:, None] if self.coefficients else super().trend()


class SecondOrderWalk(RandomWalk, name="rw2"):
    """Each change of slope is N(0, sd^2 (h_i + h_(i+1)) / (2 scale)) (Lindgren and Rue, 2008)."""

    options = ("scale",)
    order = 2
    fewest_levels = 3

    def __init__(self, call: Node, context: Context) -> None:
        super().__init__(call, context)
        self.assemble()

    def structure(self) -> Penalties:
        spacing = np.diff(self.distance)
        before, after = spacing[:-1], spacing[1:]
        changes = np.column_stack([1 / before, -1 / before - 1 / after, 1 / after])
        return self._squares(changes * np.sqrt(2 / (before + after))[:, None])
