"""The one-dimensional posteriors of many quantities at once, as mixtures, skewed or normal, or as draws."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from inlapy.errors import InputError
from inlapy.support.arrays import Floats, Integers
from inlapy.support.numerics import TINY

SUMMARIES = ("mean", "sd", "q025", "q50", "q975")
PROBABILITIES = (0.025, 0.5, 0.975)
NormalMoments = Callable[[Floats, Floats], tuple[Floats, Floats]]

# The shares of the excluded probability that a shortest interval may leave below it. Its length is flat near the best.
LOWER_TAIL_SHARES = np.clip(np.linspace(0, 1, 51), 1e-4, 1 - 1e-4)
# A point mass is given an sd at the level of its own rounding error, or one whose square is just above zero.
LEAST_RELATIVE_SD = 1e-14
LEAST_SD = 1e-150
# Bisection alone would exhaust the digits of a float in fewer steps than this.
MOST_QUANTILE_STEPS = 60
# A quantile is found once its probit is this close before the last Newton step, or its bracket is this narrow in the
# least of the components' sds.
PROBIT_ACCURACY = 3e-3
BRACKET_ACCURACY = 1e-3
# It keeps a probit finite.
LEAST_PROBABILITY = 1e-15
# Bisection only nears a point mass at zero. A quantile within this share of the largest sd is taken to be on it.
POINT_MASS_WIDTH = 1e-12
# Silverman's bandwidth is FACTOR min(sd, IQR / NORMAL_IQR) n^POWER.
BANDWIDTH_FACTOR = 0.9
NORMAL_IQR = 1.34
BANDWIDTH_POWER = -0.2
QUARTILES = (0.25, 0.75)
# Draws are binned first, so that the cost of a density does not grow with their number. A plot shows no finer.
DENSITY_BINS = 400
# The normal scores at which a skewed marginal's quantiles are kept, and their shares in its moments.
TABLE_SCORES = np.linspace(-5, 5, 41)
_TABLE_SHARES = np.exp(-(TABLE_SCORES**2) / 2) / np.exp(-(TABLE_SCORES**2) / 2).sum()


class Marginals(ABC):
    """Results have one entry for each quantity along their last axis."""

    @abstractmethod
    def __getitem__(self, which: Any) -> "Marginals": ...

    @abstractmethod
    def moments(
        self, function: Callable[[Floats], Floats] | None = None, of_normal: NormalMoments | None = None
    ) -> Floats:
        """The mean and sd of the quantity, or of a function whose moments under a normal are `of_normal`."""

    @abstractmethod
    def quantile(self, probability: float) -> Floats: ...

    @abstractmethod
    def cdf(self, value: Floats | float) -> Floats: ...

    @abstractmethod
    def density(self, points: Floats) -> Floats:
        """Of the first quantity."""

    def quantiles(self, probabilities: tuple[float, ...] | Floats) -> Floats:
        return np.array([self.quantile(probability) for probability in probabilities])

    @cached_property
    def summary(self) -> Floats:
        """A row for each of `SUMMARIES`."""
        return np.vstack([self.moments(), self.quantiles(PROBABILITIES)])

    def shortest_interval(self, probability: float) -> Floats:
        """The highest-density interval, where the density has one peak."""
        if not 0 < probability < 1:
            raise InputError(f"The probability of an interval lies between 0 and 1, not {probability}.")
        tails = LOWER_TAIL_SHARES * (1 - probability)
        low = self.quantiles(tails)
        high = self.quantiles(tails + probability)
        best = np.argmin(high - low, axis=0)[None]
        return np.vstack([np.take_along_axis(ends, best, 0) for ends in (low, high)])


@dataclass(frozen=True, eq=False)
class NormalMixture(Marginals):
    """`means` and `variances` have a row for each component."""

    weights: Floats
    means: Floats
    variances: Floats

    def __getitem__(self, which: Any) -> "NormalMixture":
        return NormalMixture(self.weights, self.means[:, which], self.variances[:, which])

    @cached_property
    def _sds(self) -> Floats:
        return np.sqrt(self.variances) + LEAST_RELATIVE_SD * np.abs(self.means) + LEAST_SD

    def moments(
        self, function: Callable[[Floats], Floats] | None = None, of_normal: NormalMoments | None = None
    ) -> Floats:
        means, variances = of_normal(self.means, self.variances) if of_normal else (self.means, self.variances)
        mean = self.weights @ means
        return np.array([mean, np.sqrt(self.weights @ (variances + (means - mean) ** 2))])

    def quantile(self, probability: float) -> Floats:
        """Newton's method on the probit of the distribution function, kept inside a bracket."""
        target = ndtri(probability)
        own = self.means + target * self._sds
        low = own.min(axis=0)
        high = own.max(axis=0)
        value = self.weights @ own
        active: Any = slice(None)
        for _ in range(MOST_QUANTILE_STEPS):
            sds = self._sds[:, active]
            scores = (value[active] - self.means[:, active]) / sds
            reached = ndtri(np.clip(self.weights @ ndtr(scores), LEAST_PROBABILITY, 1 - LEAST_PROBABILITY))
            slope = self.weights @ (np.exp(-0.5 * scores**2) / sds) * np.exp(reached**2 / 2)
            below = reached < target
            low[active] = np.where(below, value[active], low[active])
            high[active] = np.where(below, high[active], value[active])
            proposal = value[active] + (target - reached) / (slope + TINY)
            inside = (low[active] <= proposal) & (proposal <= high[active])
            value[active] = np.where(inside, proposal, (low[active] + high[active]) / 2)
            is_close = inside & (np.abs(reached - target) < PROBIT_ACCURACY)
            is_bracketed = high[active] - low[active] <= BRACKET_ACCURACY * sds.min(axis=0)
            active = np.arange(len(value))[active][~(is_close | is_bracketed)]
            if not len(active):
                break
        has_point_mass = (self.variances == 0).any(axis=0)
        return np.where(has_point_mass & (np.abs(value) < POINT_MASS_WIDTH * self._sds.max(axis=0)), 0.0, value)

    def cdf(self, value: Floats | float) -> Floats:
        return self.weights @ ndtr((value - self.means) / self._sds)

    def density(self, points: Floats) -> Floats:
        sds = self._sds[:, :1]
        return self.weights @ (np.exp(-0.5 * ((points - self.means[:, :1]) / sds) ** 2) / sds) / np.sqrt(2 * np.pi)


