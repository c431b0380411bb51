"""The mode of the latent field given theta, by Newton's method on the true nonlinear model."""

from dataclasses import dataclass

import numpy as np

from inlapy.inference.gaussian.joint import Expansion, Field, Joint, Point
from inlapy.linalg import Factor
from inlapy.support.arrays import Floats

# A start from a nearby theta takes a few steps. This only ends a search that is going nowhere.
MOST_STEPS = 200
# The relative accuracy of each step. The next linearisation corrects what is left.
STEP_ACCURACY = 0.1
# Rounding can hide the gain of a step whose decrement is below this, and the step is then a small part of an sd.
HIDDEN_DECREMENT = 0.02
# The line search wants this share of the rise that the slope predicts (Armijo's condition).
SUFFICIENT_RISE = 0.1
# Failing that it shortens the step by this factor, down to a length at which any gain is rounding error.
BACKTRACKING = 0.4
SHORTEST_STEP = 1e-9
# A step from another theta's factor is solved for until this share of the tolerance is left, or else is taken as it is.
APPROACH_SHARE = 0.25
MOST_APPROACH_SOLVES = 12


@dataclass(frozen=True)
class ConditionalMode:
    """`step` is the Newton step that remains, and `decrement` its squared length in posterior sd."""

    expansion: Expansion
    step: Floats
    decrement: float
    converged: bool
    steps: int


def find_conditional_mode(
    joint: Joint, start: Field, tolerance: float, most_steps: int = MOST_STEPS, short: float = 0.0
) -> ConditionalMode:
    """Take steps d = (H - G)^-1 g for the gradient g, relinearising each time, until g'd < `tolerance`.

    A step whose squared length is below `short` is taken from H alone, and may be twice too long or too short.
    """
    target = joint.target
    point = Point(joint, Field(target.nearest_field(start.x), start.row_effects))
    for steps in range(1, most_steps + 1):
        expansion = Expansion(point)
        step = expansion.solve_full(expansion.gradient, STEP_ACCURACY, short)
        decrement = float(expansion.gradient @ step) + expansion.effect_decrement
        if decrement < tolerance:
            return ConditionalMode(expansion, step, decrement, True, steps)
        better = _search_line(expansion, step, decrement)
        if better is None:
            return ConditionalMode(expansion, step, decrement, decrement < HIDDEN_DECREMENT, steps)
        # An auxiliary variable has already chosen its node's sign.
        x = better.x if target.auxiliaries else target.model.space.canonical(better.x)
        point = better if x is better.x else Point(joint, Field(x, better.row_effects))
    return ConditionalMode(expansion, step, decrement, False, most_steps)


def approach(joint: Joint, start: Field, nearby: Factor, tolerance: float) -> Field:
    """A first Newton step that spares its factorisation, for a predictor that is linear.

    It solves H d = g by conjugate gradients, preconditioned with the factor of a `nearby` theta (Nocedal and Wright,
    2006, algorithm 5.3). The result is only a start, so its accuracy affects the cost and not the mode.
    """
    point = Point(joint, Field(joint.target.nearest_field(start.x), start.row_effects))
    expansion = Expansion(point, nearby)
    residual = expansion.gradient
    direction = nearby.solve(residual)
    size = float(residual @ direction)
    if not size + expansion.effect_decrement > tolerance:
        return start
    step = np.zeros(len(residual))
    for _ in range(MOST_APPROACH_SOLVES):
        product = expansion.multiply(direction)
        curvature = float(direction @ product)
        if size < APPROACH_SHARE * tolerance or not curvature > 0:
            break
        step += size / curvature * direction
        residual = residual - size / curvature * product
        solved = nearby.solve(residual)
        previous_size = size
        size = float(residual @ solved)
        direction = solved + size / previous_size * direction
    better = _search_line(expansion, step, float(expansion.gradient @ step) + expansion.effect_decrement)
    return start if better is None else Field(better.x, better.row_effects)


def _search_line(expansion: Expansion, step: Floats, decrement: float) -> Point | None:
    """Backtrack along x + t d - t^2 S J'W q(d), which follows a product's ridge (Transtrum and Sethna, 2012)."""
    point = expansion.point
    predictor = expansion.predictor
    correction: Floats | float = 0.0
    if not predictor.is_linear:
        correction = expansion.second_order_move(predictor.second_order(step[:, None])[:, 0], step**2)
    length = 1.0
    while length > SHORTEST_STEP:
        x = point.joint.target.nearest_field(point.x + length * step + length**2 * correction)
        base, jacobian = predictor.linearise(x)
        row_effects = point.row_effects
        if expansion.model.row_effect:
            row_effects = row_effects + length * expansion.effect_step - (1 - expansion.kept) * (base - point.base)
        trial = Point(point.joint, Field(x, row_effects), (base, jacobian))
        if trial.value > point.value + SUFFICIENT_RISE * length * decrement:
            return trial
        length *= BACKTRACKING
    return None
