"""Priors of a positive parameter, such as an sd. A new one is a class and a reader under `@sd_prior`."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import betaln, expit, logit

from inlapy.formula.options import check_options, numbers_of, option
from inlapy.formula.syntax import Node
from inlapy.hyperpriors.arguments import positive_numbers, read_tail, unknown_prior
from inlapy.hyperpriors.hyperprior import LOGIT_LIMIT, Fixed, HyperPrior, Parameter
from inlapy.support.arrays import Floats

DEFAULT_SD_PRIOR = "pc(1, 0.01)"
Reader = Callable[[Node], Parameter]
# By the form in which messages show each.
_READERS: dict[str, Reader] = {}


def sd_prior(form: str) -> Callable[[Reader], Reader]:
    """Let formulas write this form, such as "pc(u, a)", as the prior of any sd."""
    return lambda reader: _READERS.setdefault(form, reader)


def read_sd_prior(node: Node) -> Parameter:
    for form, reader in _READERS.items():
        if node.is_call(form.partition("(")[0]):
            return reader(node)
    raise unknown_prior(node, *_READERS)


def sd_prior_of(call: Node, default: str = DEFAULT_SD_PRIOR) -> Parameter:
    """The `prior=` of a term or a family."""
    return read_sd_prior(option(call, "prior", default))


class Positive(HyperPrior):
    """theta is the logarithm."""

    bounds = (-30.0, 30.0)
    # Whether the value has a positive density at zero.
    reaches_zero = False

    def centre_on(self, centre: float) -> None:
        """Widen the bounds if need be, so that they cut nothing off a prior in very large or small units."""
        self.centre, self.bounds = centre, (min(self.bounds[0], centre - 25), max(self.bounds[1], centre + 25))

    def value(self, theta: Floats) -> Floats:
        return np.exp(theta)

    def value_and_slope(self, theta: float) -> tuple[float, float]:
        value = math.exp(theta)
        return value, value

    def coordinate(self, value: float) -> float:
        """The theta of a value, or the nearest within the bounds."""
        return min(max(math.log(value), self.bounds[0]), self.bounds[1])


class PenalisedSd(Positive):
    """sd is exponential with P(sd > limit) = probability (Simpson, Rue, Riebler, Martins and Sørbye, 2017)."""

    reaches_zero = True

    def __init__(self, limit: float, probability: float) -> None:
        self.text = f"pc({limit:g}, {probability:g})"
        self.rate = -math.log(probability) / limit
        self.centre_on(-math.log(self.rate))

    def log_density(self, theta: float) -> tuple[float, float]:
        scaled = self.rate * math.exp(theta)
        return theta - self.centre - scaled, 1 - scaled


class GammaPower(Positive):
    """value ** power is Gamma(shape, rate). A power of -2 puts the prior on the precision of an sd."""

    def __init__(self, shape: float, rate: float, power: float) -> None:
        self.text = f"gamma({shape:g}, {rate:g})"
        self.shape, self.rate, self.power = shape, rate, power
        self.is_on_precision = power == -2
        self.centre_on(math.log(shape / rate) / power)
        self.constant = shape * math.log(rate) - math.lgamma(shape) + math.log(abs(power))

    def log_density(self, theta: float) -> tuple[float, float]:
        scaled = self.rate * math.exp(self.power * theta)
        return self.constant + self.shape * self.power * theta - scaled, self.power * (self.shape - scaled)


class HalfNormal(Positive):
    """sd is the size of a N(0, scale^2) variable."""

    reaches_zero = True

    def __init__(self, scale: float) -> None:
        self.text = f"half_normal({scale:g})"
        self.centre_on(math.log(scale))

    def log_density(self, theta: float) -> tuple[float, float]:
        square = math.exp(2 * (theta - self.centre))
        return math.log(2 / math.pi) / 2 + theta - self.centre - square / 2, 1 - square


class HalfStudent(Positive):
    """sd is the size of `scale` times a Student variable (Gelman, 2006). One degree of freedom is the half-Cauchy."""

    reaches_zero = True

    def __init__(self, freedom: float, scale: float) -> None:
        self.text = f"half_cauchy({scale:g})" if freedom == 1 else f"half_t({freedom:g}, {scale:g})"
        self.freedom = freedom
        self.centre_on(math.log(scale))
        self.constant = math.log(2 / math.sqrt(freedom)) - float(betaln(freedom / 2, 0.5))

    def log_density(self, theta: float) -> tuple[float, float]:
        ratio = math.exp(2 * (theta - self.centre)) / self.freedom
        density = self.constant + theta - self.centre - (self.freedom + 1) / 2 * math.log1p(ratio)
        return density, 1 - (self.freedom + 1) * ratio / (1 + ratio)


class UniformSd(Positive):
    """sd = low + (high - low) expit(theta - centre), with centre = log(high - low).

    Well below its upper limit theta is then log(sd - low), which is the scale that the engines expect of an sd.
    """

    def __init__(self, low: float, high: float) -> None:
        self.text = f"uniform({low:g}, {high:g})"
        self.low = low
        self.width = high - low
        self.reaches_zero = low == 0
        self.centre_on(math.log(self.width))
        self.bounds = (self.centre - LOGIT_LIMIT if low else self.bounds[0], self.centre + LOGIT_LIMIT)

    def value(self, theta: Floats) -> Floats:
        return self.low + self.width * expit(theta - self.centre)

    def value_and_slope(self, theta: float) -> tuple[float, float]:
        share = 1 / (1 + math.exp(self.centre - theta))
        return self.low + self.width * share, self.width * share * (1 - share)

    def coordinate(self, value: float) -> float:
        share = np.clip((value - self.low) / self.width, 0, 1)
        return float(np.clip(self.centre + logit(share), *self.bounds))

    def log_density(self, theta: float) -> tuple[float, float]:
        odds = math.exp(theta - self.centre)
        return theta - self.centre - 2 * math.log1p(odds), (1 - odds) / (1 + odds)


@sd_prior("pc(u, a)")
def _read_penalised(node: Node) -> Parameter:
    return PenalisedSd(*read_tail(node, math.inf))


@sd_prior("gamma(shape, rate)")
def _read_gamma(node: Node) -> Parameter:
    shape, rate = positive_numbers(node, "shape", "rate")
    return GammaPower(shape, rate, power=-2)


@sd_prior("half_normal(scale)")
def _read_half_normal(node: Node) -> Parameter:
    return HalfNormal(*positive_numbers(node, "scale"))


@sd_prior("half_t(df, scale)")
def _read_half_student(node: Node) -> Parameter:
    freedom, scale = positive_numbers(node, "df", "scale")
    if freedom < 1:
        raise node.error("In half_t(df, scale), df is at least 1, which is the half-Cauchy.")
    return HalfStudent(freedom, scale)


@sd_prior("half_cauchy(scale)")
def _read_half_cauchy(node: Node) -> Parameter:
    return HalfStudent(1, *positive_numbers(node, "scale"))


@sd_prior("uniform(low, high)")
def _read_uniform(node: Node) -> Parameter:
    low, high = numbers_of(node, "low", "high")
    if low < 0 or not 1e-100 < high - low < 1e100:
        raise node.error("In uniform(low, high) on an sd, low is 0 or more and high is above it.")
    return UniformSd(low, high)


@sd_prior("fixed(sd=...)")
def _read_fixed(node: Node) -> Parameter:
    check_options(node, ("sd", "precision"))
    if node.arguments or len(node.options) != 1:
        raise node.error("Say which it is: fixed(sd=...) or fixed(precision=...).")
    (kind,) = node.options
    (value,) = positive_numbers(node, kind)
    return Fixed(value if kind == "sd" else value**-0.5, node.text)
