"""The curvature of a product's ridge: how it bends Gaussian draws, and the variance that this adds."""

from dataclasses import dataclass

import numpy as np

from inlapy.inference.gaussian.conditional import Conditional
from inlapy.inference.gaussian.joint import Expansion
from inlapy.support.arrays import Floats

# The self-check allows the added variance to be a fifth of the whole at most, so a rough estimate of it is enough.
VARIANCE_DRAWS = 96
# Draws are bent in blocks of about this many values, which bounds the memory.
BLOCK_VALUES = 2_000_000


@dataclass(frozen=True)
class Curvature:
    """Added variances. `rows` leaves out the row effects, which absorb a part of it."""

    nodes: Floats
    rows: Floats


def measure_curvature(centre: Conditional) -> Curvature:
    """The mean squares of `bends` over fixed draws."""
    model = centre.model
    if centre.predictor.is_linear:
        return Curvature(np.zeros(model.size), np.zeros(centre.predictor.rows))
    normals = np.random.default_rng(0).standard_normal((model.solver.normals, VARIANCE_DRAWS))
    moves = centre.factor.colour(normals)
    bent, rows = bends(centre.expansion, moves, centre.expected_second_order, centre.node_variances)
    bent[model.selection.nodes] = 0
    return Curvature(((model.reported(bent.T) - model.mean) ** 2).mean(axis=0), rows)


def bends(expansion: Expansion, moves: Floats, expected: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """For Gaussian moves d, the zero-mean second-order moves b = -S J'W (q(d) - c) that keep them on the ridge.

    Also each row's mean square of J b + q(d) - c, which is the curvature that the field could not absorb.
    """
    predictor = expansion.predictor
    bent = np.empty(moves.shape)
    squares = np.zeros(predictor.rows)
    width = max(1, BLOCK_VALUES // predictor.rows)
    for first in range(0, moves.shape[1], width):
        block = slice(first, first + width)
        excess = predictor.second_order(moves[:, block]) - expected[:, None]
        bent[:, block] = expansion.second_order_move(excess, moves[:, block] ** 2 - variances[:, None])
        squares += ((expansion.jacobian_matrix @ bent[:, block] + excess) ** 2).sum(axis=1)
    return bent, squares / moves.shape[1]
