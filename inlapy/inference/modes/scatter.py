"""Starts at random. Two products can share a surface between them in many ways, and no rule leads to them all."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from inlapy.inference.gaussian.conditional import Conditional
from inlapy.inference.gaussian.newton import Field, Joint
from inlapy.inference.modes import start
from inlapy.lgm.model import Model
from inlapy.linalg import NotPositiveDefinite
from inlapy.support.arrays import Floats

# On real tables, about one start in ten reaches a mode that the reversals miss.
FEWEST_STARTS, MOST_STARTS = 4, 32
# The starts times the operations of one factorisation. A large model gets fewer starts, or none.
AFFORDABLE = 6e8
WAVES = 6
# Of an anchor's departures, relative to its mean.
SIZES = (1.0, 3.0, 0.3)
# In log sd.
JITTER = 1.2


def random_starts(centre: Conditional, rng: np.random.Generator) -> Iterator[tuple[Floats, Field]]:
    """Each anchor takes a random smooth shape, and the rest of the field is fitted to it."""
    model = centre.model
    anchors = [anchor for anchor in start.anchors(model) if start.nodes_of(model, [anchor]).any()]
    starts = min(MOST_STARTS, int(AFFORDABLE / model.solver.factor_operations))
    if len(anchors) < 2 or starts < FEWEST_STARTS:
        return
    held, origins = start.nodes_of(model, anchors), (centre.theta, start.first_theta(model))
    for count in range(starts):
        theta = np.clip(origins[count % 2] + JITTER * rng.normal(size=len(centre.theta)), *model.hyperparameters.bounds)
        x = model.settled(model.projected(SIZES[count % len(SIZES)] * _smooth_shapes(model, rng) * held))
        with suppress(NotPositiveDefinite):
            yield theta, start.refit(Joint(model, model.hyperparameters.at(theta)), x, held, model.likelihood.guess)


def _smooth_shapes(model: Model, rng: np.random.Generator) -> Floats:
    sizes, shapes = np.abs(model.predictor.constants).mean(axis=0), []
    for term in model.field:
        waves = np.cos(np.outer(np.arange(1, WAVES + 1), np.linspace(0, np.pi, term.prior.size)))
        shapes.append(sizes[term.form] * np.sqrt(3 / WAVES) * (rng.normal(size=(term.copies, WAVES)) @ waves).ravel())
    return np.concatenate(shapes)