@dataclass(frozen=True, eq=False)
class SkewedMixture(Marginals):
    """A quantity has its quantiles at `TABLE_SCORES` in its column of `table`. Where that is -1, `normal` stands."""

    normal: NormalMixture
    table: Floats
    columns: Integers

    def __getitem__(self, which: Any) -> "SkewedMixture":
        return SkewedMixture(self.normal[which], self.table, self.columns[which])

    @cached_property
    def is_skewed(self) -> np.ndarray:
        return self.columns >= 0

    @cached_property
    def _own(self) -> Floats:
        return self.table[:, self.columns[self.is_skewed]]

    @cached_property
    def _others(self) -> NormalMixture:
        return self.normal[~self.is_skewed]

    def _merged(self, skewed: Floats, others: Floats) -> Floats:
        result = np.empty((*others.shape[:-1], len(self.columns)))
        result[..., self.is_skewed] = skewed
        result[..., ~self.is_skewed] = others
        return result

    def at_scores(self, scores: Floats | float) -> Floats:
        """The skewed quantities' quantiles at these normal scores, with a row for each score."""
        places = np.interp(scores, TABLE_SCORES, np.arange(len(TABLE_SCORES)))
        lower = np.minimum(np.asarray(places, dtype=np.int64), len(TABLE_SCORES) - 2)
        return self._own[lower] + (places - lower)[..., None] * (self._own[lower + 1] - self._own[lower])

    def moments(
        self, function: Callable[[Floats], Floats] | None = None, of_normal: NormalMoments | None = None
    ) -> Floats:
        skewed = Empirical(self._own, _TABLE_SHARES).moments(function)
        return self._merged(skewed, self._others.moments(function, of_normal))

    def quantile(self, probability: float) -> Floats:
        return self._merged(self.at_scores(ndtri(probability)), self._others.quantile(probability))

    def cdf(self, value: Floats | float) -> Floats:
        values = np.broadcast_to(value, len(self.columns))
        pairs = zip(values[self.is_skewed], self._own.T, strict=True)
        scores = np.array([np.interp(own, table, TABLE_SCORES, -np.inf, np.inf) for own, table in pairs])
        return self._merged(ndtr(scores), self._others.cdf(values[~self.is_skewed]))

    def density(self, points: Floats) -> Floats:
        """That of the normal score, times the score's slope."""
        if not self.is_skewed[0]:
            return self.normal.density(points)
        table = self._own[:, 0]
        scores = np.interp(points, table, TABLE_SCORES, -np.inf, np.inf)
        widths = np.interp(points, table, np.gradient(table, TABLE_SCORES))
        return np.exp(-(scores**2) / 2) / (np.sqrt(2 * np.pi) * widths + TINY)


