"""From the design points of an integral to the components of a `Mixture`."""

from dataclasses import replace

import numpy as np

from inlapy.inference.gaussian.curvature import Curvature
from inlapy.inference.gaussian.mixture import Mixture
from inlapy.inference.gaussian.moments import Normals
from inlapy.inference.integration.integral import Integral
from inlapy.support.arrays import Floats


def mixture_of(integral: Integral, curvatures: list[Curvature], linearisation_point: Floats) -> Mixture:
    """Each component's variances gain what curvature adds at the centre of its region.

    The share k of a bend in the predictor stays there, and the row effect takes up the other 1 - k.
    """
    points = integral.points
    target = integral.regions[0].target
    nodes = _stacked([point.moments.nodes for point in points])
    rows = _stacked([point.moments.rows for point in points])
    row_effects = _stacked([point.moments.row_effects for point in points])
    for component, owner in enumerate(integral.owners):
        curvature = curvatures[owner]
        kept = integral.regions[owner].centre.expansion.kept
        nodes[1, component] += curvature.nodes
        rows[1, component] += kept**2 * curvature.rows
        if target.model.row_effect:
            row_effects[1, component] += (1 - kept) ** 2 * curvature.rows
    mixture = Mixture(
        model=target.model,
        weights=integral.weights,
        thetas=np.array([point.state for point in points]),
        node_modes=np.array([point.field.x for point in points]),
        row_effect_modes=np.array([point.field.row_effects for point in points]),
        node_moments=nodes,
        predictor_moments=rows,
        row_effect_moments=row_effects,
        theta_sample=integral.states,
        theta_sample_weights=integral.state_weights,
        linearisation_point=linearisation_point,
        auxiliary=target.auxiliaries.to_array(),
    )
    sites = integral.regions[0].sites
    if sites is None:
        return mixture
    corrections = [point.correction for point in points if point.correction]
    return replace(
        mixture,
        sites=sites.to_array(),
        site_precisions=np.array([own.precisions for own in corrections]),
        site_shapes=np.array([own.shapes for own in corrections]),
    )


def _stacked(marginals: list[Normals]) -> Floats:
    return np.array([[own.means for own in marginals], [own.variances for own in marginals]])
