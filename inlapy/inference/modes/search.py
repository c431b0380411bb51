"""The search for other modes: maximise again from each of `restarts`, and keep the distinct modes that hold mass."""

import numpy as np

from inlapy.inference.gaussian.conditional import Conditional
from inlapy.inference.gaussian.joint import Field
from inlapy.inference.modes.optimiser import Mode, hessian_diagonal, highest_first, maximise
from inlapy.inference.modes.restarts import restarts
from inlapy.support import progress
from inlapy.support.numerics import as_divisors

# In L. A mode this far below the best has no say unless it is thousands of times wider.
NEGLIGIBLE_FALL = 9.0
# A mode less far below the best than this can hold a share of the mass that shows in a result.
SERIOUS_FALL = 6.0
# The Newton decrement at a start, which is only a point of departure.
START_DECREMENT = 0.02
# A search will end at a known mode once it is this near, in rough sd of theta and in conditional sd of every node,
# and is no higher but for the noise in L.
SAME_THETA = 2
SAME_FIELD = 1.5
SAME_VALUE = 0.1


def find_modes(first: Mode) -> list[Mode]:
    """The distinct modes that may hold mass, the highest first. They do not depend on a fit's seed."""
    modes = [first]
    rng = np.random.default_rng(0)

    def abandon(reached: Conditional, bound: float) -> bool:
        is_hopeless = bound < modes[0].centre.value - NEGLIGIBLE_FALL
        return is_hopeless or any(leads_to(reached, mode.centre) for mode in modes)

    # This ends, since the density is bounded and each new search starts much higher.
    while True:
        origin = modes[0].centre
        for theta, field in restarts(origin, rng):
            progress.tick("Looking for other modes")
            found = Conditional.at(origin.target, theta, field, START_DECREMENT)
            if found and not (mode := maximise(found, abandon)).abandoned:
                modes = highest_first([*modes, mode])
            # The starts were made from a mode that has turned out to be a false one.
            if modes[0].centre.value >= origin.value + NEGLIGIBLE_FALL:
                break
        else:
            return [mode for mode in modes if mode.centre.value >= modes[0].centre.value - NEGLIGIBLE_FALL]


def serious(modes: list[Mode]) -> list[Conditional]:
    """Of modes with the highest first, the centres of those that could move a result."""
    return [mode.centre for mode in modes if mode.centre.value > modes[0].centre.value - SERIOUS_FALL]


def separation(field: Field, centre: Conditional) -> float:
    """The largest difference of any node from its value at the centre, in conditional sd."""
    return float(np.sqrt(((field.x - centre.field.x) ** 2 / as_divisors(centre.node_variances)).max()))


def leads_to(reached: Conditional, known: Conditional) -> bool:
    """Whether a search has come so near a known mode that it will end there."""
    distances = np.abs(reached.theta - known.theta) * np.sqrt(hessian_diagonal(known))
    return bool(
        (distances < SAME_THETA).all()
        and reached.value < known.value + SAME_VALUE
        and separation(reached.field, known) < SAME_FIELD
    )
