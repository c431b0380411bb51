"""The density that an engine works on: a model, and the three things that an engine may do to it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from inlapy.inference.gaussian.auxiliary import NO_AUXILIARIES, Auxiliaries
from inlapy.lgm.hyperparameters import HyperState
from inlapy.lgm.model import Model
from inlapy.lgm.predictor import Predictor
from inlapy.support.arrays import Booleans, Floats, Integers

# The precision that holds an excluded coefficient at zero. Its variance is then below every other rounding error.
POINT_MASS_PRECISION = 1e40


@dataclass(frozen=True, eq=False)
class Target:
    """The model under one inclusion pattern, with any auxiliary variables, and perhaps with a linearised predictor.

    Engines therefore read `target.predictor`, and never the model's.
    """

    model: Model
    predictor: Predictor
    auxiliaries: Auxiliaries
    included: Booleans

    @staticmethod
    def of(model: Model) -> "Target":
        """The model as it stands, with every coefficient included."""
        return Target(model, model.predictor, NO_AUXILIARIES, np.ones(len(model.selection), dtype=bool))

    def with_auxiliaries(self, auxiliaries: Auxiliaries) -> "Target":
        return replace(self, auxiliaries=auxiliaries)

    def including(self, included: Booleans) -> "Target":
        """With the other selectable coefficients held at zero."""
        return self if np.array_equal(included, self.included) else replace(self, included=included)

    def linearised(self, x: Floats) -> "Target":
        return replace(self, predictor=self.model.predictor.linearised(x))

    def split(self, state: Floats) -> tuple["Target", Floats]:
        """The target under this state's inclusion pattern, and its theta."""
        size = len(state) - len(self.included)
        return self.including(state[size:] != 0), state[:size]

    @cached_property
    def excluded(self) -> Integers:
        """The nodes that are held at zero."""
        return self.model.selection.nodes[~self.included]

    @cached_property
    def bounds(self) -> Floats:
        """A row of the least values of theta, and a row of the greatest."""
        unbounded = np.tile([[-np.inf], [np.inf]], len(self.auxiliaries))
        return np.hstack([self.model.hyperparameters.bounds, unbounded])

    def allows(self, theta: Floats) -> bool:
        low, high = self.bounds
        return bool(((low <= theta) & (theta <= high)).all())

    def clip(self, theta: Floats) -> Floats:
        return np.clip(theta, *self.bounds)

    def hyper_at(self, theta: Floats) -> HyperState:
        return self.model.hyperparameters.at(theta[: len(theta) - len(self.auxiliaries)], self._ranks)

    def pseudo_observations(self, theta: Floats) -> list[tuple[int, float, float]]:
        """Auxiliary variables and exclusions act as normal observations of a node: (node, precision, value)."""
        own = self.auxiliaries
        observed = zip(own.nodes.tolist(), own.precisions.tolist(), own.node_values(theta).tolist(), strict=True)
        return [*observed, *((node, POINT_MASS_PRECISION, 0.0) for node in self.excluded.tolist())]

    def nearest_field(self, x: Floats) -> Floats:
        """The nearest field in the model's space that has zeros for the excluded coefficients."""
        x = self.model.space.retract(x)
        if len(self.excluded):
            x = x.copy()
            x[self.excluded] = 0
        return x

    @cached_property
    def _ranks(self) -> Floats:
        """An excluded coefficient's slab no longer counts towards the power of its weight in |Q|."""
        ranks = self.model.hyperparameters.ranks
        return ranks - np.bincount(self.model.selection.weights, ~self.included, len(ranks))

    @cached_property
    def log_exclusion(self) -> float:
        """The rest of the change in log|Q| / 2 when point masses replace the excluded coefficients' slabs."""
        return float(np.log(POINT_MASS_PRECISION / self.model.slab_precisions[~self.included]).sum()) / 2

    @property
    def log_inclusion_prior(self) -> float:
        return self.model.selection.log_prior(self.included)

    @property
    def constant(self) -> float:
        """What the engines leave out of the log joint density. A flat direction has density 1."""
        flat = sum(term.flat.shape[1] for term in self.model.field)
        priors = self.model.hyperparameters.constant + self.auxiliaries.constant
        return float(self.model.likelihood.constant.sum()) + priors + flat * np.log(2 * np.pi) / 2


def patterns_in(model: Model, states: Floats) -> Booleans:
    """The inclusion pattern at the end of each row."""
    return states[:, states.shape[1] - len(model.selection) :] != 0
