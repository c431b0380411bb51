"""Integration over theta: balanced points through each peak's transport map, weighted by the true Laplace value."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from inlapy.inference.integration import designs
from inlapy.inference.integration.charts import Chart
from inlapy.inference.integration.region import Region, Sample
from inlapy.inference.integration.unweighted import centred_round
from inlapy.lgm.model import Model
from inlapy.support.arrays import Floats, Integers

MOST_ROUNDS = 6
# Rounds are added until the uneven weights leave this much error in any mean, in posterior sd.
WANTED_ERROR = 0.055
# A model with so many operations in one factorisation settles for what the self-check accepts.
COSTLY, ACCEPTED_ERROR = 1e8, 0.1
THETA_SAMPLES = 4096
# A peak with less of the mass than this gets no points.
NEGLIGIBLE_SHARE = 2e-3
# The tails of a peak with less than this cannot move a result.
SMALL_SHARE = 0.02


@dataclass(frozen=True)
class Integral:
    """Weighted points, each of which belongs to one of `regions`, the greatest first.

    `states` and `state_weights` are a far larger sample for the summaries of the hyperparameters and structures.
    `error` is the standard error of the worst mean, in posterior sd, and `charts` are for MCMC to propose from.
    """

    regions: list[Region]
    samples: list[Sample]
    owners: Integers
    weights: Floats
    log_mass: float
    error: float
    failed_share: float
    unfinished_walks: int
    states: Floats
    state_weights: Floats
    charts: list[Chart]
    structure_error: float = 0.0

    @property
    def shares(self) -> Floats:
        return np.bincount(self.owners, self.weights)


def integrate_regions(every: list[Region]) -> Integral:
    masses = np.array([region.chart.log_mass for region in every])
    regions = [
        every[at]
        for at in np.lexsort((-masses, np.array([region.is_arm for region in every])))
        if masses[at] - masses.max() > np.log(NEGLIGIBLE_SHARE)
    ]
    samples, owners, log_ratios, error, tried = (_unweighted if regions[0].is_batched else _weighted)(regions)
    log_mass = float(np.logaddexp.reduce(log_ratios))
    weights = np.exp(log_ratios - log_mass)
    shares, scores = np.bincount(owners, weights), np.array([sample.scores for sample in samples])
    own = [_theta_sample(r, scores[owners == at], log_ratios[owners == at], shares[at]) for at, r in enumerate(regions)]
    states, state_weights = (np.concatenate(parts) for parts in zip(*own, strict=True))
    failed, charts = 1 - len(samples) / tried, [region.chart for region in every]
    unfinished = sum(
        len(region.cut_short) for region, share in zip(regions, shares, strict=True) if share > SMALL_SHARE
    )
    return Integral(
        regions, samples, owners, weights, log_mass, error, failed, unfinished, states, state_weights, charts
    )


class _Points(NamedTuple):
    samples: list[Sample]
    owners: Integers
    log_ratios: Floats
    error: float
    tried: int


def _weighted(regions: list[Region]) -> _Points:
    samples: list[Sample] = []
    owned: list[int] = []
    tried = np.zeros(len(regions))
    shares: Floats = np.ones(len(regions))
    for salt in range(MOST_ROUNDS):
        normals = designs.balanced_normals(len(regions[0].centre.theta), salt)
        for at in np.flatnonzero(shares >= shares.max() / 5).tolist():
            found = regions[at].evaluate_round(normals, regions[at].states(normals))
            samples, owned, tried[at] = samples + found, owned + [at] * len(found), tried[at] + len(normals)
        owners = np.array(owned)
        log_ratios = _log_ratios(regions, samples, owners, tried)
        weights = np.exp(log_ratios - np.logaddexp.reduce(log_ratios))
        shares, error = np.bincount(owners, weights), _error(samples, owners, weights)
        if _is_enough(regions[0].model, error, salt + 1):
            break
    return _Points(samples, owners, log_ratios, error, int(tried.sum()))


def _unweighted(regions: list[Region]) -> _Points:
    rounds, errors = zip(*map(centred_round, regions), strict=True)
    counts = [len(own) for own in rounds]
    owners = np.repeat(np.arange(len(regions)), counts)
    log_ratios = np.array([region.chart.log_mass for region in regions]) - np.log(counts)
    samples = [sample for own in rounds for sample in own]
    return _Points(samples, owners, log_ratios[owners], errors[0], len(regions) * designs.POINTS_A_ROUND)


def _is_enough(model: Model, error: float, rounds: int) -> bool:
    """A tether leaves its node little variance within a component, so each calls for more of them."""
    if model.solver.factor_operations > COSTLY:
        return error < ACCEPTED_ERROR and 2 * rounds >= len(model.tethers)
    return error < WANTED_ERROR and rounds >= len(model.tethers)


def _log_ratios(regions: list[Region], samples: list[Sample], owners: Integers, tried: Floats) -> Floats:
    """Regions may overlap, so a point's weight is its value over the density of all their points together.

    That is the balance heuristic of Veach and Guibas (1995).
    """
    thetas, structures = np.hsplit(np.array([sample.state for sample in samples]), [len(regions[0].centre.theta)])
    densities = [
        np.where((structures == region.model.included).all(axis=1), region.transport.log_density(thetas), -np.inf)
        for region in regions
    ]
    values = np.array([sample.value + regions[owner].log_prior for sample, owner in zip(samples, owners, strict=True)])
    return values - np.logaddexp.reduce(densities + np.log(tried)[:, None])


def _error(samples: list[Sample], owners: Integers, weights: Floats) -> float:
    uneven = (weights - (np.bincount(owners, weights) / np.bincount(owners))[owners]) ** 2
    worst = 0.1 * float(uneven.sum())
    for kind in ("nodes", "rows"):
        # One point at a time, since a large model's moments would not fit in memory several times over.
        moments = [getattr(sample.moments, kind) for sample in samples]
        centre = sum(weight * mean for weight, (mean, _) in zip(weights, moments, strict=True))
        wobble, total = np.zeros_like(centre), np.full_like(centre, 1e-300)
        for weight, own, (mean, variance) in zip(weights, uneven, moments, strict=True):
            square = (mean - centre) ** 2
            wobble, total = wobble + own * square, total + weight * (square + variance)
        worst = max(worst, float((wobble / total).max()))
    return worst**0.5


def _theta_sample(region: Region, scores: Floats, log_ratios: Floats, share: float) -> tuple[Floats, Floats]:
    """Many values of theta and their weights, which come from a smooth regression of the log ratios."""
    normals = designs.stratified_normals(2 * round(THETA_SAMPLES / 2 * max(share, 0.05)), scores.shape[1])
    weights = np.ones(len(normals))
    if not region.is_batched:
        known = _features(scores) - _features(scores).mean(axis=0)
        ratios = np.maximum(log_ratios - log_ratios.max(), -4)
        effects = np.linalg.solve(known.T @ known + 4 * np.eye(known.shape[1]), known.T @ ratios)
        weights = np.exp(_features(normals) @ effects)
    return region.states(normals), weights * share / weights.sum()


def _features(normals: Floats) -> Floats:
    inside = np.clip(normals, -2.2, 2.2)
    first, second = np.triu_indices(inside.shape[1])
    return np.hstack([inside, inside[:, first] * inside[:, second] * np.where(first == second, 0.35, 0.5)])
