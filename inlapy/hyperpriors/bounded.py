"""Priors of a parameter between two bounds, such as rho. A new one is a class and a branch of `read_bounded_prior`."""

import math

from scipy.special import betaln, expit

from inlapy.formula.options import number, numbers_of
from inlapy.formula.syntax import Node
from inlapy.hyperpriors.arguments import positive_numbers, read_normal, unknown_prior
from inlapy.hyperpriors.hyperprior import Fixed, HyperPrior, Parameter
from inlapy.support.arrays import Floats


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
