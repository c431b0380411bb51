"""A Gaussian with precision H, conditioned exactly on A x = 0. H need be positive definite only there."""

import os
from collections.abc import Callable
from functools import cache, cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from inlapy.errors import InputError, unknown
from inlapy.linalg.basis import MOST_KRIGED, Basis, Congruence
from inlapy.linalg.cholesky import Analysis, Cholesky, DenseAnalysis, NotPositiveDefinite
from inlapy.linalg.constraints import orthonormal_columns, pins, unit_rows
from inlapy.linalg.pattern import Pattern
from inlapy.linalg.sparse_cholesky import CholmodAnalysis, FilledAnalysis, SuperluAnalysis
from inlapy.linalg.suitesparse import cholmod
from inlapy.support.arrays import Floats

BACKENDS: dict[str, Callable[[Pattern], Analysis]] = {
    "lapack": DenseAnalysis,
    "cholmod": CholmodAnalysis,
    "superlu": SuperluAnalysis,
}
ALWAYS_DENSE = 260
NEVER_DENSE = 2000
# How many times more operations LAPACK does in a second than each sparse factor, on matrices of this size.
DENSE_ADVANTAGE = {"cholmod": 3, "superlu": 25}


class Solver:
    """Analyses a pattern and its constraints once. `flat` spans every direction in which H may be singular.

    The environment variable INLAPY_FACTOR overrides the choice among `BACKENDS`.
    """

    def __init__(
        self, pattern: Pattern, constraints: sparse.sparray, flat: sparse.sparray, backend: str | None = None
    ) -> None:
        self.pattern = reduced = pattern
        backend = backend or os.environ.get("INLAPY_FACTOR")
        constraints = unit_rows(constraints)
        self.basis: sparse.csr_array | None = None
        self.congruence: Congruence | None = None
        many = constraints.shape[0] > MOST_KRIGED and pattern.size > ALWAYS_DENSE
        if many and (basis := Basis(constraints, flat)).absorbs:
            self.basis, self.congruence = basis.columns, Congruence(pattern, basis.columns)
            reduced, constraints, flat = self.congruence.pattern, basis.constraints, basis.flat
        self.reduced = reduced
        kriged = orthonormal_columns(constraints)
        self.pins, self.rank = pins(flat, kriged), kriged.shape[1]
        self.border = np.zeros((reduced.size, self.rank + len(self.pins)), order="F")
        self.border[:, : self.rank] = kriged
        self.border[self.pins, self.rank + np.arange(len(self.pins))] = 1
        self.normals, self.dimension = reduced.size, reduced.size - self.rank
        self.analysis = _analyse(reduced, backend)

    @property
    def backend(self) -> str:
        return self.analysis.name

    @property
    def solve_operations(self) -> float:
        return 4.0 * (self.analysis.entries + self.border.size)

    @property
    def factor_operations(self) -> float:
        """With the bookkeeping of each entry, which outweighs the arithmetic in a thin factor."""
        moved = 0 if self.congruence is None else self.congruence.products
        bookkeeping = (5 if self.backend == "lapack" else 150) * self.analysis.entries + 15 * moved
        return self.analysis.operations / 2 + bookkeeping + self.border.shape[1] * self.solve_operations

    @property
    def bytes(self) -> float:
        """The memory of a factor, its selected inverse and their indices."""
        return 40.0 * self.analysis.entries + 32.0 * self.border.size

    def factor(self, values: Floats, further: Floats | None = None) -> "Factor":
        """`further` constraints hold for this factor alone: orthonormal columns, on nodes that no others touch."""
        border, rank = self.border, self.rank
        if further is not None:
            further = further if self.basis is None else self.basis.T @ further
            border, rank = np.hstack([further, border]), rank + further.shape[1]
        values = values.copy() if self.congruence is None else self.congruence.forward(values)
        places = self.reduced.diagonal[self.pins]
        # Any stiffness is exact, but one at the level of rounding error would leave the matrix singular in effect.
        typical = np.median(np.abs(values[self.reduced.diagonal])) or 1.0 if (values[places] < 1e-8).any() else 0.0
        stiffness = np.where(values[places] > 1e-12 * typical, values[places], typical)
        values[places] += stiffness
        return Factor(self, self.analysis.factor(values), border, rank, stiffness)


