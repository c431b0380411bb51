"""The surroundings of one mode: its transport map, and the design points that are evaluated through that."""

from dataclasses import dataclass, replace

import numpy as np

from inlapy.inference.gaussian.conditional import Conditional
from inlapy.inference.gaussian.joint import Field
from inlapy.inference.gaussian.moments import Moments, Normals, corrected_moments
from inlapy.inference.gaussian.propagation import Correction, correct
from inlapy.inference.gaussian.sites import Sites, find_sites
from inlapy.inference.gaussian.target import Target
from inlapy.inference.integration import designs
from inlapy.inference.integration.axes import DIFFERENCE_DECREMENT, Axes, find_axes
from inlapy.inference.integration.inclusion_maps import InclusionMap
from inlapy.inference.integration.profiles import Profiles
from inlapy.inference.integration.transport import TransportMap
from inlapy.inference.modes.optimiser import Mode, maximise
from inlapy.support import progress
from inlapy.support.arrays import Floats
from inlapy.support.parallel import in_threads

# In L. A profile that rises by more than this has found a higher mode, and not merely an inexact one.
LARGEST_PROFILE_RISE = 0.5
# A region that is still rising after so many sets of profiles is reported as not converged.
MOST_EXPLORATIONS = 3
# The Newton decrement at a design point. Its results allow for the last step, and their errors average out.
POINT_DECREMENT = 0.05
# The widest Gaussians meet walls that the others miss. So sites are chosen with every sd at this quantile.
WIDE_QUANTILE = 0.9
# Two patterns share a transport map if their modes are this near: in posterior sd of theta, over all its entries
# together, and in conditional sd of every node.
SHARED_MAP_THETA = 0.3
SHARED_MAP_FIELD = 0.5


@dataclass(frozen=True)
class DesignPoint:
    """What is kept of the Gaussian at one state. A model without row effects keeps no arrays for them."""

    scores: Floats
    state: Floats
    value: float
    field: Field
    moments: Moments
    gradient: Floats | None = None
    correction: Correction | None = None


@dataclass(frozen=True, eq=False)
class Region:
    """`unfinished` are the axes whose profiles ended early. One that `is_boundary` has no mode of its own."""

    centre: Conditional
    axes: Axes
    transport: TransportMap
    log_inclusion_prior: float
    converged: bool
    unfinished: frozenset[int]
    is_boundary: bool
    sites: Sites | None = None

    @staticmethod
    def around(mode: Mode, highest: float = -np.inf, by_group: bool = False, leader: int | None = None) -> "Region":
        """Should the profiles rise above both this mode and the `highest` known value, the region moves there.

        `leader` is the axis that goes first, and is given only for a boundary region.
        """
        for _ in range(MOST_EXPLORATIONS):
            rough = mode.centre
            centre = Conditional.at(rough.target, rough.theta, rough.field, DIFFERENCE_DECREMENT) or rough
            profiles = Profiles(centre, find_axes(centre, by_group, leader))
            at_top = profiles.highest.value < max(highest, centre.value) + LARGEST_PROFILE_RISE
            if at_top:
                break
            mode = maximise(profiles.highest)
        return Region(
            centre=centre,
            axes=profiles.axes,
            transport=TransportMap.through(profiles),
            log_inclusion_prior=centre.target.log_inclusion_prior,
            converged=mode.converged and at_top,
            unfinished=frozenset(profiles.unfinished),
            is_boundary=leader is not None,
        )

    @property
    def target(self) -> Target:
        return self.centre.target

    @property
    def log_mass(self) -> float:
        """As the map estimates it."""
        return self.transport.log_mass + self.log_inclusion_prior

    @property
    def inclusion_map(self) -> InclusionMap:
        return InclusionMap(self.transport, self.target.included.astype(float), self.log_mass)

    def states(self, normals: Floats) -> Floats:
        return np.hstack([self.transport.theta(normals), np.tile(self.target.included, (len(normals), 1))])

    def find_sites(self) -> Sites | None:
        theta = self.centre.theta.copy()
        scales = np.flatnonzero([label.is_scale for label in self.target.model.hyperparameters.labels])
        sample = self.transport.theta(designs.balanced_normals(len(theta), 0))
        theta[scales] = np.quantile(sample[:, scales], WIDE_QUANTILE, axis=0)
        wide = Conditional.at(self.target, self.target.clip(theta), self.centre.field, POINT_DECREMENT)
        return find_sites(wide or self.centre)

    def evaluate_round(self, normals: Floats, states: Floats, with_gradients: bool = False) -> list[DesignPoint]:
        """Points without a conditional mode are left out. If that is all of them, the centre stands in."""

        def evaluate(place: int) -> DesignPoint | None:
            found = self._evaluate(normals[place], states[place])
            return None if found is None else design_point(found, normals[place], self.sites, with_gradients)

        points = []
        for done, point in enumerate(in_threads(evaluate, range(len(normals)), self.target.model.repays_threads)):
            progress.tick("Integrating over the hyperparameters", done + 1, len(normals))
            if point is not None:
                points.append(point)
        return points or [design_point(self.centre, np.zeros_like(normals[0]), self.sites, with_gradients)]

    def _evaluate(self, scores: Floats, state: Floats) -> Conditional | None:
        target, theta = self.target.split(state)
        theta = target.clip(theta)
        found = Conditional.at(target, theta, self.transport.guess(scores), POINT_DECREMENT, self.centre)
        return found or Conditional.at(target, theta, self.centre.field, POINT_DECREMENT)


def borrowed_region(mode: Mode, regions: list[Region]) -> Region | None:
    """The region of another pattern, moved to this mode, if the coefficients in which they differ hardly matter.

    That saves its profiles. The design's weights correct for what difference there is, so a map that is used without
    weights is never borrowed.
    """
    centre = mode.centre
    for region in regions:
        known = region.centre
        if region.axes.is_batched or np.array_equal(region.target.included, centre.target.included):
            continue
        distance = np.linalg.norm(region.transport.inverse_root @ (centre.theta - region.transport.mode))
        variances = np.maximum(np.abs(centre.node_variances), np.abs(known.node_variances))
        has_same_field = ((centre.field.x - known.field.x) ** 2 <= SHARED_MAP_FIELD**2 * variances).all()
        if distance < SHARED_MAP_THETA and has_same_field:
            log_mass = region.transport.log_mass + centre.value - known.value
            return replace(
                region,
                centre=centre,
                transport=replace(region.transport, log_mass=log_mass, field=centre.field),
                log_inclusion_prior=centre.target.log_inclusion_prior,
                converged=region.converged and mode.converged,
            )
    return None


def design_point(found: Conditional, scores: Floats, sites: Sites | None, with_gradient: bool = False) -> DesignPoint:
    field = found.field
    moments = corrected_moments(found)
    value = found.value
    correction = None if sites is None else correct(found, moments, sites)
    if correction:
        moments = correction.moments
        value += correction.log_mass
    if not found.model.row_effect:
        field = Field(field.x, np.zeros(0))
        moments = replace(moments, row_effects=Normals(np.zeros(0), np.zeros(0)))
    state = np.append(found.theta, found.target.included)
    return DesignPoint(scores, state, value, field, moments, found.gradient if with_gradient else None, correction)
