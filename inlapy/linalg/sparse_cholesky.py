"""Sparse Cholesky factors. CHOLMOD or SuperLU computes the numbers; both land in one fixed pattern."""

from abc import ABC, abstractmethod
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import sparse

from inlapy.arrays import Floats, Integers, compact
from inlapy.linalg.cholesky import NotPositiveDefinite, log_determinant_of
from inlapy.linalg.pattern import Pattern
from inlapy_kernels import triangular

THOROUGH = 100_000


@cache
def cholmod() -> Any:
    """scikit-sparse's module, or None."""
    try:
        from sksparse import cholmod as module
    except ImportError:
        return None
    return module if hasattr(module, "analyze") else None


class SparseAnalysis(ABC):
    """Orders the nodes once and finds where the factor fills in."""

    name: str

    def __init__(self, pattern: Pattern) -> None:
        self.pattern, self.size = pattern, pattern.size
        self.order = self._ordering().astype(np.int64)
        self.rank = np.argsort(self.order)
        self.permuted = Pattern(self.size, self.rank[pattern.rows], self.rank[pattern.columns])
        self.source = np.argsort(self.permuted.locate(self.rank[pattern.rows], self.rank[pattern.columns]))
        self.heights = np.zeros(self.size, dtype=np.int64)
        self.parents = self._trace_fill(self.heights, np.zeros(0, dtype=np.uint32))
        self.indptr = compact(np.concatenate([[0], np.cumsum(self.heights)]))
        self.entries, self.operations = int(self.heights.sum()), float(self.heights @ self.heights)

    @abstractmethod
    def _ordering(self) -> Integers: ...

    @abstractmethod
    def _lower(self, values: Floats) -> sparse.csc_matrix:
        """L for the matrix with these values on `permuted`."""

    def _trace_fill(self, cursors: Integers, rows: Integers) -> Integers:
        by_row = np.argsort(self.permuted.rows, kind="stable")
        indptr = np.searchsorted(self.permuted.rows[by_row], np.arange(self.size + 1))
        parents, marks = np.full((2, self.size), -1)
        triangular.trace_fill(indptr, self.permuted.columns[by_row], parents, marks, cursors, rows)
        return parents

    @cached_property
    def rows(self) -> Integers:
        rows = np.zeros(self.entries, dtype=np.uint32)
        self._trace_fill(self.indptr[:-1].astype(np.int64), rows)
        return rows

    @cached_property
    def supernodes(self) -> Integers:
        continues = (self.parents[:-1] == np.arange(1, self.size)) & (self.heights[:-1] == self.heights[1:] + 1)
        return compact(np.flatnonzero(np.concatenate([[True], ~continues, [True]])))

    @cached_property
    def places(self) -> Integers:
        """Where each entry of the original pattern lies in the factor's."""
        keys = np.repeat(np.arange(self.size) * self.size, self.heights) + self.rows
        ends = self.rank[self.pattern.rows], self.rank[self.pattern.columns]
        return np.searchsorted(keys, np.minimum(*ends) * self.size + np.maximum(*ends))

    def factor(self, values: Floats) -> "SparseCholesky":
        if not np.isfinite(values).all():
            raise NotPositiveDefinite
        lower, entries = self._lower(values[self.source]), np.empty(self.entries)
        triangular.spread_columns(
            compact(lower.indptr), compact(lower.indices), lower.data, self.indptr, self.rows, entries
        )
        return SparseCholesky(self, entries)


def _triangle(pattern: Pattern) -> sparse.csc_matrix:
    arrays = np.ones(pattern.nnz), pattern.rows.astype(np.int32), pattern.indptr.astype(np.int32)
    return sparse.csc_matrix(arrays, (pattern.size, pattern.size))


class CholmodAnalysis(SparseAnalysis):
    name = "cholmod"

    def _ordering(self) -> Integers:
        self._matrix = _triangle(self.pattern)
        return self._symbolic.P()

    @cached_property
    def _symbolic(self) -> Any:
        """Nested dissection often beats minimum degree on a large matrix, and takes longer to find."""
        return cholmod().analyze(self._matrix, ordering_method="best" if self.pattern.nnz > THOROUGH else "default")

    def __getstate__(self) -> dict[str, Any]:
        """CHOLMOD's own object cannot be pickled. Analysing again gives the same order."""
        return {name: value for name, value in vars(self).items() if name != "_symbolic"}

    def _lower(self, values: Floats) -> sparse.csc_matrix:
        self._matrix.data[self.source] = values
        try:
            self._symbolic.cholesky_inplace(self._matrix)
            return self._symbolic.L()
        except cholmod().CholmodNotPositiveDefiniteError:
            raise NotPositiveDefinite from None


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

    def _lower(self, values: Floats) -> sparse.csc_matrix:
        from scipy.sparse.linalg import splu

        matrix, source = self._full
        matrix.data = values[source]
        try:
            found = splu(matrix, "NATURAL", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        except RuntimeError:
            raise NotPositiveDefinite from None
        pivots, unmoved = found.U.diagonal(), np.arange(self.size)
        if not ((pivots > 0) & (found.perm_r == unmoved) & (found.perm_c == unmoved)).all():
            raise NotPositiveDefinite
        lower = found.L
        lower.data *= np.repeat(np.sqrt(pivots), np.diff(lower.indptr))
        return lower


class SparseCholesky:
    def __init__(self, analysis: SparseAnalysis, entries: Floats) -> None:
        self.analysis = analysis
        self.lower = analysis.indptr, analysis.rows, entries
        self.log_determinant = log_determinant_of(entries[analysis.indptr[:-1]])

    def _solve(self, right: Floats, transposed: bool) -> Floats:
        (triangular.solve_vector if right.ndim == 1 else triangular.solve_block)(*self.lower, right, transposed)
        return right

    def forward(self, right: Floats) -> Floats:
        return self._solve(np.ascontiguousarray(right[self.analysis.order], dtype=float), False)

    def backward(self, right: Floats) -> Floats:
        return self._solve(np.array(right, dtype=float, order="C"), True)[self.analysis.rank]

    def inverse_entries(self) -> Floats:
        analysis = self.analysis
        front, entries = np.empty(analysis.heights.max() ** 2), np.empty(analysis.entries)
        triangular.selected_inverse(*self.lower, analysis.supernodes, front, entries)
        return entries[analysis.places]
