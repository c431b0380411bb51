"""The stationary autoregression of first order."""

from collections.abc import Sequence

import numpy as np

from inlapy.arrays import Floats
from inlapy.errors import DataError
from inlapy.formula.options import flag
from inlapy.formula.syntax import Node
from inlapy.hyperpriors import Fixed, LogitNormal, read_bounded_prior
from inlapy.latent.fixed import SLOPE_SD
from inlapy.latent.penalties import Penalties
from inlapy.latent.prior import Context, with_scale
from inlapy.latent.series import Series

# R-INLA's default: precision 0.15 on log((1 + rho) / (1 - rho)).
DEFAULT_LOGIT_SD = 0.15**-0.5


class Autoregression(Series, name="ar1"):
    """Cov(x_s, x_t) = sd^2 rho^|s - t|, around intercept + slope * t when there is a trend, with t = 1, 2, ...

    With r = rho^h over a spacing h, x'Qx sd^2 = sum x_i^2 + sum [r^2 (x_i^2 + x_j^2) - 2 r x_i x_j] / (1 - r^2),
    the second sum over neighbours. So each distinct spacing brings two penalties.
    """

    options = ("rho", "trend")
    independent_penalties = False

    def __init__(self, call: Node, context: Context) -> None:
        super().__init__(call, context)
        lowest = -1.0 if self._has_whole_spacings() else 0.0
        rho = call.options.get("rho")
        setting = read_bounded_prior(rho, "rho", lowest, 1) if rho else LogitNormal(0, DEFAULT_LOGIT_SD, lowest, 1)
        self.parameters["rho"] = setting
        self.may_be_negative = (setting.value if isinstance(setting, Fixed) else setting.value(np.array(-50.0))) < 0
        if flag(call, "trend", False):
            self.coefficients = ("intercept", "slope")
            self.trend_priors = [(0.0, SLOPE_SD)] * 2
        self.assemble()

    def _has_whole_spacings(self) -> bool:
        return bool((self.distance == np.round(self.distance)).all())

    def structure(self) -> Penalties:
        if self.may_be_negative and not self._has_whole_spacings():
            raise DataError(f"{self.call.text} has no value between whole steps unless rho=uniform(0, 1) or the like.")
        self.spacings, kind = np.unique(np.diff(self.distance), return_inverse=True)
        size, count = len(self.distance), len(self.spacings)
        every, left, right = np.arange(size), np.arange(size - 1), np.arange(1, size)
        rows, columns = np.concatenate([every, left, right, left, right]), np.r_[every, left, right, right, left]
        which = np.concatenate([0 * every, 1 + kind, 1 + kind, 1 + count + kind, 1 + count + kind])
        return Penalties(size, 1 + 2 * count, rows, columns, np.ones(len(rows)), which).summed()

    def structure_weights(self, values: Sequence[float]) -> tuple[Floats, Floats]:
        sd, rho = values
        linked = rho**self.spacings
        change = self.spacings * rho ** (self.spacings - 1)
        inflation = 1 / (1 - linked**2)
        shape = np.concatenate([[1.0], linked**2 * inflation, -linked * inflation])
        slopes = np.concatenate([[0.0], 2 * linked * change * inflation**2, -(1 + linked**2) * change * inflation**2])
        return with_scale(sd, shape, slopes)

    def trend(self) -> Floats:
        return np.vander(self.distance + 1, 2, increasing=True) if self.coefficients else super().trend()
