"""inlabru's method, for comparison: INLA on the predictor's tangent at one point, which an outer loop moves.

The line search and the stopping rule follow Lindgren, Bachl, Illian, Suen, Rue and Seaton (2024).
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from inlapy.errors import FitError
from inlapy.inference import laplace
from inlapy.inference.gaussian.conditional import Conditional
from inlapy.inference.gaussian.joint import Field, Joint
from inlapy.inference.gaussian.target import Target
from inlapy.inference.modes.optimiser import Mode, maximise
from inlapy.inference.modes.start import first_field, first_theta
from inlapy.lgm.model import Model
from inlapy.lgm.predictor import Predictor
from inlapy.support import progress
from inlapy.support.arrays import Floats
from inlapy.support.numerics import as_divisors

# The iteration may cycle, so more need not help.
MOST_ITERATIONS = 100
# The point has converged when no node would move by this many posterior sd, which is inlabru's rel_tol, and the line
# search takes the whole step to within the second limit.
LARGEST_CONVERGED_CHANGE = 0.1
LARGEST_CONVERGED_DAMPING = 0.01
# The step lengths that are tried: up to twice the whole step, and much finer than that limit.
STEP_LENGTHS = np.linspace(0, 2, 2001)[1:]
# In posterior sd from the nested fit. With that fit's own error, a greater gap can pass the 0.2 that validation allows.
LARGEST_GAP = 0.15
# An sd below this share of the largest is rounding error, as at a node that the constraints fix.
ROUNDED_SD = 1e-9


class FixedPoint(NamedTuple):
    """The last linearisation point, the mode of the model that is linearised there, and a record of each iteration."""

    x: Floats
    mode: Mode
    converged: bool
    history: list[dict[str, Any]]


def approximate(model: Model) -> laplace.Laplace:
    # 1. Move the linearisation point until it is the linearised model's own mode.
    point = _find_fixed_point(Target.of(model))
    # 2. Integrate that one linear model over theta, mix its Gaussians and check them, as the nested method does.
    result = laplace.conclude(laplace.integrate([point.mode]), linearised_at=point.x)
    # 3. The self-check cannot see what the linearisation lost, so compare with the nested fit.
    warnings = [*result.diagnostics.warnings, *_compare_with_nested(model, result)]
    if not point.converged:
        warnings.insert(0, f"The linearisation point was still moving after {MOST_ITERATIONS} iterations.")
    diagnostics = replace(
        result.diagnostics,
        method="linearized",
        converged=point.converged and result.diagnostics.converged,
        reliable=not warnings,
        warnings=warnings,
        details=result.diagnostics.details | {"history": point.history},
    )
    return replace(result, diagnostics=diagnostics)


def _find_fixed_point(target: Target) -> FixedPoint:
    hyperparameters = target.model.hyperparameters
    theta = first_theta(target)
    field = first_field(Joint(target, theta))
    history: list[dict[str, Any]] = []
    for iteration in range(1, MOST_ITERATIONS + 1):
        progress.tick("Relinearising", iteration)
        x = field.x
        start = Conditional.at(target.linearised(x), theta, field)
        if start is None:
            raise FitError(f"The linearised model has no mode at iteration {iteration}. Try method='laplace'.")
        mode = maximise(start)
        theta = mode.centre.theta
        step = mode.centre.field.x - x
        length = _step_length(target.predictor, x, step, mode.centre.base_variances)
        field = Field(x + length * step, mode.centre.field.row_effects)
        change = _largest_in_sd(step, np.sqrt(np.abs(mode.centre.node_variances)))
        values = hyperparameters.values(theta[None])[0, hyperparameters.free]
        history.append({"iteration": iteration, "step": length, "change": change, "hyperparameters": values.tolist()})
        is_still = change < LARGEST_CONVERGED_CHANGE and abs(length - 1) < LARGEST_CONVERGED_DAMPING
        if is_still or target.predictor.is_linear:
            return FixedPoint(x, mode, True, history)
    return FixedPoint(x, mode, False, history)


def _step_length(predictor: Predictor, x: Floats, step: Floats, variances: Floats) -> float:
    """Minimise sum_i (eta_i(x + t d) - the tangent's value at t = 1)^2 / v_i. That gap is (t - 1) J d + t^2 q(d)."""
    linear = predictor.multiply(predictor.linearise(x)[1], step)
    quadratic = predictor.second_order(step[:, None])[:, 0]
    weights = 1 / as_divisors(variances)
    linear_squares = weights @ linear**2
    cross_products = weights @ (linear * quadratic)
    quadratic_squares = weights @ quadratic**2
    t = STEP_LENGTHS
    distances = linear_squares * (t - 1) ** 2 + 2 * cross_products * (t - 1) * t**2 + quadratic_squares * t**4
    return float(t[distances.argmin()]) if linear_squares > 0 else 1.0


def _compare_with_nested(model: Model, result: laplace.Laplace) -> list[str]:
    if model.predictor.is_linear:
        return []
    nested = laplace.approximate(model)
    means, sds = nested.mixture.nodes.moments()
    gap = _largest_in_sd(result.mixture.nodes.moments()[0] - means, sds)
    warnings = [warning for warning in nested.diagnostics.warnings if warning not in result.diagnostics.warnings]
    if gap > LARGEST_GAP:
        warnings.append(f"One linearisation point puts an effect {gap:.2f} posterior sd from the nested approximation.")
    return warnings


def _largest_in_sd(differences: Floats, sds: Floats) -> float:
    return float((np.abs(differences) / (sds + ROUNDED_SD * sds.max())).max())
