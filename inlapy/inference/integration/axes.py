"""Axes in which the posterior of theta is roughly standard normal near its mode.

They are INLA's z parameterisation (Rue, Martino and Chopin, 2009, section 3.1), with a Cholesky factor in place of
the eigenvectors, so that each axis is one hyperparameter with the later ones following it.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from inlapy.inference.gaussian.conditional import Conditional
from inlapy.inference.modes.optimiser import hessian_diagonal
from inlapy.lgm.hyperparameters import Label
from inlapy.support.arrays import Booleans, Floats, Integers
from inlapy.support.parallel import in_threads

# Up to here every entry of theta is profiled alone. Beyond it that costs too much and the weights of the design
# degenerate, so those of different groups are moved together.
MOST_PROFILED_ALONE = 16
# The step of a difference of gradients, in rough posterior sd.
DIFFERENCE_STEP = 0.2
# The Newton decrement at both its ends. It is small, since the difference magnifies their errors.
DIFFERENCE_DECREMENT = 2e-4
# In theta. A flatter direction is no more normal for being given a greater sd, and its profile will find its width.
WIDEST_SD = 2.5
# In place of a group's number, for an entry that all the groups share.
SHARED = -1

_AUXILIARY = Label("", "", "auxiliary")


@dataclass(frozen=True)
class Axes:
    """theta = mode + `root` z. Axis j moves theta_j and those that `follows[:, j]` marks, so the map is triangular.

    The axes of one batch move disjoint sets of hyperparameters, which are taken to be independent given the shared.
    """

    root: Floats
    follows: Booleans
    batches: list[Integers]

    @property
    def is_batched(self) -> bool:
        return len(self.batches) < len(self.root)


def find_axes(centre: Conditional, by_group: bool = False, leader: int | None = None) -> Axes:
    """root root' is the inverse of the negative Hessian of L. A `leader` is the entry of theta that goes first."""
    labels = centre.model.hyperparameters.labels + [_AUXILIARY] * len(centre.target.auxiliaries)
    batches, groups = _batches(labels, by_group or len(labels) > MOST_PROFILED_ALONE)
    shared = groups == SHARED
    coupled = (groups[:, None] == groups) | shared[:, None] | shared
    steps = DIFFERENCE_STEP / np.maximum(np.sqrt(hessian_diagonal(centre)), 1)
    values, vectors = np.linalg.eigh(_hessian(centre, batches, groups, steps))
    covariance = vectors / np.maximum(np.abs(values), WIDEST_SD**-2) @ vectors.T
    # The shared go first. Then come auxiliary variables and the widest, since they have the long tails along which
    # the others' best values bend.
    widths = np.where(np.arange(len(labels)) == leader, np.inf, covariance.diagonal())
    is_hyperparameter = np.array([label is not _AUXILIARY for label in labels])
    order = np.lexsort((-widths, is_hyperparameter, ~shared))
    rank = np.argsort(order)
    root = np.linalg.cholesky(covariance[np.ix_(order, order)])[np.ix_(rank, rank)] * coupled
    return Axes(root, coupled & (rank[:, None] > rank), batches)


def alternating_signs(batch: Integers, seed: int) -> Floats:
    """Signs under which the effects of a batch's groups on each other tend to cancel."""
    return np.random.default_rng(seed).permutation(np.resize([1.0, -1.0], len(batch)))


def _batches(labels: list[Label], by_group: bool) -> tuple[list[Integers], Integers]:
    """The batches, each of which is one parameter in every group or else one shared entry, and each entry's group."""
    groups = [label.group if by_group else "" for label in labels]
    members: dict[object, list[int]] = {}
    for place, (label, group) in enumerate(zip(labels, groups, strict=True)):
        members.setdefault((label.term, label.parameter) if group else place, []).append(place)
    # The empty name sorts first, and so gets the number SHARED.
    numbers = np.unique(["", *groups], return_inverse=True)[1][1:] + SHARED
    return [np.array(batch) for batch in members.values()], numbers


def _hessian(centre: Conditional, batches: list[Integers], groups: Integers, steps: Floats) -> Floats:
    """The negative Hessian, from one forward difference of the gradient for each batch."""
    size = len(steps)
    hessian = np.zeros((size, size))
    known = np.zeros((size, size))
    moves = np.zeros((len(batches), size))
    for seed, batch in enumerate(batches):
        moves[seed, batch] = steps[batch] * alternating_signs(batch, seed)
    gradients = in_threads(partial(_gradient_after, centre), moves, centre.model.repays_threads)
    for batch, move, gradient in zip(batches, moves, gradients, strict=True):
        if gradient is None:
            hessian[batch, batch] = (DIFFERENCE_STEP / steps[batch]) ** 2
            known[batch, batch] = 1
            continue
        known[:, batch] = (groups[:, None] == groups[batch]) | (groups[batch] == SHARED)
        hessian[:, batch] = known[:, batch] * (centre.gradient - gradient)[:, None] / move[batch]
    return (hessian + hessian.T) / np.maximum(known + known.T, 1)


def _gradient_after(centre: Conditional, move: Floats) -> Floats | None:
    moved = Conditional.at(centre.target, centre.theta + move, centre.field, DIFFERENCE_DECREMENT, centre)
    return None if moved is None else moved.gradient
