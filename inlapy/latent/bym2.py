"""The BYM2 model and its penalised-complexity prior (Riebler, Sørbye, Simpson and Rue, 2016)."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.special import expit, logit

from inlapy.formula.options import option
from inlapy.formula.syntax import Node
from inlapy.hyperpriors import Bounded, Parameter, read_bounded_prior, read_tail
from inlapy.latent.areal import Areal
from inlapy.latent.penalties import ConstrainedPenalties, Penalties
from inlapy.latent.prior import Context, with_scale
from inlapy.support.arrays import Floats

# R-INLA cuts the prior of phi at this logit and renormalises it.
HIGHEST_LOGIT = 12.0
# Below this logit the distance is proportional to phi, and its formula would lose digits.
LOWEST_LOGIT = -7.0


class Bym2(Areal, name="bym2"):
    """b = sd (sqrt(1 - phi) v + sqrt(phi) u), with v iid and u a scaled ICAR field.

    The nodes are the n totals b, then the hidden s = sd sqrt(phi) u, so that the penalties are |b - s|^2 and s'Rs.
    """

    options = ("graph", "phi")

    def __init__(self, call: Node, context: Context) -> None:
        super().__init__(call, context)
        count = self.level_count
        self.spatial = self.laplacian(island=1).scaled(self.scales())
        pairs = np.arange(count)[:, None] + np.array([0, count])
        gaps = Penalties.squares(2 * count, pairs, np.tile([1.0, -1.0], (count, 1)))
        self.penalties = Penalties.stack([gaps, self.spatial], [0, count])
        self.parameters["phi"] = self._read_phi(option(call, "phi", "pc(0.5, 0.5)"))

    def _read_phi(self, node: Node) -> Parameter:
        if not node.is_call("pc"):
            return read_bounded_prior(node, "phi", 0, 1)
        if not self.degrees.any():
            raise self.call.error("The graph has no edges, so phi means nothing. Use iid().")
        return PenalisedMixing(*read_tail(node, 1), self.spatial, self.constants())

    def weights(self, values: Sequence[float]) -> tuple[Floats, Floats]:
        sd, phi = values
        return with_scale(sd, np.array([1 / (1 - phi), 1 / phi]), np.array([(1 - phi) ** -2, -(phi**-2)]))

    def null_space(self) -> sparse.csc_array:
        return sparse.csc_array(sparse.vstack([self.constants()] * 2))

    def own_constraints(self) -> sparse.csr_array:
        sums = self.constants().T
        return sparse.csr_array(sparse.hstack([sparse.csr_array(sums.shape), sums]))


class PenalisedMixing(Bounded):
    """The distance d(phi) from the iid model is exponential, with P(phi < limit) = probability before the cut.

    d^2 = phi (tr R^+ - n) - log|(1 - phi) I + phi R^+|. It is tabulated through sparse determinants.
    """

    low, high = 0.0, float(expit(HIGHEST_LOGIT))

    def __init__(self, limit: float, probability: float, structure: Penalties, null_space: sparse.csc_array) -> None:
        from scipy.interpolate import CubicSpline

        self.text = f"pc({limit:g}, {probability:g})"
        logits = np.arange(LOWEST_LOGIT, HIGHEST_LOGIT + 0.25, 0.5)
        self.log_distance = CubicSpline(logits, np.log(_distances(expit(logits), structure, null_space)))
        self.rate = -math.log1p(-probability) / self._distance(float(logit(limit)))[0]
        self.constant = math.log(self.rate / -math.expm1(-self.rate * self._distance(HIGHEST_LOGIT)[0]))

    def _distance(self, odds: float) -> tuple[float, float, float]:
        """d, and the first two derivatives of log d, at a logit of phi."""
        inside = max(odds, LOWEST_LOGIT)
        level, slope, bend = (float(self.log_distance(inside, order)) for order in range(3))
        return math.exp(level + slope * (odds - inside)), slope, bend if odds == inside else 0.0

    def log_density(self, theta: float) -> tuple[float, float]:
        # With phi = high * expit(theta), the logit of phi is -log(e^-theta / high + e^-HIGHEST_LOGIT).
        near = math.exp(-theta) / self.high
        total = near + math.exp(-HIGHEST_LOGIT)
        pace = near / total
        distance, slope, bend = self._distance(-math.log(total))
        density = self.constant - self.rate * distance + math.log(distance * slope * pace)
        return density, (slope * (1 - self.rate * distance) + bend / slope) * pace + pace - 1


def _distances(shares: Floats, structure: Penalties, null_space: sparse.csc_array) -> Floats:
    size, nullity = null_space.shape
    mixed = Penalties.stack([structure, Penalties.diagonal(np.ones(size))])
    constrained = ConstrainedPenalties(mixed, null_space.T, null_space)
    alone = constrained.factor(np.array([1.0, 0.0]))
    trace = alone.selected_inverse()[constrained.pattern.diagonal].sum()
    ratios = np.array([constrained.factor(np.array([1 - phi, phi])).log_determinant for phi in shares])
    return np.sqrt(shares * (trace - size) - (ratios - alone.log_determinant) - nullity * np.log1p(-shares))
