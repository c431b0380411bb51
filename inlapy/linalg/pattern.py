"""The fixed places at which a symmetric matrix may be non-zero."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from scipy import sparse

from inlapy.support.arrays import Floats, Integers, compact
from inlapy_kernels import symmetric


class Pattern:
    """The lower triangle by columns, with the whole diagonal. A matrix is then one array of `nnz` values."""

    def __init__(self, size: int, rows: Integers, columns: Integers) -> None:
        self.size = size
        nodes = np.arange(size)
        self._keys = distinct(np.concatenate([self._key(rows, columns).ravel(), self._key(nodes, nodes)]))
        self.nnz = len(self._keys)
        self.columns, self.rows = np.divmod(self._keys, size)
        self.indptr = np.searchsorted(self.columns, np.arange(size + 1))
        self.diagonal = self.indptr[:-1]
        self._compact = compact(self.indptr), compact(self.rows)

    def _key(self, rows: Integers, columns: Integers) -> Integers:
        return np.minimum(rows, columns).astype(np.int64) * self.size + np.maximum(rows, columns)

    def locate(self, rows: Integers, columns: Integers) -> Integers:
        """The positions of entries that the pattern holds, in either triangle."""
        return np.searchsorted(self._keys, self._key(rows, columns))

    @cached_property
    def multiplicity(self) -> Floats:
        """How often each value occurs in the full matrix."""
        return np.where(self.rows == self.columns, 1.0, 2.0)

    def multiply(self, values: Floats, vector: Floats) -> Floats:
        out = np.zeros(self.size)
        symmetric.multiply(*self._compact, values, vector, out)
        return out

    def add_outer(self, left: Floats, right: Floats, values: Floats) -> None:
        """values += left right'."""
        symmetric.add_outer(*self._compact, left, right, values)

    def to_matrix(self, values: Floats) -> sparse.csc_array:
        halved = sparse.csc_array((values * self.multiplicity / 2, self.rows, self.indptr), (self.size, self.size))
        return sparse.csc_array(halved + halved.T)


def distinct(keys: Integers) -> Integers:
    """Sorted. Several times faster than `np.unique` on many integers."""
    keys = np.sort(keys)
    return keys[np.concatenate([[True], keys[1:] != keys[:-1]])]


def pattern_of(size: int, parts: Iterable[tuple[Integers, Integers]]) -> Pattern:
    """From many rows and columns, of which only one part is held at a time."""
    keys = [distinct((rows.astype(np.int64) * size + columns).ravel()) for rows, columns in parts if rows.size]
    return Pattern(size, *np.divmod(np.concatenate([np.zeros(1, dtype=np.int64), *keys]), size))
