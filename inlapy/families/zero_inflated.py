"""Counts with more zeros than their family allows (Lambert, 1992): R-INLA's type 1."""

from typing import ClassVar, NamedTuple

import numpy as np
from scipy.special import expit, logit

from inlapy.families.family import Family, Observations, Parameters
from inlapy.families.negative_binomial import NegativeBinomial
from inlapy.families.poisson import Poisson
from inlapy.formula.options import option
from inlapy.formula.syntax import Node
from inlapy.hyperpriors import read_bounded_prior
from inlapy.support.arrays import Floats

# R-INLA's default: mean -1 and precision 0.2 on the logit.
DEFAULT_ZERO_PRIOR = f"normal(-1, {0.2**-0.5!r})"


class _Rows(NamedTuple):
    """s = P(at risk | y, eta), s (1 - s), and the score and the weight of the family without inflation."""

    share: Floats
    spread: Floats
    score: Floats
    weight: Floats


class ZeroInflated(Family):
    """y is a structural zero with probability p, and otherwise follows `base`. The mean is (1 - p) E exp(eta).

    A zero's log likelihood falls from 0 to log p as eta grows, and is convex where it levels off. The derivatives
    are exact there too, so the weight is negative. p is the last parameter.
    """

    base_kind: ClassVar[type[Family]]
    is_concave = False

    def __init__(self, call: Node, data: Observations) -> None:
        self.base = self.base_kind(call, data)
        prior = read_bounded_prior(option(call, "zero_probability", DEFAULT_ZERO_PRIOR), "zero_probability", 0, 1)
        self.parameters = self.base.parameters | {"zero_probability": prior}

    def log_density(self, data: Observations, eta: Floats, values: Parameters) -> Floats:
        """The base's `constant` is 0 at a zero."""
        at_risk = np.log1p(-values[-1]) + self.base.log_density(data, eta, values[:-1])
        return np.where(data.response == 0, np.logaddexp(np.log(values[-1]), at_risk), at_risk)

    def constant(self, data: Observations) -> Floats:
        return self.base.constant(data)

    def _rows(self, data: Observations, eta: Floats, values: Parameters) -> _Rows:
        log_odds = self.base.log_density(data, eta, values[:-1]) - logit(values[-1])
        log_odds = np.where(data.response == 0, log_odds, np.inf)
        share = expit(log_odds)
        # A zero that is surely structural may have a mean whose powers overflow.
        score, weight = np.where(share > 0, self.base.derivatives(data, eta, values[:-1]), 0.0)
        return _Rows(share, share * expit(-log_odds), score, weight)

    def derivatives(self, data: Observations, eta: Floats, values: Parameters) -> tuple[Floats, Floats]:
        share, spread, score, weight = self._rows(data, eta, values)
        return share * score, share * weight - spread * score * score

    def third_derivative(self, data: Observations, eta: Floats, values: Parameters) -> Floats:
        share, spread, score, weight = self._rows(data, eta, values)
        own = np.where(share > 0, self.base.third_derivative(data, eta, values[:-1]), 0.0)
        return share * own + spread * score * ((1 - 2 * share) * score**2 - 3 * weight)

    def parameter_derivatives(self, data: Observations, eta: Floats, values: Parameters) -> list[tuple[Floats, ...]]:
        """Each parameter moves the log odds of s. Those of the base move its score and its weight as well."""
        share, spread, score, weight = self._rows(data, eta, values)
        score_by_odds = spread * score
        weight_by_odds = spread * (weight - (1 - 2 * share) * score**2)
        results: list[tuple[Floats, ...]] = []
        for of_density, of_score, of_weight in self.base.parameter_derivatives(data, eta, values[:-1]):
            new_score = share * of_score + score_by_odds * of_density
            new_weight = share * of_weight - 2 * score_by_odds * of_score + weight_by_odds * of_density
            results.append((share * of_density, new_score, new_weight))
        zero = values[-1]
        odds_by_zero = -1 / (zero * (1 - zero))
        density = (1 - share) / zero - share / (1 - zero)
        return [*results, (density, score_by_odds * odds_by_zero, weight_by_odds * odds_by_zero)]

    def cumulative(self, data: Observations, eta: Floats, values: Parameters) -> Floats:
        return values[-1] + (1 - values[-1]) * self.base.cumulative(data, eta, values[:-1])

    def guess(self, data: Observations) -> Floats:
        return self.base.guess(data)

    def share_at_risk(self, values: Parameters) -> Floats | float:
        return 1 - values[-1]

    def variance(self, exposure: Floats, eta: Floats, values: Parameters) -> Floats:
        own = self.base.variance(exposure, eta, values[:-1])
        return (1 - values[-1]) * (own + values[-1] * (exposure * np.exp(eta)) ** 2)

    def simulate(self, exposure: Floats, eta: Floats, values: Parameters, rng: np.random.Generator) -> Floats:
        is_at_risk = rng.random(np.broadcast(exposure, eta, *values).shape) >= values[-1]
        return self.base.simulate(exposure * is_at_risk, eta, values[:-1], rng)


class ZeroInflatedPoisson(ZeroInflated, names=("zero_inflated_poisson", "zeroinflatedpoisson1")):
    base_kind = Poisson
    options = ("zero_probability",)


class ZeroInflatedNegativeBinomial(ZeroInflated, names=("zero_inflated_negative_binomial", "zeroinflatednbinomial1")):
    base_kind = NegativeBinomial
    options = ("size", "zero_probability")
