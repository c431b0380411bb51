"""Whether the Laplace approximation can be trusted. docs/validation.md gives the calibration of these limits."""

import numpy as np
from scipy.special import ndtr

from inlapy.diagnostics import Diagnostics
from inlapy.inference.checks import exact_checks
from inlapy.inference.gaussian.conditional import Conditional
from inlapy.inference.gaussian.curvature import Curvature
from inlapy.inference.gaussian.newton import MOST_ROUNDING, Field
from inlapy.inference.integration.integral import ACCEPTED_ERROR, Integral
from inlapy.inference.integration.region import Region
from inlapy.inference.modes.rivals import separation
from inlapy.inference.modes.tethering import nonlinearity
from inlapy.linalg import NotPositiveDefinite

# Each measure's limit, and what passing it means. `where` names the worst row or hyperparameter.
LIMITS = {
    "rival_share": (0.01, "The posterior has several modes, and about {value:.0%} of its mass is off the highest."),
    "unweighed_modes": (0, "The posterior has several modes, and with so many point masses only the highest was used."),
    "unfinished_walks": (0, "The hyperparameters' posterior is too irregular to integrate over."),
    "integration_error": (ACCEPTED_ERROR, "The hyperparameters' posterior is too irregular to integrate over."),
    "mean_error": (0.08, "There are so few events that the posterior of {where} is far from normal."),
    "width_error": (0.08, "There are so few events that the posterior of {where} is far from normal."),
    "hyperparameter_bias": (
        0.12,
        "The rows hold so little information that {where} is biased by about {value:.1f} sd.",
    ),
    "nonlinearity": (0.06, "Both factors of a product are so uncertain that the correction of its mean fails."),
    "curvature": (0.2, "A product is so curved that its correction adds {value:.0%} to a variance."),
    "sphere": (0.3, "An effect of unit length is so uncertain that it spreads over much of its sphere."),
    "sign": (0.02, "The sum of an effect of unit length may have either sign, which gives its levels two modes."),
    "structure_error": (0.3, "The coefficients with point masses depend on each other too much to be weighed singly."),
    "rounding": (1e-4, "Digits are lost to rounding. Narrow the prior of a trend or level, or make it flat."),
}
WIDE = 0.9
# In conditional sd. Two climbs that end nearer than this have found one mode of the field.
APART = 2.0


def judge(integral: Integral, curvature: Curvature, unweighed_modes: int) -> Diagnostics:
    main = integral.regions[0]
    centre, model = main.centre, main.model
    wide = _wide_component(integral)
    mean_error, width_error, row = exact_checks.slice_errors(wide)
    bias, axis = exact_checks.theta_bias(main, wide)
    measures = {
        "rival_share": _rival_share(integral),
        "unweighed_modes": unweighed_modes,
        "unfinished_walks": integral.unfinished_walks,
        "integration_error": integral.error,
        "mean_error": mean_error,
        "width_error": width_error,
        "hyperparameter_bias": bias,
        "nonlinearity": nonlinearity(centre),
        "curvature": _curvature(centre, curvature),
        **_spheres(centre),
        "structure_error": integral.structure_error,
        "rounding": _rounding(centre),
    }
    labels = [label.text for label in model.hyperparameters.labels] + ["a product"] * (1 + len(model.tethers))
    warnings = [
        LIMITS[name][1].format(value=value, where=labels[axis] if "bias" in name else model.frame.describe_row(row))
        for name, value in measures.items()
        if not value <= LIMITS[name][0]
    ]
    if not (converged := all(region.converged for region in integral.regions) and integral.failed_share <= 0.05):
        warnings.insert(0, "The search for the most probable hyperparameters did not converge.")
    details = {name: float(value) for name, value in measures.items()} | {"points": len(integral.weights)}
    return Diagnostics("laplace", converged, not warnings, list(dict.fromkeys(warnings)), details=details)


def _wide_component(integral: Integral) -> Conditional:
    """The intervals' ends come from the components with large variances, which are also the least normal."""
    main = integral.regions[0]
    weights = main.centre.expansion.raw_weight
    order = np.argsort([weights @ sample.moments.rows[1] ** 2 for sample in integral.samples])
    sample = integral.samples[order[np.searchsorted(np.cumsum(integral.weights[order]), WIDE)]]
    start = sample.field if main.model.row_effect else Field(sample.field.x, main.centre.field.error)
    return Conditional.at(*main.model.at(sample.state), start, 0.05) or main.centre


def _rival_share(integral: Integral) -> float:
    """The mass of the lesser peaks that the weights cannot be trusted with.

    They can in a linear model. Between the modes of a product lies a neck, where no Gaussian fits.
    """
    greatest: dict[bytes, Region] = {}
    total = 0.0
    for region, share in zip(integral.regions, integral.shares, strict=True):
        main = greatest.setdefault(region.model.included.tobytes(), region)
        apart = (
            not (region.is_arm or region.model.predictor.is_linear)
            and separation(region.centre.field, main.centre) > APART
        )
        total += share * (region is not main and (apart or main.is_batched))
    return total


def _curvature(centre: Conditional, curvature: Curvature) -> float:
    variances = np.abs(centre.node_variances)
    nodes = curvature.nodes / (variances + 1e-12 * variances.max() + 1e-300)
    return float(max(nodes.max(), (centre.expansion.kept**2 * curvature.rows / (centre.variance + 1e-300)).max()))


def _rounding(centre: Conditional) -> float:
    """The log density's error. That of log|H| shows in how far log|c H| is from log|H| + dimension log c."""
    model, factor, scale = centre.model, centre.factor, 1.3
    normals = model.spheres.normals(centre.point.x) if model.spheres else None
    try:
        scaled = model.solver.factor(scale * centre.expansion.precision, normals)
    except NotPositiveDefinite:
        return MOST_ROUNDING
    dimension = model.solver.dimension - (factor.rank - model.solver.rank)
    return centre.point.rounding + abs(scaled.log_determinant - factor.log_determinant - dimension * np.log(scale))


def _spheres(centre: Conditional) -> dict[str, float]:
    if not (spheres := centre.model.spheres):
        return {}
    sums = spheres.sums().toarray()
    sds = np.sqrt(np.abs((sums.T * centre.factor.solve(sums.T)).sum(axis=0)))
    scores = sums[:, spheres.nodes] @ spheres.vectors(centre.field.x) / (sds + 1e-300)
    spread = spheres.totals(centre.node_variances[spheres.nodes])
    return {"sphere": float(spread.max()), "sign": float(ndtr(-scores.min()))}
