"""The stationary autoregression of first order."""

import copy
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from inlapy.errors import DataError
from inlapy.formula.options import computed, flag, is_constant, option
from inlapy.formula.syntax import Node
from inlapy.hyperpriors import Fixed, read_bounded_prior
from inlapy.latent.fixed import SLOPE_PRIOR
from inlapy.latent.levels import Axis
from inlapy.latent.penalties import Penalties
from inlapy.latent.prior import Context, with_scale
from inlapy.latent.series import Series
from inlapy.latent.spike import Spike, read_coefficient_prior
from inlapy.support.arrays import Floats

# R-INLA's default: precision 0.15 on log((1 + rho) / (1 - rho)).
DEFAULT_RHO_PRIOR = f"normal(0, {0.15**-0.5!r})"


class Autoregression(Series, name="ar1"):
    """Cov(x_s, x_t) = sd^2 rho^|s - t|, around intercept + slope * t when there is a trend, with t = 1, 2, ...

    With r = rho^h over a spacing h, x'Qx sd^2 = sum x_i^2 + sum [r^2 (x_i^2 + x_j^2) - 2 r x_i x_j] / (1 - r^2),
    the second sum over neighbours. So each distinct spacing brings two penalties.
    """

    options = ("rho", "trend", "unit")
    independent_penalties = False

    def __init__(self, call: Node, context: Context) -> None:
        super().__init__(call, context)
        lowest = float(computed(call, "lowest_rho", lambda: -1.0 if self._has_whole_spacings() else 0.0))
        parameter = read_bounded_prior(option(call, "rho", DEFAULT_RHO_PRIOR), "rho", lowest, 1)
        self.parameters["rho"] = parameter
        least = parameter.value if isinstance(parameter, Fixed) else parameter.value(np.array(-50.0))
        self.may_be_negative = least < 0
        trend = option(call, "trend", "False")
        if trend.kind == "call" or flag(call, "trend", False):
            self.coefficients = ("intercept", "slope")
            prior = trend if trend.kind == "call" else option(call, "trend_prior", SLOPE_PRIOR)
            self.trend_priors = [read_coefficient_prior(prior, context)] * 2
        summed = "sum" in call.options and not is_constant(call.options["sum"], None)
        self.conditions_given_trend = summed and any(isinstance(prior, Spike) for prior in self.trend_priors)
        self.assemble()

    def assemble(self) -> None:
        """With point masses, `sum=` conditions the series given its trend, so that the slabs stay as they are stated.

        That divides the density by N(0; 1'Wb, v), with v the variance of the sum. Since 1'x = 0, it equals a further
        penalty [(1'x)^2 - (1'x - 1'Wb)^2] / v, in which form the precision stays positive definite.
        """
        super().assemble()
        if self.conditions_given_trend:
            ones, totals = (
                np.append(np.ones(self.level_count), [0, 0]),
                np.append(0 * self.distance, self.trend().sum(axis=0)),
            )
            cross = np.outer(ones, totals)
            self.penalties = Penalties.stack([self.penalties, Penalties.of(cross + cross.T - np.outer(totals, totals))])
            self.lags, self.lag_counts = np.unique(np.abs(self.distance[:, None] - self.distance), return_counts=True)

    def decoupled(self) -> tuple[Penalties, sparse.csr_array] | None:
        return None if self.conditions_given_trend else super().decoupled()

    def widened(self, axis: Axis) -> Series:
        plain = copy.copy(self)
        plain.conditions_given_trend = False
        return Series.widened(plain, axis)

    def weights(self, values: Sequence[float]) -> tuple[Floats, Floats]:
        weights, slopes = super().weights(values)
        if not self.conditions_given_trend:
            return weights, slopes
        sd, rho = values
        total = self.lag_counts @ rho**self.lags
        change = self.lag_counts[1:] @ (self.lags[1:] * rho ** (self.lags[1:] - 1))
        weight = 1 / (sd**2 * total)
        return np.append(weights, weight), np.vstack([slopes, [-2 * weight / sd, -weight * change / total]])

    def slab_weight(self, coefficient: str, values: Sequence[float]) -> tuple[float, Floats]:
        """That of one innovation, as in Liu et al. (equation 7)."""
        sd, rho = values
        weight = 1 / (sd**2 * (1 - rho**2))
        return weight, np.array([-2 * weight / sd, 2 * rho * weight / (1 - rho**2)])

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
