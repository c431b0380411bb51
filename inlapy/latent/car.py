"""The proper conditional autoregression (Besag, 1974)."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh

from inlapy.formula.options import computed, flag, option
from inlapy.formula.syntax import Node
from inlapy.hyperpriors import read_bounded_prior
from inlapy.latent.areal import Areal
from inlapy.latent.penalties import Penalties
from inlapy.latent.prior import Context, with_scale
from inlapy.support.arrays import Floats

MOST_NODES_FOR_DENSE_SPECTRUM = 300


class Car(Areal, name="car"):
    """Q = (D - rho W) / sd^2, where D holds the degrees (1 for an island), or is I with `degree=False`.

    Q is positive definite between the reciprocals of the extreme eigenvalues of D^-1/2 W D^-1/2.
    """

    options = ("graph", "rho", "degree")
    independent_penalties = False

    def __init__(self, call: Node, context: Context) -> None:
        super().__init__(call, context)
        if not self.degrees.any():
            raise call.error("The graph has no edges, so rho means nothing. Use iid().")
        diagonal = np.where((self.degrees > 0) & flag(call, "degree", True), self.degrees, 1.0)
        root = sparse.diags_array(diagonal**-0.5)
        low, high = computed(call, "rho_range", lambda: 1 / _extreme_eigenvalues(root @ self.graph.adjacency @ root))
        self.parameters["rho"] = read_bounded_prior(option(call, "rho", "uniform()"), "rho", low, high)
        self.penalties = Penalties.stack([Penalties.diagonal(diagonal), Penalties.of(self.graph.adjacency)])

    def weights(self, values: Sequence[float]) -> tuple[Floats, Floats]:
        sd, rho = values
        return with_scale(sd, np.array([1.0, -rho]), np.array([0.0, -1.0]))


def _extreme_eigenvalues(matrix: sparse.sparray) -> Floats:
    size = matrix.shape[0]
    if size <= MOST_NODES_FOR_DENSE_SPECTRUM:
        return np.linalg.eigvalsh(matrix.toarray())[[0, -1]]
    start = np.random.default_rng(0).standard_normal(size)
    return np.sort(eigsh(matrix, 2, which="BE", v0=start, ncv=40, return_eigenvectors=False))
