"""The space in which the latent field lies: all that an engine needs to know about effects of unit length.

The classes here describe the usual, linear space, where every method does nothing. `spheres.py` overrides them.
"""

from collections.abc import Callable
from typing import NamedTuple

from inlapy.support.arrays import Floats, Integers

LinearMap = Callable[[Floats], Floats]


class SignCorrection(NamedTuple):
    """What the log prior gains when fields that differ only in sign count as one, and its derivatives."""

    value: float
    by_field: Floats | float
    by_weight: Floats | float


_NO_CORRECTION = SignCorrection(0.0, 0.0, 0.0)


class Coordinates:
    """A one-to-one map from the tangent plane at one field on to the whole space, through which MCMC samples."""

    def to_space(self, x: Floats) -> tuple[Floats, Floats, float]:
        """For a point of the plane: the field, the tangent vector that `pull_back` needs, and the log Jacobian."""
        return x, x, 0.0

    def to_plane(self, x: Floats) -> Floats:
        return x

    def pull_back(self, gradient: Floats, x: Floats, tangents: Floats) -> None:
        """Turn a gradient by the field into one by the point of the plane, the log Jacobian's included."""


class Space:
    """Linear constraints are not its concern, since the solver imposes those.

    `values` are a matrix's entries on the pattern of H, and `diagonal` says where its diagonal lies among them.
    """

    is_linear = True
    # The factors of products that have unit length, and so no sign of their own.
    unit_forms: frozenset[int] = frozenset()

    def normals(self, x: Floats) -> Floats | None:
        """Orthonormal columns that are normal to the space at x. The Gaussian approximation has no variance there."""
        return None

    def retract(self, x: Floats) -> Floats:
        """The nearest field in the space."""
        return x

    def canonical(self, x: Floats) -> Floats:
        """Of the fields that differ from x only in sign, the one that is reported. It is x itself if x is that one."""
        return x

    def sign_correction(self, x: Floats, weights: Floats) -> SignCorrection:
        return _NO_CORRECTION

    def second_order_move(self, x: Floats, squares: Floats) -> Floats | float:
        """The move along the normals that keeps a tangent move with these squared entries in the space."""
        return 0.0

    def add_least_precision(self, values: Floats, diagonal: Integers) -> None:
        """Add to Q what keeps the Gaussian approximation within a bounded space where the data are silent."""

    def add_curvature(self, values: Floats, diagonal: Integers, x: Floats, gradient: Floats) -> None:
        """Turn the negative Hessian in the tangent plane, least precision included, into that along the space."""

    def add_determinant_gradient(self, gradient: Floats, x: Floats, project: LinearMap) -> None:
        """Add the derivative of -log|H| / 2 that comes from the turning of the tangent plane. `project` applies S H."""

    def coordinates(self, x: Floats) -> Coordinates:
        return Coordinates()

    def measures(self, x: Floats, variances: Floats, solve: LinearMap) -> dict[str, float]:
        """For the self-check: how ill the tangent plane serves a Gaussian at x. `solve` applies its covariance."""
        return {}
