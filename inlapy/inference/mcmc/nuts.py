"""One transition of the No-U-Turn sampler, for any density with a gradient."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from inlapy.errors import FitError
from inlapy.support.arrays import Floats
from inlapy_kernels import trajectory

# Stan's default, which allows 1,023 steps.
DEFAULT_DEPTH = 10

Density = Callable[[Floats], tuple[float, Floats]]


@dataclass(frozen=True)
class State:
    position: Floats
    log_density: float
    gradient: Floats

    @classmethod
    def at(cls, density: Density, position: Floats) -> "State":
        log_density, gradient = density(position)
        return cls(position, float(log_density), np.array(gradient, dtype=float))


@dataclass(frozen=True)
class Transition:
    """`acceptance` averages min(1, exp(-energy error)) over the steps, and `depth` counts the doublings kept."""

    acceptance: float
    leapfrogs: int
    depth: int
    divergent: bool
    energy: float


def transition(
    density: Density,
    state: State,
    step_size: float,
    inverse_mass: Floats,
    rng: np.random.Generator,
    max_depth: int = DEFAULT_DEPTH,
) -> tuple[State, Transition]:
    """Double a leapfrog trajectory until it turns back, and draw one of its points in proportion to exp(-H).

    H(x, p) = -log density(x) + p' diag(inverse_mass) p / 2. A stretch has turned when the velocity at either end has
    no positive product with the sum of its momenta. This is the multinomial sampler of Betancourt (2017, "A conceptual
    introduction to Hamiltonian Monte Carlo", appendix A), with Stan's further checks across the join of two subtrees.

    `density` returns the log density and its gradient; a value that is not finite is a divergence. It may keep or
    change the position it is given, and may reuse the array that it returns.
    """
    rows, scalars = _begin(state, step_size, inverse_mass, rng, max_depth)
    shape = state.position.shape
    outcome = trajectory.GROWING
    depth = 0
    leapfrogs = 0
    while outcome == trajectory.GROWING and depth < max_depth:
        side = int(rng.random() < 0.5)
        position = rows[trajectory.POSITION + side]
        uniforms = rng.random(2**depth + 1)
        for leaf in range(2**depth):
            log_density, gradient = density(position.copy())
            if gradient.shape != shape:
                raise ValueError(f"The gradient has shape {gradient.shape}, but the position has {shape}.")
            outcome = trajectory.advance(rows, scalars, gradient, float(log_density), side, leaf, uniforms)
            if outcome != trajectory.GROWING:
                break
        leapfrogs += leaf + 1
        depth += outcome in (trajectory.GROWING, trajectory.TREE_TURNED)
    totals = scalars.tolist()
    chosen = State(
        rows[trajectory.CHOSEN].copy(), totals[trajectory.CHOSEN_DENSITY], rows[trajectory.CHOSEN + 1].copy()
    )
    acceptance = totals[trajectory.ACCEPTANCE_SUM] / leapfrogs
    divergent = outcome == trajectory.DIVERGED
    return chosen, Transition(acceptance, leapfrogs, depth, divergent, totals[trajectory.CHOSEN_ENERGY])


def _begin(
    state: State, step_size: float, inverse_mass: Floats, rng: np.random.Generator, max_depth: int
) -> tuple[Floats, Floats]:
    if not math.isfinite(state.log_density):
        raise FitError(f"The sampler cannot start where the log density is {state.log_density}.")
    dimension = len(state.position)
    rows = np.empty((trajectory.STACK + trajectory.SUBTREE_ROWS * (max_depth + 1), dimension))
    rows[trajectory.CHOSEN] = state.position
    rows[trajectory.CHOSEN + 1] = state.gradient
    rows[trajectory.INVERSE_MASS] = inverse_mass
    scalars = np.zeros(trajectory.SCALAR_COUNT)
    scalars[trajectory.STEP_SIZE] = step_size
    scalars[trajectory.CHOSEN_DENSITY] = state.log_density
    trajectory.begin(rows, scalars, rng.standard_normal(dimension))
    return rows, scalars
