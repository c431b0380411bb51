"""A sparse orthonormal basis that absorbs many small constraints, so that they cost no dense work."""

import itertools

import numpy as np
from scipy import sparse

from inlapy.arrays import Floats, Integers
from inlapy.linalg.constraints import surviving, unit_rows, without_rounding_error
from inlapy.linalg.pattern import Pattern, pattern_of

# Kriging costs one solve a constraint at every factorisation, which stays minor up to here.
MOST_KRIGED = 24
# A constraint over more nodes than this would fill the factor more than its solve costs.
WIDEST_ABSORBED = 512
FEWEST_ABSORBED = 8
BLOCK = 300_000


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
    """The linear map from the values of M on its pattern to those of T'MT on `pattern`."""

    def __init__(self, original: Pattern, columns: sparse.csr_array) -> None:
        self.original, self.columns, self.widths = original, columns, np.diff(columns.indptr).astype(np.int64)
        indptr = np.concatenate([[0], np.cumsum(self.widths[original.rows] * self.widths[original.columns])])
        cuts = [*np.unique(np.searchsorted(indptr, np.arange(0, indptr[-1], BLOCK))), original.nnz]
        blocks = [np.arange(first, last) for first, last in itertools.pairwise(cuts)]
        self.pattern = pattern_of(columns.shape[1], (self._expand(block)[:2] for block in blocks))
        values, places = np.empty(indptr[-1]), np.empty(indptr[-1], dtype=np.int32)
        for block in filter(len, blocks):
            own = slice(indptr[block[0]], indptr[block[-1] + 1])
            left, right, values[own] = self._expand(block)
            places[own] = self.pattern.locate(left, right)
        indptr = indptr.astype(np.int32) if indptr[-1] < 2**31 else indptr
        self.matrix = sparse.csc_array((values, places, indptr), (self.pattern.nnz, original.nnz))

    def _expand(self, entries: Integers) -> tuple[Integers, Integers, Floats]:
        """The rows and columns of T'MT to which these entries of M add, and with what weights."""
        basis, rows, columns = self.columns, self.original.rows[entries], self.original.columns[entries]
        counts = self.widths[rows] * self.widths[columns]
        owners = np.repeat(np.arange(len(entries)), counts)
        left, right = np.divmod(
            np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners], self.widths[columns][owners]
        )
        left, right = left + basis.indptr[rows][owners], right + basis.indptr[columns][owners]
        weights = basis.data[left] * basis.data[right] * self.original.multiplicity[entries][owners]
        return basis.indices[left], basis.indices[right], weights

    def forward(self, values: Floats) -> Floats:
        return self.matrix @ values / self.pattern.multiplicity

    def backward(self, entries: Floats) -> Floats:
        """T S T' on the original pattern, from S on the new one."""
        return self.matrix.T @ entries / self.original.multiplicity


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
