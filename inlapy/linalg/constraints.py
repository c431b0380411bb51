"""Linear constraints A x = 0: their rank, what they leave of a null space, and where to pin it."""

from collections.abc import Iterator

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from inlapy.support.arrays import Floats, Integers

# Among vectors of unit length, a singular value below this is rounding error.
RANK_TOLERANCE = 1e-9


def unit_rows(matrix: sparse.sparray) -> sparse.csr_array:
    """The non-zero rows, each scaled to length 1."""
    rows = sparse.csr_array(matrix, dtype=float, copy=True)
    rows.eliminate_zeros()
    counts = np.diff(rows.indptr)
    owners = np.repeat(np.arange(len(counts)), counts)
    rows.data /= np.sqrt(np.bincount(owners, rows.data**2))[owners]
    return rows if counts.all() else rows[np.flatnonzero(counts)]


def without_rounding_error(matrix: sparse.sparray) -> sparse.csr_array:
    """For a product of unit vectors."""
    cleaned = sparse.csr_array(matrix)
    cleaned.data[np.abs(cleaned.data) < 1e-13] = 0
    cleaned.eliminate_zeros()
    return cleaned


def blocks(matrix: sparse.sparray) -> Iterator[tuple[Integers, Integers, Floats]]:
    """The rows, columns and dense values of each set of entries that share rows or columns."""
    entries, height = sparse.coo_array(matrix), matrix.shape[0]
    if not entries.nnz:
        return
    size = sum(matrix.shape)
    links = sparse.csr_array((np.ones(entries.nnz), (entries.row, height + entries.col)), (size, size))
    owners = connected_components(links, directed=False)[1][entries.row]
    order = np.argsort(owners, kind="stable")
    for members in np.split(order, np.flatnonzero(np.diff(owners[order])) + 1):
        rows, row_places = np.unique(entries.row[members], return_inverse=True)
        columns, column_places = np.unique(entries.col[members], return_inverse=True)
        dense = np.zeros((len(rows), len(columns)))
        dense[row_places, column_places] = entries.data[members]
        yield rows, columns, dense


def surviving(flat: sparse.sparray, constraints: sparse.sparray) -> sparse.csc_array:
    """Independent columns that span the directions within `flat` which satisfy the constraints."""
    if not flat.shape[1] or not constraints.shape[0]:
        return sparse.csc_array(flat)
    directions = unit_rows(flat.T)
    untouched, parts = np.ones(directions.shape[0], dtype=bool), []
    for _, columns, dense in blocks(without_rounding_error(unit_rows(constraints) @ directions.T)):
        untouched[columns] = False
        _, values, right = np.linalg.svd(dense, full_matrices=dense.shape[0] < dense.shape[1])
        parts += [(columns, mix) for mix in right[(values > RANK_TOLERANCE).sum() :]]
    parts += [(column, np.ones(1)) for column in np.flatnonzero(untouched)[:, None]]
    if not parts:
        return sparse.csc_array((flat.shape[0], 0))
    indptr = np.cumsum([0, *(len(columns) for columns, _ in parts)])
    columns, values = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    mixes = sparse.csr_array((values, columns, indptr), (len(parts), directions.shape[0]))
    return sparse.csc_array(without_rounding_error(mixes @ directions).T)


def orthonormal_columns(constraints: sparse.csr_array) -> Floats:
    """A dense orthonormal basis of the span of unit rows, which may be redundant."""
    if not constraints.shape[0]:
        return np.zeros((constraints.shape[1], 0))
    basis, triangle, _ = linalg.qr(constraints.toarray().T, mode="economic", pivoting=True)
    return basis[:, np.abs(triangle.diagonal()) > RANK_TOLERANCE]


def pins(flat: sparse.sparray, constrained: Floats) -> Integers:
    """Nodes whose values fix every flat direction that the constraints touch."""
    if not flat.shape[1] or not constrained.shape[1]:
        return np.zeros(0, dtype=np.int64)
    chosen = [np.zeros(0, dtype=np.int64)]
    for _, nodes, directions in blocks(unit_rows(flat.T)):
        if np.abs(directions @ constrained[nodes]).max() > RANK_TOLERANCE:
            chosen.append(nodes[linalg.qr(directions, mode="r", pivoting=True)[1][: len(directions)]])
    return np.concatenate(chosen)
