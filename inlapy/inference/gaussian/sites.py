"""The few directions in which the likelihood is far from quadratic, and the exact density along each.

With few events, the likelihood is flat on one side and a wall on the other. Rows that share an effect, such as all the
years of an age without deaths, meet that wall together. So such rows form one site, in the sense of expectation
propagation, and the site is a function of their mean predictor z.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from inlapy.families.family import Parameters
from inlapy.inference.gaussian.conditional import Conditional
from inlapy.inference.gaussian.joint import Expansion
from inlapy.inference.gaussian.moments import Moments, corrected_moments
from inlapy.lgm.likelihood import Likelihood
from inlapy.support.arrays import Floats, Integers
from inlapy.support.numerics import QUADRATURE_SCORES, QUADRATURE_SHARES, TINY, unit_vector
from inlapy.support.parallel import cached_property

# In sd of z. The likelihood is evaluated on the first grid, out to where one event leaves a probability of 1e-4.
_OUTER = np.array([4.6, 5.4, 6.5, 8, 10])
SCORES = np.concatenate([-_OUTER[::-1], np.linspace(-4, 4, 21), _OUTER])
FINE_SCORES = np.linspace(-10, 10, 161)
_INTERPOLATION = np.array([np.interp(FINE_SCORES, SCORES, unit) for unit in np.eye(len(SCORES))])
# In log density. A cell that begins within the first of the peak and falls by more than the second hides where its wall
# stands, as with suppressed counts. The likelihood is then evaluated on the fine grid.
BULK_DEPTH = 3.0
LARGEST_INTERPOLATED_FALL = 8.0
# The three-point Gauss-Hermite rule, for what z leaves open of a row.
_RESIDUAL_SCORES = np.array([-(3**0.5), 0, 3**0.5])
_RESIDUAL_SHARES = np.array([1, 4, 1]) / 6
# In log density. Anything lower is as good as zero, and overflow is cut off here.
LEAST_LOG_DENSITY = -1e8
# A remainder this small may be rounding error.
ROUNDING = 1e-9
# A row joins a site if it is so correlated with the site's first row, and if that row leaves it no more than this sd.
# The latter is in eta, over which the weight of a count changes by a factor of e.
LEAST_CORRELATION = 0.7
LARGEST_RESIDUAL_SD = 0.6
# A skewness below this, which is that of 30 events, moves the end of an interval by under 0.09 sd. A fit whose sites
# are all below it needs none.
LEAST_SKEWNESS = 0.18
# Where some are needed, others down to this are kept too, since the skewness of correlated sites adds up.
LEAST_KEPT_SKEWNESS = 0.08
# The cubic term of a log density with skewness g, less its linear part, has the root mean square g / sqrt(6).
CUBIC_SIZE = 6**-0.5
# Each candidate costs a solve, and each site a row and a column of dense matrices at every design point.
MOST_CANDIDATES = 150
MOST_SITES = 60
# The worst rows come first, so after this many harmless groups in a row the rest are taken to be harmless too.
MOST_HARMLESS_CANDIDATES = 10


@dataclass(frozen=True, eq=False)
class Sites:
    """z_k = sum of weight x eta over the `rows` whose label is k. The rows are in order."""

    likelihood: Likelihood
    rows: Integers
    labels: Integers
    weights: Floats

    def __len__(self) -> int:
        return int(self.labels.max(initial=-1)) + 1

    @cached_property
    def log_likelihood(self) -> Callable[[Floats, Parameters], Floats]:
        return self.likelihood.log_density_of(self.rows)

    @cached_property
    def membership(self) -> sparse.csr_array:
        """It adds up the values of each site's rows."""
        return sparse.csr_array((np.ones(len(self.rows)), (self.labels, np.arange(len(self.rows)))))

    def select(self, kept: Integers) -> "Sites":
        own = np.isin(self.labels, kept)
        return Sites(self.likelihood, self.rows[own], np.searchsorted(kept, self.labels[own]), self.weights[own])

    def to_array(self) -> Floats:
        return np.column_stack([self.rows, self.labels, self.weights])

    @staticmethod
    def from_array(likelihood: Likelihood, values: Floats) -> "Sites":
        return Sites(likelihood, values[:, 0].astype(np.int64), values[:, 1].astype(np.int64), values[:, 2])


class Covariances:
    """Of the nodes, the predictor and the row effects with each z, which is scaled to unit variance.

    With A the sites' weights, Cov(x, z) = S J' k A. A row's own noise e, of variance 1 / (w + tau), adds to its site.
    So z is `loadings` times x, plus `weights` times e.
    """

    def __init__(self, expansion: Expansion, sites: Sites) -> None:
        self.sites = sites
        count = expansion.predictor.rows
        weights = np.zeros((count, len(sites)))
        weights[sites.rows, sites.labels] = sites.weights
        kept = np.reshape(expansion.kept, (-1, 1))
        predictor = expansion.predictor
        jacobian = expansion.point.jacobian
        self.loadings = np.column_stack(
            [predictor.multiply_transposed(jacobian, own) for own in (kept * weights).T.copy()]
        )
        nodes = expansion.factor.solve(self.loadings)
        base = np.column_stack([predictor.multiply(jacobian, own) for own in nodes.T.copy()])
        noise = np.reshape(expansion.effect_variance, (-1, 1)) * weights
        rows = kept * base + noise
        among = weights[sites.rows].T @ rows[sites.rows]
        sds = np.sqrt(np.abs(among.diagonal())) + TINY
        self.weights = weights / sds
        self.loadings /= sds
        self.among = among / np.outer(sds, sds)
        self.nodes = nodes / sds
        self.rows = rows / sds
        self.row_effects = (rows - base) / sds
        self.noise = noise / sds


