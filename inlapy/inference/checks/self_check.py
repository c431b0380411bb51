"""Whether the Laplace approximation can be trusted."""

from typing import NamedTuple

import numpy as np

from inlapy.diagnostics import SKIPPED, Diagnostics
from inlapy.inference.checks.likelihood import slice_errors, theta_bias
from inlapy.inference.checks.reported import rate_error, site_width, total_error
from inlapy.inference.gaussian.conditional import Conditional
from inlapy.inference.gaussian.curvature import Curvature
from inlapy.inference.gaussian.joint import LARGEST_ROUNDING_ERROR, Field
from inlapy.inference.gaussian.mixture import Mixture
from inlapy.inference.integration.integral import Integral
from inlapy.inference.integration.region import POINT_DECREMENT, Region
from inlapy.inference.integration.weighted import ACCEPTED_ERROR
from inlapy.inference.modes.ridges import nonlinearity
from inlapy.inference.modes.search import separation
from inlapy.linalg import NotPositiveDefinite
from inlapy.support.numerics import TINY, as_divisors


class Limit(NamedTuple):
    """A measure's largest value, and the warning beyond it. In that, `row` and `hyperparameter` name the worst."""

    largest: float
    warning: str


_IRREGULAR = "The hyperparameters' posterior is too irregular to integrate over."
_FEW_EVENTS = "There are so few events that the posterior of {row} is far from normal."
# The keys are those of `Diagnostics.details`, and are released. docs/method.md defines each measure. The limits were
# set beside MCMC, to flag fits whose errors exceed those of docs/validation.md. validation/self_check.py tests them.
LIMITS = {
    "rival_share": Limit(
        0.01, "The posterior has several modes, and about {value:.0%} of its mass is off the highest."
    ),
    "unweighed_modes": Limit(
        0, "The posterior has several modes, and with so many point masses only the highest was used."
    ),
    "unfinished_walks": Limit(0, _IRREGULAR),
    "integration_error": Limit(ACCEPTED_ERROR, _IRREGULAR),
    "mean_error": Limit(0.08, _FEW_EVENTS),
    "width_error": Limit(0.08, _FEW_EVENTS),
    "tail_error": Limit(0.3, _FEW_EVENTS),
    "rate_error": Limit(0.3, "There are so few events that the correction for skewness fails at {skewed_row}."),
    "propagation_error": Limit(0.1, "There are so few events that the correction for skewness did not converge."),
    "site_width": Limit(5, "With no events and a vague prior, the upper limit of the rate at {wide_row} is in doubt."),
    "convexity": Limit(0.05, "Some zeros may be structural or come from a low rate, so the posterior is not normal."),
    "total_error": Limit(0.02, "The fitted counts add up to {value:.0%} more or less than the observed ones."),
    "hyperparameter_bias": Limit(
        0.12, "The rows hold so little information that {hyperparameter} is biased by about {value:.1f} sd."
    ),
    "nonlinearity": Limit(0.06, "Both factors of a product are so uncertain that the correction of its mean fails."),
    "curvature": Limit(0.2, "A product is so curved that its correction adds {value:.0%} to a variance."),
    "sphere": Limit(0.3, "An effect of unit length is so uncertain that it spreads over much of its sphere."),
    "sign": Limit(0.02, "The sum of an effect of unit length may have either sign, which gives its levels two modes."),
    "structure_error": Limit(
        0.3, "The coefficients with point masses depend on each other too much to be weighed singly."
    ),
    "rounding": Limit(1e-4, "Digits are lost to rounding. Narrow the prior of a trend or level, or make it flat."),
}
# Of the design points. One in a round may lack a conditional mode, and two may not.
LARGEST_FAILED_SHARE = 0.05
# The intervals' ends come from the Gaussians with large variances, which are also the least accurate. So the checks
# against the likelihood use the one at this quantile of width.
WIDE_QUANTILE = 0.9
# In conditional sd. Two regions whose fields are nearer than this lie on one mode of the field.
LEAST_SEPARATION = 2.0
# Any factor that is not a power of two makes H round differently.
ROUNDING_SCALE = 1.3


def judge(integral: Integral, mixture: Mixture, curvature: Curvature) -> Diagnostics:
    """`curvature` is that at the greatest region's centre."""
    measures, worst = _measure(integral, mixture, curvature)
    warnings = [
        LIMITS[name].warning.format(value=value, **worst)
        for name, value in measures.items()
        # Written so that a measure that came out as NaN fails.
        if value is not None and not value <= LIMITS[name].largest
    ]
    converged = all(region.converged for region in integral.regions) and integral.failed_share <= LARGEST_FAILED_SHARE
    if not converged:
        warnings.insert(0, "The search for the most probable hyperparameters did not converge.")
    details = {
        **{name: SKIPPED if value is None else float(value) for name, value in measures.items()},
        "points": len(integral.weights),
        "skipped": [name for name, value in measures.items() if value is None],
    }
    return Diagnostics("laplace", converged, not warnings, list(dict.fromkeys(warnings)), details=details)


