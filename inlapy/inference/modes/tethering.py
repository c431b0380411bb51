"""Which nodes to tether: for each product whose ridge is curved, the node that moves most along it."""

from collections.abc import Iterator

import numpy as np

from inlapy.formula.tree import partner
from inlapy.inference.gaussian.conditional import Conditional
from inlapy.inference.modes import start
from inlapy.inference.modes.optimiser import Peak, climb
from inlapy.lgm.tethers import Tethers

MOST_TETHERS = 5
# A factor that is known better than this, relative to its size, leaves the product linear for all purposes.
CURVED = 0.04
# Tethers cost points, so any other waits for this much `nonlinearity`.
STILL_CURVED = 0.035
SERIOUS_RIVAL = 6.0


def tether(peaks: list[Peak]) -> list[Peak]:
    """The peaks of the model with tethers added, if any are called for. One can uncover the need for another."""
    plain, rows = peaks[0].centre.model, np.zeros((0, 3))
    # Rival peaks lie apart along a ridge, which makes them one function of theta only if it is tethered.
    least = CURVED if len(peaks) == 1 else 0.0
    while len(rows) < MOST_TETHERS:
        best = peaks[0].centre
        serious = [peak.centre for peak in peaks if peak.centre.value > best.value - SERIOUS_RIVAL]
        change, node = max((ridge for centre in serious for ridge in ridges(centre)), default=(0.0, 0))
        called_for = (not len(rows) and change > least) or max(map(nonlinearity, serious)) > STILL_CURVED
        if not called_for or node in rows[:, 0]:
            break
        variance = min(abs(centre.node_variances[node]) for centre in serious)
        rows = np.vstack([rows, [node, best.field.x[node], np.sqrt(variance)]])
        model = plain.tethered(Tethers.from_array(rows))
        starts = [(peak.centre.theta, peak.centre.field) for peak in peaks]
        found = [
            Conditional.at(model, np.append(theta, model.tethers.coordinates(at.x)[-1]), at) for theta, at in starts
        ]
        if not all(found):
            break
        peaks = sorted((climb(centre) for centre in found if centre), key=lambda peak: -peak.centre.value)
    return peaks


def nonlinearity(centre: Conditional) -> float:
    """The products' correction of the mean, in sd, times the relative uncertainty by which it can itself be wrong."""
    change = max((change for change, _ in ridges(centre)), default=0.0)
    return change and change * centre.product_shift


def ridges(centre: Conditional) -> Iterator[tuple[float, int]]:
    """For each product, how much of itself its free factor changes over one sd of the ridge, and the node to tether."""
    model, weight, jacobian = centre.model, centre.expansion.weight, centre.point.jacobian
    if model.predictor.is_linear:
        return
    variances = np.abs(centre.node_variances)
    inflation = variances * model.predictor.multiply_transposed(jacobian**2, weight)
    for anchor in start.anchors(model):
        free, slots = inflation * start.nodes_of(model, [partner(anchor)]), model.predictor.slots_of(anchor)
        if free.any() and len(slots):
            node = int(free.argmax())
            move = centre.factor.solve(np.eye(1, model.size, node)[0]) / np.sqrt(variances[node])
            change = model.predictor.linearise(centre.point.x + move)[1] - jacobian
            sizes = [(weight @ values[:, slots] ** 2).sum() + 1e-300 for values in (change, jacobian)]
            yield float(np.sqrt(sizes[0] / sizes[1])), node
