"""Nested linearisation from start to finish: find the peaks, integrate around each, and judge the result."""

from dataclasses import dataclass

import numpy as np

from inlapy.diagnostics import Diagnostics
from inlapy.errors import FitError
from inlapy.inference.checks.self_check import judge
from inlapy.inference.gaussian.conditional import Conditional
from inlapy.inference.gaussian.curvature import Curvature, measure_curvature
from inlapy.inference.gaussian.mixture import Mixture
from inlapy.inference.gaussian.newton import Joint
from inlapy.inference.integration.integral import Integral, integrate_regions
from inlapy.inference.integration.region import Region
from inlapy.inference.modes import rivals, start
from inlapy.inference.modes.arms import find_arms
from inlapy.inference.modes.optimiser import Peak, climb
from inlapy.inference.modes.tethering import SERIOUS_RIVAL, tether
from inlapy.inference.selection import structures
from inlapy.inference.selection.factorised import integrate_structures
from inlapy.lgm.model import Model
from inlapy.linalg import NotPositiveDefinite
from inlapy.support.arrays import Floats


@dataclass(frozen=True)
class Laplace:
    mixture: Mixture
    diagnostics: Diagnostics
    log_evidence: float
    integral: Integral


def approximate(model: Model) -> Laplace:
    return integrate(tether(rivals.find_peaks(climb(first_conditional(model)))), model)


def first_conditional(model: Model) -> Conditional:
    """Should the arithmetic break down at the first theta, smaller scales give a better conditioned problem."""
    theta = start.first_theta(model)
    scales = np.array([label.is_scale for label in model.hyperparameters.labels], dtype=bool)
    for shrinkage, nudged in ((0, False), (0, True), (2, True), (-2, True), (5, True)):
        moved = np.clip(theta - shrinkage * scales, *model.hyperparameters.bounds)
        try:
            field = start.first_field(Joint(model, model.hyperparameters.at(moved)), nudged)
        except NotPositiveDefinite:
            continue
        if found := Conditional.at(model, moved, field):
            return found
    raise FitError(
        "No mode of the latent field could be found. Look for covariates or offsets on an extreme scale, and for "
        "terms that the data can hardly tell apart."
    )


def integrate(peaks: list[Peak], model: Model, tangent: Floats | None = None) -> Laplace:
    """`model` is the one that results refer to, without tethers and not linearised."""
    unweighed = 0
    if len(model.selection) > structures.MOST_ENUMERATED:
        integral = integrate_structures(peaks[0])
        best, *others = (peak.centre for peak in peaks)
        unweighed = sum(other.value > best.value - SERIOUS_RIVAL and not rivals.meets(other, best) for other in others)
    else:
        integral = integrate_regions(_regions(structures.enumerate_peaks(peaks)))
    curvatures = [measure_curvature(region.centre) for region in integral.regions]
    mixture = _mix(model, integral, curvatures, np.zeros((0, model.size)) if tangent is None else tangent[None])
    diagnostics = judge(integral, curvatures[0], unweighed)
    return Laplace(mixture, diagnostics, integral.log_mass + integral.regions[0].model.constant, integral)


def _regions(peaks: list[Peak]) -> list[Region]:
    regions: list[Region] = []
    for peak in peaks:
        alike = [r.centre for r in regions if np.array_equal(r.model.included, peak.centre.model.included)]
        # A tether can smooth two peaks into one.
        if not any(rivals.meets(peak.centre, known) for known in alike):
            regions.append(Region(peak, max((known.value for known in alike), default=-np.inf)))
    if arms := find_arms(regions[0]):
        arms += [arm for region in regions[1:] for arm in find_arms(region)]
    return regions + arms


def _mix(model: Model, integral: Integral, curvatures: list[Curvature], tangent: Floats) -> Mixture:
    samples = integral.samples
    nodes, rows, errors = (
        np.array([[getattr(sample.moments, kind)[order] for sample in samples] for order in (0, 1)])
        for kind in ("nodes", "rows", "errors")
    )
    for at, (region, curvature) in enumerate(zip(integral.regions, curvatures, strict=True)):
        own, kept = integral.owners == at, region.centre.expansion.kept
        nodes[1] += np.outer(own, curvature.nodes)
        for component in np.flatnonzero(own):
            rows[1, component] += kept**2 * curvature.rows
        if model.row_effect:
            errors[1, own] += (1 - kept) ** 2 * curvature.rows
    thetas = np.array([sample.state for sample in samples])
    modes = np.array([sample.field.x for sample in samples]), np.array([sample.field.error for sample in samples])
    tethers = integral.regions[0].model.tethers.to_array()
    return Mixture(
        model,
        integral.weights,
        thetas,
        *modes,
        nodes,
        rows,
        errors,
        integral.states,
        integral.state_weights,
        tangent,
        tethers,
    )
