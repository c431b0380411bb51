"""Counts that are known only to lie between two bounds, as registries publish small ones."""

import numpy as np

from inlapy.families.family import Family, Observations, Parameters
from inlapy.formula.frame import Frame
from inlapy.formula.syntax import Node
from inlapy.support.arrays import Booleans, Floats, Integers

# The likelihood is a sum over every count in the interval.
WIDEST_INTERVAL = 1000


def read_bounds(response: Node, frame: Frame, candidates: Booleans, counts: bool) -> tuple[Integers, Floats, Floats]:
    """The rows whose response is empty but bounded by the columns NAME_low and NAME_high, and those bounds."""
    names = [f"{response.text}_low", f"{response.text}_high"]
    if not counts or not any(name in frame.table.columns for name in names):
        return np.zeros(0, dtype=np.int64), np.zeros(0), np.zeros(0)
    low, high = (frame.numeric_column(name) for name in names)
    bounded = candidates & ~(np.isnan(low) & np.isnan(high))
    low, high = np.ceil(low), np.floor(high)
    rule = f"{names[0]!r} and {names[1]!r} must enclose between 1 and {WIDEST_INTERVAL} counts, none negative"
    with np.errstate(invalid="ignore"):
        frame.require(~bounded | ((low >= 0) & (low <= high) & (high - low < WIDEST_INTERVAL)), rule)
    return np.flatnonzero(bounded), low[bounded], high[bounded]


def informative(family: Family, low: Floats, high: Floats, exposure: Floats) -> Booleans:
    """Bounds say nothing without exposure, or if they enclose every count that the family allows."""
    beyond = family.rule(Observations(high + 1, exposure))
    return (exposure > 0) & ((low > 0) | (beyond[0] if beyond else True))


class Censored:
    """log sum_y p(y | eta) over each interval. Its derivatives are cumulants under p(y | eta, interval).

    It answers like a `Family`, for `data` that lists every count of every interval.
    """

    def __init__(self, family: Family, owners: Integers, data: Observations) -> None:
        self.family, self.owners, self.constants = family, owners, family.constant(data)
        self.starts = np.flatnonzero(np.diff(owners, prepend=-1))

    @staticmethod
    def of(family: Family, low: Floats, high: Floats, exposure: Floats) -> tuple["Censored", Observations]:
        owners = np.repeat(np.arange(len(low)), (high - low + 1).astype(int))
        offsets = np.arange(len(owners)) - np.searchsorted(owners, owners)
        data = Observations(low[owners] + offsets, exposure[owners])
        if rule := family.rule(data):
            owners, data = owners[rule[0]], Observations(data.response[rule[0]], data.exposure[rule[0]])
        return Censored(family, owners, data), data

    def select(self, data: Observations, rows: Integers) -> tuple["Censored", Observations]:
        """The same for some of its rows, in order."""
        own = np.isin(self.owners, rows)
        data = Observations(data.response[own], data.exposure[own])
        return Censored(self.family, np.searchsorted(rows, self.owners[own]), data), data

    def _total(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.starts, axis=-1)

    def _each_count(self, eta: Floats, values: Parameters) -> tuple[Floats, Parameters]:
        return eta[..., self.owners], [value[self.owners] if np.ndim(value) else value for value in values]

    def _weigh(self, data: Observations, eta: Floats, values: Parameters) -> tuple[Floats, Floats]:
        each = self.family.log_density(data, *self._each_count(eta, values)) + self.constants
        peak = np.maximum.reduceat(each, self.starts, axis=-1)
        shares = np.exp(each - peak[..., self.owners])
        total = self._total(shares)
        return peak + np.log(total), shares / total[..., self.owners]

    def _moments(self, data: Observations, eta: Floats, values: Parameters) -> tuple[Floats, Floats, Floats, Floats]:
        """The shares, each row's score, and each count's centred score and weight."""
        shares = self._weigh(data, eta, values)[1]
        scores, weights = self.family.derivatives(data, *self._each_count(eta, values))
        score = self._total(shares * scores)
        return shares, score, scores - score[self.owners], weights

    def log_density(self, data: Observations, eta: Floats, values: Parameters) -> Floats:
        return self._weigh(data, eta, values)[0]

    def constant(self, data: Observations) -> Floats:
        return np.zeros(len(self.starts))

    def derivatives(self, data: Observations, eta: Floats, values: Parameters) -> tuple[Floats, Floats]:
        shares, score, centred, weights = self._moments(data, eta, values)
        weight = self._total(shares * (weights - centred**2))
        return score, np.maximum(weight, 0) if self.family.is_concave else weight

    def third_derivative(self, data: Observations, eta: Floats, values: Parameters) -> Floats:
        shares, _, centred, weights = self._moments(data, eta, values)
        own = self.family.third_derivative(data, *self._each_count(eta, values))
        return self._total(shares * (own - 3 * centred * weights + centred**3))

    def parameter_derivatives(self, data: Observations, eta: Floats, values: Parameters) -> list[tuple[Floats, ...]]:
        shares, _, centred, weights = self._moments(data, eta, values)
        results: list[tuple[Floats, ...]] = []
        for densities, scores, own in self.family.parameter_derivatives(data, *self._each_count(eta, values)):
            density = self._total(shares * densities)
            tilt = densities - density[self.owners]
            weight = self._total(shares * (own + (weights - centred**2) * tilt - 2 * centred * scores))
            results.append((density, self._total(shares * (scores + centred * tilt)), weight))
        return results

    def guess(self, data: Observations) -> Floats:
        middle = self._total(data.response) / np.bincount(self.owners)
        return self.family.guess(Observations(middle, data.exposure[self.starts]))

    def escapes(self, data: Observations) -> Floats:
        return np.sign(self._total(self.family.escapes(data)))
