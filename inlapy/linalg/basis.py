"""A sparse orthonormal basis that absorbs many small constraints, so that they cost no dense work."""

import numpy as np
from scipy import sparse

from inlapy.linalg.constraints import surviving, unit_rows, without_rounding_error
from inlapy.linalg.pattern import Pattern, distinct
from inlapy.support.arrays import Floats, Integers

# Kriging costs one solve a constraint at every factorisation, which stays minor up to here.
MOST_KRIGED = 24
# A constraint over more nodes than this would fill the factor more than its solve costs.
WIDEST_ABSORBED = 512
FEWEST_ABSORBED = 8


class Basis:
    """x = T u, where T is `columns`. `constraints` and `flat` are what is left of them in terms of u."""

    def __init__(self, constraints: sparse.csr_array, flat: sparse.sparray) -> None:
        self.columns = sparse.eye_array(constraints.shape[1], format="csr")
        while len(chosen := _disjoint_rows(constraints)) >= FEWEST_ABSORBED:
            contrasts = _contrasts(constraints[chosen])
            flat = without_rounding_error(contrasts.T @ surviving(flat, constraints[chosen]))
            constraints = unit_rows(without_rounding_error(constraints @ contrasts))
            self.columns = sparse.csr_array(self.columns @ contrasts)
        self.constraints, self.flat = constraints, flat

    @property
    def absorbs(self) -> bool:
        return self.columns.shape[1] < self.columns.shape[0]


class Congruence:
    """The linear map from the values of M on its pattern to those of T'MT on `pattern`.

    It changes the basis of one side and then of the other, which takes far fewer products than changing both at once.
    """

    def __init__(self, original: Pattern, basis: sparse.csr_array) -> None:
        self.original, size = original, basis.shape[1]
        first = basis[original.rows]
        keys = np.repeat(original.columns * size, np.diff(first.indptr)) + first.indices
        halfway = distinct(keys)
        self.first = _renumbered(first, np.searchsorted(halfway, keys), len(halfway))
        second = basis[halfway // size]
        ends = second.indices, np.repeat((halfway % size).astype(np.int32), np.diff(second.indptr))
        self.pattern = Pattern(size, *ends)
        self.second = _renumbered(second, self.pattern.locate(*ends), self.pattern.nnz)
        self.products = first.nnz + second.nnz

    def forward(self, values: Floats) -> Floats:
        return self.second @ (self.first @ (values * self.original.multiplicity)) / self.pattern.multiplicity

    def backward(self, entries: Floats) -> Floats:
        """T S T' on the original pattern, from S on the new one."""
        return self.first.T @ (self.second.T @ entries)


def _renumbered(lines: sparse.csr_array, places: Integers, size: int) -> sparse.csc_array:
    """The map that sends entry k, with the weights in line k, to these places."""
    kind = np.int32 if lines.nnz < 2**31 else np.int64
    return sparse.csc_array((lines.data, places.astype(kind), lines.indptr.astype(kind)), (size, lines.shape[0]))


def _disjoint_rows(constraints: sparse.csr_array) -> Integers:
    """The narrowest rows that share no node, until few are left. Rows of one width go together."""
    widths = np.diff(constraints.indptr)
    taken = np.zeros(constraints.shape[1], dtype=bool)
    chosen: list[int] = []
    for row in np.argsort(widths, kind="stable"):
        enough = len(widths) - len(chosen) <= MOST_KRIGED and (not chosen or widths[row] > widths[chosen[-1]])
        if enough or widths[row] > WIDEST_ABSORBED:
            break
        nodes = constraints.indices[constraints.indptr[row] : constraints.indptr[row + 1]]
        if not taken[nodes].any():
            taken[nodes] = True
            chosen.append(row)
    return np.array(chosen, dtype=np.int64)


def _contrasts(constraints: sparse.csr_array) -> sparse.csr_array:
    """Weighted Haar wavelets within each row, and the identity elsewhere: an orthonormal basis of A x = 0."""
    constraints.sort_indices()
    size, nodes, weights = constraints.shape[1], constraints.indices, constraints.data
    widths = np.diff(constraints.indptr)
    starts, ends = np.repeat(constraints.indptr[:-1], widths), np.repeat(constraints.indptr[1:], widths)
    offsets = np.arange(len(nodes)) - starts
    free = np.setdiff1d(np.arange(size), nodes)
    parts = [(free, free, np.ones(len(free)))]
    for level in range(int(widths.max() - 1).bit_length()):
        half = starts + (offsets >> level << level)
        other = starts + (((offsets >> level) ^ 1) << level)
        paired = other < ends
        squares = np.bincount(half, weights**2)
        half, other = half[paired], other[paired]
        own, partner = squares[half], squares[other]
        values = np.sign(other - half) * weights[paired] * np.sqrt(partner / own / (own + partner))
        # A contrast takes the column of the first node of its second half.
        parts.append((nodes[paired], nodes[np.maximum(half, other)], values))
    rows, columns, values = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    used, columns = np.unique(columns, return_inverse=True)
    return sparse.csr_array((values, (rows, columns)), (size, len(used)))
