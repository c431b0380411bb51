"""The mode of theta under every inclusion pattern, where the patterns are few enough to visit."""

import itertools

import numpy as np

from inlapy.inference.gaussian.conditional import Conditional
from inlapy.inference.modes.optimiser import Mode, maximise
from inlapy.inference.modes.search import NEGLIGIBLE_FALL
from inlapy.support import progress
from inlapy.support.arrays import Booleans, Floats

# The point masses. Five make 32 patterns, each of which may cost as much as a whole fit.
MOST_ENUMERATED = 5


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


def _nearest(modes: list[Mode], included: Booleans) -> Conditional:
    """The highest of those whose patterns differ least from this one."""
    centres = [mode.centre for mode in modes]
    return min(centres, key=lambda centre: ((centre.target.included != included).sum(), -centre.value))
