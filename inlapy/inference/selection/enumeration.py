"""The mode of theta under every inclusion pattern, where the patterns are few enough to visit."""

import itertools
from dataclasses import replace

import numpy as np

from inlapy.inference.gaussian.conditional import Conditional
from inlapy.inference.integration.region import Region
from inlapy.inference.modes.optimiser import Mode, maximise
from inlapy.inference.modes.search import NEGLIGIBLE_FALL
from inlapy.support import progress
from inlapy.support.arrays import Booleans, Floats

# The point masses. Five make 32 patterns, each of which may cost as much as a whole fit.
MOST_ENUMERATED = 5
# Two patterns share a transport map if their modes are this near: in posterior sd of theta, over all its entries
# together, and in conditional sd of every node.
SHARED_MAP_THETA = 0.3
SHARED_MAP_FIELD = 0.5


def maximise_including(included: Booleans, near: Conditional, theta: Floats | None = None) -> Mode | None:
    """The hyperparameters are found afresh, since without its trend a series' correlation moves to absorb it."""
    found = Conditional.at(near.target.including(included), near.theta if theta is None else theta, near.field)
    return None if found is None else maximise(found)


def modes_of_every_pattern(modes: list[Mode]) -> list[Mode]:
    """From the modes with every coefficient included, those of all patterns that may hold mass, the highest first."""
    count = len(modes[0].centre.model.selection)
    patterns = [np.array(bits) for bits in itertools.product((True, False), repeat=count) if not all(bits)]
    found = []
    for first in modes:
        own = [first]
        for done, included in enumerate(patterns):
            progress.tick("Comparing inclusion patterns", done, len(patterns))
            if mode := maximise_including(included, _nearest(own, included)):
                own.append(mode)
        found += own
    heights = np.array([mode.centre.value + mode.centre.target.log_inclusion_prior for mode in found])
    return [found[at] for at in np.argsort(-heights) if heights[at] >= heights.max() - NEGLIGIBLE_FALL]


def borrowed_region(mode: Mode, regions: list[Region]) -> Region | None:
    """The region of another pattern, moved to this mode, if the coefficients in which they differ hardly matter.

    That saves its profiles. The design's weights correct for what difference there is, so a map that is used without
    weights is never borrowed.
    """
    centre = mode.centre
    for region in regions:
        known = region.centre
        if region.axes.is_batched or np.array_equal(region.target.included, centre.target.included):
            continue
        distance = np.linalg.norm(region.transport.inverse_root @ (centre.theta - region.transport.mode))
        variances = np.maximum(np.abs(centre.node_variances), np.abs(known.node_variances))
        has_same_field = ((centre.field.x - known.field.x) ** 2 <= SHARED_MAP_FIELD**2 * variances).all()
        if distance < SHARED_MAP_THETA and has_same_field:
            log_mass = region.transport.log_mass + centre.value - known.value
            return replace(
                region,
                centre=centre,
                transport=replace(region.transport, log_mass=log_mass, field=centre.field),
                log_inclusion_prior=centre.target.log_inclusion_prior,
                converged=region.converged and mode.converged,
            )
    return None


def _nearest(modes: list[Mode], included: Booleans) -> Conditional:
    """The highest of those whose patterns differ least from this one."""
    centres = [mode.centre for mode in modes]
    return min(centres, key=lambda centre: ((centre.target.included != included).sum(), -centre.value))
