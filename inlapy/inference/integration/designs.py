"""Fixed sets of points that stand in for a standard normal. They do not depend on a fit's seed."""

from functools import cache

import numpy as np
from scipy.special import ndtri

from inlapy.support.arrays import Floats

POINTS_A_ROUND = 32


def stratified_normals(count: int, size: int, salt: int = 0) -> Floats:
    """A Latin hypercube of `count` points that holds each with its mirror image."""
    rng = np.random.default_rng(salt)
    quantiles = ndtri((np.arange(count // 2) + 0.5) / count)
    half = rng.permuted(np.tile(quantiles, (size, 1)), axis=1).T * rng.choice([-1, 1], (count // 2, size))
    return np.concatenate([half, -half])


@cache
def balanced_normals(size: int, salt: int) -> Floats:
    """Points whose moments up to the third are those of a standard normal, and whose margins are nearly regular."""
    if not size:
        return np.zeros((1, 0))
    count = POINTS_A_ROUND
    points = np.array([stratified_normals(count, size, 12 * salt + attempt) for attempt in range(12)])
    if 2 * size >= count:
        return points[0] / points[0].std(axis=0)
    quantiles = np.sort(points[0, :, 0])
    # Alternate between exact covariance and exact margins (Iman and Conover, 1982).
    for _ in range(4):
        points = quantiles[_whitened(points).argsort(axis=1).argsort(axis=1)]
    return min(_whitened(points), key=lambda z: ((z.T**2 @ z**2 / count - 1 - 2 * np.eye(size)) ** 2).sum())


def _whitened(points: Floats) -> Floats:
    left, _, right = np.linalg.svd(points, full_matrices=False)
    return left @ right * np.sqrt(points.shape[1])
