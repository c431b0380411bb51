"""Transport maps together with the inclusion patterns that they are for. MCMC proposes from these."""

from dataclasses import dataclass, replace

import numpy as np

from inlapy.inference.integration.transport import TransportMap
from inlapy.support.arrays import Booleans, Floats, Integers


@dataclass(frozen=True)
class InclusionMap:
    """The map around one mode. `chances` are the probabilities of inclusion that it stands for.

    Methods take one point. `log_mass` includes the prior of the inclusion pattern.
    """

    transport: TransportMap
    chances: Floats
    log_mass: float

    def theta(self, scores: Floats, included: Booleans) -> Floats:
        return self.transport.theta(scores[None])[0]

    def scores(self, theta: Floats, included: Booleans) -> tuple[Floats, float]:
        """The inverse map, and the log Jacobian of `theta`."""
        scores, volumes = self.transport.scores(theta[None])
        return scores[0], float(volumes.sum())


@dataclass(frozen=True)
class Block:
    """The indicators of one series or coefficient, and the entries of theta that belong to it alone.

    A code is the block's part of an inclusion pattern, read as the bits of a number.
    """

    indicators: Integers
    axes: Integers

    def code(self, included: Booleans) -> int:
        return int(included[self.indicators] @ 2 ** np.arange(len(self.indicators)))

    def recoded(self, included: Booleans, code: int) -> Booleans:
        changed = included.copy()
        changed[self.indicators] = code >> np.arange(len(self.indicators)) & 1
        return changed


@dataclass(frozen=True)
class CompositeMap(InclusionMap):
    """For any inclusion pattern. `transport` is for the pattern `base`.

    A block that departs from that takes its axes from `by_code`, the map made with every block given the same code.
    """

    base: Booleans
    blocks: list[Block]
    by_code: dict[int, TransportMap]

    def with_transport(self, transport: TransportMap) -> "CompositeMap":
        """With another map wherever the base's was used."""
        by_code = {code: transport if own is self.transport else own for code, own in self.by_code.items()}
        return replace(self, transport=transport, by_code=by_code)

    def departures(self, included: Booleans) -> list[tuple[TransportMap, Integers]]:
        """The other maps that this pattern needs, each with the axes that it serves."""
        axes: dict[int, list[Integers]] = {}
        for block in self.blocks:
            if len(block.axes) and (code := block.code(included)) != block.code(self.base):
                axes.setdefault(code, []).append(block.axes)
        return [(self.by_code[code], np.concatenate(axes[code])) for code in sorted(axes)]

    def mode(self, included: Booleans) -> Floats:
        theta = self.transport.mode.copy()
        for transport, axes in self.departures(included):
            theta[axes] = transport.mode[axes]
        return theta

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
            own_scores, own_volumes = transport.scores(within)
            scores[0, axes] = own_scores[0, axes]
            volumes[0, axes] = own_volumes[0, axes]
        return scores[0], float(volumes.sum())
