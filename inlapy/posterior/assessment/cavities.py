"""The predictor of some rows given the others, for one theta: its Gaussian with their likelihood divided out."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from inlapy.inference.gaussian.conditional import Conditional
from inlapy.support.arrays import Floats, Integers

# The share of a direction's precision that the other rows must leave. Less is rounding error: they do not identify it.
LEAST_SHARE_LEFT = 1e-9
# Groups are taken in blocks whose covariances with the field or the table hold about this many values.
BLOCK = 500_000


class Cavities(NamedTuple):
    """For groups of one size: means (groups, size), and covariances (groups, size, size). NaN where not identified.

    `log_masses` is the log of the mean of each group's stand-ins under its cavity. Leaving a group out moves any
    quantity by minus its covariances with the group's predictors times `pulls`.
    """

    means: Floats
    covariances: Floats
    log_masses: Floats
    pulls: Floats


class Gaussian:
    """A row's stand-in for its log likelihood is b d - w d^2 / 2, with d = eta - mode and b = l' + l''' v / 2.

    The second part of b is the row's share in the correction of the mean. The moments are those before expectation
    propagation, since its sites join many rows and could not be divided out row by row.
    """

    def __init__(self, conditional: Conditional) -> None:
        self.conditional = conditional
        self.expansion = expansion = conditional.expansion
        self.modes = conditional.point.eta
        self.weights = expansion.likelihood_weight
        self.slopes = expansion.score + conditional.determinant_row_gradient
        self.kept = np.broadcast_to(expansion.kept, self.modes.shape)
        self.noise = np.broadcast_to(expansion.effect_variance, self.modes.shape)

    @cached_property
    def means(self) -> Floats:
        """As `corrected_moments`, but never with the rough second solve, whose error a cavity would magnify."""
        conditional = self.conditional
        second_order = conditional.expected_second_order
        shift = self.expansion.second_order_move(
            second_order, conditional.node_variances, conditional.determinant_gradient
        )
        change = conditional.predictor.multiply(conditional.point.jacobian, conditional.mode.step + shift)
        own = self.expansion.effect_step + self.noise * conditional.determinant_row_gradient
        return self.modes + self.kept * (change + second_order) + own

    def cavities(self, groups: Integers) -> Cavities:
        """`groups` has a row of row numbers for each group (Liu, van Niekerk and Rue, 2025).

        With the group's mean m and covariance V, and r = b - W (m - mode), the cavity has the covariance
        C = (I - V W)^-1 V and the mean m - C r.
        """
        covariances, by_products = self._within(groups)
        weights = self.weights[groups]
        moves = self.means[groups] - by_products - self.modes[groups]
        slopes = self.slopes[groups] - weights * moves
        # The root is taken of V, since a weight may be negative.
        variances, directions = np.linalg.eigh(covariances)
        roots = directions * np.sqrt(np.maximum(variances, 0))[:, None, :]
        own = roots.transpose(0, 2, 1) @ (weights[:, :, None] * roots)
        shares, axes = np.linalg.eigh(np.eye(groups.shape[1]) - own)
        shares = np.where(shares > LEAST_SHARE_LEFT, shares, np.nan)
        roots = roots @ axes / np.sqrt(shares)[:, None, :]
        widened = roots @ roots.transpose(0, 2, 1)
        shifts = np.einsum("gij,gj->gi", widened, slopes)
        at_mean = moves * (slopes + weights * moves / 2)
        log_masses = (at_mean + (np.log(shares) - slopes * shifts) / 2).sum(axis=1)
        return Cavities(self.modes[groups] + moves - shifts, widened, log_masses, slopes + weights * shifts)

    def cubic_terms(self, groups: Integers) -> Floats:
        """What the other rows' stand-ins leave out of each group's log predictive density, to first order.

        If leaving the group out moves row j by d and adds u to its variance, that is sum l''' (d^3 / 6 + d u / 2).
        """
        cavities = self.cavities(groups)
        weights = self.weights[groups]
        solved = self.conditional.factor.solve(self._loadings[groups.ravel()].toarray().T)
        across = (self._loadings @ solved).T.reshape(*groups.shape, -1)
        np.put_along_axis(across, groups[:, None, :], 0, axis=2)
        moves = -np.einsum("gi,gij->gj", cavities.pulls, across)
        weighted = weights[:, :, None] * across
        added = (weighted * (across + cavities.covariances @ weighted)).sum(axis=1)
        return (moves * (moves * moves / 6 + added / 2)) @ self.conditional.third_derivatives

    def influences(self) -> Floats:
        """How far leaving out each row moves the field: the squared distance in sd, plus the gain in variance."""
        rows = np.arange(len(self.modes))[:, None]
        cavities = self.cavities(rows)
        gains = np.abs(self.weights * (1 + self.weights * cavities.covariances.ravel()))
        return self.kept**2 * self.conditional.base_variances * (cavities.pulls.ravel() ** 2 + gains)

    def _within(self, groups: Integers) -> tuple[Floats, Floats]:
        """Each group's covariance matrix, and how far its own rows' products have moved its means."""
        if groups.shape[1] == 1:
            by_products = self.kept * (self._product_gradients * self._with_slots).sum(axis=1)
            return self.conditional.row_variances[groups][:, :, None], by_products[groups]
        white = self._whitened(self._loadings, groups)
        covariances = white @ white.transpose(0, 2, 1) + self.noise[groups][:, :, None] * np.eye(groups.shape[1])
        if self.conditional.predictor.is_linear:
            return covariances, np.zeros(groups.shape)
        gradients = self._product_matrix[groups.ravel()].toarray().reshape(*groups.shape, -1).sum(axis=1)
        return covariances, np.einsum("gij,jg->gi", white, self.conditional.factor.colour_transposed(gradients.T))

    def _whitened(self, matrix: sparse.csr_array, groups: Integers) -> Floats:
        white = self.conditional.factor.colour_transposed(matrix[groups.ravel()].toarray().T)
        return white.T.reshape(*groups.shape, -1)

    @cached_property
    def _loadings(self) -> sparse.csr_array:
        """k J, by which the field moves each predictor."""
        return self.conditional.predictor.matrix(self.kept[:, None] * self.conditional.point.jacobian)

    @cached_property
    def _with_slots(self) -> Floats:
        conditional = self.conditional
        return conditional.model.placed.covariances(conditional.point.jacobian, conditional.inverse)[0]

    @cached_property
    def _product_gradients(self) -> Floats:
        """By row and slot, the part of `Conditional.determinant_gradient` that comes through the Jacobian."""
        predictor = self.conditional.predictor
        slots = np.zeros(predictor.nodes.shape)
        for pair, loadings in zip(predictor.crossed, predictor.crossed_loadings, strict=True):
            slots[:, pair] -= (self.expansion.weight * loadings)[:, None] * self._with_slots[:, pair[::-1]]
        return slots

    @cached_property
    def _product_matrix(self) -> sparse.csr_array:
        return self.conditional.predictor.matrix(self._product_gradients)


def in_blocks(labels: Integers, rows: Integers, width: int) -> list[Integers]:
    """These rows as arrays (groups, size), each for groups of one size, and small enough for `width` values a row."""
    rows = rows[np.argsort(labels[rows], kind="stable")]
    sizes = np.bincount(labels[rows])[labels[rows]]
    blocks = []
    for size in np.unique(sizes):
        groups = rows[sizes == size].reshape(-1, size)
        height = max(1, BLOCK // (width * size))
        blocks += [groups[first : first + height] for first in range(0, len(groups), height)]
    return blocks
