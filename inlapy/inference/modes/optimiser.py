"""Maximising the Laplace value over theta, along one branch of conditional modes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from inlapy.inference.gaussian.conditional import Conditional
from inlapy.support import progress
from inlapy.support.arrays import Booleans, Floats

# Most searches take tens of steps. This only ends one that is going nowhere.
MOST_STEPS = 200
# The earlier steps that L-BFGS remembers. Each costs little beside a factorisation.
REMEMBERED_STEPS = 20
# In log sd. Further than this the curvature is no guide, and the field may jump to another branch.
LONGEST_STEP = 1.5
# The rise in L that may still be expected at the end. The integration does not need the exact mode.
CONVERGED_RISE = 0.01
# Just after a rise of this much the expected one is unreliable, so it must be far smaller still.
LARGE_LAST_RISE = 10 * CONVERGED_RISE
SURELY_CONVERGED_RISE = CONVERGED_RISE / 10
# If no step succeeds while this little is expected, the noise in L is to blame and the search has converged.
STALLED_RISE = 0.1
# A generous bound on what a search can still gain: a multiple of the last or the expected rise, plus a margin.
RISE_MULTIPLE = 3
RISE_MARGIN = 2
# The first steps know too little of the curvature, so their margin is much wider.
EARLY_STEPS = 3
EARLY_RISE_MARGIN = 50.0
# A step along which L curves less than this would make the L-BFGS matrix nearly singular, and is not remembered.
LEAST_STEP_CURVATURE = 1e-3
# After a rise of this much, plus one for each hyperparameter, the curvature met before says little about the new point.
FORGETTING_RISE = 10
# The line search wants this share of the rise that the slope predicts (Armijo's condition). Failing that it divides
# the step, until that is under a hundredth of its first length.
SUFFICIENT_RISE = 1e-3
BACKTRACKING = 3
MOST_BACKTRACKS = 6
# A correlation or a mixing proportion is taken to need this many of its term's degrees of freedom for each unit of
# curvature, since the data say much less about it than about the sd.
FREEDOM_A_SHAPE = 10.0
# In theta: the step of the difference that gives a hyperprior's curvature.
PRIOR_DIFFERENCE = 0.01
# Added to every curvature, so that a step along a flat tail stays finite.
LEAST_CURVATURE = 0.1

History = list[tuple[Floats, Floats]]


@dataclass(frozen=True)
class Mode:
    """Where a search over theta ended."""

    centre: Conditional
    converged: bool
    abandoned: bool = False


def highest_first(modes: list[Mode]) -> list[Mode]:
    return sorted(modes, key=lambda mode: -mode.centre.value)


def maximise(
    current: Conditional, abandon: Callable[[Conditional, float], bool] | None = None, held: Booleans | bool = False
) -> Mode:
    """L-BFGS (Nocedal and Wright, 2006, section 7.2), starting from a fresh `hessian_diagonal` at every step.

    `abandon` sees each point with a generous bound on the value that the search could still reach.
    The entries of theta that are `held` stay where they are.
    """
    history: History = []
    rise = 0.0
    for steps in range(MOST_STEPS):
        gradient = np.where(held, 0, _gradient_within_bounds(current))
        step = _two_loops(gradient, hessian_diagonal(current), history)
        expected = float(gradient @ step) / 2
        margin = EARLY_RISE_MARGIN if steps < EARLY_STEPS else RISE_MARGIN
        # A step has a limited length, so from a distant start the expected rise bounds nothing.
        bound = current.value + RISE_MULTIPLE * max(expected, rise) + margin if steps else np.inf
        if abandon and abandon(current, bound):
            return Mode(current, converged=False, abandoned=True)
        if expected < (CONVERGED_RISE if rise < LARGE_LAST_RISE else SURELY_CONVERGED_RISE):
            return Mode(current, converged=True)
        better = _search_line(current, step)
        if better is None and not history:
            return Mode(current, converged=expected < STALLED_RISE)
        if better is None:
            history = []
            continue
        rise = better.value - current.value
        moved = better.theta - current.theta
        change = np.where(held, 0, current.gradient - better.gradient)
        if moved @ change > LEAST_STEP_CURVATURE * (moved @ moved):
            earlier = history[-REMEMBERED_STEPS:] if rise < FORGETTING_RISE + len(step) else []
            history = [*earlier, (moved, change)]
        current = better
        progress.tick("Finding the hyperparameters")
    return Mode(current, converged=False)


def hessian_diagonal(current: Conditional) -> Floats:
    """A rough diagonal of the negative Hessian of L. An auxiliary variable is standardised, so it gets 1."""
    diagonal = _information(current) + prior_curvatures(current) + LEAST_CURVATURE
    return np.append(diagonal, np.ones(len(current.target.auxiliaries)))


def prior_curvatures(current: Conditional) -> Floats:
    """The hyperpriors' part of `hessian_diagonal`."""
    priors = current.model.hyperparameters.priors
    slopes_below = [prior.log_density(current.theta[at] - PRIOR_DIFFERENCE)[1] for at, prior in enumerate(priors)]
    return np.maximum((slopes_below - current.hyper.gradient) / PRIOR_DIFFERENCE, 0)


