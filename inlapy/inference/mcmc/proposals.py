"""Proposals for theta and the structure, from the Laplace fit's charts and from where the chains have been."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from inlapy.inference.gaussian.newton import Field
from inlapy.inference.integration.charts import Chart, Composite
from inlapy.support.arrays import Booleans, Floats

# Every peak is proposed at least this often, however little the Laplace fit gives it, unless there are many.
LEAST_SHARE = 0.1
# Student tails, so that a chain cannot stick where the true tail is heavier than the map's.
FEWEST_DEGREES = 8
# Every indicator is proposed both ways, so that every structure can be reached.
LEAST_CHANCE = 0.01
PATCH_SHARE = 0.2
MOST_PATCHES = 5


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
    """A point with its scores under each map, and the log of each map's share times its density there."""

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
    """A mixture over the maps, each with multivariate Student scores and independent indicators."""

    charts: list[Chart]
    maps: list[Chart | Patch]
    shares: Floats

    @staticmethod
    def of(charts: list[Chart]) -> "Proposals":
        masses = np.array([chart.log_mass for chart in charts])
        shares = np.maximum(np.exp(masses - np.logaddexp.reduce(masses)), min(LEAST_SHARE, 0.3 / len(charts)))
        return Proposals(charts, list(charts), shares / shares.sum())

    @cached_property
    def size(self) -> int:
        return len(self.charts[0].transport.peak)

    @property
    def degrees(self) -> int:
        return FEWEST_DEGREES + self.size

    @cached_property
    def chances(self) -> Floats:
        """A composite's own chances are rough, so they are drawn further towards a half."""
        least = np.array([[3 * LEAST_CHANCE if isinstance(each, Composite) else LEAST_CHANCE] for each in self.maps])
        return np.clip([each.chances for each in self.maps], least, 1 - least)

    def locate(self, theta: Floats, included: Booleans) -> Located:
        found = [each.scores(theta, included) for each in self.maps]
        scores, volumes = np.array([own for own, _ in found]), np.array([own for _, own in found])
        falls = (self.degrees + self.size) / 2 * np.log1p((scores**2).sum(axis=1) / self.degrees)
        densities = np.log(self.shares) - volumes - falls
        if len(included):
            densities += np.log(np.where(included, self.chances, 1 - self.chances)).sum(axis=1)
        return Located(theta, included, scores, densities, float(np.logaddexp.reduce(densities)))

    def guess(self, located: Located) -> Field:
        """Patches have no say, so that the whitening stays the same function of theta when one is added."""
        distances = (located.scores**2).sum(axis=1) + 20 * np.abs(self.chances - located.included).sum(axis=1)
        nearest = int(distances[: len(self.charts)].argmin())
        return self.charts[nearest].guess(located.scores[nearest])

    def fresh(self, rng: np.random.Generator, which: int | None = None) -> Located:
        which = _choose(np.log(self.shares), rng) if which is None else which
        scores = math.sqrt(self.degrees / rng.chisquare(self.degrees)) * rng.standard_normal(self.size)
        return self._place(which, scores, rng.random(self.chances.shape[1]) < self.chances[which])

    def near(self, located: Located, angle: float, rng: np.random.Generator) -> Located:
        """A Crank-Nicolson step given the Student's scale (Cotter et al., 2013), reversible under the mixture.

        With indicators, it draws some of them again, or else carries the scores over to a map drawn afresh.
        """
        which, included = _choose(located.densities, rng), located.included
        scores = located.scores[which]
        scale = math.sqrt((self.degrees + scores @ scores) / rng.chisquare(self.degrees + self.size))
        if len(included):
            share = max(math.sin(angle) ** 2, min(2 / len(included), 0.5))
            if len(self.charts) > 1 and rng.random() < 0.5:
                which, share = _choose(np.log(self.shares), rng), 1.0
            redrawn = rng.random(len(included)) < self.chances[which]
            included = np.where(rng.random(len(included)) < share, redrawn, included)
        moved = math.cos(angle) * scores + math.sin(angle) * scale * rng.standard_normal(self.size)
        return self._place(which, moved, included)

    def _place(self, which: int, scores: Floats, included: Booleans) -> Located:
        return self.locate(self.maps[which].theta(scores, included), included)

    def patched(self, states: Floats, share: float = PATCH_SHARE) -> "Proposals":
        """With a map around these points. Its shape leans on the first peak's where they are few."""
        if not self.size or len(self.maps) >= len(self.charts) + MOST_PATCHES:
            return self
        thetas, structures = np.hsplit(states, [self.size])
        distinct, known = len(np.unique(thetas, axis=0)), self.charts[0].transport.root
        trust = distinct / (distinct + 4 * self.size)
        own = np.atleast_2d(np.cov(thetas.T)) if distinct > 1 else 0.0
        root = np.linalg.cholesky(trust * own + (1 - trust) * known @ known.T)
        patch = Patch(thetas.mean(axis=0), root, np.linalg.inv(root), 0.05 + 0.9 * structures.mean(axis=0))
        return replace(self, maps=[*self.maps, patch], shares=np.append((1 - share) * self.shares, share))


def _choose(log_weights: Floats, rng: np.random.Generator) -> int:
    return int((log_weights + rng.gumbel(size=len(log_weights))).argmax())
