"""With many hyperparameters one point would take all the weight. None is weighted, so the map must be right."""

import numpy as np

from inlapy.inference.integration import designs
from inlapy.inference.integration.region import Region, Sample
from inlapy.inference.integration.transport import Transport
from inlapy.support.arrays import Floats, Integers

MOST_MOVES = 3
# In posterior sd.
CENTRED, LONGEST_MOVE = 0.05, 1.0
# The groups' widths stay those at the peak. Against quadrature, that leaves an error in proportion to the move.
ERROR_A_MOVE = 0.05
# In scores: several cells of the map's grid.
DIFFERENCE = 0.2


def centred_round(region: Region) -> tuple[list[Sample], float]:
    """Move the region's map to the mass. Returns its points, and what its misfit can still move a mean by, in sd.

    A walk along a shared hyperparameter keeps the groups' own at their peaks. It is blind to how their widths change,
    and that adds up over the groups.
    """
    normals = designs.balanced_normals(len(region.centre.theta), 0)
    shared = np.array([batch[0] for batch in region.batches if len(batch) == 1], dtype=int)
    moved = np.zeros(len(shared))
    for remaining in reversed(range(MOST_MOVES + 1)):
        samples = region.evaluate_round(normals, region.states(normals), with_gradients=True)
        offsets = _offsets(region.transport, samples, shared)
        if (np.abs(offsets) < CENTRED).all() or not remaining:
            break
        moved += (step := np.clip(offsets, -LONGEST_MOVE, LONGEST_MOVE))
        region.transport.move(shared, step)
    return samples, float(np.abs([*offsets, *ERROR_A_MOVE * moved, _spread(region, samples)]).max())


def _offsets(transport: Transport, samples: list[Sample], axes: Integers) -> Floats:
    """Weights w would move the mean of a score z by E[z log w] = E[d log w / dz], by Stein's (1981) lemma."""
    scores, gradients = np.array([s.scores for s in samples]), np.array([s.gradient for s in samples])
    offsets = np.zeros(len(axes))
    for at, axis in enumerate(axes):
        step = DIFFERENCE * np.eye(1, scores.shape[1], axis)
        ahead, behind = transport.theta(scores + step), transport.theta(scores - step)
        rises = (
            (gradients * (ahead - behind)).sum(axis=1) - transport.log_density(ahead) + transport.log_density(behind)
        )
        offsets[at] = rises.mean() / (2 * DIFFERENCE)
    return offsets


def _spread(region: Region, samples: list[Sample]) -> float:
    """Weights w would move any mean by at most sd(log w), to first order.

    Their variance adds up over the groups and the shared hyperparameters, and a mean depends mostly on one of those.
    """
    thetas = np.array([sample.state[: len(region.centre.theta)] for sample in samples])
    log_ratios = np.array([sample.value for sample in samples]) - region.transport.log_density(thetas)
    lengths = [len(batch) for batch in region.batches]
    parts = lengths.count(1) + max((length for length in lengths if length > 1), default=0)
    return float(np.std(log_ratios) / np.sqrt(max(parts, 1)))