def _information(current: Conditional) -> Floats:
    """Roughly what the data say about each hyperparameter. Each grows with its gradient, which bounds the steps.

    For a log sd the gradient is x'Qx minus the effective degrees of freedom. Dividing by their sum gives the update of
    Wood and Fasiolo (2017) near the mode, and never a step beyond 1.
    """
    hyper = current.hyper
    labels = current.model.hyperparameters.labels
    freedom = np.abs(current.determinant_weight_gradient @ hyper.weight_jacobian)
    data_gradient = current.gradient[: len(labels)] - hyper.gradient
    information = np.abs(data_gradient + freedom) + freedom
    term_freedom = {(label.term, label.group): freedom[at] for at, label in enumerate(labels) if label.is_scale}
    of_family = _family_information(current)
    for at, label in enumerate(labels):
        if label.term == "likelihood":
            information[at] = of_family[at] + abs(data_gradient[at])
        elif not label.is_scale:
            own_freedom = term_freedom.get((label.term, label.group), FREEDOM_A_SHAPE)
            information[at] = own_freedom / FREEDOM_A_SHAPE + abs(current.gradient[at])
    return information


def _family_information(current: Conditional) -> Floats:
    """The rows' squared scores, up to the 2 a row that normal data hold about their log sd."""
    likelihood = current.model.likelihood
    jacobian = current.hyper.family_jacobian
    derivatives = likelihood.parameter_derivatives(current.point.eta, current.hyper.family)
    squares = likelihood.by_group([density**2 for density, _, _ in derivatives]) @ jacobian**2
    rows = likelihood.by_group([likelihood.observed] * len(derivatives)) @ (jacobian != 0)
    return np.minimum(squares, 2 * rows)


def _gradient_within_bounds(current: Conditional) -> Floats:
    low, high = current.target.bounds
    return current.gradient * np.where(current.gradient > 0, current.theta < high, current.theta > low)


def _two_loops(gradient: Floats, diagonal: Floats, history: History) -> Floats:
    """The L-BFGS step (Nocedal and Wright, 2006, algorithm 7.4)."""
    step = gradient.copy()
    shares = []
    for moved, change in reversed(history):
        shares.append(moved @ step / (moved @ change))
        step -= shares[-1] * change
    step /= diagonal
    for (moved, change), share in zip(history, reversed(shares), strict=True):
        step += (share - change @ step / (moved @ change)) * moved
    return step


def _search_line(current: Conditional, step: Floats) -> Conditional | None:
    """A long step is either clipped entry by entry or scaled as a whole, whichever promises the greater rise."""
    clipped = np.clip(step, -LONGEST_STEP, LONGEST_STEP)
    scaled = step * min(1.0, LONGEST_STEP / np.abs(step).max())
    step = clipped if current.gradient @ clipped > current.gradient @ scaled else scaled
    for _ in range(MOST_BACKTRACKS):
        theta = current.target.clip(current.theta + step)
        trial = Conditional.at(current.target, theta, current.field, nearby=current)
        if trial and trial.value > current.value + SUFFICIENT_RISE * (current.gradient @ (theta - current.theta)):
            return trial
        step = step / BACKTRACKING
    return None
