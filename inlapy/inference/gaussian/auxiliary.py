"""Auxiliary variables, which turn the curved ridge of a product into one more entry of theta."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from inlapy.support.arrays import Floats, Integers

# An auxiliary variable's sd given its node, as a share of the node's posterior sd. A smaller share makes each Gaussian
# more exact, and calls for more design points.
CONDITIONAL_SD = 0.35


@dataclass(frozen=True, eq=False)
class Auxiliaries:
    """Given x, each t has centre + sd t ~ N(x[node], (CONDITIONAL_SD sd)^2). Integrating t out changes nothing.

    Given t, the node is confined to a short, nearly straight piece of the ridge, where a Gaussian fits.
    """

    nodes: Integers
    centres: Floats
    sds: Floats

    @staticmethod
    def from_array(rows: Floats) -> "Auxiliaries":
        return Auxiliaries(rows[:, 0].astype(np.int64), rows[:, 1], rows[:, 2])

    def to_array(self) -> Floats:
        return np.column_stack([self.nodes, self.centres, self.sds])

    def __len__(self) -> int:
        return len(self.nodes)

    def extended(self, node: int, centre: float, sd: float) -> "Auxiliaries":
        return Auxiliaries(np.append(self.nodes, node), np.append(self.centres, centre), np.append(self.sds, sd))

    @cached_property
    def precisions(self) -> Floats:
        return (CONDITIONAL_SD * self.sds) ** -2

    @property
    def constant(self) -> float:
        """The log normalising constant of p(t | x)."""
        return -len(self) * float(np.log(CONDITIONAL_SD * np.sqrt(2 * np.pi)))

    def means_given(self, x: Floats) -> Floats:
        """E(t | x)."""
        return (x[self.nodes] - self.centres) / self.sds

    def node_values(self, theta: Floats) -> Floats:
        """centre + sd t, for the t at the end of theta."""
        return self.centres + self.sds * theta[len(theta) - len(self) :]


NO_AUXILIARIES = Auxiliaries.from_array(np.zeros((0, 3)))
