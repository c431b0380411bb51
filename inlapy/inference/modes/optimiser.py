"""The peak of the Laplace value over theta, along one branch of conditional modes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from inlapy.inference.gaussian.conditional import Conditional
from inlapy.support import progress
from inlapy.support.arrays import Booleans, Floats

MOST_STEPS = 200
MEMORY = 20
# In log sd. Further than this the curvature is no guide, and the field may jump to another branch.
LONGEST_STEP = 1.5
# The rise in log density that is still expected. The integration does not need the exact peak.
TOLERANCE = 0.01
# The first steps know too little of the curvature to judge how far the climb can go.
EARLY_HOPE = 50.0


@dataclass(frozen=True)
class Peak:
    centre: Conditional
    converged: bool
    steps: int
    abandoned: bool = False


def climb(
    current: Conditional, abandon: Callable[[Conditional, float], bool] | None = None, held: Booleans | bool = False
) -> Peak:
    """L-BFGS (Nocedal and Wright, 2006, section 7.2) around a fresh diagonal curvature at every step.

    `abandon` sees each point with a generous guess at the height that the climb could still reach.
    The entries of theta that are `held` stay where they are.
    """
    history: list[tuple[Floats, Floats]] = []
    rise = 0.0
    for steps in range(MOST_STEPS):
        gradient = np.where(held, 0, _free_gradient(current))
        step = _two_loops(gradient, curvature(current), history)
        expected = float(gradient @ step) / 2
        if abandon and abandon(current, current.value + 3 * max(expected, rise) + (EARLY_HOPE if steps < 3 else 2)):
            return Peak(current, False, steps, abandoned=True)
        if expected < TOLERANCE and (rise < 10 * TOLERANCE or expected < TOLERANCE / 10):
            return Peak(current, True, steps)
        better = _search_line(current, step)
        if better is None and not history:
            return Peak(current, expected < 0.1, steps)
        if better is None:
            history = []
            continue
        moved, change = better.theta - current.theta, np.where(held, 0, current.gradient - better.gradient)
        rise, current = better.value - current.value, better
        if moved @ change > 1e-3 * (moved @ moved):
            # After a great rise, the curvature met before it says little about the point reached.
            history = [*(history[-MEMORY:] if rise < 10 + len(step) else []), (moved, change)]
        progress.tick("Finding the hyperparameters")
    return Peak(current, False, MOST_STEPS)


def curvature(current: Conditional) -> Floats:
    """A rough diagonal of the negative Hessian.

    For a log sd the gradient is x'Qx minus the effective degrees of freedom. Dividing by their sum gives the update of
    Wood and Fasiolo (2017) near the peak, and never a step beyond 1.
    """
    model, hyper = current.model, current.hyper
    hyperparameters = model.hyperparameters
    freedom = np.abs(current.unexplained @ hyper.weight_jacobian)
    from_data = np.abs(current.gradient[: len(freedom)] - hyper.gradient + freedom) + freedom
    scales = {label[:2]: freedom[at] for at, label in enumerate(hyperparameters.labels) if label.is_scale}
    derivatives = model.likelihood.parameter_derivatives(current.point.eta, hyper.family)
    squares = model.likelihood.by_group([density**2 for density, _, _ in derivatives]) @ hyper.family_jacobian**2
    rows = model.likelihood.by_group([model.likelihood.observed] * len(derivatives)) @ (hyper.family_jacobian != 0)
    result = np.ones(len(hyperparameters))
    for at, (label, prior) in enumerate(zip(hyperparameters.labels, hyperparameters.priors, strict=True)):
        own = from_data[at]
        if label.term == "likelihood":
            own = min(squares[at], 2 * rows[at]) + abs(current.gradient[at] - hyper.gradient[at])
        elif not label.is_scale:
            own = scales.get(label[:2], 10.0) / 10 + abs(current.gradient[at])
        bend = (prior.log_density(current.theta[at] - 0.01)[1] - hyper.gradient[at]) / 0.01
        result[at] = own + max(bend, 0) + 0.1
    return result


def _free_gradient(current: Conditional) -> Floats:
    low, high = current.model.hyperparameters.bounds
    return current.gradient * np.where(current.gradient > 0, current.theta < high, current.theta > low)


def _two_loops(gradient: Floats, diagonal: Floats, history: list[tuple[Floats, Floats]]) -> Floats:
    step, shares = gradient.copy(), []
    for moved, change in reversed(history):
        shares.append(moved @ step / (moved @ change))
        step -= shares[-1] * change
    step /= diagonal
    for (moved, change), share in zip(history, reversed(shares), strict=True):
        step += (share - change @ step / (moved @ change)) * moved
    return step


def _search_line(current: Conditional, step: Floats) -> Conditional | None:
    capped = np.clip(step, -LONGEST_STEP, LONGEST_STEP)
    scaled = step * min(1.0, LONGEST_STEP / np.abs(step).max())
    step = capped if current.gradient @ capped > current.gradient @ scaled else scaled
    for _ in range(6):
        theta = np.clip(current.theta + step, *current.model.hyperparameters.bounds)
        trial = Conditional.at(current.model, theta, current.field)
        if trial and trial.value > current.value + 1e-3 * (current.gradient @ (theta - current.theta)):
            return trial
        step = step / 3
    return None
