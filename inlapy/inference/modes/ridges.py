"""The ridge of a product, along which one factor grows as the other shrinks, and the auxiliary variables for it.

No Gaussian fits a curved ridge. So the node that moves most along it gets an auxiliary variable, which is then
integrated like a hyperparameter. `gaussian/auxiliary.py` defines that variable.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from inlapy.formula.tree import partner
from inlapy.inference.gaussian.conditional import Conditional
from inlapy.inference.gaussian.moments import largest_product_shift
from inlapy.inference.gaussian.target import Target
from inlapy.inference.modes.optimiser import Mode, highest_first, maximise
from inlapy.inference.modes.search import serious
from inlapy.inference.modes.start import nodes_of, normalised_forms
from inlapy.support.numerics import TINY, unit_vector

# Each is one more dimension to integrate over, and calls for one more round of design points.
MOST_AUXILIARIES = 5
# A factor that is known better than this, relative to its size, leaves the product linear for all purposes.
LARGEST_LINEAR_UNCERTAINTY = 0.04
# After the first, an auxiliary variable waits for this much `nonlinearity`, which is over half the self-check's limit.
LARGEST_IGNORED_NONLINEARITY = 0.035


class Ridge(NamedTuple):
    """Over one sd along the ridge the free factor changes by the share `uncertainty`, and `node` moves most."""

    uncertainty: float
    node: int


def add_auxiliaries(modes: list[Mode]) -> list[Mode]:
    """The modes of the target with as many auxiliary variables as it calls for. One can show the need for another."""
    for _ in range(MOST_AUXILIARIES):
        node = _next_node(modes)
        if node is None:
            break
        best = modes[0].centre
        variance = min(abs(centre.node_variances[node]) for centre in serious(modes))
        auxiliaries = best.target.auxiliaries.extended(node, best.field.x[node], np.sqrt(variance))
        target = best.target.with_auxiliaries(auxiliaries)
        found = [_with_last_auxiliary(target, mode.centre) for mode in modes]
        if not all(found):
            break
        modes = highest_first([maximise(centre) for centre in found if centre])
    return modes


def _next_node(modes: list[Mode]) -> int | None:
    centres = serious(modes)
    auxiliaries = centres[0].target.auxiliaries
    worst = max((ridge for centre in centres for ridge in ridges(centre)), default=Ridge(0.0, 0))
    # Several modes lie apart along a ridge, and only an auxiliary variable makes them one function of theta.
    allowed = LARGEST_LINEAR_UNCERTAINTY if len(modes) == 1 else 0.0
    needs_first = not auxiliaries and worst.uncertainty > allowed
    needed = needs_first or max(map(nonlinearity, centres)) > LARGEST_IGNORED_NONLINEARITY
    return worst.node if needed and worst.node not in auxiliaries.nodes else None


def _with_last_auxiliary(target: Target, centre: Conditional) -> Conditional | None:
    theta = np.append(centre.theta, target.auxiliaries.means_given(centre.field.x)[-1])
    return Conditional.at(target, theta, centre.field)


def nonlinearity(centre: Conditional) -> float:
    """The products' correction of the mean, in sd, times the relative uncertainty by which it can itself be wrong."""
    uncertainty = max((ridge.uncertainty for ridge in ridges(centre)), default=0.0)
    return uncertainty * largest_product_shift(centre) if uncertainty else 0.0


def ridges(centre: Conditional) -> Iterator[Ridge]:
    """One for each product. Its node j has the largest variance inflation S_jj (J'WJ)_jj in the free factor.

    One sd along the ridge is the move d = S e_j / sqrt(S_jj). The uncertainty is |J(x + d) - J(x)| / |J(x)| in the norm
    W, over the normalised factor's columns, whose entries are the free factor's values.
    """
    model = centre.model
    predictor = centre.predictor
    if predictor.is_linear:
        return
    weight = centre.expansion.weight
    jacobian = centre.point.jacobian
    variances = np.abs(centre.node_variances)
    inflation = variances * predictor.multiply_transposed(jacobian**2, weight)
    for form in normalised_forms(predictor):
        candidates = inflation * nodes_of(model, [partner(form)])
        slots = predictor.slots_of(form)
        if candidates.any() and len(slots):
            node = int(candidates.argmax())
            move = centre.factor.solve(unit_vector(model.size, node)) / np.sqrt(variances[node])
            change = predictor.linearise(centre.point.x + move)[1] - jacobian
            squared_change = (weight @ change[:, slots] ** 2).sum() + TINY
            squared_size = (weight @ jacobian[:, slots] ** 2).sum() + TINY
            yield Ridge(float(np.sqrt(squared_change / squared_size)), node)
