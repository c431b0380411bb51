"""Priors of a positive parameter, such as an sd. A new one is a class and a reader under `@sd_prior`."""

import math
from collections.abc import Callable

import numpy as np

from inlapy.formula.options import check_options, option
from inlapy.formula.syntax import Node
from inlapy.hyperpriors.arguments import positive_numbers, read_tail, unknown_prior
from inlapy.hyperpriors.hyperprior import Fixed, HyperPrior, Parameter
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

    def centre_on(self, centre: float) -> None:
        """Widen the bounds if need be, so that they cut nothing off a prior in very large or small units."""
        self.centre, self.bounds = centre, (min(self.bounds[0], centre - 25), max(self.bounds[1], centre + 25))

    def value(self, theta: Floats) -> Floats:
        return np.exp(theta)

    def value_and_slope(self, theta: float) -> tuple[float, float]:
        value = math.exp(theta)
        return value, value


class PenalisedSd(Positive):
    """sd is exponential with P(sd > limit) = probability (Simpson, Rue, Riebler, Martins and Sørbye, 2017)."""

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
        self.centre_on(math.log(shape / rate) / power)
        self.constant = shape * math.log(rate) - math.lgamma(shape) + math.log(abs(power))

    def log_density(self, theta: float) -> tuple[float, float]:
        scaled = self.rate * math.exp(self.power * theta)
        return self.constant + self.shape * self.power * theta - scaled, self.power * (self.shape - scaled)


@sd_prior("pc(u, a)")
def _read_penalised(node: Node) -> Parameter:
    return PenalisedSd(*read_tail(node, math.inf))


@sd_prior("gamma(shape, rate)")
def _read_gamma(node: Node) -> Parameter:
    shape, rate = positive_numbers(node, "shape", "rate")
    return GammaPower(shape, rate, power=-2)


@sd_prior("fixed(sd=...)")
def _read_fixed(node: Node) -> Parameter:
    check_options(node, ("sd", "precision"))
    if node.arguments or len(node.options) != 1:
        raise node.error("Say which it is: fixed(sd=...) or fixed(precision=...).")
    (kind,) = node.options
    (value,) = positive_numbers(node, kind)
    return Fixed(value if kind == "sd" else value**-0.5, node.text)
