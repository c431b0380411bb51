"""The mode of the latent field given theta, by Newton's method on the true nonlinear model."""

from dataclasses import dataclass

from inlapy.inference.gaussian.joint import Expansion, Field, Joint, Point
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
