"""Operations on a symmetric matrix stored as its lower triangle by columns, the diagonal first in each."""

import numpy as np

from inlapy_kernels.compiler import kernel

Array = np.ndarray


@kernel
def multiply(indptr: Array, rows: Array, values: Array, vector: Array, out: Array) -> None:
    """out += M vector."""
    for column in range(len(vector)):
        own = vector[column]
        total = values[indptr[column]] * own
        for at in range(indptr[column] + 1, indptr[column + 1]):
            total += values[at] * vector[rows[at]]
            out[rows[at]] += values[at] * own
        out[column] += total


@kernel
def add_outer(indptr: Array, rows: Array, left: Array, right: Array, values: Array) -> None:
    """values += left right'."""
    for column in range(len(right)):
        for at in range(indptr[column], indptr[column + 1]):
            total = 0.0
            for k in range(left.shape[1]):
                total += left[rows[at], k] * right[column, k]
            values[at] += total


@kernel
def project_out(indptr: Array, rows: Array, values: Array, x: Array) -> None:
    """x -= N N' x, where N has these sparse orthonormal columns."""
    for column in range(len(indptr) - 1):
        along = 0.0
        for at in range(indptr[column], indptr[column + 1]):
            along += values[at] * x[rows[at]]
        for at in range(indptr[column], indptr[column + 1]):
            x[rows[at]] -= along * values[at]


@kernel
def penalise(rows: Array, columns: Array, values: Array, which: Array, weights: Array, x: Array, pull: Array) -> None:
    """pull += sum_k weights_k R_k x, from the entries of the lower triangles."""
    for at in range(len(values)):
        weighted = values[at] * weights[which[at]]
        pull[rows[at]] += weighted * x[columns[at]]
        if rows[at] != columns[at]:
            pull[columns[at]] += weighted * x[rows[at]]
