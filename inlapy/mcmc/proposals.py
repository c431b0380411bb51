"""Proposals for theta, from the transport maps of the Laplace fit's peaks."""

import math
from dataclasses import dataclass

import numpy as np

from inlapy.arrays import Floats
from inlapy.laplace.newton import Field
from inlapy.laplace.transport import Transport

# Every peak is proposed at least this often, however little the Laplace fit gives it.
LEAST_SHARE = 0.1
# Student tails, so that a chain cannot stick where the true tail is heavier than the map's.
FEWEST_DEGREES = 8


@dataclass(frozen=True)
class Located:
    """A theta with its scores under each map, and the log of each map's share times its density there."""

    theta: Floats
    scores: Floats
    densities: Floats

    @property
    def log_density(self) -> float:
        return float(np.logaddexp.reduce(self.densities))


class Proposals:
    """A mixture over the maps, with multivariate Student scores around `centres`."""

    def __init__(self, transports: list[Transport]) -> None:
        self.transports, self.size = transports, len(transports[0].peak)
        masses = np.array([transport.log_mass for transport in transports])
        shares = np.maximum(np.exp(masses - np.logaddexp.reduce(masses)), LEAST_SHARE)
        self.shares, self.degrees = shares / shares.sum(), FEWEST_DEGREES + self.size
        self.centres = np.zeros((len(transports), self.size))

    def locate(self, theta: Floats) -> Located:
        found = [transport.scores(theta[None]) for transport in self.transports]
        scores, volumes = np.concatenate([s for s, _ in found]), np.concatenate([v for _, v in found])
        distances = ((scores - self.centres) ** 2).sum(axis=1)
        densities = np.log(self.shares) - volumes - (self.degrees + self.size) / 2 * np.log1p(distances / self.degrees)
        return Located(theta, scores, densities)

    def guess(self, located: Located) -> Field:
        """It depends on theta alone, not on `centres`, so that the whitening does too."""
        nearest = int((located.scores**2).sum(axis=1).argmin())
        return self.transports[nearest].guess(located.scores[nearest])

    def fresh(self, rng: np.random.Generator, peak: int | None = None) -> Located:
        peak = int(rng.choice(len(self.shares), p=self.shares)) if peak is None else peak
        return self._place(peak, rng.standard_normal(self.size) * math.sqrt(self.degrees / rng.chisquare(self.degrees)))

    def near(self, located: Located, angle: float, rng: np.random.Generator) -> Located:
        """A Crank-Nicolson step given the Student's scale (Cotter et al., 2013). It is reversible under the mixture."""
        peak = int((located.densities + rng.gumbel(size=len(self.shares))).argmax())
        offset = located.scores[peak] - self.centres[peak]
        scale = math.sqrt((self.degrees + offset @ offset) / rng.chisquare(self.degrees + self.size))
        return self._place(peak, math.cos(angle) * offset + math.sin(angle) * scale * rng.standard_normal(self.size))

    def _place(self, peak: int, offset: Floats) -> Located:
        return self.locate(self.transports[peak].theta((self.centres[peak] + offset)[None])[0])

    def recentre(self, visited: list[Located]) -> None:
        """Where the Laplace fit is biased, move the proposals to where the chain has been."""
        peaks, scores = np.array([v.densities.argmax() for v in visited]), np.array([v.scores for v in visited])
        for peak in np.unique(peaks):
            own = scores[peaks == peak, peak]
            noise, mean = 2 * self.size / len(np.unique(own, axis=0)), own.mean(axis=0)
            self.centres[peak] = mean * max(0.0, 1 - 2 * noise / (mean @ mean + 1e-300))