def log_densities(conditional: Conditional, moments: Moments, covariances: Covariances) -> Floats:
    """On `FINE_SCORES`, each site's -z^2 / 2 + sum E(R | z) over its rows. R is what `moments` leave out of l:

        R(eta) = l(eta) - l - (l' + l''' v / 2) (eta - mode) + w (eta - mode)^2 / 2

    The linear term in l''' is the one that shifted the mean.
    """
    sites = covariances.sites
    rows = sites.rows
    slopes = covariances.rows[rows, sites.labels]
    residual_sds = np.sqrt(np.maximum(moments.rows.variances[rows] - slopes**2, 0))

    def at(scores: Floats) -> Floats:
        eta = moments.rows.means[rows] + slopes * scores[:, None] + residual_sds * _RESIDUAL_SCORES[:, None, None]
        by_row = np.tensordot(_RESIDUAL_SHARES, _remainders(conditional, sites, eta), 1)
        return sites.membership @ by_row.T - scores**2 / 2

    coarse = at(SCORES)
    depths = coarse.max(axis=1, keepdims=True) - coarse
    in_bulk = np.minimum(depths[:, 1:], depths[:, :-1]) < BULK_DEPTH
    if (np.abs(np.diff(coarse))[in_bulk] > LARGEST_INTERPOLATED_FALL).any():
        return at(FINE_SCORES)
    # A wall falls off exponentially, and so is straight on this scale.
    return np.sinh(np.arcsinh(coarse) @ _INTERPOLATION)


def _remainders(conditional: Conditional, sites: Sites, eta: Floats) -> Floats:
    rows = sites.rows
    family = conditional.hyper.family
    mode = conditional.point.eta[rows]
    slopes = (conditional.expansion.score + conditional.determinant_row_gradient)[rows]
    moves = eta - mode
    quadratic = moves * (slopes - conditional.expansion.likelihood_weight[rows] * moves / 2)
    exact = sites.log_likelihood(eta, family) - sites.log_likelihood(mode, family)
    return np.fmax(exact - quadratic, LEAST_LOG_DENSITY)


def find_sites(wide: Conditional) -> Sites | None:
    """Group the rows around the least normal ones in turn, and keep the groups that are far from normal.

    That is judged by the root mean square of R, given as the skewness that would cause as much. So a wall counts even
    if only the far tail reaches it, as it does in a rate's mean and in WAIC.
    """
    moments = corrected_moments(wide)
    candidates = _group_rows(wide, _row_skewness(wide, moments))
    if not len(candidates):
        return None
    remainders = log_densities(wide, moments, Covariances(wide.expansion, candidates)) + FINE_SCORES**2 / 2
    shares = np.exp(-(FINE_SCORES**2) / 2)
    shares /= shares.sum()
    centred = remainders - (remainders @ shares)[:, None]
    skewness = np.sqrt(centred**2 @ shares) / CUBIC_SIZE
    if skewness.max() < LEAST_SKEWNESS:
        return None
    ranked = np.argsort(-skewness)[:MOST_SITES]
    return candidates.select(np.sort(ranked[skewness[ranked] >= LEAST_KEPT_SKEWNESS]))


def _row_skewness(wide: Conditional, moments: Moments) -> Floats:
    """It is 0 for a row whose site would be nearly normal even if such rows held all that is known of its z."""
    likelihood = wide.model.likelihood
    rows = np.flatnonzero(likelihood.observed)
    every = Sites(likelihood, rows, np.zeros(len(rows), dtype=np.int64), np.ones(len(rows)))
    variances = moments.rows.variances[rows]
    eta = moments.rows.means[rows] + np.sqrt(variances) * QUADRATURE_SCORES[:, None]
    remainders = _remainders(wide, every, eta)
    sizes = np.sqrt(QUADRATURE_SHARES @ (remainders - QUADRATURE_SHARES @ remainders) ** 2) / CUBIC_SIZE
    share_of_precision = wide.expansion.likelihood_weight[rows] * variances
    skewness = np.zeros(len(likelihood.observed))
    skewness[rows] = np.where(sizes > np.maximum(LEAST_KEPT_SKEWNESS * share_of_precision, ROUNDING), sizes, 0.0)
    return skewness


def _group_rows(centre: Conditional, skewness: Floats) -> Sites:
    """A row weighs in z by its skewness, but no more than one whose wall is all that is known of it."""
    sds = np.sqrt(np.abs(centre.row_variances)) + TINY
    labels = np.full(len(skewness), -1)
    left = skewness.copy()
    harmless = 0
    for label in range(MOST_CANDIDATES):
        if left.sum() < LEAST_KEPT_SKEWNESS or harmless == MOST_HARMLESS_CANDIDATES:
            break
        first = int(left.argmax())
        slopes = centre.row_covariances(unit_vector(len(left), first)) / sds[first]
        follows = (slopes >= LEAST_CORRELATION * sds) & (sds**2 - slopes**2 <= LARGEST_RESIDUAL_SD**2) & (left > 0)
        follows[first] = True
        labels[follows] = label
        harmless = harmless + 1 if left[follows].sum() < LEAST_KEPT_SKEWNESS else 0
        left[follows] = 0
    rows = np.flatnonzero(labels >= 0)
    return Sites(centre.model.likelihood, rows, labels[rows], np.minimum(skewness[rows], 1) / sds[rows])
