"""Skewed marginals and joint draws, from a Gaussian that expectation propagation has corrected."""

from functools import cache

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from inlapy.inference.gaussian.joint import Expansion
from inlapy.inference.gaussian.propagation import SHAPE_SCORES
from inlapy.inference.gaussian.sites import Covariances, Sites
from inlapy.support.arrays import Floats
from inlapy.support.numerics import TINY
from inlapy.support.parallel import cached_property

_SPACING = SHAPE_SCORES[1] - SHAPE_SCORES[0]
# A distribution function is known at the edges of the cells around the scores.
EDGES = np.append(SHAPE_SCORES - _SPACING / 2, SHAPE_SCORES[-1] + _SPACING / 2)
# A site's effect is tabulated at these correlations, which crowd towards 1, where a wall grows sharp. It goes as the
# cube of a small correlation, so none below the first matters.
CORRELATIONS = np.sqrt(1 - np.array([0.98, 0.92, 0.82, 0.7, 0.56, 0.42, 0.3, 0.2, 0.1, 0]) ** 2)
# The least log density, relative to a standard normal's peak. Below it interpolation would see nothing else.
LEAST_LOG_DENSITY = -40.0
# Sites may be nearly dependent. A direction with less than this variance, beside their own 1, is left as it was drawn.
LEAST_SITE_VARIANCE = 0.01


class Skewed:
    """One Gaussian with its sites' `precisions` and `shapes`, as in `propagation.Correction`."""

    def __init__(self, expansion: Expansion, sites: Sites, precisions: Floats, shapes: Floats) -> None:
        self.expansion = expansion
        self.covariances = Covariances(expansion, sites)
        self.shapes = shapes
        among = self.covariances.among
        # It turns covariances with z under the plain Gaussian into those under the corrected one.
        self._update = np.linalg.inv(np.eye(len(among)) + precisions[:, None] * among)
        self._among = among @ self._update
        self._sds = np.sqrt(self._among.diagonal())

    def correlations(self, covariances: Floats, variances: Floats) -> Floats:
        """With each z. `covariances` are those before the correction, and `variances` those after it."""
        sds = np.sqrt(variances)[:, None] + TINY
        return np.clip(covariances @ (self._update / self._sds) / sds, -1, 1)

    def distributions(self, correlations: Floats) -> Floats:
        """The distribution function on `EDGES` of each quantity's standard score s, from its correlations with z.

        p(s) = N(s) prod_k E(p_k(z_k) / N(z_k) | s), where p_k is the shape of site k. That is the factorised
        correction of Cseke and Heskes (2011), and is exact for a quantity that a single site determines.
        """
        heights = _interpolation(correlations) @ self._log_ratios - SHAPE_SCORES**2 / 2
        # The product overcounts far out, where the sites compete. The true density is log-concave.
        slopes = np.diff(heights, axis=1)
        middle = len(SHAPE_SCORES) // 2
        above = np.cumsum(np.minimum.accumulate(slopes[:, middle:], axis=1), axis=1)
        below = np.cumsum(np.minimum.accumulate(-slopes[:, middle - 1 :: -1], axis=1), axis=1)
        zeros = np.zeros((len(heights), 1))
        heights = np.hstack([below[:, ::-1], zeros, above])
        masses = np.cumsum(np.exp(heights - heights.max(axis=1, keepdims=True)), axis=1)
        return np.hstack([zeros, masses / masses[:, -1:]])

    @cached_property
    def _log_ratios(self) -> Floats:
        """log E(p_k(z) / N(z) | s), with a row for each site, sign and tabulated correlation in turn."""
        shares = np.exp(self.shapes)
        shares /= shares.sum(axis=1, keepdims=True)
        smoothed = (shares @ _smoothing()).reshape(len(shares), len(CORRELATIONS), -1)
        densities = np.log(smoothed * np.sqrt(2 * np.pi) / _SPACING + np.exp(LEAST_LOG_DENSITY))
        ratios = densities + SHAPE_SCORES**2 / 2
        return np.stack([ratios, ratios[:, :, ::-1]], axis=1).reshape(-1, len(SHAPE_SCORES))

    def skew(self, moves: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """From columns of the plain Gaussian's moves of x to skewed ones with mean zero, and their sites' pulls.

        Each z is given its skewed marginal by a Gaussian copula, and x follows it by kriging, since x given z is
        normal. Row i's own noise e is then `covariances.noise[i]` times the pulls, plus a part that z leaves open.
        """
        covariances = self.covariances
        noise_variances = (covariances.weights * covariances.noise).sum(axis=0)[:, None]
        noise = rng.standard_normal((len(noise_variances), moves.shape[1]))
        plain = covariances.loadings.T @ moves + np.sqrt(noise_variances) * noise
        normal = _power(self._among, 0.5) @ _power(covariances.among, -0.5) @ plain
        skewed = self._sds[:, None] * self._site_scores(normal / self._sds[:, None])
        pulls = _power(covariances.among, -1) @ (skewed - plain)
        return moves + covariances.nodes @ pulls, pulls + noise / np.sqrt(
            np.where(noise_variances > 0, noise_variances, np.inf)
        )

    def _site_scores(self, normals: Floats) -> Floats:
        distributions = self.distributions(self._among / np.outer(self._sds, self._sds))
        means = np.diff(distributions, axis=1) @ SHAPE_SCORES
        return quantiles_at(distributions, EDGES, normals) - means[:, None]


def quantiles_at(distributions: Floats, grid: Floats, scores: Floats) -> Floats:
    """For each row's distribution function on a grid, its quantiles at that row's normal scores."""
    probits = ndtri(np.clip(distributions, 1e-15, 1 - 1e-15))
    return np.array([np.interp(wanted, known, grid) for wanted, known in zip(scores, probits, strict=True)])


@cache
def _smoothing() -> Floats:
    """From the shares of z on the grid to those of r z + sqrt(1 - r^2) e, for each tabulated r side by side."""
    kernels = []
    for correlation in CORRELATIONS:
        gaps = SHAPE_SCORES - correlation * SHAPE_SCORES[:, None]
        kernel = np.exp(-(gaps**2) / (2 * (1 - correlation**2) + TINY))
        kernels.append(kernel / kernel.sum(axis=1, keepdims=True))
    return np.hstack(kernels)


def _interpolation(correlations: Floats) -> sparse.csr_array:
    """The weights of the rows of `_log_ratios` for each quantity."""
    count = len(CORRELATIONS)
    quantities, sites = np.nonzero(np.abs(correlations) > CORRELATIONS[0])
    own = correlations[quantities, sites]
    places = np.interp(np.abs(own), CORRELATIONS, np.arange(count))
    lower = np.minimum(places.astype(np.int64), count - 2)
    columns = (2 * sites + (own < 0)) * count + lower
    weights = np.column_stack([lower + 1 - places, places - lower])
    starts = 2 * np.searchsorted(quantities, np.arange(len(correlations) + 1))
    shape = len(correlations), 2 * count * correlations.shape[1]
    return sparse.csr_array((weights.ravel(), np.add.outer(columns, [0, 1]).ravel(), starts), shape)


def _power(matrix: Floats, power: float) -> Floats:
    """Of a covariance matrix. A negative power leaves out the directions that hardly vary."""
    values, vectors = np.linalg.eigh(matrix)
    varies = values > (LEAST_SITE_VARIANCE if power < 0 else 0)
    return (vectors[:, varies] * values[varies] ** power) @ vectors[:, varies].T
