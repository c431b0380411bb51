"""The density and the distribution function of each response when its predictor is normal."""

from functools import cached_property

import numpy as np
from scipy.special import ndtr

from inlapy.families.family import Observations, Parameters
from inlapy.lgm.censoring import Censored
from inlapy.lgm.likelihood import Likelihood
from inlapy.posterior.assessment.cavities import Gaussian
from inlapy.support.arrays import Floats
from inlapy.support.numerics import TINY

# The trapezoid rule in u, at 2.5 sinh(u / 2.5) sd. It reaches 9 sd, since a count's likelihood has one long tail.
_EVEN = np.linspace(-5, 5, 25)[:, None]
SCORES = 2.5 * np.sinh(_EVEN / 2.5)
SPACINGS = np.cosh(_EVEN / 2.5) * (_EVEN[1] - _EVEN[0])
# The rule need only be centred roughly. Steps towards the integrand's mode are cut to this many sd.
NEWTON_STEPS = 3
LONGEST_STEP = 2.0


class Predictive:
    """Integrals over eta ~ N(means, variances), on a grid around the mode of that density times the likelihood."""

    def __init__(self, gaussian: Gaussian, means: Floats, variances: Floats) -> None:
        self.likelihood = gaussian.conditional.model.likelihood
        self.values = gaussian.conditional.hyper.family
        self.means = means
        # A predictor that the model fixes has no variance, and the grid must still have distinct points.
        self.variances = np.maximum(variances, (1e-9 * (1 + np.abs(means))) ** 2)
        self.centres, self.sds = self._locate(gaussian)
        self.eta = self.centres + self.sds * SCORES
        squares = (self.eta - means) ** 2 / self.variances
        self.log_shares = np.log(SPACINGS * self.sds) - (squares + np.log(2 * np.pi * self.variances)) / 2

    def _locate(self, gaussian: Gaussian) -> tuple[Floats, Floats]:
        precisions = np.maximum(gaussian.weights, 0) + 1 / self.variances
        centres = gaussian.modes + (gaussian.slopes + (self.means - gaussian.modes) / self.variances) / precisions
        for _ in range(NEWTON_STEPS):
            scores, weights = self.likelihood.derivatives(centres, self.values)
            sds = (np.maximum(weights, 0) + 1 / self.variances) ** -0.5
            steps = sds * (scores + (self.means - centres) / self.variances)
            centres = centres + sds * np.clip(steps, -LONGEST_STEP, LONGEST_STEP)
        return centres, sds

    @cached_property
    def log_densities(self) -> Floats:
        heights = self.log_shares + self.likelihood.log_density(self.eta, self.values)
        peaks = heights.max(axis=0)
        return peaks + np.log(np.exp(heights - peaks).sum(axis=0) + TINY) + self.likelihood.constant

    @property
    def probabilities(self) -> Floats:
        """E P(Y <= y | eta). A normal step between the values at the grid's ends is integrated in closed form.

        What is left vanishes at both ends, so the grid need not span a wide normal around a sharp likelihood.
        """
        below = cumulative(self.likelihood, self.eta, self.values)
        fall = below[0] - below[-1]
        rest = below - below[-1] - fall * ndtr(-SCORES)
        step = ndtr((self.centres - self.means) / np.sqrt(self.variances + self.sds**2))
        return np.clip(below[-1] + fall * step + (np.exp(self.log_shares) * rest).sum(axis=0), 0, 1)


def cumulative(likelihood: Likelihood, eta: Floats, values: Parameters) -> Floats:
    """P(Y <= y | eta) for each row, where the y of a suppressed count is its upper bound."""
    result = np.zeros(eta.shape)
    for rows, family, data in likelihood.parts:
        if isinstance(family, Censored):
            data = Observations(np.maximum.reduceat(data.response, family.starts), data.exposure[family.starts])
        own = likelihood.values_at(values, likelihood.group_codes[rows])
        result[..., rows] = likelihood.family.cumulative(data, eta[..., rows], own)
    return result
