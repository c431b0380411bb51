"""Penalties on mixed differences of mu = Z beta, as matrices over beta (Girosi and King, 2008, section 7.5)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components, laplacian

from inlapy.latent.levels import Axis
from inlapy.support import memory
from inlapy.support.arrays import Booleans, Floats, Integers

# In an orthonormal basis and with unit weights, a penalty's eigenvalue below this is rounding error.
NULL_TOLERANCE = 1e-11
# A covariate is a polynomial in time if it departs from one by less than this share.
UNSEEN = 1e-8


def differences(axis: Axis, order: int, weights: Floats) -> Floats:
    """Rows whose sum of squares approximates the weighted integral of a squared derivative (equation 7.17).

    On uneven levels they are divided differences, each weighted by the length that it stands for. A difference has the
    geometric mean of its levels' weights, so that a level with weight 0 is in none.
    """
    places = axis.distance(axis.values[0])
    if order >= len(places):
        return np.zeros((0, len(places)))
    rows, lengths = np.eye(len(places)), np.ones(len(places))
    for step in range(1, order + 1):
        lengths = (places[step:] - places[:-step]) / step
        rows = np.diff(rows, axis=0) / lengths[:, None]
    spanned = np.lib.stride_tricks.sliding_window_view(weights ** (1 / (order + 1)), order + 1).prod(axis=1)
    return (rows * np.sqrt(lengths * spanned)[:, None])[spanned > 0]


@dataclass(frozen=True, eq=False)
class Smoothness:
    """mu' (W_group x D_age' D_age x D_time' D_time) mu. W_group is the Laplacian of `similarity`, or else I.

    Methods take each cross-section's covariates as an array (section, period, covariate), and which of them it uses.
    """

    populations: int
    similarity: sparse.csr_array | None
    age: Floats
    time: Floats

    def matrix(self, covariates: Floats, used: Booleans) -> sparse.csr_array:
        """W_ij C_ij of equation 7.20. Differencing comes first, which keeps the digits of smooth covariates."""
        groups = sparse.eye_array(self.populations) if self.similarity is None else laplacian(self.similarity)
        pairs = sparse.kron(groups, sparse.csr_array(self.age.T @ self.age), format="csr")
        # A flat direction must have exact zeros, or a factorisation takes its rounding error for information.
        seen = np.linalg.norm(_orthonormal(self.time) @ covariates, axis=1) > UNSEEN * np.linalg.norm(
            covariates, axis=1
        )
        changes = self.time @ covariates * seen[:, None]
        first = np.repeat(np.arange(len(used)), np.diff(pairs.indptr))
        memory.check(16.0 * pairs.nnz * changes[0].size, f"A penalty that links {pairs.nnz:,} pairs of cross-sections")
        blocks = pairs.data[:, None, None] * (changes[first].transpose(0, 2, 1) @ changes[pairs.indices])
        whole = sparse.bsr_array((blocks, pairs.indices, pairs.indptr), shape=(used.size, used.size)).tocsr()
        kept = np.flatnonzero(used)
        return sparse.csr_array((whole + whole.T)[kept][:, kept] / 2)

    @cached_property
    def levelled(self) -> "Smoothness":
        """The same null space without the small eigenvalues that high orders and small weights bring."""
        similarity = None if self.similarity is None else self.similarity.sign()
        return Smoothness(self.populations, similarity, _orthonormal(self.age), _orthonormal(self.time))

    @property
    def reach(self) -> tuple[bool, bool]:
        """Whether it links populations, and whether ages."""
        return self.similarity is not None, bool(((self.age != 0).sum(axis=1) > 1).any())


def _orthonormal(rows: Floats) -> Floats:
    """Rows that share no column stay so, so that no links are added."""
    unit = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    return unit if ((rows != 0).sum(axis=0) <= 1).all() else np.linalg.qr(unit.T)[0].T


def null_space(penalties: Sequence[Smoothness], basis: Floats, used: Booleans) -> sparse.csc_array:
    """Orthonormal columns that no penalty sees, as coefficients of the orthonormal `basis`.

    Each penalty is restricted to what the more local ones leave, so the dense blocks stay small.
    """
    flat = sparse.eye_array(int(used.sum()), format="csc")
    for penalty in sorted(penalties, key=lambda penalty: penalty.reach):
        if not flat.shape[1]:
            break
        members, parts = [], []
        for own, block in _blocks(flat.T @ penalty.levelled.matrix(basis, used) @ flat):
            members.append(own)
            parts.append(sparse.coo_array(_null_vectors(block)))
        flat = sparse.csc_array(flat[:, np.concatenate(members)] @ sparse.block_diag(parts, format="csc"))
    return flat


def total_variance(penalty: Smoothness, basis: Floats, used: Booleans, to_coefficients: sparse.csr_array) -> float:
    """Tr(Z D^+ Z') of section 7.6.1, where D^+ is the Moore-Penrose inverse over the standardised coefficients.

    It is worked out in the orthonormal basis, where Z'Z = I and collinear covariates cost no digits.
    """
    matrix, total = penalty.matrix(basis, used), 0.0
    levelled = penalty.levelled.matrix(basis, used)
    metric = sparse.csr_array(to_coefficients.T @ to_coefficients)
    known: dict[bytes, float] = {}
    for members, shape in _blocks(levelled, abs(matrix) + abs(metric)):
        blocks = [shape, *(whole[members][:, members].toarray() for whole in (matrix, metric))]
        key = b"".join(block.tobytes() for block in blocks)
        if key not in known:
            known = {key: _variance(*blocks)}
        total += known[key]
    return total


def _variance(levelled: Floats, matrix: Floats, metric: Floats) -> float:
    """The trace of the inverse of `matrix` on the directions that are orthogonal in `metric` to its null space."""
    flat = _null_vectors(levelled)
    if flat.shape[1] == len(flat):
        return 0.0
    kept = np.linalg.qr(flat, mode="complete")[0][:, flat.shape[1] :]
    pulled = flat.T @ metric
    moved = kept - flat @ np.linalg.solve(pulled @ flat, pulled @ kept)
    root = np.linalg.cholesky(kept.T @ matrix @ kept)
    return float((linalg.solve_triangular(root, moved.T, lower=True) ** 2).sum())


def _null_vectors(block: Floats) -> Floats:
    values, vectors = np.linalg.eigh(block)
    return vectors[:, values < NULL_TOLERANCE]


def _blocks(matrix: sparse.sparray, links: sparse.sparray | None = None) -> Iterator[tuple[Integers, Floats]]:
    """The members and dense values of each diagonal block, of the matrix and any further links together."""
    rows = sparse.csr_array(matrix)
    owners = connected_components(rows if links is None else abs(rows) + links, directed=False)[1]
    sizes = np.bincount(owners)
    memory.check(80.0 * float(sizes.max()) ** 2, f"A penalty that ties {sizes.max():,} coefficients together")
    for members in np.split(np.argsort(owners, kind="stable"), np.cumsum(sizes)[:-1]):
        yield members, rows[members][:, members].toarray()
