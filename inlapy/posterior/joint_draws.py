"""A fit's joint draws. One set serves all its tables and plots, since each new set factors the posterior again."""

import numpy as np

from inlapy.inference.approximation import Approximation, Draws
from inlapy.lgm.model import Model
from inlapy.support import memory

# These leave a 95% limit with a Monte Carlo error of 0.085 and 0.06 posterior sd.
FEWEST_DRAWS = 1000
MOST_DRAWS = 2000
# The draws times the rows or the nodes. A larger model takes fewer draws.
USUAL_VALUES = 2e7
# A node's draw is held with its two moves, and again with the new levels.
BYTES_PER_VALUE = 40.0


def usual_count(model: Model) -> int:
    """It does not depend on the horizon, so that a longer one changes no earlier year."""
    return int(np.clip(USUAL_VALUES / max(len(model.frame), model.size), FEWEST_DRAWS, MOST_DRAWS))


class JointDraws:
    """Keeps the usual draws under the fit's own seed, and the last of any others."""

    def __init__(self, approximation: Approximation, seed: int) -> None:
        self.approximation = approximation
        self._usual = usual_count(approximation.model), seed
        self._kept: dict[tuple[int, int], Draws] = {}

    def usual(self) -> Draws:
        return self.take(*self._usual)

    def take(self, count: int, seed: int) -> Draws:
        # Another thread may replace the kept draws at any moment, so they are read only once.
        kept = self._kept
        if (count, seed) in kept:
            return kept[count, seed]
        memory.check(BYTES_PER_VALUE * count * self.approximation.model.size, f"{count:,} draws", "Take fewer draws.")
        draws = self.approximation.draw(count, np.random.default_rng(seed))
        self._kept = {key: own for key, own in kept.items() if key == self._usual} | {(count, seed): draws}
        return draws
