"""The bookkeeping of one NUTS trajectory, a leapfrog step at a time, around a density that only Python can call.

All vectors are rows of one array and all scalars entries of another, because each argument adds to the cost of a call.
A side is 0 forwards in time and 1 backwards. Each side holds its step half done, waiting for the gradient.
Finished subtrees form a stack, whose bottom is the whole trajectory before this doubling. Subtrees of equal size merge
as the digits of a binary counter carry, which visits the same pairs as Stan's recursion.
"""

import math

import numpy as np
from numpy.typing import NDArray

from inlapy_kernels.compiler import kernel

Floats = NDArray[np.float64]

# Rows. The first two are followed by their backward twin, and the next two by their gradient.
POSITION, HALF_MOMENTUM, CANDIDATE, CHOSEN, INVERSE_MASS, STACK = 0, 2, 4, 6, 8, 9
# A subtree's rows are the momenta at its forward and backward ends, then the sum of its momenta.
MOMENTUM_SUM, SUBTREE_ROWS = 2, 3
# Scalars. Weights are logarithms, relative to the starting point.
STEP_SIZE, START_ENERGY, TREE_WEIGHT, SUBTREE_WEIGHT, ACCEPTANCE_SUM = 0, 1, 2, 3, 4
CANDIDATE_DENSITY, CANDIDATE_ENERGY, CHOSEN_DENSITY, CHOSEN_ENERGY, SCALAR_COUNT = 5, 6, 7, 8, 9
# Outcomes of a step. After SUBTREE_TURNED or DIVERGED the doubling under way is discarded.
GROWING, TREE_TURNED, SUBTREE_TURNED, DIVERGED = 0, 1, 2, 3
# Stan's limit on the error in energy.
DIVERGENT_ENERGY = 1000.0


@kernel
def begin(rows: Floats, scalars: Floats, noise: Floats) -> None:
    """Start from the CHOSEN point, with a momentum made from standard normal `noise`."""
    step, kinetic = scalars[STEP_SIZE], 0.0
    for i in range(rows.shape[1]):
        momentum = noise[i] / math.sqrt(rows[INVERSE_MASS, i])
        kinetic += 0.5 * noise[i] * noise[i]
        rows[STACK, i] = rows[STACK + 1, i] = rows[STACK + MOMENTUM_SUM, i] = momentum
        kick, drift = 0.5 * step * rows[CHOSEN + 1, i], step * rows[INVERSE_MASS, i]
        rows[HALF_MOMENTUM, i] = momentum + kick
        rows[HALF_MOMENTUM + 1, i] = momentum - kick
        rows[POSITION, i] = rows[CHOSEN, i] + drift * (momentum + kick)
        rows[POSITION + 1, i] = rows[CHOSEN, i] - drift * (momentum - kick)
    scalars[START_ENERGY] = scalars[CHOSEN_ENERGY] = kinetic - scalars[CHOSEN_DENSITY]


@kernel
def advance(
    rows: Floats, scalars: Floats, gradient: Floats, log_density: float, side: int, leaf: int, uniforms: Floats
) -> int:
    """Finish step `leaf` of a doubling and begin the next. `uniforms` has one entry a step, then one more."""
    size, step = len(uniforms) - 1, scalars[STEP_SIZE] * (1 - 2 * side)
    top, digits = STACK + SUBTREE_ROWS, leaf
    while digits:
        top += SUBTREE_ROWS * (digits & 1)
        digits >>= 1
    energy = _push_leaf(rows, gradient, side, top, step) - log_density
    weight = scalars[START_ENERGY] - energy
    if not -DIVERGENT_ENERGY < weight < math.inf:
        return DIVERGED
    scalars[ACCEPTANCE_SUM] += math.exp(min(weight, 0.0))
    scalars[SUBTREE_WEIGHT] = np.logaddexp(scalars[SUBTREE_WEIGHT], weight) if leaf else weight
    if uniforms[leaf] < math.exp(weight - scalars[SUBTREE_WEIGHT]):
        _copy(rows[POSITION + side], rows[CANDIDATE])
        _copy(gradient, rows[CANDIDATE + 1])
        scalars[CANDIDATE_DENSITY], scalars[CANDIDATE_ENERGY] = log_density, energy
    _begin_step(rows, gradient, side, top, step)
    digits = leaf
    while digits & 1:
        if _merge_turns(rows, side, top):
            return SUBTREE_TURNED
        top -= SUBTREE_ROWS
        digits >>= 1
    if leaf < size - 1:
        return GROWING
    if uniforms[size] < math.exp(scalars[SUBTREE_WEIGHT] - scalars[TREE_WEIGHT]):
        _copy(rows[CANDIDATE], rows[CHOSEN])
        _copy(rows[CANDIDATE + 1], rows[CHOSEN + 1])
        scalars[CHOSEN_DENSITY], scalars[CHOSEN_ENERGY] = scalars[CANDIDATE_DENSITY], scalars[CANDIDATE_ENERGY]
    scalars[TREE_WEIGHT] = np.logaddexp(scalars[TREE_WEIGHT], scalars[SUBTREE_WEIGHT])
    return TREE_TURNED if _merge_turns(rows, side, top) else GROWING


@kernel
def _push_leaf(rows: Floats, gradient: Floats, side: int, top: int, step: float) -> float:
    """Complete the momentum, store it as a subtree of one point, and return the kinetic energy."""
    kinetic = 0.0
    for i in range(rows.shape[1]):
        momentum = rows[HALF_MOMENTUM + side, i] + 0.5 * step * gradient[i]
        rows[top, i] = rows[top + 1, i] = rows[top + MOMENTUM_SUM, i] = momentum
        kinetic += rows[INVERSE_MASS, i] * momentum * momentum
    return 0.5 * kinetic


@kernel
def _begin_step(rows: Floats, gradient: Floats, side: int, top: int, step: float) -> None:
    for i in range(rows.shape[1]):
        momentum = rows[top, i] + 0.5 * step * gradient[i]
        rows[HALF_MOMENTUM + side, i] = momentum
        rows[POSITION + side, i] += step * rows[INVERSE_MASS, i] * momentum


@kernel
def _merge_turns(rows: Floats, side: int, top: int) -> bool:
    """Merge the top subtree into the one below, and tell whether a U-turn spans both, or either and one more point."""
    below = top - SUBTREE_ROWS
    whole_start = whole_end = old_start = old_end = new_start = new_end = 0.0
    for i in range(rows.shape[1]):
        old_first, old_last, old_sum = rows[below + 1 - side, i], rows[below + side, i], rows[below + MOMENTUM_SUM, i]
        new_first, new_last, new_sum = rows[top + 1 - side, i], rows[top + side, i], rows[top + MOMENTUM_SUM, i]
        scale = rows[INVERSE_MASS, i]
        whole, old, new = scale * (old_sum + new_sum), scale * (old_sum + new_first), scale * (old_last + new_sum)
        whole_start += whole * old_first
        whole_end += whole * new_last
        old_start += old * old_first
        old_end += old * new_first
        new_start += new * old_last
        new_end += new * new_last
    for i in range(rows.shape[1]):
        rows[below + MOMENTUM_SUM, i] += rows[top + MOMENTUM_SUM, i]
    _copy(rows[top + side], rows[below + side])
    return not (whole_start > 0 and whole_end > 0 and old_start > 0 and old_end > 0 and new_start > 0 and new_end > 0)


@kernel
def _copy(source: Floats, target: Floats) -> None:
    """Slice assignment takes seconds to compile."""
    for i in range(len(source)):
        target[i] = source[i]
