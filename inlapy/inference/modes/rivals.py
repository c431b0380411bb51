"""The search for other peaks: across the sign of each product's trend, at the modes of the priors, and at random."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from inlapy.formula.tree import partner
from inlapy.inference.gaussian.conditional import Conditional
from inlapy.inference.gaussian.newton import Field, Joint
from inlapy.inference.modes import start
from inlapy.inference.modes.optimiser import Peak, climb, curvature
from inlapy.inference.modes.scatter import random_starts
from inlapy.linalg import NotPositiveDefinite
from inlapy.support import progress
from inlapy.support.arrays import Booleans, Floats

# A peak this far below the best, in log density, has no say unless it is thousands of times wider.
NEGLIGIBLE = 9.0
# The other side's peak lies just past zero, so the factor is reversed and also shrunk.
REVERSAL = -0.4
MOST_GROUPS = 3


def find_peaks(first: Peak) -> list[Peak]:
    """The distinct peaks that may hold mass, the highest first."""
    peaks, rng = [first], np.random.default_rng(0)

    def abandon(reached: Conditional, hope: float) -> bool:
        return hope < peaks[0].centre.value - NEGLIGIBLE or any(meets(reached, peak.centre) for peak in peaks)

    # This ends, since the density is bounded and each new search starts much higher.
    while True:
        origin = peaks[0].centre
        for theta, field in chain(_other_starts(origin), random_starts(origin, rng)):
            progress.tick("Looking for other modes")
            found = Conditional.at(origin.model, theta, field, tolerance=0.02)
            if found and not (peak := climb(found, abandon)).abandoned:
                peaks = sorted([*peaks, peak], key=lambda peak: -peak.centre.value)
            # The starts were made from a peak that has turned out to be a false one.
            if peaks[0].centre.value >= origin.value + NEGLIGIBLE:
                break
        else:
            return [peak for peak in peaks if peak.centre.value >= peaks[0].centre.value - NEGLIGIBLE]


def separation(field: Field, centre: Conditional) -> float:
    """The largest difference of any node from its value at the centre, in conditional sd."""
    variances = centre.node_variances
    return float(np.sqrt(((field.x - centre.field.x) ** 2 / (variances + 1e-12 * variances.max())).max()))


def meets(reached: Conditional, known: Conditional) -> bool:
    """Whether a climb has come so near a known peak that it will end there."""
    near = (np.abs(reached.theta - known.theta) * np.sqrt(curvature(known)) < 2).all()
    return bool(near and reached.value < known.value + 0.1 and separation(reached.field, known) < 1.5)


def _other_starts(centre: Conditional) -> Iterator[tuple[Floats, Field]]:
    model, first = centre.model, start.first_theta(centre.model)
    # Reversing the factor of a unit vector leads only to the mirror image of the same mode.
    units = {term.form for term in model.field if term.prior.unit_length}
    anchors = [anchor for anchor in start.anchors(model) if anchor not in units]
    for anchor in anchors:
        for nodes in _doubtful_groups(centre, anchor):
            yield from _reversed(centre, centre.theta, anchor, nodes)
    for anchor in anchors:
        names = {term.name for term in model.field if term.form == anchor}
        loose = np.array([label.term in names and label.is_scale for label in model.hyperparameters.labels], dtype=bool)
        theta = np.where(loose, np.maximum(first, centre.theta), centre.theta)
        yield from _reversed(centre, theta, anchor, np.ones(model.size, dtype=bool))
    for moved in _prior_modes(centre, first):
        yield moved, centre.field


def _reversed(centre: Conditional, theta: Floats, anchor: int, nodes: Booleans) -> Iterator[tuple[Floats, Field]]:
    """The anchor's partner is reversed at these nodes, and the anchor is fitted to it."""
    model = centre.model
    x = centre.field.x * np.where(nodes & start.nodes_of(model, [partner(anchor)]), REVERSAL, 1)
    held = start.nodes_of(model, [partner(form) if form == anchor else form for form in start.anchors(model)])
    with suppress(NotPositiveDefinite):
        yield theta, start.refit(Joint(model, model.hyperparameters.at(theta)), x, held, centre.point.eta)


def _doubtful_groups(centre: Conditional, anchor: int) -> list[Booleans]:
    """Where each group has a product of its own, the nodes of the groups whose anchors stray most from their mean.

    Such an anchor's mean is a small part of it, so the data hardly say which sign that mean has.
    """
    model, x = centre.model, centre.field.x
    rows = model.predictor.nodes[:, [*model.predictor.slots_of(anchor), *model.predictor.slots_of(partner(anchor))]]
    if not (own := start.nodes_of(model, [anchor])).any():
        return []
    tied = sparse.coo_array(model.constraints)
    ends = np.append(np.repeat(rows[:, 0], rows.shape[1]), model.size + tied.row), np.append(rows, tied.col)
    links = sparse.coo_array((np.ones(len(ends[0])), ends), (model.size + tied.shape[0],) * 2)
    groups = connected_components(links, directed=False)[1][: model.size]
    used = np.unique(groups[rows])
    strays = np.array([np.mean(x[own & (groups == group)] ** 2) for group in used])
    return [groups == group for group in used[np.argsort(-strays)[:MOST_GROUPS]]] if len(used) > 1 else []


def _prior_modes(centre: Conditional, first: Floats) -> Iterator[Floats]:
    """A prior with a wall below its mode, such as a gamma on the precision, can hold a peak there against the data."""
    hyperparameters = centre.model.hyperparameters
    targets: dict[tuple[str, str], Floats] = {}
    for place, (label, prior) in enumerate(zip(hyperparameters.labels, hyperparameters.priors, strict=True)):
        if label.is_scale and prior.log_density(prior.centre - 2)[1] > 5:
            target = prior.centre if centre.theta[place] > prior.centre + 1 else first[place]
            if abs(target - centre.theta[place]) > 1:
                targets.setdefault((label.term, label.parameter), centre.theta.copy())[place] = target
    yield from targets.values()
