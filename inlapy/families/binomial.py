"""Successes out of a known number of trials."""

import numpy as np
from scipy.special import betainc, expit, gammaln, ndtr

from inlapy.families.family import Family, Observations, Parameters
from inlapy.support.arrays import Booleans, Floats

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(21)
# Past this variance of eta the logistic curve is too sharp a step for those nodes.
_WIDE_VARIANCE = 2.0
_LOGISTIC_GRID = np.linspace(-60, 30, 151)


class Binomial(Family, names=("binomial",)):
    """y ~ Binomial(E, 1 / (1 + exp(-eta))): the exposure is the number of trials, 1 by default."""

    def log_density(self, data: Observations, eta: Floats, values: Parameters) -> Floats:
        return data.response * eta - data.exposure * np.logaddexp(0, eta)

    def constant(self, data: Observations) -> Floats:
        return gammaln(data.exposure + 1) - gammaln(data.response + 1) - gammaln(data.exposure - data.response + 1)

    def derivatives(self, data: Observations, eta: Floats, values: Parameters) -> tuple[Floats, Floats]:
        mean = data.exposure * expit(eta)
        return data.response - mean, mean * expit(-eta)

    def third_derivative(self, data: Observations, eta: Floats, values: Parameters) -> Floats:
        return self.derivatives(data, eta, values)[1] * np.tanh(eta / 2)

    def cumulative(self, data: Observations, eta: Floats, values: Parameters) -> Floats:
        failures = data.exposure - data.response
        return np.where(failures > 0, betainc(failures, data.response + 1, expit(-eta)), 1.0)

    def guess(self, data: Observations) -> Floats:
        return np.log((data.response + 0.5) / (data.exposure - data.response + 0.5))

    def variance(self, exposure: Floats, eta: Floats, values: Parameters) -> Floats:
        return exposure * expit(eta) * expit(-eta)

    def simulate(self, exposure: Floats, eta: Floats, values: Parameters, rng: np.random.Generator) -> Floats:
        """A fraction of a trial is a whole trial with that probability, which keeps the mean."""
        whole, chance = np.floor(exposure), expit(eta)
        successes = rng.binomial(whole.astype(np.int64), chance)
        return (successes + (rng.random(successes.shape) < (exposure - whole) * chance)).astype(float)

    def rate(self, eta: Floats) -> Floats:
        return expit(eta)

    def rate_moments(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        rates = expit(mean[..., None] + np.sqrt(variance)[..., None] * _NODES)
        weights = _WEIGHTS / _WEIGHTS.sum()
        centre = rates @ weights
        centre, spread = np.asarray(centre), np.asarray((rates - centre[..., None]) ** 2 @ weights)
        mean, variance = np.broadcast_arrays(mean, variance)
        wide = variance > _WIDE_VARIANCE
        centre[wide], spread[wide] = _wide_moments(mean[wide], variance[wide])
        return centre, spread

    def escapes(self, data: Observations) -> Floats:
        return super().escapes(data) + (data.response == data.exposure)

    def rule(self, data: Observations) -> tuple[Booleans, str]:
        return data.response <= data.exposure, "A binomial count must not exceed its trials (exposure=, 1 by default)"


def _wide_moments(mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """By parts, E F(eta)^k is the integral of P(eta > x) against (F^k)'(x), which the trapezoid rule takes to rounding.

    F is the logistic curve. The rarer outcome is integrated, so that a small variance keeps its digits.
    """
    curve = expit(_LOGISTIC_GRID)
    weights = curve * expit(-_LOGISTIC_GRID) * (_LOGISTIC_GRID[1] - _LOGISTIC_GRID[0])
    beyond = ndtr((-np.abs(mean)[:, None] - _LOGISTIC_GRID) / np.sqrt(variance)[:, None])
    rarer = beyond @ weights
    return np.where(mean > 0, 1 - rarer, rarer), beyond @ (2 * curve * weights) - rarer**2
