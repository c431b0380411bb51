"""CHOLMOD through either interface of scikit-sparse: that of 0.4, or the one that 0.5 replaced it with."""

from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from inlapy.linalg.cholesky import NotPositiveDefinite
from inlapy.support.arrays import Integers


@cache
def cholmod() -> Any:
    """scikit-sparse's module, or None."""
    try:
        from sksparse import cholmod as module
    except ImportError:
        return None
    return module if hasattr(module, "analyze") or hasattr(module, "CholeskyFactor") else None


class Symbolic:
    """The analysis of a lower triangle's pattern, which then factors any values on it."""

    def __init__(self, triangle: sparse.csc_matrix, ordering: str) -> None:
        self.is_old = hasattr(cholmod(), "analyze")
        if self.is_old:
            self.factor = cholmod().analyze(triangle, ordering_method=ordering)
        else:
            self.factor = cholmod().CholeskyFactor(sparse.csc_array(triangle), lower=True, order=ordering)

    def ordering(self) -> Integers:
        return np.array(self.factor.P() if self.is_old else self.factor.perm)

    def lower(self, triangle: sparse.csc_matrix) -> sparse.csc_matrix:
        """A copy of L, where L L' is the matrix in the order of the analysis."""
        try:
            if self.is_old:
                self.factor.cholesky_inplace(triangle)
                return self.factor.L()
            self.factor.factorize(sparse.csc_array(triangle))
            return self.factor.get_factor()
        except cholmod().CholmodNotPositiveDefiniteError:
            raise NotPositiveDefinite from None
