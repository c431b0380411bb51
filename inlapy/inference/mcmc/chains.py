"""The posterior as the kept draws of several chains."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from inlapy.errors import FitError
from inlapy.inference.approximation import Draws
from inlapy.inference.gaussian.target import patterns_in
from inlapy.inference.marginals import Empirical
from inlapy.lgm.model import Model
from inlapy.support.arrays import Booleans, Floats, Integers

# Fewer draws than this under one inclusion pattern give no usable interval.
FEWEST_GIVEN = 100


@dataclass(frozen=True, eq=False)
class Chains:
    """Arrays are shaped (chains, draws, ...). `thetas` holds states, and `statistics` follows `chain.STATISTICS`."""

    model: Model
    thetas: Floats
    node_draws: Floats
    row_effect_draws: Floats
    statistics: Floats

    @cached_property
    def nodes(self) -> Empirical:
        return Empirical(self.model.reported(_pooled(self.node_draws)))

    @cached_property
    def row_effects(self) -> Empirical:
        return Empirical(_pooled(self.row_effect_draws))

    @cached_property
    def rows(self) -> Empirical:
        eta = np.array([self.model.predictor.linearise(x)[0] for x in _pooled(self.node_draws)])
        return Empirical(eta + self.row_effects.values if self.model.row_effect else eta)

    @cached_property
    def parameters(self) -> Empirical:
        return Empirical(self.model.hyperparameters.values(_pooled(self.thetas)))

    @property
    def inclusion_patterns(self) -> tuple[Booleans, Floats]:
        patterns = patterns_in(self.model, _pooled(self.thetas))
        return patterns, np.full(len(patterns), 1 / len(patterns))

    def given(self, included: Booleans) -> "Chains":
        own = (self.inclusion_patterns[0] == included).all(axis=1)
        if own.sum() < FEWEST_GIVEN:
            raise FitError(f"Only {own.sum()} draws have the likeliest inclusion pattern, too few to use. Raise ess=.")
        arrays = self.thetas, self.node_draws, self.row_effect_draws, self.statistics
        return Chains(self.model, *(_pooled(values)[own][None] for values in arrays))

    def _choose(self, count: int, rng: np.random.Generator) -> Integers:
        """Every kept draw once before any is used twice."""
        return np.resize(rng.permutation(len(self.parameters.values)), count)

    def draw(self, count: int, rng: np.random.Generator) -> Draws:
        return self.select(self._choose(count, rng))

    def select(self, chosen: Integers) -> Draws:
        def row_effects(rows: Integers, base: Floats, rng: np.random.Generator) -> Floats:
            return self.row_effects.values[np.ix_(chosen[: base.shape[1]], rows)].T

        return Draws(self.parameters.values[chosen].T, np.ascontiguousarray(self.nodes.values[chosen].T), row_effects)

    def row_draws(self, rows: slice, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        chosen = self._choose(count, rng)
        return self.rows.values[:, rows].T[:, chosen], self.parameters.values[chosen].T

    def quadrature(self) -> Iterator[tuple[float, Floats, Floats]]:
        for eta, values in zip(self.rows.values, self.parameters.values, strict=True):
            yield 1 / len(self.rows.values), eta, values


def _pooled(values: Floats) -> Floats:
    return values.reshape(values.shape[0] * values.shape[1], values.shape[2])
