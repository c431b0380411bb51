"""Fixed sets of points that stand in for a standard normal. They do not depend on a fit's seed."""

from functools import cache

import numpy as np
from scipy.special import ndtri

from inlapy.support.arrays import Floats

# With its points in mirrored pairs, a round can have exactly the right covariance in up to 15 dimensions.
POINTS_A_ROUND = 32
# Each round is the best of this many random designs, which cost nothing beside its conditional modes.
CANDIDATES = 12
# Exact covariance and exact margins cannot both be had, and a few alternations bring both close.
ALTERNATIONS = 4


def stratified_normals(count: int, size: int, seed: int = 0) -> Floats:
    """A Latin hypercube of `count` points in `size` dimensions that holds each point with its mirror image."""
    rng = np.random.default_rng(seed)
    quantiles = ndtri((np.arange(count // 2) + 0.5) / count)
    half = rng.permuted(np.tile(quantiles, (size, 1)), axis=1).T * rng.choice([-1, 1], (count // 2, size))
    return np.concatenate([half, -half])


@cache
def balanced_normals(size: int, round_number: int) -> Floats:
    """Points whose moments up to the third are those of a standard normal, and whose margins are nearly regular.

    In 16 dimensions or more only the variances are exact, and not the covariances.
    """
    if not size:
        return np.zeros((1, 0))
    seeds = range(CANDIDATES * round_number, CANDIDATES * (round_number + 1))
    candidates = np.array([stratified_normals(POINTS_A_ROUND, size, seed) for seed in seeds])
    if 2 * size >= POINTS_A_ROUND:
        return candidates[0] / candidates[0].std(axis=0)
    quantiles = np.sort(candidates[0, :, 0])
    # The margins are put back by rank (Iman and Conover, 1982).
    for _ in range(ALTERNATIONS):
        candidates = quantiles[_whitened(candidates).argsort(axis=1).argsort(axis=1)]
    return min(_whitened(candidates), key=_fourth_moment_misfit)


def _whitened(candidates: Floats) -> Floats:
    """The nearest points whose covariance is the identity."""
    left, _, right = np.linalg.svd(candidates, full_matrices=False)
    return left @ right * np.sqrt(candidates.shape[1])


def _fourth_moment_misfit(points: Floats) -> float:
    """Under a standard normal E(s_i^2 s_j^2) is 1, or 3 where i = j."""
    moments = points.T**2 @ points**2 / len(points)
    return ((moments - 1 - 2 * np.eye(len(moments))) ** 2).sum()
