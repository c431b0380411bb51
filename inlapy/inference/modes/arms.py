"""Two terms that compete for one variance give theta a posterior shaped like an L. One map covers only one arm."""

import numpy as np

from inlapy.hyperpriors import Positive
from inlapy.inference.gaussian.conditional import Conditional
from inlapy.inference.integration.region import Region
from inlapy.inference.modes.optimiser import Peak, climb

COMPETING = 0.25
# In log sd: far enough for the other term to have taken over.
REACH = 1.5
# In log density: an arm lower than this holds no mass, and one that the map underrates by less is covered.
DEEPEST, UNDERRATED = 6.5, 2.0


def find_arms(region: Region) -> list[Region]:
    """Turn down each term that has a competitor, let the others take over, and see whether the map goes there."""
    centre, transport = region.centre, region.transport
    arms: list[Region] = []
    for axis, side in _competitors(region):
        theta, held = centre.theta.copy(), np.arange(len(centre.theta)) == axis
        covariances = transport.root @ transport.root[axis]
        theta += np.clip(side * REACH * covariances / covariances[axis], -REACH, REACH) * np.where(held, 1, 0.3)
        if (found := Conditional.at(centre.model, theta, centre.field, 0.02)) is None:
            continue
        peak = climb(found, lambda _, hope: hope < centre.value - DEEPEST, held)
        if peak.abandoned or peak.centre.value < centre.value - DEEPEST:
            continue
        covered = [
            each.transport.log_mass + each.transport.log_density(peak.centre.theta[None])[0] for each in (region, *arms)
        ]
        if peak.centre.value > max(covered) + UNDERRATED:
            arms.append(Region(Peak(peak.centre, True, peak.steps), np.inf, leader=axis))
    return arms


def _competitors(region: Region) -> list[tuple[int, int]]:
    """Each such hyperparameter, with the side on which its prior has the long tail that switches its term off."""
    hyperparameters, root = region.model.hyperparameters, region.transport.root
    labels, scaled = hyperparameters.labels, root / np.linalg.norm(root, axis=1, keepdims=True)
    sizes = [at for at, prior in enumerate(hyperparameters.priors) if isinstance(prior, Positive)]
    sizes = [at for at in sizes if not (region.is_batched and labels[at].group)]
    return [
        (at, -1 if labels[at].is_scale else 1)
        for at in sizes
        if any(labels[other].term != labels[at].term and abs(scaled[at] @ scaled[other]) > COMPETING for other in sizes)
    ]
