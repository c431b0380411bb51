"""A chart of the whole of each sphere, from its tangent plane at the conditional mode."""

import numpy as np

from inlapy.lgm.spheres import Spheres
from inlapy.support.arrays import Floats


class Stereographic:
    """b = ((1 - q) p + t) / (1 + q) for a tangent t at the pole p, with q = |t|^2 / 4.

    Its Jacobian is (1 + q)^(1 - n).
    """

    def __init__(self, spheres: Spheres, x: Floats) -> None:
        self.spheres, self.nodes, self.origins, self.poles = (
            spheres,
            spheres.nodes,
            x[spheres.nodes],
            spheres.vectors(x),
        )

    def project(self, x: Floats) -> tuple[Floats, Floats, float]:
        """The field on the spheres, the tangents, and the log Jacobian."""
        spheres, tangents, projected = self.spheres, x[self.nodes] - self.origins, x.copy()
        quarters = spheres.totals(tangents**2) / 4
        projected[self.nodes] = ((1 - quarters) * self.poles + tangents) / (1 + quarters) - spheres.mu
        return projected, tangents, -float((spheres.sizes - 1) @ np.log1p(quarters[spheres.starts]))

    def unproject(self, x: Floats) -> Floats:
        vectors, flat = self.spheres.vectors(x), x.copy()
        cosines = self.spheres.totals(vectors * self.poles)
        flat[self.nodes] = self.origins + 2 * (vectors - cosines * self.poles) / (1 + cosines)
        return flat

    def pull_back(self, gradient: Floats, x: Floats, tangents: Floats) -> None:
        """Turn a gradient by the field into one by the tangents, the Jacobian's included."""
        spheres, own = self.spheres, gradient[self.nodes]
        inward = spheres.totals(own * (self.poles + spheres.vectors(x))) + spheres.sizes[spheres.owners] - 1
        gradient[self.nodes] = (own - inward * tangents / 2) / (1 + spheres.totals(tangents**2) / 4)
