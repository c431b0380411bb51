"""Proposals for the state, from the Laplace fit's transport maps and from where the chains have been."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from inlapy.inference.gaussian.joint import Field
from inlapy.inference.integration.inclusion_maps import CompositeMap, InclusionMap
from inlapy.support.arrays import Booleans, Floats

# Every mode is proposed at least this often, however little the Laplace fit gives it. With many modes, these least
# shares are cut to add up to the second number.
LEAST_SHARE = 0.1
LEAST_SHARES_TOTAL = 0.3
# Student tails, so that a chain cannot stick where the true tail is heavier than the map's. There is one more degree of
# freedom for each dimension, or too many proposals would lie at the wrong radius.
FEWEST_DEGREES = 8
# Every indicator is proposed both ways, so that every inclusion pattern can be reached. A composite map's chances are
# rough, and a patch's rougher, so theirs are drawn further towards a half.
LEAST_CHANCE = 0.01
LEAST_COMPOSITE_CHANCE = 0.03
LEAST_PATCH_CHANCE = 0.05
# A nearby proposal draws again at least about this many indicators, or this share of them where they are few.
FEWEST_REDRAWN = 2
FEW_REDRAWN_SHARE = 0.5
# The share of nearby proposals that carry their scores over to another pattern's map.
SWITCH_SHARE = 0.5
# In squared scores: how much further a map counts as lying for each indicator that it has wrong.
INDICATOR_DISTANCE = 20
# A new patch's share of the proposals, which leaves most with the maps that serve the bulk.
PATCH_SHARE = 0.2
# Every proposal is located under every patch, and each new one dilutes the others.
MOST_PATCHES = 5
# In a patch's covariance, the first mode's counts as this many points for each dimension.
PRIOR_POINTS_A_DIMENSION = 4


@dataclass(frozen=True)
class Patch:
    """A linear map that covers a place which the others propose too seldom."""

    centre: Floats
    root: Floats
    inverse_root: Floats
    chances: Floats

    def theta(self, scores: Floats, included: Booleans) -> Floats:
        return self.centre + self.root @ scores

    def scores(self, theta: Floats, included: Booleans) -> tuple[Floats, float]:
        return self.inverse_root @ (theta - self.centre), float(np.log(self.root.diagonal()).sum())


@dataclass(frozen=True)
class Located:
    """A state with its scores under each map, and the log of each map's share times its density there."""

    theta: Floats
    included: Booleans
    scores: Floats
    densities: Floats
    log_density: float

    @property
    def state(self) -> Floats:
        return np.append(self.theta, self.included)


