"""The marginal means and variances given theta, with each mean corrected by the log density's cubic term."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from inlapy.inference.gaussian.conditional import Conditional
from inlapy.inference.gaussian.joint import Expansion
from inlapy.support.arrays import Floats
from inlapy.support.numerics import as_divisors

# In posterior sd. Up to here H describes the density over the whole length of the shift.
LONGEST_PLAIN_SHIFT = 0.25
# The relative accuracy of the solve for a longer shift, which is itself only a correction.
SHIFT_ACCURACY = 0.05


class Normals(NamedTuple):
    means: Floats
    variances: Floats


@dataclass(frozen=True)
class Moments:
    """Of the reported nodes, of the predictor, and of the row effects."""

    nodes: Normals
    rows: Normals
    row_effects: Normals


def corrected_moments(conditional: Conditional) -> Moments:
    """With m = `mean_shift`: E x = mode + m, and E eta = eta(mode) + k (J m + c) + l''' v / (2 (w + tau))."""
    point = conditional.point
    expansion = conditional.expansion
    move = conditional.mode.step + mean_shift(conditional)
    change = conditional.predictor.multiply(point.jacobian, move) + conditional.expected_second_order
    skew = expansion.effect_variance * conditional.determinant_row_gradient
    row_effects = point.row_effects + expansion.effect_step + skew - (1 - expansion.kept) * change
    return Moments(
        nodes=_reported(conditional, point.x + move),
        rows=Normals(point.base + change + row_effects, np.maximum(conditional.row_variances, 0)),
        row_effects=Normals(row_effects, conditional.row_effect_variances),
    )


def mean_shift(conditional: Conditional) -> Floats:
    """Mean minus mode: m = S (g - J'W c), where g is the derivative of -log|H| / 2 by x.

    In a linear model this is the mean of INLA's simplified Laplace approximation (Rue, Martino and Chopin, 2009,
    section 3.2.3). A product's long shift is solved again with the Hessian averaged over the Gaussian.
    """
    model = conditional.model
    expansion = conditional.expansion
    variances = conditional.node_variances
    shift = expansion.second_order_move(conditional.expected_second_order, variances, conditional.determinant_gradient)
    if conditional.predictor.is_linear or (shift**2 <= LONGEST_PLAIN_SHIFT**2 * variances).all():
        return shift
    averaged = expansion.hessian + model.placed.averaging(conditional.predictor, expansion.weight, conditional.inverse)
    normal = model.space.second_order_move(conditional.point.x, variances)
    return normal + expansion.solve_full(expansion.multiply(shift - normal), SHIFT_ACCURACY, hessian=averaged)


def largest_product_shift(conditional: Conditional) -> float:
    """The most that the products, rather than the likelihood's skewness, move a node's mean, in sd."""
    expansion = conditional.expansion
    variances = np.abs(conditional.node_variances)
    by_row = conditional.determinant_row_gradient * expansion.kept
    skewness = conditional.predictor.multiply_transposed(conditional.point.jacobian, by_row)
    gradient = conditional.determinant_gradient - skewness
    shift = expansion.second_order_move(conditional.expected_second_order, variances, gradient)
    return float(np.sqrt((shift**2 / as_divisors(variances)).max()))


def reported_moves(expansion: Expansion, moves: Floats) -> Floats:
    """Columns of changes in x, as changes in the nodes that users see."""
    model = expansion.model
    reported = moves - np.outer(model.level, model.centres @ moves)
    reported[expansion.point.joint.target.excluded] = 0
    return reported


def _reported(conditional: Conditional, means: Floats) -> Normals:
    """Users see the level without the centring of the covariates, which changes its variance too."""
    model = conditional.model
    variances = conditional.node_variances.copy()
    if model.centres.any():
        covariances = conditional.factor.solve(model.centres)
        variances = variances + model.level * (model.level * (model.centres @ covariances) - 2 * covariances)
    means[conditional.target.excluded] = 0
    variances[conditional.target.excluded] = 0
    return Normals(model.reported(means), np.maximum(variances, 0))
