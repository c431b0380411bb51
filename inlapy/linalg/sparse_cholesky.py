"""Sparse Cholesky factors. CHOLMOD, SuperLU or LAPACK computes the numbers; all land in one fixed pattern."""

import threading
from abc import ABC, abstractmethod
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from inlapy.linalg.cholesky import DenseAnalysis, NotPositiveDefinite, log_determinant_of
from inlapy.linalg.pattern import Pattern
from inlapy.linalg.suitesparse import Symbolic
from inlapy.linalg.supernodes import Supernodes
from inlapy.support.arrays import Floats, Integers, compact
from inlapy_kernels import triangular

# With more entries than this, a better ordering repays the search for it.
THOROUGH = 100_000
# CHOLMOD factors in place, in the object that holds its analysis, so threads take turns.
_CHOLMOD_IN_USE = threading.Lock()


class SparseAnalysis(ABC):
    """Orders the nodes once and finds where the factor fills in."""

    name: str

    def __init__(self, pattern: Pattern) -> None:
        self.pattern, self.size = pattern, pattern.size
        self.order = self._ordering().astype(np.int64)
        self.rank = np.argsort(self.order)
        self.permuted = Pattern(self.size, self.rank[pattern.rows], self.rank[pattern.columns])
        self.source = np.argsort(self.permuted.locate(self.rank[pattern.rows], self.rank[pattern.columns]))
        self.supernodes = Supernodes(self.permuted)
        heights = self.supernodes.heights
        self.entries, self.operations = int(heights.sum()), float(heights @ heights)

    @abstractmethod
    def _ordering(self) -> Integers: ...

    @abstractmethod
    def _panels(self, values: Floats) -> Floats:
        """L in the layout of `supernodes`, for the matrix with these values on `permuted`."""

    @cached_property
    def places(self) -> Integers:
        """Where each entry of the original pattern lies in the factor's."""
        ends = self.rank[self.pattern.rows], self.rank[self.pattern.columns]
        return self.supernodes.locate(np.maximum(*ends), np.minimum(*ends))

    def factor(self, values: Floats) -> "SparseCholesky":
        if not np.isfinite(values).all():
            raise NotPositiveDefinite
        return SparseCholesky(self, self._panels(values[self.source]))

    def _as_panels(self, lower: sparse.csc_matrix) -> Floats:
        layout = self.supernodes.layout
        panels = np.zeros(layout[-1][-1])
        triangular.fill_panels(*layout, compact(lower.indptr), compact(lower.indices), lower.data, panels)
        return panels


def _triangle(pattern: Pattern) -> sparse.csc_matrix:
    arrays = np.ones(pattern.nnz), pattern.rows.astype(np.int32), pattern.indptr.astype(np.int32)
    return sparse.csc_matrix(arrays, (pattern.size, pattern.size))


class CholmodAnalysis(SparseAnalysis):
    name = "cholmod"

    def _ordering(self) -> Integers:
        """Nested dissection often beats minimum degree on a large matrix, and takes longer to find."""
        method = "best" if self.pattern.nnz > THOROUGH else "default"
        return Symbolic(_triangle(self.pattern), method).ordering()

    @cached_property
    def _matrix(self) -> sparse.csc_matrix:
        return _triangle(self.permuted)

    @cached_property
    def _symbolic(self) -> Symbolic:
        """Given a matrix that is already in order, CHOLMOD spares two copies of it at every factorisation."""
        return Symbolic(self._matrix, "natural")

    def __getstate__(self) -> dict[str, Any]:
        """CHOLMOD's own object cannot be pickled."""
        return {name: value for name, value in vars(self).items() if name != "_symbolic"}

    def _panels(self, values: Floats) -> Floats:
        with _CHOLMOD_IN_USE:
            self._matrix.data = values
            lower = self._symbolic.lower(self._matrix)
        return self._as_panels(lower)


