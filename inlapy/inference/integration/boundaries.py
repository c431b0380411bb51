"""Regions near the boundary where one term vanishes.

Two terms that compete for one variance give their log sds a posterior shaped like an L, since either can go to zero.
One transport map bends along only one of its legs, so the other may need a region of its own.
"""

import numpy as np

from inlapy.hyperpriors import Positive
from inlapy.inference.gaussian.conditional import Conditional
from inlapy.inference.integration.region import Region
from inlapy.inference.modes.optimiser import Mode, maximise
from inlapy.inference.modes.search import START_DECREMENT
from inlapy.support.parallel import in_threads

# Two terms compete if the posterior correlation of their scales is greater than this in size.
LEAST_COMPETING_CORRELATION = 0.25
# In log sd: far enough towards zero for the other term to have taken over.
BOUNDARY_DISTANCE = 1.5
# The others start with this share of the move that the Gaussian predicts, which overshoots once the legs bend.
FOLLOWING_SHARE = 0.3
# In L. A leg that lies further below the mode than this holds no mass.
LARGEST_BOUNDARY_FALL = 6.5
# In log density. The design's weights can make up for a map that underrates a place by less than this.
LARGEST_UNDERRATING = 2.0


def boundary_regions(region: Region) -> list[Region]:
    """Turn down each term that has a competitor, let the others take over, and see whether any map goes there."""
    found: list[Region] = []
    competitors = _competitors(region)
    centres = in_threads(lambda own: _turned_down(region, *own), competitors, region.centre.model.repays_threads)
    for (axis, _), centre in zip(competitors, centres, strict=True):
        if centre is None:
            continue
        maps = [each.transport for each in (region, *found)]
        predicted = max(each.log_mass + each.log_density(centre.theta[None])[0] for each in maps)
        if centre.value > predicted + LARGEST_UNDERRATING:
            found.append(Region.around(Mode(centre, converged=True), highest=np.inf, leader=axis))
    return found


def _competitors(region: Region) -> list[tuple[int, int]]:
    """Each such hyperparameter, with the side on which its prior has the long tail that switches its term off."""
    hyperparameters = region.centre.model.hyperparameters
    labels = hyperparameters.labels
    root = region.transport.root
    directions = root / np.linalg.norm(root, axis=1, keepdims=True)
    scales = [
        at
        for at, prior in enumerate(hyperparameters.priors)
        if isinstance(prior, Positive) and not (region.axes.is_batched and labels[at].group)
    ]

    def compete(one: int, other: int) -> bool:
        correlation = directions[one] @ directions[other]
        return labels[one].term != labels[other].term and abs(correlation) > LEAST_COMPETING_CORRELATION

    # An sd switches its term off at zero, and a negative binomial's size at infinity.
    return [(at, -1 if labels[at].is_scale else 1) for at in scales if any(compete(at, other) for other in scales)]


def _turned_down(region: Region, axis: int, side: int) -> Conditional | None:
    """The best point with this hyperparameter held towards its boundary, unless that is too low to matter."""
    centre = region.centre
    root = region.transport.root
    held = np.arange(len(centre.theta)) == axis
    covariances = root @ root[axis]
    move = np.clip(side * BOUNDARY_DISTANCE * covariances / covariances[axis], -BOUNDARY_DISTANCE, BOUNDARY_DISTANCE)
    theta = centre.theta + move * np.where(held, 1, FOLLOWING_SHARE)
    start = Conditional.at(centre.target, theta, centre.field, START_DECREMENT)
    if start is None:
        return None
    lowest = centre.value - LARGEST_BOUNDARY_FALL
    best = maximise(start, lambda _, bound: bound < lowest, held)
    return None if best.abandoned or best.centre.value < lowest else best.centre
