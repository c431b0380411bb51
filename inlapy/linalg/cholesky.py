"""The contract of a Cholesky factor, and its dense form through LAPACK."""

from typing import Protocol

import numpy as np
from scipy.linalg import blas, lapack

from inlapy.linalg.pattern import Pattern
from inlapy.support.arrays import Floats


class NotPositiveDefinite(ArithmeticError):
    """A precision has no Cholesky factor, to rounding."""


class Cholesky(Protocol):
    """M = C C'. The solves take a vector or columns."""

    log_determinant: float

    def forward(self, right: Floats) -> Floats:
        """C^-1 right."""

    def backward(self, right: Floats) -> Floats:
        """C'^-1 right."""

    def inverse_entries(self) -> Floats:
        """M^-1 on the pattern of M."""


class Analysis(Protocol):
    """What is known of a pattern before any numbers: the size of its factor and the cost of computing it."""

    name: str
    entries: int
    operations: float

    def factor(self, values: Floats) -> Cholesky: ...


def log_determinant_of(diagonal: Floats) -> float:
    total = 2 * float(np.log(diagonal).sum()) if diagonal.min() > 0 else np.nan
    if not np.isfinite(total):
        raise NotPositiveDefinite
    return total


class DenseAnalysis:
    name = "lapack"

    def __init__(self, pattern: Pattern) -> None:
        self.size = pattern.size
        self.entries, self.operations = self.size**2, self.size**3 / 3
        self.places = pattern.columns * self.size + pattern.rows

    def factor(self, values: Floats) -> "DenseCholesky":
        flat = np.zeros(self.entries)
        flat[self.places] = values
        lower, failed = lapack.dpotrf(flat.reshape(self.size, self.size).T, lower=1, clean=0, overwrite_a=1)
        if failed:
            raise NotPositiveDefinite
        return DenseCholesky(lower, self.places)


class DenseCholesky:
    def __init__(self, lower: Floats, places: np.ndarray) -> None:
        self.lower, self.places = lower, places
        self.log_determinant = log_determinant_of(lower.diagonal())

    def forward(self, right: Floats) -> Floats:
        if right.ndim == 1:
            return blas.dtrsv(self.lower, right, lower=1)
        return blas.dtrsm(1.0, self.lower, right, lower=1)

    def backward(self, right: Floats) -> Floats:
        if right.ndim == 1:
            return blas.dtrsv(self.lower, right, lower=1, trans=1)
        return blas.dtrsm(1.0, self.lower, right, lower=1, trans_a=1)

    def inverse_entries(self) -> Floats:
        return lapack.dpotri(self.lower, lower=1)[0].T.ravel()[self.places]
