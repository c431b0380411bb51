"""Two comparisons of the Gaussian approximation with the exact likelihood. Both stay informative in large models.

Each begins with a cheap bound, and is skipped, returning None, where that shows that it could find no fault. They
look at what the sites leave uncorrected, and `reported.py` at the corrections.
"""

from typing import NamedTuple

import numpy as np

from inlapy.inference.gaussian.conditional import Conditional
from inlapy.inference.gaussian.sites import Sites
from inlapy.inference.integration.region import POINT_DECREMENT, Region
from inlapy.support.arrays import Floats
from inlapy.support.numerics import TINY, unit_vector
from inlapy.support.parallel import in_threads

# Each slice costs a solve and a pass over the rows for every point of its grid.
MOST_SLICES = 6
# A row's skewness is at most its sd times |l'''| / w. Below this no slice can find a fault.
HARMLESS_SKEWNESS = 0.15
# In sd, far enough for an exponential tail. The likelihood is evaluated on the first, and interpolated to the second.
SLICE_GRID = np.linspace(-7.5, 7.5, 31)
FINE_GRID = np.linspace(-7.5, 7.5, 601)
INTERVAL = (0.025, 0.975)
NORMAL_WIDTH = 3.92
# In sd. It keeps the ratio of widths finite when the slice is all in one cell of the grid.
LEAST_WIDTH = 1e-9
# A remainder smaller than this cannot change by enough over one sd of theta to matter.
HARMLESS_REMAINDER = 0.25
# The same draws serve at both ends of a difference, so few are needed.
REMAINDER_DRAWS = 48
# In posterior sd of theta. The remainder's slope is taken across the bulk of the posterior.
REMAINDER_STEP = 1.5


class SliceErrors(NamedTuple):
    """The worst error of a row's mean in sd, the worst relative error of its interval's width, and that row.

    `tail` is the worst error of an end of a 95% interval, in sd.
    """

    mean: float
    width: float
    tail: float
    row: int


class Bias(NamedTuple):
    """The worst bias of an entry of theta, in posterior sd, and that entry."""

    size: float
    axis: int


def slice_errors(centre: Conditional, sites: Sites | None) -> SliceErrors | None:
    """A slice moves one row's predictor, and the rest of the field to its conditional mean.

    That is the line of Rue, Martino and Chopin (2009, section 3.2.3). The rows that could be most skewed are taken,
    passing over those that follow an earlier one.
    """
    outside = _outside(centre, sites)
    bounds = _skewness_bounds(centre) * outside
    found = []
    for _ in range(MOST_SLICES):
        row = int(bounds.argmax())
        if bounds[row] < HARMLESS_SKEWNESS:
            break
        moves = centre.row_covariances(unit_vector(len(bounds), row)) / np.sqrt(centre.row_variances[row])
        found.append(SliceErrors(*_slice(centre, moves * outside), row))
        unexplained = 1 - moves**2 / (centre.row_variances + TINY)
        bounds = bounds * np.sqrt(np.maximum(unexplained, 0))
    if not found:
        return None
    worst = max(found, key=lambda errors: errors.width)
    return worst._replace(mean=max(errors.mean for errors in found), tail=max(errors.tail for errors in found))


def _outside(centre: Conditional, sites: Sites | None) -> Floats:
    """1 for each row that is in no site, and otherwise 0."""
    outside = np.ones(centre.predictor.rows)
    if sites is not None:
        outside[sites.rows] = 0
    return outside


def _skewness_bounds(centre: Conditional) -> Floats:
    """A binomial at even odds has no third derivative but heavy tails all the same, so the fourth counts too."""
    # Convex rows are left to `Likelihood.convexity`.
    weights = np.where(centre.expansion.likelihood_weight < 0, np.inf, centre.expansion.likelihood_weight + TINY)
    from_third = (centre.third_derivatives / weights) ** 2
    from_fourth = np.abs(centre.fourth_derivatives) / weights
    return np.sqrt(np.abs(centre.row_variances) * np.maximum(from_third, from_fourth))


