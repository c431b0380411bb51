"""Overdispersed counts."""

import math

import numpy as np
from scipy.special import betainc, digamma, gammaln, polygamma, xlogy

from inlapy.families.family import Family, Observations, Parameters
from inlapy.families.poisson import LARGEST_MEAN
from inlapy.formula.options import option
from inlapy.formula.syntax import Node
from inlapy.hyperpriors import Fixed, GammaPower, Parameter, Positive, positive_numbers, unknown_prior
from inlapy.support.arrays import Floats

# From here on Stirling's series is exact to rounding, while differences of log-gamma values lose digits.
LARGE_SIZE = 100.0


class NegativeBinomial(Family, names=("negative_binomial", "nbinomial", "negbin", "negativebinomial")):
    """The mean is mu = E exp(eta) and the variance mu + mu^2 / size."""

    options = ("size",)

    def __init__(self, call: Node, data: Observations) -> None:
        self.parameters = {"size": _read_size(option(call, "size", "pc(7)"))}

    def log_density(self, data: Observations, eta: Floats, values: Parameters) -> Floats:
        count, size = data.response, values[0]
        rising = (count + size - 0.5) * np.log1p(count / size) + _stirling(count + size) - _stirling(size)
        crowding = (count + size) * np.log1p(data.exposure * np.exp(eta) / size)
        return count * (eta - data.log_ratio) + rising - crowding

    def constant(self, data: Observations) -> Floats:
        return xlogy(data.response, data.response) - data.response - gammaln(data.response + 1)

    def derivatives(self, data: Observations, eta: Floats, values: Parameters) -> tuple[Floats, Floats]:
        mean = data.exposure * np.exp(eta)
        kept = values[0] / (values[0] + mean)
        return (data.response - mean) * kept, (1 + data.response / values[0]) * mean * kept**2

    def third_derivative(self, data: Observations, eta: Floats, values: Parameters) -> Floats:
        mean = data.exposure * np.exp(eta)
        return -self.derivatives(data, eta, values)[1] * (values[0] - mean) / (values[0] + mean)

    def parameter_derivatives(self, data: Observations, eta: Floats, values: Parameters) -> list[tuple[Floats, ...]]:
        count, size, mean = data.response, values[0], data.exposure * np.exp(eta)
        excess = (count - mean) / (size + mean)
        # log1p loses its digits near -1, where the mean dwarfs the count and the size.
        log_ratio = np.where(excess > -0.5, np.log1p(np.maximum(excess, -0.5)), np.log((count + size) / (size + mean)))
        density = log_ratio - excess + _log_minus_digamma(size) - _log_minus_digamma(count + size)
        weight = mean * (2 * size * mean + count * (mean - size)) / (size + mean) ** 3
        return [(density, excess * mean / (size + mean), weight)]

    def cumulative(self, data: Observations, eta: Floats, values: Parameters) -> Floats:
        # The complement keeps its digits where the size dwarfs the mean.
        mean = data.exposure * np.exp(eta)
        return 1 - betainc(data.response + 1, values[0], 1 / (1 + values[0] / mean))

    def guess(self, data: Observations) -> Floats:
        return np.log((data.response + 0.5) / data.exposure)

    def variance(self, exposure: Floats, eta: Floats, values: Parameters) -> Floats:
        return exposure * np.exp(eta) * (1 + exposure * np.exp(eta) / values[0])

    def simulate(self, exposure: Floats, eta: Floats, values: Parameters, rng: np.random.Generator) -> Floats:
        mean = exposure * np.exp(eta)
        frailty = rng.gamma(values[0], 1 / values[0], np.broadcast(mean, values[0]).shape)
        return rng.poisson(np.minimum(mean * frailty, LARGEST_MEAN)).astype(float)


class PenalisedSize(Positive):
    """The distance from Poisson, sqrt(2 (log size - digamma size)), is exponential: R-INLA's pc.mgamma."""

    bounds = (-12.0, 36.0)

    def __init__(self, rate: float) -> None:
        self.text, self.rate, self.centre = f"pc({rate:g})", rate, 2 * math.log(rate)

    def log_density(self, theta: float) -> tuple[float, float]:
        size = math.exp(theta)
        half_square = float(_log_minus_digamma(size))
        if size < LARGE_SIZE:
            fall = size * float(polygamma(1, size)) - 1
            bend = fall + 1 + size**2 * float(polygamma(2, size))
        else:
            fall = 1 / (2 * size) + 1 / (6 * size**2) - 1 / (30 * size**4)
            bend = -1 / (2 * size) - 1 / (3 * size**2) + 2 / (15 * size**4)
        distance = math.sqrt(2 * half_square)
        density = math.log(self.rate * fall / distance) - self.rate * distance
        return density, bend / fall + fall / distance**2 + self.rate * fall / distance


def _read_size(node: Node) -> Parameter:
    if node.is_call("pc"):
        return PenalisedSize(*positive_numbers(node, "rate"))
    if node.is_call("gamma"):
        shape, rate = positive_numbers(node, "shape", "rate")
        return GammaPower(shape, rate, power=1)
    if node.is_call("fixed"):
        return Fixed(positive_numbers(node, "size")[0], node.text)
    raise unknown_prior(node, "pc(rate)", "gamma(shape, rate)", "fixed(size)")


def _stirling(x: Floats) -> Floats:
    """log Gamma(x) - (x - 1/2) log x + x - log(2 pi) / 2."""
    direct = gammaln(x) - (x - 0.5) * np.log(x) + x - 0.5 * math.log(2 * math.pi)
    return np.where(x < LARGE_SIZE, direct, (1 / 12 - (1 / 360 - 1 / (1260 * x * x)) / (x * x)) / x)


def _log_minus_digamma(x: Floats | float) -> Floats:
    series = (0.5 + (1 / 12 - (1 / 120 - 1 / (252 * x * x)) / (x * x)) / x) / x
    return np.where(x < LARGE_SIZE, np.log(x) - digamma(x), series)
