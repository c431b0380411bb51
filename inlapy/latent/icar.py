"""The intrinsic conditional autoregression (Besag, York and Mollié, 1991)."""

from scipy import sparse

from inlapy.formula.options import flag
from inlapy.formula.syntax import Node
from inlapy.latent.areal import Areal
from inlapy.latent.prior import Context
from inlapy.support.arrays import Integers


class Icar(Areal, name="icar"):
    """Q = (D - W) / sd^2, scaled and constrained by connected component. An island is N(0, sd^2).

    The treatment of components and islands follows Freni-Sterrantino, Ventrucci and Rue (2018).
    """

    options = ("graph", "scale")
    sums_to_zero = True

    def __init__(self, call: Node, context: Context) -> None:
        super().__init__(call, context)
        self.penalties = self.laplacian(island=1).scaled(self.scales() if flag(call, "scale", True) else 1.0)

    def null_space(self) -> sparse.csc_array:
        return self.constants()

    def sum_groups(self) -> Integers:
        return self.linked_components()
