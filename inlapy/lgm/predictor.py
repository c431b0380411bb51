"""The predictor as a function of the latent field, and its derivatives."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from inlapy.linalg import Pattern
from inlapy.support.arrays import Floats, Integers, compact
from inlapy_kernels import slots


class Predictor:
    """eta = f_0 + f_1 f_2 + f_3 f_4 + ..., where each form f is a constant plus a sum over its slots.

    A slot holds one node and one loading for every row. A Jacobian is stored like the loadings.
    """

    def __init__(self, size: int, nodes: Integers, loadings: Floats, forms: Sequence[int], constants: Floats) -> None:
        self.size, self.rows = size, len(nodes)
        self.nodes, self.loadings = np.ascontiguousarray(nodes), np.ascontiguousarray(loadings)
        self.constants, self._nodes = constants, compact(nodes)
        self.bounds = compact(np.searchsorted(forms, np.arange(constants.shape[1] + 1)))
        self.products = [(self.slots_of(form), self.slots_of(form + 1)) for form in range(1, constants.shape[1], 2)]
        # The pairs of slots that multiply each other.
        self.crossed = [(a, b) for left, right in self.products for a in left for b in right]

    def slots_of(self, form: int) -> range:
        return range(self.bounds[form], self.bounds[form + 1])

    @property
    def is_linear(self) -> bool:
        return not self.crossed

    def linearise(self, x: Floats) -> tuple[Floats, Floats]:
        eta, jacobian = np.empty(self.rows), np.empty(self.nodes.shape)
        slots.linearise(self._nodes, self.loadings, self.bounds, self.constants, x, eta, jacobian)
        return eta, jacobian

    def multiply(self, jacobian: Floats, x: Floats) -> Floats:
        out = np.empty(self.rows)
        slots.multiply(self._nodes, jacobian, x, out)
        return out

    def multiply_transposed(self, jacobian: Floats, residuals: Floats) -> Floats:
        out = np.zeros(self.size)
        slots.multiply_transposed(self._nodes, jacobian, residuals, out)
        return out

    def matrix(self, jacobian: Floats) -> sparse.csr_array:
        indptr = np.arange(self.rows + 1) * self.nodes.shape[1]
        return sparse.csr_array((jacobian.ravel(), self.nodes.ravel(), indptr), (self.rows, self.size), copy=True)

    @cached_property
    def crossed_loadings(self) -> list[Floats]:
        return [self.loadings[:, a] * self.loadings[:, b] for a, b in self.crossed]

    def second_order(self, moves: Floats) -> Floats:
        """eta(x + d) - eta(x) - J d for each column d, which does not depend on x."""
        total = np.zeros((self.rows, moves.shape[1]))
        for (a, b), loadings in zip(self.crossed, self.crossed_loadings, strict=True):
            total += loadings[:, None] * moves[self.nodes[:, a]] * moves[self.nodes[:, b]]
        return total

    def links(self) -> Iterator[tuple[Integers, Integers]]:
        """Every row's two nodes, for each pair of slots in turn."""
        return ((self.nodes[:, a], self.nodes[:, b]) for a in range(self.nodes.shape[1]) for b in range(a + 1))

    def linearised(self, x: Floats) -> "Predictor":
        """The tangent at x, with the same slots."""
        eta, jacobian = self.linearise(x)
        constants = (eta - self.multiply(jacobian, x))[:, None]
        return Predictor(self.size, self.nodes, jacobian, [0] * self.nodes.shape[1], constants)


class PlacedPredictor:
    """A predictor's pairs of slots, located in a pattern that holds them."""

    def __init__(self, predictor: Predictor, pattern: Pattern) -> None:
        self.nnz = pattern.nnz
        self.positions = np.column_stack([compact(pattern.locate(*pair)) for pair in predictor.links()])
        self.crossed = {(a, b): self.positions[:, b * (b + 1) // 2 + a].astype(np.intp) for a, b in predictor.crossed}

    def add_information(self, jacobian: Floats, weights: Floats, values: Floats) -> None:
        """values += J' W J."""
        slots.add_information(self.positions, jacobian, weights, values)

    def curvature(self, predictor: Predictor, residuals: Floats) -> Floats:
        """G = sum_i residual_i x (the Hessian of eta_i)."""
        values = np.zeros(self.nnz)
        for pair, loadings in zip(predictor.crossed, predictor.crossed_loadings, strict=True):
            values += np.bincount(self.crossed[pair], residuals * loadings, self.nnz)
        return values

    def averaging(self, predictor: Predictor, weights: Floats, inverse: Floats) -> Floats:
        """The leading terms of E[J'WJ - G] - (J'WJ - G) when the field has covariance `inverse`."""
        values = self.curvature(predictor, 2 * weights * self.expected_second_order(predictor, inverse))
        for (a, b), loadings in zip(predictor.crossed, predictor.crossed_loadings, strict=True):
            own, other = (self.positions[:, slot * (slot + 3) // 2] for slot in (a, b))
            values += np.bincount(own, weights * loadings**2 * inverse[other], self.nnz)
            values += np.bincount(other, weights * loadings**2 * inverse[own], self.nnz)
        return values

    def covariances(self, jacobian: Floats, inverse: Floats) -> tuple[Floats, Floats]:
        """Each row's covariance with the node in each of its slots, and its variance."""
        out, variances = np.zeros(jacobian.shape), np.empty(len(jacobian))
        slots.covariances(self.positions, jacobian, inverse, out, variances)
        return out, variances

    def expected_second_order(self, predictor: Predictor, inverse: Floats) -> Floats:
        total = np.zeros(predictor.rows)
        for pair, loadings in zip(predictor.crossed, predictor.crossed_loadings, strict=True):
            total += loadings * inverse[self.crossed[pair]]
        return total
