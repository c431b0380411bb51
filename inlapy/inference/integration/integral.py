"""The integral over theta: a region around each mode, a design in each region, and a large sample of theta."""

from dataclasses import dataclass, replace

import numpy as np

from inlapy.inference.integration import designs
from inlapy.inference.integration.boundaries import boundary_regions
from inlapy.inference.integration.inclusion_maps import InclusionMap
from inlapy.inference.integration.region import DesignPoint, Region, borrowed_region
from inlapy.inference.integration.unweighted import centre_map, unweighted_design
from inlapy.inference.integration.weighted import Design, weighted_design
from inlapy.inference.modes.optimiser import Mode
from inlapy.inference.modes.search import leads_to
from inlapy.support.arrays import Floats, Integers

# A region with less of the greatest one's mass than this cannot move a 2.5% quantile, and gets no points.
NEGLIGIBLE_SHARE = 2e-3
# The tails of a region with less of the mass than this cannot move a result.
SMALL_SHARE = 0.02
# The sample that summarises the hyperparameters. It needs no conditional modes, so it can have 100 points in each tail.
SAMPLE_SIZE = 4096
# Every region gets at least this share of that sample, so that a small one still has a shape.
LEAST_SAMPLE_SHARE = 0.05
# That sample's log weights come from a ridge regression of the design's on a quadratic in the scores. The penalty is
# worth a few points, since there may be more coefficients than points.
REGRESSION_PENALTY = 4
# The square and cross terms are scaled down, which penalises them more than the linear ones.
SQUARE_SCALE = 0.35
CROSS_SCALE = 0.5
# A point whose log weight is lower than this, from the greatest, counts as no lower, so that it cannot bend the fit.
LEAST_LOG_WEIGHT = -4
# A design has no scores much beyond this, so the quadratic is not extrapolated there.
LARGEST_FITTED_SCORE = 2.2


@dataclass(frozen=True)
class Integral:
    """Weighted design points, each of which is owned by one of `regions`, the greatest first.

    `states` and `state_weights` are a far larger sample, for the summaries of theta and of the inclusion patterns.
    `error` is the standard error of the worst mean, in posterior sd, and `maps` are for MCMC to propose from.
    The last two fields are for the self-check, and only `selection/factorised.py` sets them.
    """

    regions: list[Region]
    points: list[DesignPoint]
    owners: Integers
    weights: Floats
    log_mass: float
    error: float
    failed_share: float
    unfinished_profiles: int
    states: Floats
    state_weights: Floats
    maps: list[InclusionMap]
    unweighed_modes: int = 0
    factorisation_error: float | None = None

    @property
    def shares(self) -> Floats:
        return np.bincount(self.owners, self.weights)


def find_regions(modes: list[Mode]) -> list[Region]:
    """One around each distinct mode, and then any that lie towards a boundary."""
    regions: list[Region] = []
    for mode in modes:
        included = mode.centre.target.included
        alike = [region.centre for region in regions if np.array_equal(region.target.included, included)]
        # An auxiliary variable can smooth two modes into one.
        if not any(leads_to(mode.centre, known) for known in alike):
            highest = max((known.value for known in alike), default=-np.inf)
            regions.append(borrowed_region(mode, regions) or Region.around(mode, highest))
    # Terms that do not compete at the highest mode are taken not to compete at the others.
    if boundaries := boundary_regions(regions[0]):
        boundaries += [boundary for region in regions[1:] for boundary in boundary_regions(region)]
    return regions + boundaries


def integrate_regions(found: list[Region]) -> Integral:
    """p(x | y) = sum_k weight_k p(x | theta_k, y), over the design points of every region that holds mass."""
    order = _worth_integrating(found)
    sites = found[order[0]].find_sites()
    every = [replace(region, sites=sites) for region in found]
    if every[order[0]].axes.is_batched:
        rounds = [centre_map(every[at]) for at in order]
        design = unweighted_design(rounds)
        for at, centred in zip(order, rounds, strict=True):
            every[at] = centred.region
    else:
        design = weighted_design([every[at] for at in order])
    regions = [every[at] for at in order]
    log_mass = float(np.logaddexp.reduce(design.log_weights))
    weights = np.exp(design.log_weights - log_mass)
    shares = np.bincount(design.owners, weights)
    samples = [_large_sample(region, design, at, shares[at]) for at, region in enumerate(regions)]
    return Integral(
        regions=regions,
        points=design.points,
        owners=design.owners,
        weights=weights,
        log_mass=log_mass,
        error=design.error,
        failed_share=1 - len(design.points) / design.tried,
        unfinished_profiles=sum(len(regions[at].unfinished) for at in np.flatnonzero(shares > SMALL_SHARE)),
        states=np.concatenate([states for states, _ in samples]),
        state_weights=np.concatenate([own for _, own in samples]),
        maps=[region.inclusion_map for region in every],
    )


def _worth_integrating(regions: list[Region]) -> list[int]:
    """The places of the regions that hold mass: the greatest first, and boundary regions last."""
    masses = np.array([region.log_mass for region in regions])
    order = np.lexsort((-masses, np.array([region.is_boundary for region in regions])))
    return [at for at in order if masses[at] - masses.max() > np.log(NEGLIGIBLE_SHARE)]


def _large_sample(region: Region, design: Design, owner: int, share: float) -> tuple[Floats, Floats]:
    """Many states through the region's map, and weights that sum to its share of the mass."""
    pairs = round(SAMPLE_SIZE / 2 * max(share, LEAST_SAMPLE_SHARE))
    normals = designs.stratified_normals(2 * pairs, len(region.centre.theta))
    weights = np.ones(len(normals))
    if not region.axes.is_batched:
        own = design.owners == owner
        features = _quadratic_features(np.array([point.scores for point in design.points])[own])
        features = features - features.mean(axis=0)
        log_weights = np.maximum(design.log_weights[own] - design.log_weights[own].max(), LEAST_LOG_WEIGHT)
        penalised = features.T @ features + REGRESSION_PENALTY * np.eye(features.shape[1])
        weights = np.exp(_quadratic_features(normals) @ np.linalg.solve(penalised, features.T @ log_weights))
    return region.states(normals), weights * share / weights.sum()


def _quadratic_features(normals: Floats) -> Floats:
    inside = np.clip(normals, -LARGEST_FITTED_SCORE, LARGEST_FITTED_SCORE)
    first, second = np.triu_indices(inside.shape[1])
    scales = np.where(first == second, SQUARE_SCALE, CROSS_SCALE)
    return np.hstack([inside, inside[:, first] * inside[:, second] * scales])
