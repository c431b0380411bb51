"""Transport maps together with the inclusion patterns that they are for. MCMC proposes from these."""

from dataclasses import dataclass, replace

import numpy as np

from inlapy.inference.integration.transport import TransportMap
from inlapy.support.arrays import Booleans, Floats, Integers

# Coefficients that a pattern adds may widen the posterior of theta, but are not trusted to more than double its sd.
LEAST_STIFFNESS = 0.25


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
class Pulls:
    """What a block's code adds to L when theta moves by z, in posterior sd: g'z - h (u'z)^2 / 2.

    `gradients` g and `curvatures` h are by block and code. The `direction` u is the one in which most blocks pull.
    Methods take one pattern, or a row for each of several.
    """

    gradients: Floats
    curvatures: Floats
    direction: Floats

    def totals(self, codes: Integers) -> tuple[Floats, Floats]:
        """The gradient of L at z = 0, and its stiffness, which is its curvature along u."""
        chosen = np.arange(len(self.gradients)), codes
        stiffness = 1 + self.curvatures[chosen].sum(axis=-1, keepdims=True)
        return self.gradients[chosen].sum(axis=-2), np.maximum(stiffness, LEAST_STIFFNESS)

    def best_move(self, gradient: Floats, stiffness: Floats) -> Floats:
        """The gradient, with its part along u divided by the stiffness."""
        return gradient + (1 / stiffness - 1) * (gradient @ self.direction)[..., None] * self.direction


@dataclass(frozen=True)
class CompositeMap(InclusionMap):
    """For any inclusion pattern. `transport` is for the pattern `base`.

    A block that departs from that takes its axes from `by_code`, the map made with every block given the same code.
    Together the blocks' `pulls`, once they are measured, move all of theta.
    """

    base: Booleans
    blocks: list[Block]
    by_code: dict[int, TransportMap]
    pulls: Pulls | None = None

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

    def shift(self, included: Booleans) -> Floats:
        if self.pulls is None:
            return np.zeros(len(self.transport.mode))
        gradient, stiffness = self.pulls.totals(np.array([block.code(included) for block in self.blocks]))
        return self.transport.root @ self.pulls.best_move(gradient, stiffness)

    def mode(self, included: Booleans) -> Floats:
        theta = self.transport.mode.copy()
        for transport, axes in self.departures(included):
            theta[axes] = transport.mode[axes]
        return theta + self.shift(included)

    def theta(self, scores: Floats, included: Booleans) -> Floats:
        theta = self.transport.theta(scores[None])[0]
        for transport, axes in self.departures(included):
            theta[axes] = transport.theta(scores[None])[0, axes]
        return theta + self.shift(included)

    def scores(self, theta: Floats, included: Booleans) -> tuple[Floats, float]:
        theta = theta - self.shift(included)
        scores, volumes = self.transport.scores(theta[None])
        for transport, axes in self.departures(included):
            within = transport.theta(scores)
            within[0, axes] = theta[axes]
            own_scores, own_volumes = transport.scores(within)
            scores[0, axes] = own_scores[0, axes]
            volumes[0, axes] = own_volumes[0, axes]
        return scores[0], float(volumes.sum())
