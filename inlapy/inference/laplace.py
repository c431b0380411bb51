"""The nested Laplace approximation, as its list of steps. docs/method.md has a section for each."""

from dataclasses import dataclass

import numpy as np

from inlapy.diagnostics import Diagnostics
from inlapy.inference.checks.self_check import judge
from inlapy.inference.gaussian.curvature import measure_curvature
from inlapy.inference.gaussian.mixture import Mixture
from inlapy.inference.gaussian.target import Target
from inlapy.inference.integration.components import mixture_of
from inlapy.inference.integration.integral import Integral, find_regions, integrate_regions
from inlapy.inference.modes.optimiser import Mode, maximise
from inlapy.inference.modes.ridges import add_auxiliaries
from inlapy.inference.modes.search import find_modes
from inlapy.inference.modes.start import first_conditional
from inlapy.inference.selection.enumeration import MOST_ENUMERATED, modes_of_every_pattern
from inlapy.inference.selection.factorised import integrate_factorised
from inlapy.lgm.model import Model
from inlapy.support.arrays import Floats


@dataclass(frozen=True)
class Laplace:
    """The posterior and its verdict. MCMC starts from the `integral`."""

    mixture: Mixture
    diagnostics: Diagnostics
    log_evidence: float
    integral: Integral


def approximate(model: Model) -> Laplace:
    # 1. The Gaussian approximation to the field, at a first theta. Every later step makes many more of these.
    first = first_conditional(Target.of(model))
    # 2. Maximise its Laplace value over theta.
    mode = maximise(first)
    # 3. Look for other modes.
    modes = find_modes(mode)
    # 4. Give each curved ridge an auxiliary variable.
    modes = add_auxiliaries(modes)
    # 5. Integrate over theta and the inclusion patterns.
    integral = integrate(modes)
    # 6 and 7. Mix the corrected Gaussians, and check the result.
    return conclude(integral)


def integrate(modes: list[Mode]) -> Integral:
    if len(modes[0].centre.model.selection) > MOST_ENUMERATED:
        return integrate_factorised(modes)
    return integrate_regions(find_regions(modes_of_every_pattern(modes)))


def conclude(integral: Integral, linearised_at: Floats | None = None) -> Laplace:
    target = integral.regions[0].target
    curvatures = [measure_curvature(region.centre) for region in integral.regions]
    tangents = np.zeros((0, target.model.size)) if linearised_at is None else linearised_at[None]
    mixture = mixture_of(integral, curvatures, tangents)
    diagnostics = judge(integral, mixture, curvatures[0])
    return Laplace(mixture, diagnostics, integral.log_mass + target.constant, integral)