@dataclass(frozen=True, eq=False)
class Empirical(Marginals):
    """`values` has a row for each draw. `weights` sum to 1, and are equal if absent."""

    values: Floats
    weights: Floats | None = None

    def __getitem__(self, which: Any) -> "Empirical":
        return Empirical(self.values[:, which], self.weights)

    def _mean(self, values: Floats) -> Floats:
        return values.mean(axis=0, dtype=float) if self.weights is None else self.weights @ values

    def moments(
        self, function: Callable[[Floats], Floats] | None = None, of_normal: NormalMoments | None = None
    ) -> Floats:
        values = function(self.values) if function else self.values
        mean = self._mean(values)
        return np.array([mean, np.sqrt(self._mean((values - mean) ** 2))])

    @cached_property
    def _sorted(self) -> tuple[Floats, Floats | None]:
        """A row for each quantity, and the probability below each of its values."""
        if self.weights is None:
            return np.sort(self.values.T, axis=1), None
        order = np.argsort(self.values.T, axis=1)
        weights = self.weights[order]
        return np.take_along_axis(self.values.T, order, 1), np.cumsum(weights, axis=1) - weights / 2

    def quantile(self, probability: float) -> Floats:
        values, below = self._sorted
        if below is not None:
            return np.array([np.interp(probability, *pair) for pair in zip(below, values, strict=True)])
        place = probability * (values.shape[1] - 1)
        low = values[:, int(place)]
        high = values[:, int(np.ceil(place))]
        return low + (high - low) * (place - int(place))

    def cdf(self, value: Floats | float) -> Floats:
        return self._mean(self.values <= value)

    def density(self, points: Floats) -> Floats:
        """A normal kernel with the bandwidth of Silverman (1986), reflected at the extreme draws."""
        own = self[:1]
        lower, upper = own.quantiles(QUARTILES)[:, 0]
        spread = min(own.moments()[1, 0], float(upper - lower) / NORMAL_IQR)
        width = BANDWIDTH_FACTOR * spread * len(own.values) ** BANDWIDTH_POWER + LEAST_SD
        low = own.values.min()
        high = own.values.max()
        masses, edges = np.histogram(own.values[:, 0], DENSITY_BINS, weights=self.weights)
        masses = masses / masses.sum()
        centres = (edges[1:] + edges[:-1])[:, None] / 2
        width = max(width, (edges[1] - edges[0]) / 2)
        images = (points, 2 * low - points, 2 * high - points)
        total = sum(masses @ np.exp(-0.5 * ((image - centres) / width) ** 2) for image in images)
        return total * ((low <= points) & (points <= high)) / (width * np.sqrt(2 * np.pi))
