"""Two comparisons of the Gaussian approximation with the exact likelihood. Both stay informative in large models.

Each begins with a cheap bound, and is skipped, returning None, where that shows that it could find no fault.
"""

from typing import NamedTuple

import numpy as np

from inlapy.inference.gaussian.conditional import Conditional
from inlapy.inference.integration.region import POINT_DECREMENT, Region
from inlapy.support.arrays import Floats
from inlapy.support.numerics import TINY, unit_vector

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
# In eta: the step of the difference that gives the fourth derivative of l.
DERIVATIVE_STEP = 1e-4


class SliceErrors(NamedTuple):
    """The worst error of a row's mean in sd, the worst relative error of its interval's width, and that row."""

    mean: float
    width: float
    row: int


class Bias(NamedTuple):
    """The worst bias of an entry of theta, in posterior sd, and that entry."""

    size: float
    axis: int


def slice_errors(centre: Conditional) -> SliceErrors | None:
    """A slice moves one row's predictor, and the rest of the field to its conditional mean.

    That is the line of Rue, Martino and Chopin (2009, section 3.2.3). The rows that could be most skewed are taken,
    passing over those that follow an earlier one.
    """
    bounds = _skewness_bounds(centre)
    found = []
    for _ in range(MOST_SLICES):
        row = int(bounds.argmax())
        if bounds[row] < HARMLESS_SKEWNESS:
            break
        moves = _covariances(centre, unit_vector(len(bounds), row)) / np.sqrt(centre.row_variances[row])
        found.append(SliceErrors(*_slice(centre, moves), row))
        unexplained = 1 - moves**2 / (centre.row_variances + TINY)
        bounds = bounds * np.sqrt(np.maximum(unexplained, 0))
    if not found:
        return None
    worst = max(found, key=lambda errors: errors.width)
    return worst._replace(mean=max(errors.mean for errors in found))


def _skewness_bounds(centre: Conditional) -> Floats:
    """A binomial at even odds has no third derivative but heavy tails all the same, so the fourth counts too."""
    weights = centre.expansion.likelihood_weight + TINY
    from_third = (centre.third_derivatives / weights) ** 2
    from_fourth = np.abs(_fourth_derivatives(centre)) / weights
    return np.sqrt(np.abs(centre.row_variances) * np.maximum(from_third, from_fourth))


def _covariances(centre: Conditional, rows: Floats) -> Floats:
    """Of every row's predictor with this combination of them."""
    expansion = centre.expansion
    jacobian = centre.point.jacobian
    solved = centre.factor.solve(centre.predictor.multiply_transposed(jacobian, expansion.kept * rows))
    return expansion.kept * centre.predictor.multiply(jacobian, solved) + expansion.effect_variance * rows


def _slice(centre: Conditional, moves: Floats) -> tuple[float, float]:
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
    low, high = np.interp(INTERVAL, np.cumsum(density), FINE_GRID)
    return abs(float(density @ FINE_GRID) - own_shift), abs(NORMAL_WIDTH / max(high - low, LEAST_WIDTH) - 1)


def theta_bias(region: Region, wide: Conditional) -> Bias | None:
    """Adding the next term of Laplace's expansion to L would move the mean of a score by that term's slope in it."""
    if np.abs(_quartic_terms(wide)).sum() < HARMLESS_REMAINDER or not region.axes.batches:
        return None
    biases = []
    for batch in region.axes.batches:
        above = _remainder_at(region, batch, REMAINDER_STEP)
        below = _remainder_at(region, batch, -REMAINDER_STEP)
        biases.append(Bias(abs(above - below) / (2 * REMAINDER_STEP * len(batch)), int(batch[0])))
    return max(biases)


def _remainder_at(region: Region, axes: np.ndarray, score: float) -> float:
    scores = np.zeros(len(region.centre.theta))
    scores[axes] = score
    theta = region.transport.theta(scores[None])[0]
    found = Conditional.at(region.target, theta, region.transport.guess(scores), POINT_DECREMENT)
    return _remainder(found or region.centre)


def _remainder(found: Conditional) -> float:
    """E R + Var R / 2 for the cubic and quartic terms R of the log likelihood (Shun and McCullagh, 1995):

        sum l''''_i v_i^2 / 8 + sum l'''_i l'''_j (v_i v_j C_ij / 8 + C_ij^3 / 12),    C = Cov(eta)

    The last part needs every pair of rows. What the row effects add to it is exact, and the rest comes from draws.
    """
    expansion = found.expansion
    third = found.third_derivatives
    gradient = found.determinant_row_gradient
    through_means = gradient @ _covariances(found, gradient) / 2
    shared_variances = found.row_variances - expansion.effect_variance
    through_row_effects = third**2 @ (found.row_variances**3 - shared_variances**3) / 12
    normals = np.random.default_rng(0).standard_normal((found.model.solver.normals, REMAINDER_DRAWS))
    shared = expansion.kept * (expansion.jacobian_matrix @ found.factor.colour(normals)).T
    # The third Hermite polynomials of two rows have the covariance 6 C_ij^3.
    hermite = (shared * (shared * shared - 3 * shared_variances)) @ third / 6
    through_field = (hermite**2).mean() / 2
    return float(_quartic_terms(found).sum()) + float(through_means + through_row_effects + through_field)


def _quartic_terms(found: Conditional) -> Floats:
    return _fourth_derivatives(found) * found.row_variances**2 / 8


def _fourth_derivatives(found: Conditional) -> Floats:
    moved = found.model.likelihood.third_derivative(found.point.eta + DERIVATIVE_STEP, found.hyper.family)
    return (moved - found.third_derivatives) / DERIVATIVE_STEP
