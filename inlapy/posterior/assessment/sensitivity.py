"""How far each hyperparameter's prior moves the results, by reweighting the posterior with another prior."""

import math
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

from inlapy.errors import InputError
from inlapy.hyperpriors import HyperPrior
from inlapy.inference.approximation import Approximation
from inlapy.inference.gaussian.mixture import Mixture
from inlapy.inference.marginals import Empirical
from inlapy.inference.mcmc.chains import Chains
from inlapy.lgm.hyperparameters import Label
from inlapy.posterior.assessment.components import effective_share
from inlapy.posterior.effects import Effect
from inlapy.support.arrays import Floats
from inlapy.support.numerics import TINY, as_divisors

COLUMNS = ["q50", "shift", "effect_shift", "effect", "predictor_shift", "sd_change", "flag"]
# No reweighting reaches a prior that is further off than this.
LARGEST_FACTOR = 100
# A normal posterior that moves by 0.7 sd keeps this share. Beyond it the new posterior lies where the points are few.
LEAST_EFFECTIVE_SHARE = 0.6


class _Points(NamedTuple):
    """Weighted states. Means and variances have a row for each, and a column for each effect's level, then each row."""

    weights: Floats
    thetas: Floats
    means: Floats
    variances: Floats | None

    def moments(self, weights: Floats) -> tuple[Floats, Floats]:
        means = weights @ self.means
        within = 0 if self.variances is None else weights @ self.variances
        return means, np.sqrt(as_divisors(within + weights @ (self.means - means) ** 2)) + TINY


def prior_sensitivity(approximation: Approximation, effects: dict[str, Effect], factor: float) -> pd.DataFrame:
    """The other prior is p(theta - log f), which multiplies an sd, or the odds of a bounded parameter, by f."""
    if isinstance(factor, bool) or not isinstance(factor, Real) or not 1 < factor <= LARGEST_FACTOR:
        raise InputError(f"factor= takes a number above 1 and at most {LARGEST_FACTOR}, not {factor!r}.")
    hyperparameters = approximation.model.hyperparameters
    reweighting = _Reweighting(approximation, effects)
    cases = [(place, own) for place in range(len(hyperparameters)) for own in (1 / factor, float(factor))]
    keys = [(*hyperparameters.labels[place], own) for place, own in cases]
    index = pd.MultiIndex.from_tuples(keys, names=[*Label._fields, "factor"])
    return pd.DataFrame([reweighting.row(*case) for case in cases], index, COLUMNS).astype({"flag": bool})


class _Reweighting:
    """Effects come from the design points, and the hyperparameters from their own, larger sample."""

    def __init__(self, approximation: Approximation, effects: dict[str, Effect]) -> None:
        self.priors = approximation.model.hyperparameters.priors
        self.points = _points(approximation, effects)
        self.means, self.sds = self.points.moments(self.points.weights)
        self.names = [
            f"{name}[{label}]" if label else name for name, effect in effects.items() for label in effect.joined_labels
        ]
        self.sample = Empirical(self.points.thetas, self.points.weights)
        if isinstance(approximation, Mixture):
            self.sample = Empirical(approximation.theta_sample, approximation.theta_sample_weights)

    def row(self, place: int, factor: float) -> list[Any]:
        prior = self.priors[place]
        thetas = self.sample.values[:, [place]]
        assert self.sample.weights is not None
        of_sample, sample_share = _reweigh(prior, factor, thetas[:, 0], self.sample.weights)
        of_points, share = _reweigh(prior, factor, self.points.thetas[:, place], self.points.weights)
        before = Empirical(prior.value(thetas), self.sample.weights)
        median = Empirical(before.values, of_sample).quantile(0.5).item()
        shift = (median - before.quantile(0.5).item()) / (before.moments()[1].item() + TINY)
        means, sds = self.points.moments(of_points)
        of_effects, of_rows = np.split(np.abs(means - self.means) / self.sds, [len(self.names)])
        changes = sds / self.sds - 1
        flag = not min(share, sample_share) >= LEAST_EFFECTIVE_SHARE
        worst = self.names[of_effects.argmax()]
        return [median, shift, of_effects.max(), worst, of_rows.max(), changes[np.abs(changes).argmax()], flag]


def _reweigh(prior: HyperPrior, factor: float, thetas: Floats, weights: Floats) -> tuple[Floats, float]:
    """The new weights, and the share of the points that they leave in effect."""
    step = math.log(factor)
    ratios = [prior.log_density(theta - step)[0] - prior.log_density(theta)[0] for theta in thetas.tolist()]
    used = weights > 0
    after = np.zeros(len(weights))
    after[used] = softmax(np.log(weights[used]) + np.array(ratios)[used])
    return after, float(effective_share(weights[used], after[used]))


def _points(approximation: Approximation, effects: dict[str, Effect]) -> _Points:
    def columns(nodes: Floats, row_effects: Floats, rows: Floats) -> Floats:
        parts = [(row_effects if effect.is_row_effect else nodes)[..., effect.places] for effect in effects.values()]
        return np.concatenate([*parts, rows], axis=-1)

    if isinstance(approximation, Mixture):
        moments = columns(approximation.node_moments, approximation.row_effect_moments, approximation.predictor_moments)
        return _Points(approximation.weights, approximation.thetas, moments[0], moments[1])
    assert isinstance(approximation, Chains)
    draws = columns(approximation.nodes.values, approximation.row_effects.values, approximation.rows.values)
    return _Points(np.full(len(draws), 1 / len(draws)), np.concatenate(approximation.thetas), draws, None)