def _analyse(pattern: Pattern, backend: str | None) -> Analysis:
    if backend:
        if backend not in BACKENDS:
            raise InputError(unknown("INLAPY_FACTOR", backend, BACKENDS))
        if backend == "cholmod" and not cholmod():
            raise InputError("INLAPY_FACTOR asks for CHOLMOD, which needs the extra inlapy[cholmod].")
        return BACKENDS[backend](pattern)
    if pattern.size <= ALWAYS_DENSE:
        return DenseAnalysis(pattern)
    analysis = CholmodAnalysis(pattern) if cholmod() else SuperluAnalysis(pattern)
    filled = pattern.size**3 / 3 < DENSE_ADVANTAGE[analysis.name] * analysis.operations
    return FilledAnalysis(pattern, analysis.order) if filled and pattern.size <= NEVER_DENSE else analysis


@cache
def _upper_triangle(height: int, width: int) -> Floats:
    """As a mask, since `np.triu` takes as long as a small factorisation."""
    return np.triu(np.ones((height, width)))


class Factor:
    """S = Z (Z'HZ)^-1 Z', where the orthonormal columns of Z span A x = 0.

    H plus a spring at each pin is C C'. In the coordinates C'x the constraints remove some directions (Rue and Held,
    2005, section 2.3.3), and taking the springs off stretches others. So S = C'^-1 (I + U diag(gain) U') C^-1 exactly.
    """

    def __init__(self, solver: Solver, cholesky: Cholesky, border: Floats, rank: int, stiffness: Floats) -> None:
        self.solver, self.cholesky, self.rank = solver, cholesky, rank
        self.log_determinant = cholesky.log_determinant
        self.directions, self.gain = border, np.zeros(0)
        if not rank:
            return
        width = min(border.shape)
        reflectors, scalars, _, _ = lapack.dgeqrf(cholesky.forward(border), overwrite_a=1)
        self.directions = lapack.dorgqr(reflectors[:, :width], scalars)[0]
        self.gain = np.full(width, -1.0)
        self.log_determinant += 2 * float(np.log(np.abs(reflectors.diagonal()[:rank])).sum())
        if width > rank:
            springs = reflectors[rank:width, rank:] * _upper_triangle(width - rank, len(stiffness)) * np.sqrt(stiffness)
            shares, rotation, _ = lapack.dsyev(springs @ springs.T)
            if not shares[-1] < 1:
                raise NotPositiveDefinite
            self.directions[:, rank:] = self.directions[:, rank:] @ rotation
            self.gain[rank:] = shares / (1 - shares)
            self.log_determinant += float(np.log1p(-shares).sum())

    def _whiten(self, right: Floats) -> Floats:
        return self.cholesky.forward(right if self.solver.basis is None else self.solver.basis.T @ right)

    def _unwhiten(self, white: Floats) -> Floats:
        reduced = self.cholesky.backward(white)
        return reduced if self.solver.basis is None else self.solver.basis @ reduced

    def _stretch(self, white: Floats, gain: Floats) -> Floats:
        return white + self.directions @ (white.T @ self.directions * gain).T if len(gain) else white

    def solve(self, right: Floats) -> Floats:
        """S times a vector or columns."""
        return self._unwhiten(self._stretch(self._whiten(right), self.gain))

    @cached_property
    def _root_gain(self) -> Floats:
        return np.sqrt(1 + self.gain) - 1

    def colour(self, normals: Floats) -> Floats:
        """B times a vector or columns of length `solver.normals`, where B B' = S."""
        return self._unwhiten(self._stretch(normals, self._root_gain))

    def colour_transposed(self, right: Floats) -> Floats:
        return self._stretch(self._whiten(right), self._root_gain)

    @property
    def ignored(self) -> Floats:
        """Orthonormal columns that span the null space of B."""
        return self.directions[:, : self.rank]

    def selected_inverse(self) -> Floats:
        """S on the pattern of H."""
        solver, entries = self.solver, self.cholesky.inverse_entries()
        if len(self.gain):
            moved = np.ascontiguousarray(self.cholesky.backward(self.directions))
            solver.reduced.add_outer(moved * self.gain, moved, entries)
        return entries if solver.congruence is None else solver.congruence.backward(entries)
