"""The prior that links the inclusion of several coefficients: a shared chance, covariates and a graph."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, log_ndtr, ndtr, ndtri

from inlapy.latent.spike import Spike
from inlapy.support.arrays import Booleans, Floats, Integers
from inlapy.support.numerics import TINY

# The prior probability of an inclusion pattern is a mean over these, which leaves an error of about 1% in it.
PRIOR_DRAWS = 20_000
# The values of tau, as shares of its valid range.
_DEPENDENCES = (np.arange(200) + 0.5) / 200
# Of an island's u + e.
_NOISE_SD = math.sqrt(2)


class ProbitDraws(NamedTuple):
    """A row for each draw or chain. `scores` are Phi^-1(p) and then b, each standardised by its prior."""

    means: Floats
    scores: Floats


class Probit:
    """Included where m + e > 0, with e standard normal (Liu et al., equations 8-9, and their discussion):

        m = sqrt(2) (Phi^-1(p) + Z b) + u,    u ~ N(0, (I - tau W)^-1),    b ~ N(0, I)

    So an island is included with probability Phi(Phi^-1(p) + z'b), which is p if there are no covariates Z.
    p is known or has a beta prior, and tau is uniform over its valid range, on a fine grid.
    """

    def __init__(self, members: Integers, spike: Spike, adjacency: Floats, covariates: Floats) -> None:
        self.members = members
        self.shapes = spike.shapes
        values, self.vectors = np.linalg.eigh(adjacency)
        low, high = (1 / values[0], 1 / values[-1]) if adjacency.any() else (0.0, 0.0)
        self.precisions = 1 - np.outer(np.unique(low + (high - low) * _DEPENDENCES), values)
        self.level = float(ndtri(spike.probability) if self.shapes is None else self._prior_levels.mean())
        self.level_sd = 0.0 if self.shapes is None else float(self._prior_levels.std())
        # m - u = offset + design @ scores.
        self.offset = _NOISE_SD * self.level
        self.design = _NOISE_SD * np.column_stack([np.full(len(members), self.level_sd), covariates])

    @cached_property
    def _prior_levels(self) -> Floats:
        """Evenly spaced quantiles of Phi^-1(p). Each is found from its nearer end, where it keeps its digits."""
        assert self.shapes is not None
        a, b = self.shapes
        shares = (np.arange(PRIOR_DRAWS // 2) + 0.5) / (PRIOR_DRAWS // 2)
        chances = betaincinv(a, b, shares)
        return np.where(chances < 0.5, ndtri(chances), -ndtri(betaincinv(b, a, 1 - shares)))

    @cached_property
    def prior_draws(self) -> ProbitDraws:
        """Fixed draws, in pairs that have opposite u and b."""
        rng = np.random.default_rng(0)
        precisions = np.resize(self.precisions, (PRIOR_DRAWS // 2, len(self.members)))
        fields = rng.standard_normal(precisions.shape) / np.sqrt(precisions) @ self.vectors.T
        half = rng.standard_normal((PRIOR_DRAWS // 2, self.design.shape[1]))
        scores = np.concatenate([half, -half])
        if self.shapes is not None:
            scores[:, 0] = np.tile(rng.permutation(self._prior_levels) - self.level, 2) / self.level_sd
        return ProbitDraws(self.offset + scores @ self.design.T + np.concatenate([fields, -fields]), scores)

    def redraw(self, last: ProbitDraws, included: Booleans, rng: np.random.Generator) -> ProbitDraws:
        """One Gibbs sweep of each chain, after Albert and Chib (1993). u is integrated out until it is drawn, last.

        In the basis of W's eigenvectors, the entries of u + e are independent.
        """
        signs = np.where(included, 1.0, -1.0)
        tails = rng.random(included.shape) * ndtr(signs * last.means)
        latent = last.means - signs * ndtri(np.maximum(tails, TINY))
        rotated = (latent - self.offset) @ self.vectors
        design = self.vectors.T @ self.design
        precisions = self._draw_precisions(rotated - last.scores @ design.T, rng)
        scores = self._draw_scores(last.scores, rotated, design, precisions / (1 + precisions), rng)
        noise = rng.standard_normal(included.shape) * np.sqrt(1 + precisions)
        field = (rotated - scores @ design.T + noise) / (1 + precisions)
        return ProbitDraws(self.offset + scores @ self.design.T + field @ self.vectors.T, scores)

    def _draw_precisions(self, residuals: Floats, rng: np.random.Generator) -> Floats:
        """The eigenvalues of I - tau W, for a draw of tau given u + e."""
        weights = self.precisions / (1 + self.precisions)
        fits = (np.log(weights).sum(axis=1) - residuals**2 @ weights.T) / 2
        totals = np.exp(fits - fits.max(axis=1, keepdims=True)).cumsum(axis=1)
        return self.precisions[(totals < rng.random((len(totals), 1)) * totals[:, -1:]).sum(axis=1)]

    def _draw_scores(
        self, last: Floats, rotated: Floats, design: Floats, weights: Floats, rng: np.random.Generator
    ) -> Floats:
        """A weighted regression with standard normal priors. A Metropolis step corrects that of p to its beta."""
        if not design.any():
            return last
        precision = np.eye(design.shape[1]) + design.T @ (weights[:, :, None] * design)
        perturbed = weights * rotated + np.sqrt(weights) * rng.standard_normal(rotated.shape)
        scores = np.linalg.solve(precision, (perturbed @ design + rng.standard_normal(last.shape))[..., None])[..., 0]
        if self.shapes is None:
            return scores
        accepted = -rng.exponential(size=len(last)) < self._log_excess(scores[:, 0]) - self._log_excess(last[:, 0])
        return np.where(accepted[:, None], scores, last)

    def _log_excess(self, scores: Floats) -> Floats:
        """The log of the beta prior's density over the standard normal's, up to a constant."""
        assert self.shapes is not None
        a, b = self.shapes
        levels = self.level + self.level_sd * scores
        return (a - 1) * log_ndtr(levels) + (b - 1) * log_ndtr(-levels) + (scores**2 - levels**2) / 2