@dataclass(frozen=True)
class Proposals:
    """A mixture over `maps`, each with multivariate Student scores and independent indicators.

    They are the Laplace fit's `mode_maps`, followed by any patches.
    """

    mode_maps: list[InclusionMap]
    maps: list[InclusionMap | Patch]
    shares: Floats

    @staticmethod
    def of(maps: list[InclusionMap]) -> "Proposals":
        masses = np.array([each.log_mass for each in maps])
        least = min(LEAST_SHARE, LEAST_SHARES_TOTAL / len(maps))
        shares = np.maximum(np.exp(masses - np.logaddexp.reduce(masses)), least)
        return Proposals(maps, list(maps), shares / shares.sum())

    @cached_property
    def size(self) -> int:
        return len(self.mode_maps[0].transport.mode)

    @property
    def degrees(self) -> int:
        return FEWEST_DEGREES + self.size

    @cached_property
    def chances(self) -> Floats:
        """A row for each map."""
        least = np.array([[LEAST_COMPOSITE_CHANCE if isinstance(m, CompositeMap) else LEAST_CHANCE] for m in self.maps])
        return np.clip([each.chances for each in self.maps], least, 1 - least)

    def locate(self, theta: Floats, included: Booleans) -> Located:
        """A map's density is (1 + s's / degrees)^-((degrees + size) / 2) over its Jacobian, up to a common constant."""
        found = [each.scores(theta, included) for each in self.maps]
        scores = np.array([own for own, _ in found])
        log_jacobians = np.array([own for _, own in found])
        falls = (self.degrees + self.size) / 2 * np.log1p((scores**2).sum(axis=1) / self.degrees)
        densities = np.log(self.shares) - log_jacobians - falls
        if len(included):
            densities += np.log(np.where(included, self.chances, 1 - self.chances)).sum(axis=1)
        return Located(theta, included, scores, densities, float(np.logaddexp.reduce(densities)))

    def guess(self, located: Located) -> Field:
        """The nearest map's guess at the conditional mode.

        Patches have no say, so that the whitening stays the same function of theta when one is added.
        """
        wrong = np.abs(self.chances - located.included).sum(axis=1)
        distances = (located.scores**2).sum(axis=1) + INDICATOR_DISTANCE * wrong
        nearest = int(distances[: len(self.mode_maps)].argmin())
        return self.mode_maps[nearest].transport.guess(located.scores[nearest])

    def fresh(self, rng: np.random.Generator, which: int | None = None) -> Located:
        """An independent draw from the mixture, or from one of its maps."""
        which = _choose(np.log(self.shares), rng) if which is None else which
        scores = math.sqrt(self.degrees / rng.chisquare(self.degrees)) * rng.standard_normal(self.size)
        return self._place(which, scores, rng.random(self.chances.shape[1]) < self.chances[which])

    def near(self, located: Located, angle: float, rng: np.random.Generator) -> Located:
        """A Crank-Nicolson step, s cos(angle) + scale e sin(angle) (Cotter, Roberts, Stuart and White, 2013).

        The map and the Student's scale are drawn given the state, so the step is reversible under the mixture.
        With indicators, it draws some of them again, or else carries the scores over to a map drawn afresh.
        """
        which = _choose(located.densities, rng)
        included = located.included
        scores = located.scores[which]
        scale = math.sqrt((self.degrees + scores @ scores) / rng.chisquare(self.degrees + self.size))
        if len(included):
            share = max(math.sin(angle) ** 2, min(FEWEST_REDRAWN / len(included), FEW_REDRAWN_SHARE))
            if len(self.mode_maps) > 1 and rng.random() < SWITCH_SHARE:
                which = _choose(np.log(self.shares), rng)
                share = 1.0
            redrawn = rng.random(len(included)) < self.chances[which]
            included = np.where(rng.random(len(included)) < share, redrawn, included)
        moved = math.cos(angle) * scores + math.sin(angle) * scale * rng.standard_normal(self.size)
        return self._place(which, moved, included)

    def patched(self, states: Floats, share: float = PATCH_SHARE) -> "Proposals":
        """With a map around these states. Its shape leans on the first mode's where they are few."""
        if not self.size or len(self.maps) >= len(self.mode_maps) + MOST_PATCHES:
            return self
        thetas, patterns = np.hsplit(states, [self.size])
        distinct = len(np.unique(thetas, axis=0))
        trust = distinct / (distinct + PRIOR_POINTS_A_DIMENSION * self.size)
        own = np.atleast_2d(np.cov(thetas.T)) if distinct > 1 else 0.0
        known = self.mode_maps[0].transport.root
        root = np.linalg.cholesky(trust * own + (1 - trust) * known @ known.T)
        chances = LEAST_PATCH_CHANCE + (1 - 2 * LEAST_PATCH_CHANCE) * patterns.mean(axis=0)
        patch = Patch(thetas.mean(axis=0), root, np.linalg.inv(root), chances)
        return replace(self, maps=[*self.maps, patch], shares=np.append((1 - share) * self.shares, share))

    def _place(self, which: int, scores: Floats, included: Booleans) -> Located:
        return self.locate(self.maps[which].theta(scores, included), included)


def _choose(log_weights: Floats, rng: np.random.Generator) -> int:
    return int((log_weights + rng.gumbel(size=len(log_weights))).argmax())
