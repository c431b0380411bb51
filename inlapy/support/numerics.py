"""Small guards and vectors that the numerical code shares."""

import numpy as np

from inlapy.support.arrays import Floats

# Added to a divisor, or to the argument of a log, that may be exactly zero.
TINY = 1e-300
# A variance below this share of the largest is rounding error, as at a node that the constraints fix.
ROUNDED_VARIANCE = 1e-12


def as_divisors(variances: Floats) -> Floats:
    """Variances that are safe to divide by."""
    return variances + ROUNDED_VARIANCE * variances.max()


def unit_vector(size: int, place: int) -> Floats:
    return np.eye(1, size, place)[0]
