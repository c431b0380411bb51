"""Maps from normal scores to theta that know which structure they are for."""

from dataclasses import dataclass

import numpy as np

from inlapy.inference.gaussian.newton import Field
from inlapy.inference.integration.transport import Transport
from inlapy.support.arrays import Booleans, Floats, Integers


@dataclass(frozen=True)
class Chart:
    """The map around one peak. `chances` are the probabilities of inclusion that it stands for.

    Methods take one point. `log_mass` includes the prior of the structure.
    """

    transport: Transport
    chances: Floats
    log_mass: float

    def theta(self, scores: Floats, included: Booleans) -> Floats:
        return self.transport.theta(scores[None])[0]

    def scores(self, theta: Floats, included: Booleans) -> tuple[Floats, float]:
        scores, volumes = self.transport.scores(theta[None])
        return scores[0], float(volumes.sum())

    def guess(self, scores: Floats) -> Field:
        return self.transport.guess(scores)


@dataclass(frozen=True)
class Unit:
    """The indicators of one series or coefficient, and the entries of theta that belong to it alone."""

    indicators: Integers
    axes: Integers

    def state(self, included: Booleans) -> int:
        """Its indicators as the bits of a number."""
        return int(included[self.indicators] @ 2 ** np.arange(len(self.indicators)))

    def changed(self, included: Booleans, state: int) -> Booleans:
        changed = included.copy()
        changed[self.indicators] = state >> np.arange(len(self.indicators)) & 1
        return changed


@dataclass(frozen=True)
class Composite(Chart):
    """For any structure: a unit that departs from `base` takes its axes from the map made with all units like it."""

    base: Booleans
    units: list[Unit]
    by_state: dict[int, Transport]

    def departures(self, included: Booleans) -> list[tuple[Transport, Integers]]:
        moved = [unit for unit in self.units if len(unit.axes) and unit.state(included) != unit.state(self.base)]
        states = sorted({unit.state(included) for unit in moved})
        return [(self.by_state[s], np.concatenate([u.axes for u in moved if u.state(included) == s])) for s in states]

    def theta(self, scores: Floats, included: Booleans) -> Floats:
        theta = self.transport.theta(scores[None])[0]
        for transport, axes in self.departures(included):
            theta[axes] = transport.theta(scores[None])[0, axes]
        return theta

    def scores(self, theta: Floats, included: Booleans) -> tuple[Floats, float]:
        scores, volumes = self.transport.scores(theta[None])
        for transport, axes in self.departures(included):
            within = transport.theta(scores)
            within[0, axes] = theta[axes]
            own, own_volumes = transport.scores(within)
            scores[0, axes], volumes[0, axes] = own[0, axes], own_volumes[0, axes]
        return scores[0], float(volumes.sum())