class SuperluAnalysis(SparseAnalysis):
    name = "superlu"

    def _ordering(self) -> Integers:
        """Minimum degree, with nearly full rows set aside to go last, because they make it quadratic."""
        from scipy.sparse.linalg import spilu

        links = self.pattern.to_matrix(np.ones(self.pattern.nnz))
        degrees = np.diff(links.indptr)
        crowded = degrees > max(10 * np.sqrt(self.size), degrees.min())
        rest = np.flatnonzero(~crowded)
        dominant = sparse.csc_matrix(links[rest][:, rest] + sparse.diags_array(2.0 * degrees[rest]))
        # An incomplete factor that drops everything is the cheapest way to SuperLU's ordering.
        trial = spilu(dominant, 1.0, 1, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True})
        return np.concatenate([rest[np.argsort(trial.perm_c)], np.flatnonzero(crowded)])

    @cached_property
    def _full(self) -> tuple[sparse.csc_matrix, Integers]:
        matrix = sparse.csc_matrix(self.permuted.to_matrix(np.arange(1.0, self.permuted.nnz + 1)))
        matrix.sort_indices()
        return matrix, matrix.data.astype(np.int64) - 1

    def _panels(self, values: Floats) -> Floats:
        from scipy.sparse.linalg import splu

        template, source = self._full
        # A matrix of its own, since another thread may be factoring.
        matrix = sparse.csc_matrix((values[source], template.indices, template.indptr), template.shape)
        matrix.has_canonical_format = True
        try:
            found = splu(matrix, "NATURAL", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        except RuntimeError:
            raise NotPositiveDefinite from None
        pivots, unmoved = found.U.diagonal(), np.arange(self.size)
        if not ((pivots > 0) & (found.perm_r == unmoved) & (found.perm_c == unmoved)).all():
            raise NotPositiveDefinite
        lower = found.L
        lower.data *= np.repeat(np.sqrt(pivots), np.diff(lower.indptr))
        return self._as_panels(lower)


class FilledAnalysis(SparseAnalysis):
    """For a factor so full that LAPACK computes it faster, zeros and all. Its solves and inverse still skip them."""

    name = "lapack"

    def __init__(self, pattern: Pattern, order: Integers) -> None:
        self.order = order
        super().__init__(pattern)
        self.dense = DenseAnalysis(self.permuted)
        self.operations = self.dense.operations
        firsts, indptr, rows, _ = self.supernodes.layout
        self.dense_places = np.concatenate(
            [
                np.add.outer(self.size * np.arange(first, end), rows[start:stop]).ravel()
                for (first, end), (start, stop) in zip(pairwise(firsts), pairwise(indptr), strict=True)
            ]
        )

    def _ordering(self) -> Integers:
        return self.order

    def _panels(self, values: Floats) -> Floats:
        return self.dense.factor(values).lower.ravel(order="F")[self.dense_places]


class SparseCholesky:
    def __init__(self, analysis: SparseAnalysis, panels: Floats) -> None:
        self.analysis, self.supernodes = analysis, analysis.supernodes
        self.lower = *self.supernodes.layout, panels
        self.log_determinant = log_determinant_of(panels[self.supernodes.diagonal])

    def _solve(self, right: Floats, transposed: bool) -> Floats:
        work = np.empty((2 * self.supernodes.tallest, *right.shape[1:]))
        (triangular.solve_vector if right.ndim == 1 else triangular.solve_block)(*self.lower, right, work, transposed)
        return right

    def forward(self, right: Floats) -> Floats:
        return self._solve(np.ascontiguousarray(right[self.analysis.order], dtype=float), False)

    def backward(self, right: Floats) -> Floats:
        return self._solve(np.array(right, dtype=float, order="C"), True)[self.analysis.rank]

    def inverse_entries(self) -> Floats:
        work, entries = np.empty(self.supernodes.tallest**2), np.empty(len(self.lower[-1]))
        triangular.selected_inverse(*self.lower, self.supernodes.owners, work, entries)
        return entries[self.analysis.places]