def _slice(centre: Conditional, moves: Floats) -> tuple[float, float, float]:
    """Along eta + t `moves` the Gaussian has t ~ N(0, 1). The exact density adds l less its quadratic expansion.

    The part of the mean's shift that comes from the variance off this line only translates the slice, so it is taken
    out. The approximation then has the mean sum l''' moves^3 / 2.
    """
    expansion = centre.expansion
    likelihood = centre.model.likelihood
    own_shift = float(centre.third_derivatives @ moves**3) / 2
    other_shift = float(centre.determinant_row_gradient @ moves) - own_shift
    grid = SLICE_GRID + other_shift
    exact = np.array([likelihood.log_density(centre.point.eta + t * moves, centre.hyper.family).sum() for t in grid])
    quadratic = grid * (expansion.score @ moves) - grid**2 * (expansion.likelihood_weight @ moves**2) / 2
    remainder = np.nan_to_num(exact - quadratic, nan=-1 / TINY)
    heights = np.interp(FINE_GRID, SLICE_GRID, remainder) - FINE_GRID**2 / 2
    density = np.exp(heights - heights.max())
    density /= density.sum()
    low, high = np.interp(INTERVAL, np.cumsum(density) - density / 2, FINE_GRID)
    tail = max(abs(low - own_shift + NORMAL_WIDTH / 2), abs(high - own_shift - NORMAL_WIDTH / 2))
    return abs(float(density @ FINE_GRID) - own_shift), abs(NORMAL_WIDTH / max(high - low, LEAST_WIDTH) - 1), tail


def theta_bias(region: Region, wide: Conditional) -> Bias | None:
    """Adding the next term of Laplace's expansion to L would move the mean of a score by that term's slope in it."""
    if np.abs(wide.quartic_terms).sum() < HARMLESS_REMAINDER or not region.axes.batches:
        return None

    def bias(batch: np.ndarray) -> Bias:
        above = _remainder_at(region, batch, REMAINDER_STEP)
        below = _remainder_at(region, batch, -REMAINDER_STEP)
        return Bias(abs(above - below) / (2 * REMAINDER_STEP * len(batch)), int(batch[0]))

    return max(in_threads(bias, region.axes.batches, wide.model.repays_threads))


def _remainder_at(region: Region, axes: np.ndarray, score: float) -> float:
    scores = np.zeros(len(region.centre.theta))
    scores[axes] = score
    theta = region.transport.theta(scores[None])[0]
    found = Conditional.at(region.target, theta, region.transport.guess(scores), POINT_DECREMENT, region.centre)
    return _remainder(found or region.centre, region.sites)


def _remainder(found: Conditional, sites: Sites | None) -> float:
    """E R + Var R / 2 for the cubic and quartic terms R of the log likelihood (Shun and McCullagh, 1995):

        sum l''''_i v_i^2 / 8 + sum l'''_i l'''_j (v_i v_j C_ij / 8 + C_ij^3 / 12),    C = Cov(eta)

    The last part needs every pair of rows. What the row effects add to it is exact, and the rest comes from draws.
    With sites, the design points are weighted by all of this but that last part outside them.
    """
    expansion = found.expansion
    third = found.third_derivatives * _outside(found, sites)
    gradient = found.determinant_row_gradient
    through_means = gradient @ found.row_covariances(gradient) / 2
    shared_variances = found.row_variances - expansion.effect_variance
    through_row_effects = third**2 @ (found.row_variances**3 - shared_variances**3) / 12
    normals = np.random.default_rng(0).standard_normal((found.model.solver.normals, REMAINDER_DRAWS))
    shared = expansion.kept * (expansion.jacobian_matrix @ found.factor.colour(normals)).T
    # The third Hermite polynomials of two rows have the covariance 6 C_ij^3.
    hermite = (shared * (shared * shared - 3 * shared_variances)) @ third / 6
    through_field = (hermite**2).mean() / 2
    unweighted = found.quartic_terms.sum() + through_means if sites is None else 0.0
    return float(unweighted + through_row_effects + through_field)
