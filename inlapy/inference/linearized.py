"""inlabru's method, for comparison: INLA on the predictor's tangent at one point, which an outer loop moves.

The line search and the stopping rule follow Lindgren, Bachl, Illian, Suen, Rue and Seaton (2024).
"""

from dataclasses import replace

import numpy as np

from inlapy.errors import FitError
from inlapy.inference import laplace as engine
from inlapy.inference.gaussian.conditional import Conditional
from inlapy.inference.gaussian.newton import Field, Joint
from inlapy.inference.modes import start
from inlapy.inference.modes.optimiser import climb
from inlapy.lgm.model import Model
from inlapy.support import progress
from inlapy.support.arrays import Floats

MOST_ITERATIONS = 100
# In posterior sd, as inlabru's rel_tol.
TOLERANCE = 0.1
LONGEST_STEP = 2.0
# The one-point fit is trusted only if it is this close to the nested one, in posterior sd.
LARGEST_GAP = 0.15


def approximate(model: Model) -> engine.Laplace:
    theta = start.first_theta(model)
    field = start.first_field(Joint(model, model.hyperparameters.at(theta)))
    history: list[dict[str, object]] = []
    for iteration in range(1, MOST_ITERATIONS + 1):
        progress.tick("Relinearising", iteration)
        tangent = field.x
        if (found := Conditional.at(model.linearised(tangent), theta, field)) is None:
            raise FitError(f"The linearised model has no mode at iteration {iteration}. Try method='laplace'.")
        peak = climb(found)
        theta, step = peak.centre.theta, peak.centre.field.x - tangent
        length = _step_length(model, tangent, step, peak.centre.base_variance)
        sds = np.sqrt(np.abs(peak.centre.node_variances))
        change = float((np.abs(step) / (sds + 1e-9 * sds.max())).max())
        values = model.hyperparameters.values(theta[None])[0, model.hyperparameters.free]
        history.append({"iteration": iteration, "step": length, "change": change, "hyperparameters": values.tolist()})
        field = Field(tangent + length * step, peak.centre.field.error)
        if settled := model.predictor.is_linear or (change < TOLERANCE and abs(length - 1) < 0.01):
            break
    result = engine.integrate([peak], model, tangent)
    warnings = [*result.diagnostics.warnings, *_compare_with_nested(model, result)]
    if not settled:
        warnings.insert(0, f"The linearisation point was still moving after {MOST_ITERATIONS} iterations.")
    diagnostics = replace(
        result.diagnostics,
        method="linearized",
        converged=settled and result.diagnostics.converged,
        reliable=not warnings,
        warnings=warnings,
        details=result.diagnostics.details | {"history": history},
    )
    return replace(result, diagnostics=diagnostics)


def _step_length(model: Model, x: Floats, step: Floats, variances: Floats) -> float:
    """Minimise sum_i (eta_i(x + t step) - the tangent's value at t = 1)^2 / variance_i, a quartic in t."""
    linear = model.predictor.multiply(model.predictor.linearise(x)[1], step)
    quadratic = model.predictor.second_order(step[:, None])[:, 0]
    weights = 1 / (variances + 1e-12 * variances.max())
    lengths = np.linspace(0, LONGEST_STEP, 2001)[1:]
    a, b, c = weights @ linear**2, weights @ (linear * quadratic), weights @ quadratic**2
    distances = a * (lengths - 1) ** 2 + 2 * b * (lengths - 1) * lengths**2 + c * lengths**4
    return float(lengths[distances.argmin()]) if a > 0 else 1.0


def _compare_with_nested(model: Model, result: engine.Laplace) -> list[str]:
    if model.predictor.is_linear:
        return []
    nested = engine.approximate(model)
    (mean, sd), own = nested.mixture.nodes.moments(), result.mixture.nodes.moments()[0]
    gap = float((np.abs(own - mean) / (sd + 1e-9 * sd.max())).max())
    warnings = [warning for warning in nested.diagnostics.warnings if warning not in result.diagnostics.warnings]
    if gap > LARGEST_GAP:
        warnings.append(f"One linearisation point puts an effect {gap:.2f} posterior sd from the nested approximation.")
    return warnings
