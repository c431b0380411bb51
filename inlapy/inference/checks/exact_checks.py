"""Two comparisons of the Gaussian approximation with the exact likelihood. Both stay informative in large models."""

import numpy as np

from inlapy.inference.gaussian.conditional import Conditional
from inlapy.inference.integration.region import Region
from inlapy.support.arrays import Floats

MOST_SLICES = 6
# A row's skewness is at most its sd times |l'''| / w. Below this no slice can find a fault.
HARMLESS_SKEW = 0.15
_GRID = np.linspace(-7.5, 7.5, 31)
_FINE = np.linspace(-7.5, 7.5, 601)
# A remainder smaller than this cannot change by enough over one sd of theta to matter.
HARMLESS_REMAINDER = 0.25
REMAINDER_DRAWS = 48
# In posterior sd of theta.
REACH = 1.5


def slice_errors(centre: Conditional) -> tuple[float, float, int]:
    """The worst error of a row's mean in sd, the worst relative error of its interval's width, and that row.

    A slice moves one row's predictor, and the rest of the field to its conditional mean (Rue, Martino and Chopin,
    2009, section 3.2.3). It takes the rows that could be most skewed, and passes over those that follow an earlier one.
    """
    expansion, predictor = centre.expansion, centre.model.predictor
    # A binomial at even odds has no third derivative, but heavy tails all the same.
    weights = expansion.raw_weight + 1e-300
    bounds = np.sqrt(
        np.abs(centre.variance) * np.maximum((centre.third / weights) ** 2, np.abs(_fourth(centre)) / weights)
    )
    worst = (0.0, 0.0, 0)
    for _ in range(MOST_SLICES):
        if bounds[row := int(bounds.argmax())] < HARMLESS_SKEW:
            break
        unit = np.eye(1, predictor.rows, row)[0]
        moves = _covariances(centre, unit) / np.sqrt(centre.variance[row])
        mean, width = _slice(centre, moves)
        worst = max(worst[0], mean), max(worst[1], width), row if width > worst[1] else worst[2]
        bounds = bounds * np.sqrt(np.maximum(1 - moves**2 / (centre.variance + 1e-300), 0))
    return worst


def _covariances(centre: Conditional, rows: Floats) -> Floats:
    """Of every row's predictor with this combination of them."""
    expansion, predictor, jacobian = centre.expansion, centre.model.predictor, centre.point.jacobian
    solved = centre.factor.solve(predictor.multiply_transposed(jacobian, expansion.kept * rows))
    return expansion.kept * predictor.multiply(jacobian, solved) + expansion.spread * rows


def _slice(centre: Conditional, moves: Floats) -> tuple[float, float]:
    expansion, likelihood, skew = centre.expansion, centre.model.likelihood, float(centre.third @ moves**3)
    tilt = float(centre.row_tilt @ moves) - skew / 2
    grid = _GRID + tilt
    exact = np.array([likelihood.log_density(centre.point.eta + t * moves, centre.hyper.family).sum() for t in grid])
    quadratic = grid * (expansion.score @ moves) - grid**2 * (expansion.raw_weight @ moves**2) / 2
    remainder = np.nan_to_num(exact - quadratic, nan=-1e300)
    heights = np.interp(_FINE, _GRID, remainder) - _FINE**2 / 2
    density = np.exp(heights - heights.max())
    density /= density.sum()
    low, high = np.interp([0.025, 0.975], np.cumsum(density), _FINE)
    return abs(float(density @ _FINE) - skew / 2), abs(3.92 / max(high - low, 1e-9) - 1)


def theta_bias(region: Region, wide: Conditional) -> tuple[float, int]:
    """How far the next term of Laplace's expansion would move the worst hyperparameter, in sd, and which that is."""
    centre, worst = region.centre, (0.0, 0)
    if np.abs(_quartic(wide)).sum() < HARMLESS_REMAINDER:
        return worst
    for batch in region.batches:
        scores, ends = np.zeros(len(centre.theta)), []
        for side in (REACH, -REACH):
            scores[batch] = side
            theta = region.transport.theta(scores[None])[0]
            ends.append(Conditional.at(centre.model, theta, region.transport.guess(scores), 0.05) or centre)
        worst = max(worst, (abs(_remainder(ends[0]) - _remainder(ends[1])) / (2 * REACH * len(batch)), int(batch[0])))
    return worst


def _fourth(found: Conditional) -> Floats:
    return (found.model.likelihood.third_derivative(found.point.eta + 1e-4, found.hyper.family) - found.third) / 1e-4


def _quartic(found: Conditional) -> Floats:
    return _fourth(found) * found.variance**2 / 8


def _remainder(found: Conditional) -> float:
    """E R + Var R / 2 for the cubic and quartic terms R of the log likelihood (Shun and McCullagh, 1995).

    The part that needs every pair of rows, sum l'''_i l'''_j c_ij^3 / 12, is exact where i = j. The rest comes from
    draws, which are the same at every theta.
    """
    expansion, rng, third = found.expansion, np.random.default_rng(0), found.third
    field = found.factor.colour(rng.standard_normal((found.model.solver.normals, REMAINDER_DRAWS)))
    shared, variances = (expansion.kept * (expansion.jacobian_matrix @ field).T), found.variance - expansion.spread
    cubic = (shared * (shared * shared - 3 * variances)) @ third / 6
    own = third**2 @ (found.variance**3 - variances**3) / 12
    return float(_quartic(found).sum()) + float(
        found.row_tilt @ _covariances(found, found.row_tilt) / 2 + own + (cubic**2).mean() / 2
    )
