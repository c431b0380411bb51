"""Priors of hyperparameters. Each maps an unbounded coordinate theta to the value that users see."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import betaln, expit

from inlapy.errors import unknown
from inlapy.formula.options import check_options, number, numbers_of
from inlapy.formula.syntax import Node
from inlapy.support.arrays import Floats

# Beyond this logit, 1 - phi loses more than half of its digits.
LOGIT_LIMIT = 18.0


class HyperPrior(ABC):
    """`centre` is the theta of a typical prior value, and `bounds` keep theta where arithmetic is accurate."""

    text: str
    centre: float = 0.0
    bounds: tuple[float, float] = (-LOGIT_LIMIT, LOGIT_LIMIT)

    @abstractmethod
    def value(self, theta: Floats) -> Floats:
        """The parameter as reported. It rises with theta."""

    @abstractmethod
    def value_and_slope(self, theta: float) -> tuple[float, float]:
        """The value and its derivative by theta."""

    @abstractmethod
    def log_density(self, theta: float) -> tuple[float, float]:
        """The normalised log density of theta, and its derivative."""


@dataclass(frozen=True)
class Fixed:
    value: float
    text: str


Parameter = HyperPrior | Fixed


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


class Bounded(HyperPrior):
    """theta is the logit of the position between `low` and `high`."""

    low: float
    high: float

    def value(self, theta: Floats) -> Floats:
        return self.low + (self.high - self.low) * expit(theta)

    def value_and_slope(self, theta: float) -> tuple[float, float]:
        share, width = 1 / (1 + math.exp(-theta)), self.high - self.low
        return self.low + width * share, width * share * (1 - share)


class Beta(Bounded):
    def __init__(self, a: float, b: float, low: float, high: float) -> None:
        self.a, self.b, self.low, self.high = a, b, low, high
        span = f"({low:.4g}, {high:.4g})"
        self.text = f"uniform{span}" if a == b == 1 else f"beta({a:g}, {b:g}) over {span}"
        self.centre, self.constant = math.log(a / b), -float(betaln(a, b))

    def log_density(self, theta: float) -> tuple[float, float]:
        total = self.a + self.b
        density = self.constant + self.a * theta - total * math.log1p(math.exp(theta))
        return density, self.a - total / (1 + math.exp(-theta))


class LogitNormal(Bounded):
    """Over (-1, 1), theta is log((1 + rho) / (1 - rho)), the scale of R-INLA's prior."""

    def __init__(self, mean: float, sd: float, low: float, high: float) -> None:
        self.centre, self.sd, self.low, self.high = mean, sd, low, high
        self.text = f"normal({mean:g}, {sd:.4g}) on the logit over ({low:.4g}, {high:.4g})"

    def log_density(self, theta: float) -> tuple[float, float]:
        score = (theta - self.centre) / self.sd
        return -0.5 * score**2 - math.log(self.sd * math.sqrt(2 * math.pi)), -score / self.sd


def read_sd_prior(node: Node | None, default: Parameter | None = None) -> Parameter:
    if node is None:
        return default or PenalisedSd(1, 0.01)
    if node.is_call("pc"):
        return PenalisedSd(*read_tail(node, math.inf))
    if node.is_call("gamma"):
        shape, rate = positive_numbers(node, "shape", "rate")
        return GammaPower(shape, rate, power=-2)
    if node.is_call("fixed"):
        check_options(node, ("sd", "precision"))
        if node.arguments or len(node.options) != 1:
            raise node.error("Say which it is: fixed(sd=...) or fixed(precision=...).")
        (kind,) = node.options
        (value,) = positive_numbers(node, kind)
        return Fixed(value if kind == "sd" else value**-0.5, node.text)
    raise unknown_prior(node, "pc(u, a)", "gamma(shape, rate)", "fixed(sd=...)")


def read_bounded_prior(node: Node, name: str, low: float, high: float) -> Parameter:
    """The prior of a parameter whose valid range is the open interval (low, high)."""
    if node.is_call("beta"):
        a, b = positive_numbers(node, "a", "b")
        return Beta(a, b, low, high)
    if node.is_call("normal"):
        return LogitNormal(*read_normal(node), low, high)
    if node.is_call("uniform"):
        first, last = numbers_of(node, "low", "high") if node.arguments or node.options else (low, high)
        if first < low - 1e-9 or last > high + 1e-9 or max(first, low) >= min(last, high):
            raise node.error(f"The range of {name} must lie within ({low:.4g}, {high:.4g}).")
        return Beta(1, 1, max(first, low), min(last, high))
    if node.kind in ("call", "name") and not node.is_call("fixed"):
        raise unknown_prior(node, "uniform(low, high)", "beta(a, b)", "normal(mean, sd)", "fixed(value)")
    value = numbers_of(node, name)[0] if node.is_call("fixed") else number(node, name)
    if not low < value < high:
        raise node.error(f"{name} must lie strictly between {low:.4g} and {high:.4g}.")
    return Fixed(value, f"fixed({value:g})")


def read_normal(node: Node) -> tuple[float, float]:
    if not node.is_call("normal"):
        raise unknown_prior(node, "normal(mean, sd)")
    mean, sd = numbers_of(node, "mean", "sd")
    if not 1e-100 < sd < 1e100:
        raise node.error("The sd of normal(mean, sd) must be positive.")
    return mean, sd


def normal_text(mean: float, sd: float) -> str:
    return "flat" if math.isinf(sd) else f"normal({mean:g}, {sd:.4g})"


def read_tail(node: Node, highest: float) -> tuple[float, float]:
    """The limit and the probability of pc(u, a)."""
    limit, probability = positive_numbers(node, "u", "a")
    if probability >= 1 or limit >= highest:
        below = f", and u is below {highest:g}" if math.isfinite(highest) else ""
        raise node.error(f"In pc(u, a), a is a probability between 0 and 1{below}.")
    return limit, probability


def positive_numbers(node: Node, *names: str) -> list[float]:
    values = numbers_of(node, *names)
    if not all(1e-100 < value < 1e100 for value in values):
        raise node.error(f"In {node.value}(), {' and '.join(names)} must be positive.")
    return values


def unknown_prior(node: Node, *forms: str) -> Exception:
    names = [form.partition("(")[0] for form in forms]
    start = f"{unknown('prior', node.value, names)} " if node.kind == "call" else ""
    return node.error(f"{start}Here a prior is {' or '.join(forms)}.")
