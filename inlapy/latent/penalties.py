"""A precision as a weighted sum of fixed sparse matrices: Q = sum_k weight_k R_k."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from inlapy.linalg import Factor, Pattern, Solver
from inlapy.support.arrays import Floats, Integers
from inlapy_kernels import symmetric


@dataclass(frozen=True, eq=False)
class Penalties:
    """Entries of the `count` symmetric matrices, both triangles. `which` is k; repeated entries add up."""

    size: int
    count: int
    rows: Integers
    columns: Integers
    values: Floats
    which: Integers

    @staticmethod
    def diagonal(values: Floats) -> "Penalties":
        nodes = np.arange(len(values))
        return Penalties(len(values), 1, nodes, nodes, values, np.zeros_like(nodes))

    @staticmethod
    def of(matrix: sparse.sparray) -> "Penalties":
        entries = sparse.coo_array(matrix)
        rows, columns = entries.row.astype(np.int64), entries.col.astype(np.int64)
        return Penalties(matrix.shape[0], 1, rows, columns, entries.data.astype(float), np.zeros_like(rows))

    @staticmethod
    def squares(size: int, nodes: Integers, coefficients: Floats) -> "Penalties":
        """The one matrix of sum_r (sum_s coefficients[r, s] x[nodes[r, s]])^2."""
        width = nodes.shape[1]
        rows, columns = np.repeat(nodes, width, axis=1).ravel(), np.tile(nodes, width).ravel()
        values = (coefficients[:, :, None] * coefficients[:, None, :]).ravel()
        return Penalties(size, 1, rows, columns, values, np.zeros_like(rows)).summed()

    @staticmethod
    def stack(parts: Sequence["Penalties"], first_nodes: Sequence[int] | None = None) -> "Penalties":
        """All the parts' matrices in turn, each part placed at its first node."""
        starts = [0] * len(parts) if first_nodes is None else first_nodes
        counts = np.cumsum([0, *(part.count for part in parts)])
        return Penalties(
            max(start + part.size for start, part in zip(starts, parts, strict=True)),
            int(counts[-1]),
            np.concatenate([part.rows + start for start, part in zip(starts, parts, strict=True)]),
            np.concatenate([part.columns + start for start, part in zip(starts, parts, strict=True)]),
            np.concatenate([part.values for part in parts]),
            np.concatenate([part.which + count for count, part in zip(counts, parts, strict=False)]),
        )

    def repeated(self, copies: int, shared: bool) -> "Penalties":
        """Copies along the diagonal, with the same weights or each with its own."""
        if copies == 1:
            return self
        nodes = np.arange(copies)
        blocks = Penalties(copies, 1 if shared else copies, nodes, nodes, np.ones(copies), nodes * (not shared))
        return blocks.kron(self)

    def summed(self) -> "Penalties":
        places = (self.which.astype(np.int64) * self.size + self.rows) * self.size + self.columns
        keys, inverse = np.unique(places, return_inverse=True)
        rest, columns = np.divmod(keys, self.size)
        which, rows = np.divmod(rest, self.size)
        return Penalties(self.size, self.count, rows, columns, np.bincount(inverse, self.values), which)

    def scaled(self, factors: Floats | float) -> "Penalties":
        """Multiply by a factor that is constant over each connected set of nodes."""
        values = self.values * np.broadcast_to(factors, self.size)[self.rows]
        return Penalties(self.size, self.count, self.rows, self.columns, values, self.which)

    def kron(self, other: "Penalties") -> "Penalties":
        def paired(mine: Integers, theirs: Integers, stride: int) -> Integers:
            return np.add.outer(mine * stride, theirs).ravel()

        return Penalties(
            self.size * other.size,
            self.count * other.count,
            paired(self.rows, other.rows, other.size),
            paired(self.columns, other.columns, other.size),
            np.outer(self.values, other.values).ravel(),
            paired(self.which, other.which, other.count),
        )

    def around(self, trend: Floats) -> "Penalties":
        """The matrices of (x - W b)' R (x - W b) over the nodes (x, b), where W is `trend`."""
        width = trend.shape[1]
        extra = np.broadcast_to(self.size + np.arange(width), (self.size, width))
        nodes = np.column_stack([np.arange(self.size), extra])
        loadings = np.column_stack([np.ones(self.size), -trend])
        values = self.values[:, None, None] * loadings[self.rows][:, :, None] * loadings[self.columns][:, None, :]
        rows = np.repeat(nodes[self.rows], width + 1, axis=1).ravel()
        columns = np.tile(nodes[self.columns], width + 1).ravel()
        which = np.repeat(self.which, (width + 1) ** 2)
        return Penalties(self.size + width, self.count, rows, columns, values.ravel(), which).summed()

    def matrix(self, weights: Floats) -> sparse.csr_array:
        values = self.values * weights[self.which]
        return sparse.csr_array((values, (self.rows, self.columns)), shape=(self.size, self.size))

    @cached_property
    def pattern(self) -> Pattern:
        return Pattern(self.size, self.rows, self.columns)


class PlacedPenalties:
    """Penalties located in a pattern that holds them."""

    def __init__(self, penalties: Penalties, pattern: Pattern) -> None:
        lower = penalties.rows >= penalties.columns
        self.count, self.nnz = penalties.count, pattern.nnz
        self.rows, self.columns = penalties.rows[lower], penalties.columns[lower]
        self.values, self.which = penalties.values[lower], penalties.which[lower]
        self.positions = pattern.locate(self.rows, self.columns).astype(np.int64)
        self._both_triangles = self.values * np.where(self.rows == self.columns, 1.0, 2.0)

    def assemble(self, weights: Floats) -> Floats:
        return np.bincount(self.positions, self.values * weights[self.which], self.nnz)

    def penalise(self, weights: Floats, x: Floats) -> Floats:
        """Q x."""
        pull = np.zeros(len(x))
        symmetric.penalise(self.rows, self.columns, self.values, self.which, weights, x, pull)
        return pull

    def traces(self, entries: Floats) -> Floats:
        """tr(R_k M) for every k, from the symmetric M's value at each (row, column) of this object."""
        return np.bincount(self.which, self._both_triangles * entries, self.count)


class ConstrainedPenalties:
    """A prior precision on its own, under constraints that leave it positive definite."""

    def __init__(self, penalties: Penalties, constraints: sparse.sparray, null_space: sparse.sparray) -> None:
        self.pattern = penalties.pattern
        self.placed = PlacedPenalties(penalties, self.pattern)
        self.solver = Solver(self.pattern, constraints, null_space)

    def factor(self, weights: Floats) -> Factor:
        return self.solver.factor(self.placed.assemble(weights))


def standardised(structure: Penalties, null_space: sparse.sparray, components: Integers | None = None) -> Floats:
    """For each node, the geometric mean over its component of diag(R^+) (Sørbye and Rue, 2014).

    Times this factor, an intrinsic structure has a typical marginal sd of 1 whatever its size or graph.
    """
    constrained = ConstrainedPenalties(structure, null_space.T, null_space)
    variances = constrained.factor(np.ones(1)).selected_inverse()[constrained.pattern.diagonal]
    components = np.zeros(structure.size, dtype=int) if components is None else components
    return np.exp(np.bincount(components, np.log(variances)) / np.bincount(components))[components]
