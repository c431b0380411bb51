"""The proper spatial prior of Leroux, Lei and Breslow (2000)."""

from collections.abc import Sequence

import numpy as np

from inlapy.formula.options import option
from inlapy.formula.syntax import Node
from inlapy.hyperpriors import read_bounded_prior
from inlapy.latent.areal import Areal
from inlapy.latent.penalties import Penalties
from inlapy.latent.prior import Context, with_scale
from inlapy.support.arrays import Floats


class Leroux(Areal, name="leroux"):
    """Q = ((1 - phi) I + phi R) / sd^2, with R the unscaled structure of `icar`. An island is N(0, sd^2)."""

    options = ("graph", "phi")
    independent_penalties = False

    def __init__(self, call: Node, context: Context) -> None:
        super().__init__(call, context)
        self.parameters["phi"] = read_bounded_prior(option(call, "phi", "uniform()"), "phi", 0, 1)
        self.penalties = Penalties.stack([Penalties.diagonal(np.ones(self.level_count)), self.laplacian(island=1)])

    def weights(self, values: Sequence[float]) -> tuple[Floats, Floats]:
        sd, phi = values
        return with_scale(sd, np.array([1 - phi, phi]), np.array([-1.0, 1.0]))
