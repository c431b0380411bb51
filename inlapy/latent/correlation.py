"""An exchangeable correlation between the copies that `by=` makes (Riebler, Held and Rue, 2012)."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from inlapy.formula.options import flag, is_constant, option
from inlapy.hyperpriors import read_bounded_prior
from inlapy.latent.penalties import Penalties
from inlapy.latent.prior import Prior
from inlapy.support import memory
from inlapy.support.arrays import Floats

# R-INLA's default: precision 0.2 on log((1 + (K - 1) rho) / (1 - rho)), which is 0 where rho is.
DEFAULT_PRIOR_SD = 0.2**-0.5
# Two projections, with four arrays each, which the model copies a few times.
BYTES_AN_ENTRY = 200.0


class Correlation:
    """K copies have the precision C^-1 x Q, where C has 1 on its diagonal and rho elsewhere.

    With M the projection on to the copies' mean, C^-1 = (I - M) / (1 - rho) + M / (1 + (K - 1) rho). So each penalty
    becomes two: one for the departures from the mean, and one for the mean.
    """

    def __init__(self, prior: Prior, copies: int) -> None:
        self.prior = prior
        self.copies = copies
        node = prior.call.options["correlation"]
        if is_constant(node, True):
            default = f"normal({math.log(1 / (copies - 1))!r}, {DEFAULT_PRIOR_SD!r})"
            node = option(prior.call, "correlation_prior", default)
        self.parameter = read_bounded_prior(node, "correlation", -1 / (copies - 1), 1)

    @staticmethod
    def read(prior: Prior, copies: int) -> "Correlation | None":
        call = prior.call
        node = call.options.get("correlation")
        if node is None or is_constant(node, False) or is_constant(node, None):
            return None
        if "by" not in call.options or copies < 2:
            raise node.error("correlation= is between copies, so it needs by= and a column with at least two values.")
        if "sd" not in prior.parameters or not prior.may_be_correlated:
            raise node.error("correlation= is not for fixed effects, surface() or regressions().")
        if prior.unit_length or prior.selectable:
            raise node.error("correlation= cannot be combined with norm=1 or spike().")
        if not flag(call, "shared", True):
            raise node.error("Correlated copies share their hyperparameters, so drop shared=False.")
        entries = copies**2 * len(prior.penalties.values)
        memory.check(BYTES_AN_ENTRY * entries, f"Linking every pair of the {copies:,} copies of {call.text}")
        return Correlation(prior, copies)

    def penalties(self, own: Penalties) -> Penalties:
        """From those of one copy."""
        mean = np.full((self.copies, self.copies), 1 / self.copies)
        projections = [Penalties.of(sparse.coo_array(each)) for each in (np.eye(self.copies) - mean, mean)]
        return Penalties.stack(projections).kron(own)

    def weights(self, values: Sequence[float]) -> tuple[Floats, Floats]:
        """As `Prior.weights`, with rho as the last parameter. The priors of trend coefficients stay independent."""
        weights, slopes = self.prior.weights(values[:-1])
        is_correlated = np.arange(len(weights)) < len(weights) - self.prior.trend_penalty_count
        changes = np.outer([-1, self.copies - 1], is_correlated).ravel()
        eigenvalues = 1 + changes * values[-1]
        both = np.tile(weights, 2) / eigenvalues
        return both, np.column_stack([np.tile(slopes, (2, 1)) / eigenvalues[:, None], -both * changes / eigenvalues])

    def correlate(self, normals: Floats, rho: Floats) -> Floats:
        """C^(1/2) times standard normals shaped (copies, levels, draws), with a rho for each draw."""
        mean = normals.mean(axis=0)
        return np.sqrt(1 - rho) * (normals - mean) + np.sqrt(1 + (self.copies - 1) * rho) * mean
