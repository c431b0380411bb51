"""Where a Cholesky factor fills in, and its columns grouped into dense panels."""

from functools import cached_property

import numpy as np

from inlapy.linalg.pattern import Pattern
from inlapy.support.arrays import Booleans, Integers, compact
from inlapy_kernels import triangular

# A wider panel would spend its time in its own triangle, for which BLAS is not used.
WIDEST = 32
# Columns join a panel while it stores no more zeros than this share of its entries, and a few besides.
ZERO_SHARE, FREE_ZEROS = 0.2, 16


class Supernodes:
    """Of a pattern that is already in its order of elimination. `heights` counts the entries of each column of L."""

    def __init__(self, pattern: Pattern) -> None:
        self.pattern, self.size = pattern, pattern.size
        self.heights = np.ones(self.size, dtype=np.int64)
        self.parents = self._trace_fill(self.heights, np.zeros(self.size, dtype=bool), np.zeros(0, dtype=np.uint32))

    def _trace_fill(self, cursors: Integers, wanted: Booleans, rows: Integers) -> Integers:
        by_row = np.argsort(self.pattern.rows, kind="stable")
        indptr = np.searchsorted(self.pattern.rows[by_row], np.arange(self.size + 1))
        parents, marks = np.full((2, self.size), -1)
        triangular.trace_fill(indptr, self.pattern.columns[by_row], parents, marks, cursors, wanted, rows)
        return parents

    @cached_property
    def firsts(self) -> Integers:
        """A column may join the panel that follows it if that holds its parent (Ashcraft and Grimes, 1989)."""
        heights, parents, firsts = self.heights.tolist(), self.parents.tolist(), [self.size]
        height = stored = needed = 0
        for column in reversed(range(self.size)):
            height += 1
            stored, needed = stored + height, needed + heights[column]
            joins = 0 <= parents[column] < firsts[-1] <= column + WIDEST
            if height > 1 and not (joins and stored - needed <= ZERO_SHARE * stored + FREE_ZEROS):
                firsts.append(column + 1)
                height = stored = needed = heights[column]
        return np.array([0, *reversed(firsts)])

    @cached_property
    def owners(self) -> Integers:
        return compact(np.repeat(np.arange(len(self.firsts) - 1), np.diff(self.firsts)))

    @cached_property
    def layout(self) -> tuple[Integers, Integers, Integers, Integers]:
        """As the kernels take it: the panels' first columns, where their rows begin, those rows, and their offsets."""
        widths, lasts, columns = np.diff(self.firsts), self.firsts[1:] - 1, np.arange(self.size)
        heights = widths - 1 + self.heights[lasts]
        indptr, offsets = (np.concatenate([[0], np.cumsum(sizes)]) for sizes in (heights, widths * heights))
        rows, diagonals = np.zeros(indptr[-1], dtype=np.uint32), (indptr - self.firsts)[self.owners] + columns
        rows[diagonals] = columns
        self._trace_fill(diagonals + 1, np.isin(columns, lasts), rows)
        return self.firsts, indptr, rows, offsets

    @cached_property
    def tallest(self) -> int:
        return int(np.diff(self.layout[1]).max())

    @cached_property
    def diagonal(self) -> Integers:
        return self.locate(np.arange(self.size), np.arange(self.size))

    def locate(self, rows: Integers, columns: Integers) -> Integers:
        """Where entries of the lower triangle lie among the panels' values."""
        firsts, indptr, own, offsets = self.layout
        heights, owners = np.diff(indptr), self.owners[columns].astype(np.int64)
        keys = np.repeat(np.arange(len(heights), dtype=np.int64) * self.size, heights) + own
        places = np.searchsorted(keys, owners * self.size + rows) - indptr[owners]
        return offsets[owners] + (columns - firsts[owners]) * heights[owners] + places
