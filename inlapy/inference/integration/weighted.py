"""Importance sampling of theta: rounds of design points through each region's map, weighted by the true L."""

from typing import NamedTuple

import numpy as np

from inlapy.inference.gaussian.moments import Normals
from inlapy.inference.gaussian.target import Target
from inlapy.inference.integration import designs
from inlapy.inference.integration.region import DesignPoint, Region
from inlapy.support.arrays import Floats, Integers
from inlapy.support.numerics import TINY

# Rounds are added until the uneven weights leave at most this error in any mean, in posterior sd. It is under half of
# the 0.12 that validation allows a predictor.
WANTED_ERROR = 0.055
# What the self-check accepts. A model with more operations than this in one factorisation settles for it.
ACCEPTED_ERROR = 0.1
COSTLY_OPERATIONS = 1e8
# The error falls only as the root of the rounds, so a map that needs more than this is left to the self-check.
MOST_ROUNDS = 6
# Only a region with at least the greatest one's mass over this gets further rounds, since the others add little error.
LARGEST_MASS_RATIO = 5
# Some quantity is taken to owe at least this share of its variance to theta, so very uneven weights never pass.
LEAST_SHARE_FROM_THETA = 0.1


class Design(NamedTuple):
    """Points, the region that owns each, and log weights that sum to the integral. `tried` counts failed points too."""

    points: list[DesignPoint]
    owners: Integers
    log_weights: Floats
    error: float
    tried: int


def weighted_design(regions: list[Region]) -> Design:
    points: list[DesignPoint] = []
    owners = np.zeros(0, dtype=int)
    tried = np.zeros(len(regions))
    shares: Floats = np.ones(len(regions))
    # Each inclusion pattern has scores of its own, so one round of several patterns is worth several rounds of one.
    numbers: dict[bytes, int] = {}
    patterns = np.array([numbers.setdefault(region.target.included.tobytes(), len(numbers)) for region in regions])
    for round_number in range(MOST_ROUNDS):
        for at in np.flatnonzero(shares >= shares.max() / LARGEST_MASS_RATIO):
            normals = designs.balanced_normals(len(regions[0].centre.theta), round_number + MOST_ROUNDS * patterns[at])
            found = regions[at].evaluate_round(normals, regions[at].states(normals))
            points += found
            owners = np.append(owners, np.full(len(found), at))
            tried[at] += len(normals)
        log_weights = _log_weights(regions, points, owners, tried)
        weights = np.exp(log_weights - np.logaddexp.reduce(log_weights))
        shares = np.bincount(owners, weights)
        error = _error(points, owners, weights)
        of_patterns = np.bincount(patterns, shares)
        if _is_enough(regions[0].target, error, (round_number + 1) * of_patterns.sum() / of_patterns.max()):
            break
    return Design(points, owners, log_weights, error, int(tried.sum()))


def _is_enough(target: Target, error: float, rounds: float) -> bool:
    """An auxiliary variable leaves its node little variance within a Gaussian, so each calls for one more round.

    In a costly model it calls for half of one.
    """
    if target.model.solver.factor_operations > COSTLY_OPERATIONS:
        return error < ACCEPTED_ERROR and 2 * rounds >= len(target.auxiliaries)
    return error < WANTED_ERROR and rounds >= len(target.auxiliaries)


def _log_weights(regions: list[Region], points: list[DesignPoint], owners: Integers, tried: Floats) -> Floats:
    """weight = exp(L) / sum_r n_r q_r(theta), where region r has tried n_r points from its map's density q_r.

    That is the balance heuristic of Veach and Guibas (1995), which lets regions overlap.
    """
    states = np.array([point.state for point in points])
    thetas, patterns = np.hsplit(states, [len(regions[0].centre.theta)])
    densities = [
        np.where((patterns == region.target.included).all(axis=1), region.transport.log_density(thetas), -np.inf)
        for region in regions
    ]
    log_priors = np.array([region.log_inclusion_prior for region in regions])
    values = np.array([point.value for point in points]) + log_priors[owners]
    return values - np.logaddexp.reduce(densities + np.log(tried)[:, None])


def _error(points: list[DesignPoint], owners: Integers, weights: Floats) -> float:
    """The standard error of the worst mean, in posterior sd: sqrt(sum (weight - even)^2 (mean - overall)^2) / sd.

    A balanced design with even weights has next to no error, so only the departures from those count.
    """
    even = (np.bincount(owners, weights) / np.bincount(owners))[owners]
    departures = (weights - even) ** 2
    least = LEAST_SHARE_FROM_THETA * float(departures.sum())
    of_nodes = _worst_squared_error([point.moments.nodes for point in points], weights, departures)
    of_rows = _worst_squared_error([point.moments.rows for point in points], weights, departures)
    return max(least, of_nodes, of_rows) ** 0.5


def _worst_squared_error(marginals: list[Normals], weights: Floats, departures: Floats) -> float:
    # One point at a time, since a large model's moments would not fit in memory several times over.
    overall = sum(weight * own.means for weight, own in zip(weights, marginals, strict=True))
    squared_errors = np.zeros_like(overall)
    variances = np.full_like(overall, TINY)
    for weight, departure, own in zip(weights, departures, marginals, strict=True):
        squares = (own.means - overall) ** 2
        squared_errors += departure * squares
        variances += weight * (squares + own.variances)
    return float((squared_errors / variances).max())
