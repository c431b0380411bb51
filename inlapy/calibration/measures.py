"""The summary measures of equation 7.22, and two like them across populations."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from inlapy.latent.sections import Sections
from inlapy.support.arrays import Floats, Integers


@dataclass(frozen=True)
class Measure:
    """The mean size of mu[first] - mu[second], or of mu itself, or of the change in either from period to period.

    `first` and `second` are cross-sections. The book divides by all cells, not by the number of differences, which
    `share` allows for.
    """

    first: Integers
    second: Integers | None
    over_time: bool
    weights: Floats
    share: float

    def in_time(self, values: Floats) -> Floats:
        return np.diff(values, axis=1) if self.over_time else values

    def changes(self, surface: Floats) -> Floats:
        """From a row for each cross-section and a column for each period."""
        own = self.in_time(surface)
        return own[self.first] if self.second is None else own[self.first] - own[self.second]

    def average(self, sizes: Floats) -> float:
        weights = self.weights[:, None] * ~np.isnan(sizes)
        return float(self.share * np.nansum(weights * sizes) / weights.sum()) if weights.any() else np.nan


def list_measures(sections: Sections) -> dict[str, Measure]:
    """Those that the table has the ages, periods and populations for, apart from `sd`."""
    populations, ages, _ = sections.shape
    periods = sections.fitted_periods
    grid = np.arange(sections.count).reshape(populations, ages)
    edges = sparse.coo_array(sparse.triu(sections.similarity))
    older, younger = grid[:, 1:].ravel(), grid[:, :-1].ravel()
    pairs = {
        "age": (older, younger, np.ones(len(older)), 1 - 1 / ages),
        "": (grid.ravel(), None, np.ones(grid.size), 1.0),
        "group": (grid[edges.row].ravel(), grid[edges.col].ravel(), np.repeat(edges.data, ages), 1.0),
    }
    measures = {}
    for across, over_time in (("age", False), ("", True), ("age", True), ("group", False), ("group", True)):
        first, second, weights, share = pairs[across]
        if len(first) and periods > over_time:
            name = "_".join(filter(None, ("f", across, "time" * over_time)))
            measures[name] = Measure(first, second, over_time, weights, share * (1 - over_time / periods))
    return measures
