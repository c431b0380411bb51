"""The posterior of one quantity."""

import numpy as np
import pandas as pd

from inlapy.errors import InputError
from inlapy.inference.marginals import Marginals
from inlapy.support.arrays import Floats


class Marginal:
    def __init__(self, name: str, marginals: Marginals) -> None:
        self.name, self._marginals = name, marginals
        self.mean, self.sd = marginals.moments()[:, 0].tolist()

    def quantile(self, probability: float) -> float:
        if not 0 < probability < 1:
            raise InputError(f"A quantile's probability lies between 0 and 1, not {probability}.")
        return float(self._marginals.quantile(probability)[0])

    def cdf(self, value: float) -> float:
        """The probability of being at most this value."""
        return float(self._marginals.cdf(value)[0])

    def hdi(self, probability: float = 0.95) -> tuple[float, float]:
        """The shortest interval with this probability."""
        low, high = self._marginals.shortest_interval(probability)[:, 0].tolist()
        return low, high

    def density(self, points: Floats | None = None) -> pd.Series:
        """At the points, or else on a grid that holds nearly all the mass."""
        if points is None:
            points = np.linspace(self.quantile(2e-4), self.quantile(1 - 2e-4), 201)
        points = np.atleast_1d(np.asarray(points, dtype=float))
        return pd.Series(self._marginals.density(points), pd.Index(points, name=self.name), name="density")

    def __repr__(self) -> str:
        return f"<posterior of {self.name}: mean {self.mean:.4g}, sd {self.sd:.4g}>"
