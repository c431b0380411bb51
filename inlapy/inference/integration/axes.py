"""Axes in which the posterior of theta is roughly standard normal near its peak."""

from dataclasses import dataclass

import numpy as np

from inlapy.inference.gaussian.conditional import Conditional
from inlapy.inference.modes.optimiser import curvature
from inlapy.lgm.hyperparameters import Label
from inlapy.support.arrays import Booleans, Floats, Integers

# Up to here every hyperparameter is studied alone. Beyond it, those of different groups are moved together.
MOST_STUDIED_ALONE = 16
# Of a difference of gradients, in rough posterior sd, and the accuracy of the modes that it needs.
DIFFERENCE = 0.2
TOLERANCE = 2e-4
WIDEST_SD = 2.5


@dataclass(frozen=True)
class Axes:
    """theta = peak + `root` z. Axis j moves theta_j and those that `follows[:, j]` marks, so the map is triangular.

    The axes of one batch move disjoint sets of hyperparameters, which are taken to be independent given the shared.
    """

    root: Floats
    follows: Booleans
    batches: list[Integers]

    @property
    def is_batched(self) -> bool:
        return len(self.batches) < len(self.root)


def find_axes(centre: Conditional, by_group: bool = False, leader: int | None = None) -> Axes:
    labels = centre.model.hyperparameters.labels + [Label("", "", "tether")] * len(centre.model.tethers)
    batches, blocks = _batches(labels, by_group or len(labels) > MOST_STUDIED_ALONE)
    shared = blocks < 0
    coupled = (blocks[:, None] == blocks) | shared[:, None] | shared
    scale = np.sqrt(curvature(centre))
    hessian = _hessian(centre, batches, blocks, DIFFERENCE / np.maximum(scale, 1))
    values, vectors = np.linalg.eigh(hessian)
    covariance = vectors / np.maximum(np.abs(values), WIDEST_SD**-2) @ vectors.T
    # Tethers and then the widest go first: they have the long tails, along which the others' best values bend.
    widths = np.where(np.arange(len(labels)) == leader, np.inf, covariance.diagonal())
    order = np.lexsort((-widths, np.array([bool(label.term) for label in labels]), ~shared))
    rank = np.argsort(order)
    root = np.linalg.cholesky(covariance[np.ix_(order, order)])[np.ix_(rank, rank)] * coupled
    return Axes(root, coupled & (rank[:, None] > rank), batches)


def alternating(batch: Integers, salt: int) -> Floats:
    """Signs under which the effects of a batch's groups on each other tend to cancel."""
    return np.random.default_rng(salt).permutation(np.resize([1.0, -1.0], len(batch)))


def _batches(labels: list[Label], by_group: bool) -> tuple[list[Integers], Integers]:
    """The batches, and each hyperparameter's group, which is -1 for those studied alone."""
    groups = [label.group if by_group else "" for label in labels]
    members: dict[object, list[int]] = {}
    for place, (label, group) in enumerate(zip(labels, groups, strict=True)):
        members.setdefault((label.term, label.parameter) if group else place, []).append(place)
    return [np.array(batch) for batch in members.values()], np.unique(["", *groups], return_inverse=True)[1][1:] - 1


def _hessian(centre: Conditional, batches: list[Integers], blocks: Integers, steps: Floats) -> Floats:
    size = len(steps)
    hessian, known = np.zeros((2, size, size))
    for salt, batch in enumerate(batches):
        move = np.zeros(size)
        move[batch] = steps[batch] * alternating(batch, salt)
        moved = Conditional.at(centre.model, centre.theta + move, centre.field, TOLERANCE)
        if moved is None:
            hessian[batch, batch], known[batch, batch] = (DIFFERENCE / steps[batch]) ** 2, 1
            continue
        known[:, batch] = (blocks[:, None] == blocks[batch]) | (blocks[batch] < 0)
        hessian[:, batch] = known[:, batch] * (centre.gradient - moved.gradient)[:, None] / move[batch]
    return (hessian + hessian.T) / np.maximum(known + known.T, 1)
