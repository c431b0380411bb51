"""Independent effects."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from inlapy.formula.frame import Frame
from inlapy.formula.options import number
from inlapy.formula.syntax import Node
from inlapy.latent import von_mises
from inlapy.latent.levels import levels_present, match_levels
from inlapy.latent.penalties import Penalties
from inlapy.latent.prior import Context, Extension, Prior
from inlapy.support.arrays import Floats


class Iid(Prior, name="iid"):
    """Q = I / sd^2 over the combinations of the indices that are present.

    With `norm=1` it is N(1/n, sd^2) on the unit sphere. That is von Mises-Fisher with kappa = 1 / (sd^2 sqrt(n)), or
    exp(-kappa |b - mu|^2 / 2) around the unit vector mu of equal entries.
    """

    options = ("norm",)

    def __init__(self, call: Node, context: Context) -> None:
        super().__init__(call, context)
        if not call.arguments:
            raise call.error("iid() needs at least one index, as in iid(age, year).")
        self.levels = levels_present(context.frame, self.indices)
        self.penalties = Penalties.diagonal(np.ones(self.level_count))
        self.unit_length = "norm" in call.options
        self.independent_levels = self.independent_penalties = not self.unit_length
        if self.unit_length and (number(call.options["norm"], "norm=") != 1 or self.level_count < 2):
            raise call.options["norm"].error("The only length is norm=1, and it needs at least two levels.")

    def weights(self, values: Sequence[float]) -> tuple[Floats, Floats]:
        weights, slopes = super().weights(values)
        return (weights / self.size**0.5, slopes / self.size**0.5) if self.unit_length else (weights, slopes)

    def log_determinant(self, weights: Floats) -> tuple[float, Floats] | None:
        if not self.unit_length:
            return None
        value, slope = von_mises.log_integral(float(weights[0]), self.size)
        return (self.size - 1) * math.log(2 * math.pi) - 2 * value, np.array([-2 * slope])

    def mean(self) -> Floats:
        return np.full(self.size, self.size**-0.5 * self.unit_length)

    def extension(self, frame: Frame) -> Extension:
        if self.unit_length:
            return super().extension(frame)
        found = match_levels(levels_present(frame, self.indices), [frame.labels(index) for index in self.indices])
        # In order of appearance, so that appending rows leaves the draws of earlier ones unchanged.
        codes, distinct = pd.factorize(found)
        size = len(distinct)
        return Extension(codes, size, lambda _: (lambda nodes: np.zeros((size, nodes.shape[1])), lambda noise: noise))
