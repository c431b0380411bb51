"""With many hyperparameters one point would take all the weight. None is weighted, so the map must be right."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from inlapy.inference.integration import designs
from inlapy.inference.integration.region import DesignPoint, Region
from inlapy.inference.integration.transport import TransportMap
from inlapy.inference.integration.weighted import Design
from inlapy.support.arrays import Floats, Integers
from inlapy.support.numerics import unit_vector

# Each move of the map costs a round of design points.
MOST_MOVES = 3
# In posterior sd. A map that is off centre by less than half of what the self-check accepts is left alone.
LARGEST_OFFSET = 0.05
# In posterior sd. An offset is a first-order estimate, and is no guide further than this.
LONGEST_MOVE = 1.0
# The groups' widths stay those at the mode. Against quadrature, that leaves an error in proportion to the move.
ERROR_A_MOVE = 0.05
# The step of a central difference in a score, which spans several cells of the map's grid.
SCORE_STEP = 0.2


class Centred(NamedTuple):
    """A region with its map moved to the mass, its points, and what the misfit can still move a mean by, in sd."""

    region: Region
    points: list[DesignPoint]
    error: float


def unweighted_design(rounds: list[Centred]) -> Design:
    """Each region's points share equally in the mass that its map estimates."""
    counts = [len(own.points) for own in rounds]
    owners = np.repeat(np.arange(len(rounds)), counts)
    log_weights = np.array([own.region.log_mass for own in rounds]) - np.log(counts)
    points = [point for own in rounds for point in own.points]
    return Design(points, owners, log_weights[owners], rounds[0].error, len(rounds) * designs.POINTS_A_ROUND)


def centre_map(region: Region) -> Centred:
    """Move the map along the shared hyperparameters until weights would no longer move their means.

    The profile of a shared hyperparameter keeps the groups' own at their modes. It is blind to how their widths
    change, and that adds up over the groups.
    """
    normals = designs.balanced_normals(len(region.centre.theta), 0)
    shared = np.array([batch[0] for batch in region.axes.batches if len(batch) == 1], dtype=int)
    moved = np.zeros(len(shared))
    for moves in range(MOST_MOVES + 1):
        points = region.evaluate_round(normals, region.states(normals), with_gradients=True)
        offsets = _offsets(region.transport, points, shared)
        if (np.abs(offsets) < LARGEST_OFFSET).all() or moves == MOST_MOVES:
            break
        step = np.clip(offsets, -LONGEST_MOVE, LONGEST_MOVE)
        moved += step
        region = replace(region, transport=region.transport.moved(shared, step))
    errors = [*offsets, *ERROR_A_MOVE * moved, _misfit(region, points)]
    return Centred(region, points, float(np.abs(errors).max()))


def _offsets(transport: TransportMap, points: list[DesignPoint], axes: Integers) -> Floats:
    """Weights r would move the mean of a score s by E(s log r) = E(d log r / ds), by Stein's (1981) lemma."""
    scores = np.array([point.scores for point in points])
    gradients = np.array([point.gradient for point in points])
    offsets = np.zeros(len(axes))
    for at, axis in enumerate(axes):
        step = SCORE_STEP * unit_vector(scores.shape[1], axis)
        ahead = transport.theta(scores + step)
        behind = transport.theta(scores - step)
        value_rises = (gradients * (ahead - behind)).sum(axis=1)
        rises = value_rises - transport.log_density(ahead) + transport.log_density(behind)
        offsets[at] = rises.mean() / (2 * SCORE_STEP)
    return offsets


def _misfit(region: Region, points: list[DesignPoint]) -> float:
    """Weights r would move any mean by at most sd(log r), to first order.

    Their variance adds up over the groups and the shared hyperparameters, and a mean depends mostly on one of those.
    """
    thetas = np.array([point.state[: len(region.centre.theta)] for point in points])
    log_weights = np.array([point.value for point in points]) - region.transport.log_density(thetas)
    lengths = [len(batch) for batch in region.axes.batches]
    shared = lengths.count(1)
    groups = max((length for length in lengths if length > 1), default=0)
    return float(np.std(log_weights) / np.sqrt(max(shared + groups, 1)))
