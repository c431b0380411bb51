"""The surroundings of one peak, and the points that are evaluated there."""

from dataclasses import dataclass, replace

import numpy as np

from inlapy.inference.gaussian.conditional import Conditional, Moments
from inlapy.inference.gaussian.newton import Field
from inlapy.inference.integration import axes
from inlapy.inference.integration.charts import Chart
from inlapy.inference.integration.ridge import Ridges
from inlapy.inference.integration.transport import Transport
from inlapy.inference.modes import optimiser
from inlapy.support import progress
from inlapy.support.arrays import Floats

MOST_RESTARTS = 3
TOLERANCE = 0.05


@dataclass(frozen=True)
class Sample:
    """`state` is theta followed by the structure. A model without errors keeps no arrays for them."""

    scores: Floats
    state: Floats
    value: float
    field: Field
    moments: Moments
    gradient: Floats | None = None


class Region:
    """Should its walks find ground higher than any peak known, it moves there.

    One with a `leader`, the axis that goes first, is an arm of another region and has no peak of its own.
    """

    def __init__(
        self, peak: optimiser.Peak, highest: float = -np.inf, by_group: bool = False, leader: int | None = None
    ) -> None:
        for _ in range(MOST_RESTARTS):
            centre = peak.centre
            self.centre = Conditional.at(centre.model, centre.theta, centre.field, axes.TOLERANCE) or centre
            ridges = Ridges(self.centre, axes.find_axes(self.centre, by_group, leader))
            if at_top := ridges.highest.value < max(highest, self.centre.value) + 0.5:
                break
            peak = optimiser.climb(ridges.highest)
        self.is_arm = leader is not None
        self.converged, self.model = peak.converged and at_top, self.centre.model
        self.cut_short, self.batches, self.transport = ridges.cut_short, ridges.axes.batches, Transport(ridges)
        self.is_batched, self.log_prior = ridges.axes.is_batched, self.model.selection.log_prior(self.model.included)
        self.chart = Chart(self.transport, self.model.included * 1.0, self.transport.log_mass + self.log_prior)

    def states(self, normals: Floats) -> Floats:
        return np.hstack([self.transport.theta(normals), np.tile(self.model.included, (len(normals), 1))])

    def evaluate_round(self, normals: Floats, states: Floats, with_gradients: bool = False) -> list[Sample]:
        samples = []
        for done, (scores, state) in enumerate(zip(normals, states, strict=True)):
            progress.tick("Integrating over the hyperparameters", done, len(normals))
            if found := self._evaluate(scores, state):
                samples.append(_sample_of(found, scores, with_gradients))
        return samples or [_sample_of(self.centre, 0 * normals[0], with_gradients)]

    def _evaluate(self, scores: Floats, state: Floats) -> Conditional | None:
        model, theta = self.model.at(state)
        theta = np.clip(theta, *model.hyperparameters.bounds)
        found = Conditional.at(model, theta, self.transport.guess(scores), TOLERANCE)
        return found or Conditional.at(model, theta, self.centre.field, TOLERANCE)


def _sample_of(found: Conditional, scores: Floats, with_gradient: bool) -> Sample:
    field, moments = found.field, found.moments()
    if found.model.row_effect is None:
        field, moments = Field(field.x, np.zeros(0)), replace(moments, errors=(np.zeros(0), np.zeros(0)))
    state = np.append(found.theta, found.model.included)
    return Sample(scores, state, found.value, field, moments, found.gradient if with_gradient else None)
