"""The variance that the curvature of a product adds to the Gaussian approximation."""

from dataclasses import dataclass

import numpy as np

from inlapy.inference.gaussian.conditional import Conditional
from inlapy.inference.gaussian.mixture import bends
from inlapy.support.arrays import Floats

DRAWS = 96


@dataclass(frozen=True)
class Curvature:
    """Added variances. `rows` leaves out the rows' errors, which absorb a part of it."""

    nodes: Floats
    rows: Floats


def measure_curvature(centre: Conditional) -> Curvature:
    model = centre.model
    if model.predictor.is_linear:
        return Curvature(np.zeros(model.size), np.zeros(model.predictor.rows))
    moves = centre.factor.colour(np.random.default_rng(0).standard_normal((model.solver.normals, DRAWS)))
    bent, rows = bends(centre.expansion, moves, centre.expected_second_order, centre.node_variances)
    bent[model.selection.nodes] = 0
    return Curvature(((model.reported(bent.T) - model.mean) ** 2).mean(axis=0), rows)
