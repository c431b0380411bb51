"""Which nodes to tether: for each product whose ridge is curved, the node that moves most along it."""

from collections.abc import Iterator

import numpy as np

from inlapy.laplace import start
from inlapy.laplace.conditional import Conditional
from inlapy.laplace.optimiser import Peak, climb
from inlapy.model.tethers import Tethers

MOST_TETHERS = 3
# A factor that is known better than this, relative to its size, leaves the product linear for all purposes.
CURVED = 0.04


def tether(peaks: list[Peak]) -> list[Peak]:
    """The peaks of the model with tethers added, if any are called for."""
    best = peaks[0].centre
    found = sorted(ridges(best), reverse=True)
    # Rival peaks lie apart along a ridge, which makes them one function of theta only if it is tethered.
    nodes = np.array([node for bend, node in found if bend > CURVED or len(peaks) > 1][:MOST_TETHERS], dtype=np.int64)
    if not len(nodes):
        return peaks
    tethers = Tethers(nodes, best.field.x[nodes], np.sqrt(best.inverse[best.model.pattern.diagonal[nodes]]))
    model, moved = best.model.tethered(tethers), []
    for peak in peaks:
        field = peak.centre.field
        if (
            reached := Conditional.at(model, np.append(peak.centre.theta, tethers.coordinates(field.x)), field)
        ) is None:
            return peaks
        moved.append(climb(reached))
    return sorted(moved, key=lambda peak: -peak.centre.value)


def ridges(centre: Conditional) -> Iterator[tuple[float, int]]:
    """For each product, how much of itself its free factor changes over one sd of the ridge, and the node to tether."""
    model, weight, jacobian = centre.model, centre.expansion.weight, centre.point.jacobian
    if model.predictor.is_linear:
        return
    variances = np.abs(centre.inverse[model.pattern.diagonal])
    inflation = variances * model.predictor.multiply_transposed(jacobian**2, weight)
    for anchor in start.anchors(model):
        free, slots = inflation * start.nodes_of(model, [start.partner(anchor)]), model.predictor.slots_of(anchor)
        if free.any() and len(slots):
            node = int(free.argmax())
            move = centre.factor.solve(np.eye(1, model.size, node)[0]) / np.sqrt(variances[node])
            change = model.predictor.linearise(centre.point.x + move)[1] - jacobian
            sizes = [(weight @ values[:, slots] ** 2).sum() + 1e-300 for values in (change, jacobian)]
            yield float(np.sqrt(sizes[0] / sizes[1])), node
