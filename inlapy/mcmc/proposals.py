"""Proposals for theta, from the transport maps of the Laplace fit's peaks and from where the chains have been."""

import math
from dataclasses import dataclass, replace

import numpy as np

from inlapy.arrays import Floats
from inlapy.laplace.newton import Field
from inlapy.laplace.transport import Transport

# Every peak is proposed at least this often, however little the Laplace fit gives it.
LEAST_SHARE = 0.1
# Student tails, so that a chain cannot stick where the true tail is heavier than the map's.
FEWEST_DEGREES = 8
PATCH_SHARE = 0.2
MOST_PATCHES = 5


@dataclass(frozen=True)
class Patch:
    """A linear map that covers a place which the others propose too seldom."""

    centre: Floats
    root: Floats
    inverse_root: Floats

    def theta(self, scores: Floats) -> Floats:
        return self.centre + scores @ self.root.T

    def scores(self, thetas: Floats) -> tuple[Floats, Floats]:
        return (thetas - self.centre) @ self.inverse_root.T, np.full(len(thetas), np.log(self.root.diagonal()).sum())


@dataclass(frozen=True)
class Located:
    """A theta with its scores under each map, and the log of each map's share times its density there."""

    theta: Floats
    scores: Floats
    densities: Floats
    log_density: float


@dataclass(frozen=True)
class Proposals:
    """A mixture over the maps, with multivariate Student scores."""

    transports: list[Transport]
    maps: list[Transport | Patch]
    shares: Floats

    @staticmethod
    def of(transports: list[Transport]) -> "Proposals":
        masses = np.array([transport.log_mass for transport in transports])
        shares = np.maximum(np.exp(masses - np.logaddexp.reduce(masses)), LEAST_SHARE)
        return Proposals(transports, list(transports), shares / shares.sum())

    @property
    def size(self) -> int:
        return len(self.transports[0].peak)

    @property
    def degrees(self) -> int:
        return FEWEST_DEGREES + self.size

    def locate(self, theta: Floats) -> Located:
        found = [each.scores(theta[None]) for each in self.maps]
        scores, volumes = np.concatenate([s for s, _ in found]), np.concatenate([v for _, v in found])
        falls = (self.degrees + self.size) / 2 * np.log1p((scores**2).sum(axis=1) / self.degrees)
        densities = np.log(self.shares) - volumes - falls
        return Located(theta, scores, densities, float(np.logaddexp.reduce(densities)))

    def guess(self, located: Located) -> Field:
        """Patches have no say, so that the whitening stays the same function of theta when one is added."""
        nearest = int((located.scores[: len(self.transports)] ** 2).sum(axis=1).argmin())
        return self.transports[nearest].guess(located.scores[nearest])

    def fresh(self, rng: np.random.Generator, which: int | None = None) -> Located:
        which = _choose(np.log(self.shares), rng) if which is None else which
        scale = math.sqrt(self.degrees / rng.chisquare(self.degrees))
        return self._place(which, scale * rng.standard_normal(self.size))

    def near(self, located: Located, angle: float, rng: np.random.Generator) -> Located:
        """A Crank-Nicolson step given the Student's scale (Cotter et al., 2013), reversible under the mixture."""
        which = _choose(located.densities, rng)
        scores = located.scores[which]
        scale = math.sqrt((self.degrees + scores @ scores) / rng.chisquare(self.degrees + self.size))
        return self._place(which, math.cos(angle) * scores + math.sin(angle) * scale * rng.standard_normal(self.size))

    def _place(self, which: int, scores: Floats) -> Located:
        return self.locate(self.maps[which].theta(scores[None])[0])

    def patched(self, thetas: Floats, share: float = PATCH_SHARE) -> "Proposals":
        """With a map around these points. Its shape leans on the first peak's where they are few."""
        if not self.size or len(self.maps) >= len(self.transports) + MOST_PATCHES:
            return self
        distinct, known = len(np.unique(thetas, axis=0)), self.transports[0].root
        trust = distinct / (distinct + 4 * self.size)
        own = np.atleast_2d(np.cov(thetas.T)) if distinct > 1 else 0.0
        root = np.linalg.cholesky(trust * own + (1 - trust) * known @ known.T)
        patch = Patch(thetas.mean(axis=0), root, np.linalg.inv(root))
        return replace(self, maps=[*self.maps, patch], shares=np.append((1 - share) * self.shares, share))


def _choose(log_weights: Floats, rng: np.random.Generator) -> int:
    return int((log_weights + rng.gumbel(size=len(log_weights))).argmax())
