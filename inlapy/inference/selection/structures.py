"""The peak of every structure, where they are few enough to visit."""

import itertools

import numpy as np

from inlapy.inference.gaussian.conditional import Conditional
from inlapy.inference.modes.optimiser import Peak, climb
from inlapy.inference.modes.rivals import NEGLIGIBLE
from inlapy.support import progress
from inlapy.support.arrays import Booleans, Floats

MOST_ENUMERATED = 5


def climb_with(included: Booleans, near: Conditional, theta: Floats | None = None) -> Peak | None:
    """The hyperparameters are found afresh, since without its trend a series' correlation moves to absorb it."""
    found = Conditional.at(near.model.with_structure(included), near.theta if theta is None else theta, near.field)
    return None if found is None else climb(found)


def enumerate_peaks(peaks: list[Peak]) -> list[Peak]:
    """From peaks with every coefficient included, those of all structures that may hold mass."""
    selection = peaks[0].centre.model.selection
    structures = [np.array(bits) for bits in itertools.product((True, False), repeat=len(selection))][1:]
    found = []
    for first in peaks:
        own = [first]
        for done, included in enumerate(structures):
            progress.tick("Comparing structures", done, len(structures))
            near = min(own, key=lambda peak: ((peak.centre.model.included != included).sum(), -peak.centre.value))
            own += filter(None, [climb_with(included, near.centre)])
        found += own
    heights = np.array([peak.centre.value + selection.log_prior(peak.centre.model.included) for peak in found])
    return [found[at] for at in np.argsort(-heights) if heights[at] >= heights.max() - NEGLIGIBLE]
