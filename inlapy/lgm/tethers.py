"""Auxiliary variables that turn the curved ridge of a product into one more hyperparameter."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from inlapy.support.arrays import Floats, Integers

# A tether's own sd, as a share of its node's posterior sd. Tighter is more exact, and needs more points.
SLACK = 0.35


@dataclass(frozen=True)
class Tethers:
    """Given x, each t has centre + sd x t ~ N(x[node], (SLACK x sd)^2). Integrating t out changes nothing.

    Given t, the node is confined to a short, nearly straight piece of the ridge. The t follow theta's own entries.
    """

    nodes: Integers
    centres: Floats
    sds: Floats

    @staticmethod
    def from_array(rows: Floats) -> "Tethers":
        return Tethers(rows[:, 0].astype(np.int64), rows[:, 1], rows[:, 2])

    def to_array(self) -> Floats:
        return np.column_stack([self.nodes, self.centres, self.sds])

    def __len__(self) -> int:
        return len(self.nodes)

    @cached_property
    def precisions(self) -> Floats:
        return (SLACK * self.sds) ** -2

    @property
    def constant(self) -> float:
        return -len(self) * float(np.log(SLACK * np.sqrt(2 * np.pi)))

    def coordinates(self, x: Floats) -> Floats:
        return (x[self.nodes] - self.centres) / self.sds

    def targets(self, theta: Floats) -> Floats:
        return self.centres + self.sds * theta[len(theta) - len(self) :]

    def springs(self, theta: Floats) -> list[tuple[int, float, float]]:
        """Each tether's node, precision and target."""
        return list(zip(self.nodes.tolist(), self.precisions.tolist(), self.targets(theta).tolist(), strict=True))


NONE = Tethers.from_array(np.zeros((0, 3)))