def _measure(
    integral: Integral, mixture: Mixture, curvature: Curvature
) -> tuple[dict[str, float | None], dict[str, str]]:
    """Each measure, or None where it was skipped, and the names of the worst row and hyperparameter."""
    main = integral.regions[0]
    centre = main.centre
    model = centre.model
    wide = _wide_gaussian(integral)
    slices = slice_errors(wide, main.sites)
    rates = rate_error(wide, main.sites)
    widest = site_width(wide, mixture, main.sites)
    mismatches = [point.correction.mismatch for point in integral.points if point.correction]
    bias = theta_bias(main, wide)
    measures = {
        "rival_share": _lesser_modes_share(integral),
        "unweighed_modes": integral.unweighed_modes,
        "unfinished_walks": integral.unfinished_profiles,
        "integration_error": integral.error,
        "mean_error": slices.mean if slices else None,
        "width_error": slices.width if slices else None,
        "tail_error": slices.tail if slices else None,
        "rate_error": rates[0] if rates else None,
        "propagation_error": float(integral.weights @ mismatches) if mismatches else None,
        "site_width": widest[0] if widest else None,
        **model.likelihood.convexity(
            wide.point.eta,
            wide.hyper.family,
            wide.expansion.likelihood_weight,
            wide.row_variances,
            wide.row_covariances,
        ),
        "total_error": total_error(mixture),
        "hyperparameter_bias": bias.size if bias else None,
        "nonlinearity": nonlinearity(centre),
        "curvature": _added_variance_share(centre, curvature),
        **model.space.measures(centre.field.x, centre.node_variances, centre.factor.solve),
        "structure_error": integral.factorisation_error,
        "rounding": _rounding_error(centre),
    }
    labels = [label.text for label in model.hyperparameters.labels] + ["a product"] * len(centre.target.auxiliaries)
    worst = {
        "row": model.frame.describe_row(slices.row) if slices else "",
        "skewed_row": model.frame.describe_row(rates[1]) if rates else "",
        "wide_row": model.frame.describe_row(widest[1]) if widest else "",
        "hyperparameter": labels[bias.axis] if bias else "",
    }
    return measures, worst


def _wide_gaussian(integral: Integral) -> Conditional:
    """The design points are ranked by sum w v^2, which is the size of the quartic term for counts."""
    centre = integral.regions[0].centre
    widths = [centre.expansion.likelihood_weight @ point.moments.rows.variances**2 for point in integral.points]
    order = np.argsort(widths)
    point = integral.points[order[np.searchsorted(np.cumsum(integral.weights[order]), WIDE_QUANTILE)]]
    start = point.field if centre.model.row_effect else Field(point.field.x, centre.field.row_effects)
    target, theta = centre.target.split(point.state)
    return Conditional.at(target, theta, start, POINT_DECREMENT) or centre


def _lesser_modes_share(integral: Integral) -> float:
    """The mass of the lesser modes that the weights cannot be trusted with, under each inclusion pattern.

    They can in a linear model. Between the modes of a product lies a neck, where no Gaussian fits.
    """
    greatest: dict[bytes, Region] = {}
    total = 0.0
    for region, share in zip(integral.regions, integral.shares, strict=True):
        main = greatest.setdefault(region.target.included.tobytes(), region)
        may_have_neck = not region.is_boundary and not region.target.predictor.is_linear
        has_neck = may_have_neck and separation(region.centre.field, main.centre) > LEAST_SEPARATION
        # Batched regions have no weights at all.
        if region is not main and (has_neck or main.axes.is_batched):
            total += share
    return total


def _added_variance_share(centre: Conditional, curvature: Curvature) -> float:
    of_nodes = curvature.nodes / (as_divisors(np.abs(centre.node_variances)) + TINY)
    of_rows = centre.expansion.kept**2 * curvature.rows / (centre.row_variances + TINY)
    return float(max(of_nodes.max(), of_rows.max()))


def _rounding_error(centre: Conditional) -> float:
    """The log density's error. That of log|H| shows in how far log|c H| is from log|H| + dimension log c."""
    solver = centre.model.solver
    try:
        scaled = solver.factor(ROUNDING_SCALE * centre.expansion.precision, centre.model.space.normals(centre.point.x))
    except NotPositiveDefinite:
        return LARGEST_ROUNDING_ERROR
    dimension = solver.dimension - (centre.factor.rank - solver.rank)
    gap = scaled.log_determinant - centre.factor.log_determinant - dimension * np.log(ROUNDING_SCALE)
    return centre.point.rounding + abs(gap)
