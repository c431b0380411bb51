"""Small guards and vectors that the numerical code shares."""

import numpy as np

from inlapy.support.arrays import Floats

# Added to a divisor, or to the argument of a log, that may be exactly zero.
TINY = 1e-300
# A variance below this share of the largest is rounding error, as at a node that the constraints fix.
ROUNDED_VARIANCE = 1e-12
# The Gauss-Hermite rule for a standard normal. Nine points reach 4.5 sd, and are exact to degree 17.
QUADRATURE_SCORES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
QUADRATURE_SHARES = _WEIGHTS / _WEIGHTS.sum()


def as_divisors(variances: Floats) -> Floats:
    """Variances that are safe to divide by."""
    return variances + ROUNDED_VARIANCE * variances.max()


def unit_vector(size: int, place: int) -> Floats:
    return np.eye(1, size, place)[0]


def interpolate_rows(values: Floats, grid: Floats, positions: Floats, outside: float | None = None) -> Floats:
    """Each row of values on an even grid, at that row's positions. Beyond the grid it stays level, or is `outside`."""
    places = (positions - grid[0]) / (grid[1] - grid[0])
    inside = np.clip(places, 0, len(grid) - 1)
    lower = np.minimum(inside.astype(np.int64), len(grid) - 2)
    flat = lower + len(grid) * np.arange(len(values))[:, None]
    first = values.take(flat)
    found = first + (inside - lower) * (values.take(flat + 1) - first)
    return found if outside is None else np.where(inside == places, found, outside)
