"""Poisson counts."""

import numpy as np
from scipy.special import gammaincc, gammaln, xlogy

from inlapy.families.family import Family, Observations, Parameters
from inlapy.support.arrays import Floats

# NumPy refuses larger means; only draws far out in a vague prior reach it.
LARGEST_MEAN = 1e18


class Poisson(Family, names=("poisson",)):
    """y ~ Poisson(E exp(eta)). A fractional count is used as it is, with Gamma(y + 1) for y!."""

    draws_once = True

    def log_density(self, data: Observations, eta: Floats, values: Parameters) -> Floats:
        return data.response * (eta - data.log_ratio + 1) - data.exposure * np.exp(eta)

    def constant(self, data: Observations) -> Floats:
        return xlogy(data.response, data.response) - data.response - gammaln(data.response + 1)

    def derivatives(self, data: Observations, eta: Floats, values: Parameters) -> tuple[Floats, Floats]:
        mean = data.exposure * np.exp(eta)
        return data.response - mean, mean

    def third_derivative(self, data: Observations, eta: Floats, values: Parameters) -> Floats:
        return -data.exposure * np.exp(eta)

    def cumulative(self, data: Observations, eta: Floats, values: Parameters) -> Floats:
        return gammaincc(data.response + 1, data.exposure * np.exp(eta))

    def guess(self, data: Observations) -> Floats:
        return np.log((data.response + 0.5) / data.exposure)

    def variance(self, exposure: Floats, eta: Floats, values: Parameters) -> Floats:
        return exposure * np.exp(eta)

    def simulate(self, exposure: Floats, eta: Floats, values: Parameters, rng: np.random.Generator) -> Floats:
        return rng.poisson(np.minimum(exposure * np.exp(eta), LARGEST_MEAN)).astype(float)
