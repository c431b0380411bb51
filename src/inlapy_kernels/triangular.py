"""Operations on a sparse Cholesky factor L, stored by columns with sorted rows."""

import numpy as np

from inlapy_kernels.compiler import kernel

Array = np.ndarray


@kernel
def solve_vector(indptr: Array, rows: Array, values: Array, vector: Array, transposed: bool) -> None:
    """Overwrite the vector with L^-1 or L'^-1 times it."""
    size = len(vector)
    if transposed:
        for column in range(size - 1, -1, -1):
            total = vector[column]
            for at in range(indptr[column] + 1, indptr[column + 1]):
                total -= values[at] * vector[rows[at]]
            vector[column] = total / values[indptr[column]]
        return
    for column in range(size):
        own = vector[column] / values[indptr[column]]
        vector[column] = own
        for at in range(indptr[column] + 1, indptr[column + 1]):
            vector[rows[at]] -= values[at] * own


@kernel
def solve_block(indptr: Array, rows: Array, values: Array, block: Array, transposed: bool) -> None:
    """The same for every column of a row-major block."""
    size, width = block.shape
    for step in range(size):
        column = size - 1 - step if transposed else step
        own, scale = block[column], 1 / values[indptr[column]]
        if not transposed:
            for k in range(width):
                own[k] *= scale
        for at in range(indptr[column] + 1, indptr[column + 1]):
            target, source = (own, block[rows[at]]) if transposed else (block[rows[at]], own)
            value = values[at]
            for k in range(width):
                target[k] -= value * source[k]
        if transposed:
            for k in range(width):
                own[k] *= scale


@kernel
def selected_inverse(indptr: Array, rows: Array, values: Array, supernodes: Array, front: Array, out: Array) -> None:
    """(L L')^-1 on the pattern of L, by the recursion of Takahashi, Fagan and Chin (1973).

    The columns of a supernode share their rows, so the entries they need are gathered once into the dense `front`.
    """
    for node in range(len(supernodes) - 2, -1, -1):
        first, width = supernodes[node], supernodes[node + 1] - supernodes[node]
        start, height = indptr[first], indptr[first + 1] - indptr[first]
        own = rows[start : start + height]
        for a in range(width, height):
            theirs, known = rows[indptr[own[a]] : indptr[own[a] + 1]], out[indptr[own[a]] : indptr[own[a] + 1]]
            wanted, line, at = own[a:], front[a * height + a : (a + 1) * height], np.uint32(0)
            for b in range(len(wanted)):
                while theirs[at] != wanted[b]:
                    at = np.uint32(at + 1)
                line[b] = known[at]
                at = np.uint32(at + 1)
        for a in range(width - 1, -1, -1):
            diagonal = indptr[first + a]
            below, scale = values[diagonal + 1 : diagonal + height - a], 1 / values[diagonal]
            found = front[a * height + a + 1 : (a + 1) * height]
            for k in range(len(found)):
                found[k] = 0.0
            # A symmetric product, from the upper triangle alone.
            for b in range(len(below)):
                place = (a + 1 + b) * (height + 1)
                line, later, rest = front[place + 1 : place + len(below) - b], below[b + 1 :], found[b + 1 :]
                value = below[b]
                total = front[place] * value
                for k in range(len(line)):
                    total += line[k] * later[k]
                    rest[k] += line[k] * value
                found[b] += total
            total, column = 0.0, out[diagonal + 1 : diagonal + height - a]
            for k in range(len(found)):
                column[k] = found[k] = -scale * found[k]
                total += found[k] * below[k]
            front[a * height + a] = out[diagonal] = (scale - total) * scale


@kernel
def trace_fill(indptr: Array, columns: Array, parents: Array, marks: Array, cursors: Array, rows: Array) -> None:
    """Walk each row's subtree of the elimination tree (Liu, 1990), given the lower triangle by rows.

    Every entry of L advances its column's cursor, and is written to `rows` unless that is empty.
    """
    for row in range(len(parents)):
        marks[row] = row
        if len(rows):
            rows[cursors[row]] = row
        cursors[row] += 1
        for at in range(indptr[row], indptr[row + 1]):
            column = columns[at]
            while marks[column] != row:
                marks[column] = row
                if len(rows):
                    rows[cursors[column]] = row
                cursors[column] += 1
                if parents[column] < 0:
                    parents[column] = row
                column = parents[column]


@kernel
def spread_columns(indptr: Array, rows: Array, values: Array, wide_indptr: Array, wide_rows: Array, out: Array) -> None:
    """Copy a matrix into a wider pattern. Its own rows may be in any order."""
    work = np.zeros(len(indptr) - 1)
    for column in range(len(work)):
        for at in range(indptr[column], indptr[column + 1]):
            work[rows[at]] = values[at]
        for at in range(wide_indptr[column], wide_indptr[column + 1]):
            out[at] = work[wide_rows[at]]
            work[wide_rows[at]] = 0.0
