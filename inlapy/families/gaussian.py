"""Normal errors."""

import numpy as np
from scipy.special import ndtr

from inlapy.families.family import Family, Observations, Parameters
from inlapy.formula.syntax import Node
from inlapy.hyperpriors import sd_prior_of
from inlapy.support.arrays import Floats


class Gaussian(Family, names=("gaussian", "normal")):
    """y ~ N(eta, sd^2 / weight). By default P(sd > 3 s) = 0.01, where s is the response's own spread."""

    options = ("prior",)
    counts = False

    def __init__(self, call: Node, data: Observations) -> None:
        self.parameters = {"sd": sd_prior_of(call, default_noise_prior(data))}

    def log_density(self, data: Observations, eta: Floats, values: Parameters) -> Floats:
        return -0.5 * data.exposure * ((data.response - eta) / values[0]) ** 2 - np.log(values[0])

    def constant(self, data: Observations) -> Floats:
        return 0.5 * np.log(data.exposure / (2 * np.pi))

    def derivatives(self, data: Observations, eta: Floats, values: Parameters) -> tuple[Floats, Floats]:
        precision = data.exposure / values[0] ** 2
        return precision * (data.response - eta), precision

    def third_derivative(self, data: Observations, eta: Floats, values: Parameters) -> Floats:
        return np.zeros_like(eta)

    def parameter_derivatives(self, data: Observations, eta: Floats, values: Parameters) -> list[tuple[Floats, ...]]:
        score, weight = self.derivatives(data, eta, values)
        return [((score * (data.response - eta) - 1) / values[0], -2 * score / values[0], -2 * weight / values[0])]

    def cumulative(self, data: Observations, eta: Floats, values: Parameters) -> Floats:
        return ndtr((data.response - eta) * np.sqrt(data.exposure) / values[0])

    def guess(self, data: Observations) -> Floats:
        return data.response

    def variance(self, exposure: Floats, eta: Floats, values: Parameters) -> Floats:
        return values[0] ** 2 / exposure

    def simulate(self, exposure: Floats, eta: Floats, values: Parameters, rng: np.random.Generator) -> Floats:
        return rng.normal(eta, values[0] / np.sqrt(exposure))

    def rate(self, eta: Floats) -> Floats:
        return eta

    def rate_moments(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        return mean, variance


def default_noise_prior(data: Observations) -> str:
    return f"pc({3 * _spread(data):.2g}, 0.01)"


def _spread(data: Observations) -> float:
    """1 for a response that is absent or constant, whose computed spread would be rounding error."""
    if (data.response == data.response[:1]).all():
        return 1.0
    centred = data.response - np.average(data.response, weights=data.exposure)
    return float(np.sqrt(np.mean(data.exposure * centred**2))) or 1.0
