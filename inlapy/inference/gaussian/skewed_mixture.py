"""The marginals of a mixture whose components are skewed, as tables of quantiles."""

from collections.abc import Callable

import numpy as np

from inlapy.inference.gaussian.moments import reported_moves
from inlapy.inference.gaussian.sites import Sites
from inlapy.inference.gaussian.skewed import EDGES, Skewed, quantiles_at
from inlapy.inference.marginals import TABLE_SCORES, NormalMixture, SkewedMixture
from inlapy.support.arrays import Floats, Integers
from inlapy.support.numerics import interpolate_rows

# A quantity's skewness is about the sum of its sites', each times the cube of their correlation. With a smaller sum of
# cubes than this, it is left as a mixture of normals.
LEAST_CUBED_CORRELATIONS = 0.05
# In sd of the whole mixture: where the components' distribution functions are added up.
_OUTER = np.array([4.4, 5, 6, 7.5, 10, 14])
MIXING_SCORES = np.concatenate([-_OUTER[::-1], np.linspace(-4, 4, 49), _OUTER])
# A standardised shape costs a factorisation, and changes slowly with theta. So components of like width share one.
MOST_SHAPES = 8

SkewedAt = Callable[[int], Skewed]


def skewed_marginals(normals: list[NormalMixture], sites: Sites, skewed_at: SkewedAt) -> list[SkewedMixture]:
    """`normals` are those of the nodes, the rows and perhaps the row effects.

    The heaviest component decides which quantities are skewed.
    """
    means = np.hstack([own.means for own in normals])
    whole = NormalMixture(normals[0].weights, means, np.hstack([own.variances for own in normals]))
    heaviest = int(whole.weights.argmax())
    sizes = (np.abs(_correlations(whole, heaviest, skewed_at(heaviest), slice(None))) ** 3).sum(axis=1)
    # A coefficient with a point mass keeps it.
    chosen = np.flatnonzero((sizes >= LEAST_CUBED_CORRELATIONS) & (whole.variances > 0).all(axis=0))
    by_width = np.argsort(normals[1].variances[:, sites.rows].sum(axis=1))
    table = _quantile_table(whole, chosen, np.array_split(by_width, min(MOST_SHAPES, len(by_width))), skewed_at)
    columns = np.full(means.shape[1], -1)
    columns[chosen] = np.arange(len(chosen))
    ends = np.cumsum([own.means.shape[1] for own in normals])[:-1]
    return [SkewedMixture(own, table, places) for own, places in zip(normals, np.split(columns, ends), strict=True)]


def _correlations(whole: NormalMixture, component: int, skewed: Skewed, chosen: Integers | slice) -> Floats:
    covariances = skewed.covariances
    parts = reported_moves(skewed.expansion, covariances.nodes), covariances.rows, covariances.row_effects
    with_sites = np.vstack(parts)[: whole.means.shape[1]]
    return skewed.correlations(with_sites[chosen], whole.variances[component, chosen])


def _quantile_table(whole: NormalMixture, chosen: Integers, classes: list[Integers], skewed_at: SkewedAt) -> Floats:
    """Add up the components' distribution functions, and invert the sum. A class has the shape of its middle member."""
    own = whole[chosen]
    centres, sds = own.moments()
    grid = centres[:, None] + sds[:, None] * MIXING_SCORES
    total = np.zeros(grid.shape)
    for members in classes:
        middle = members[len(members) // 2]
        skewed = skewed_at(middle)
        distributions = skewed.distributions(_correlations(whole, middle, skewed, chosen))
        for component in members:
            scores = (grid - own.means[component, :, None]) / np.sqrt(own.variances[component, :, None])
            total += own.weights[component] * interpolate_rows(distributions, EDGES, scores)
    wanted = np.broadcast_to(TABLE_SCORES, (len(chosen), len(TABLE_SCORES)))
    return centres + sds * quantiles_at(total / total[:, -1:], MIXING_SCORES, wanted).reshape(wanted.shape).T
