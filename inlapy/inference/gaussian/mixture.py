"""The posterior as a weighted mixture of Gaussian approximations, one for each value of theta."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from inlapy.inference.approximation import Draws
from inlapy.inference.gaussian.newton import Expansion, Field, Joint, Point
from inlapy.inference.marginals import Empirical, NormalMixture
from inlapy.lgm.model import Model
from inlapy.lgm.tethers import Tethers
from inlapy.support.arrays import Booleans, Floats, Integers

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
# Draws are bent in blocks of about this many values.
BLOCK = 2_000_000


@dataclass(frozen=True, eq=False)
class Mixture:
    """Arrays have a row for each component. A moments array holds the means and then the variances.
    Those of the errors are unused, and may be empty, in a model that has none.

    `nodes_tangent`, when it has a row, is the one point at which the predictor was linearised.
    """

    model: Model
    weights: Floats
    thetas: Floats
    nodes_modes: Floats
    error_modes: Floats
    nodes_moments: Floats
    row_moments: Floats
    error_moments: Floats
    theta_sample: Floats
    theta_weights: Floats
    nodes_tangent: Floats
    tethers: Floats

    @cached_property
    def nodes(self) -> NormalMixture:
        return NormalMixture(self.weights, *self.nodes_moments)

    @cached_property
    def rows(self) -> NormalMixture:
        return NormalMixture(self.weights, *self.row_moments)

    @cached_property
    def row_effects(self) -> NormalMixture:
        return NormalMixture(self.weights, *self.error_moments)

    @cached_property
    def parameters(self) -> Empirical:
        return Empirical(self.model.hyperparameters.values(self.theta_sample), self.theta_weights)

    @property
    def inclusion_patterns(self) -> tuple[Booleans, Floats]:
        return self.model.structures_in(self.theta_sample), self.theta_weights

    def given(self, included: Booleans) -> "Mixture":
        own, sampled = ((self.model.structures_in(s) == included).all(axis=1) for s in (self.thetas, self.theta_sample))
        return replace(
            self,
            weights=self.weights[own] / self.weights[own].sum(),
            theta_weights=self.theta_weights[sampled] / self.theta_weights[sampled].sum(),
            theta_sample=self.theta_sample[sampled],
            **{name: getattr(self, name)[own] for name in ("thetas", "nodes_modes", "error_modes")},
            **{name: getattr(self, name)[:, own] for name in ("nodes_moments", "row_moments", "error_moments")},
        )

    @cached_property
    def _values(self) -> Floats:
        return self.model.hyperparameters.values(self.thetas)

    def _components(self, count: int, rng: np.random.Generator) -> Integers:
        """Systematic sampling, so that each component's share is right to within one draw."""
        cumulative = np.cumsum(self.weights)
        return np.searchsorted(cumulative / cumulative[-1], (np.arange(count) + rng.random()) / count)

    def draw(self, count: int, rng: np.random.Generator) -> Draws:
        model = self.model.linearised(self.nodes_tangent[0]) if len(self.nodes_tangent) else self.model
        model = model.tethered(Tethers.from_array(self.tethers))
        components = rng.permutation(self._components(count, rng))
        nodes = self.nodes_moments[0].T[:, components]
        first_order = np.zeros(nodes.shape) if self.model.predictor.crossed else None
        kept, spread = np.ones(self.error_modes.shape), np.zeros(self.error_modes.shape)
        for component in np.unique(components):
            chosen, theta = model.at(self.thetas[component])
            joint = Joint(chosen, chosen.hyperparameters.at(theta))
            error = self.error_modes[component] if model.row_effect else np.zeros(model.predictor.rows)
            expansion = Expansion(Point(joint, Field(self.nodes_modes[component], error)))
            kept[component], spread[component] = expansion.kept, expansion.spread
            own = np.flatnonzero(components == component)
            moves = expansion.factor.colour(mirrored_normals(model.solver.normals, len(own), rng))
            if first_order is not None and not model.predictor.is_linear:
                first_order[:, own] = moves
                expected = self._expected_second_order(component, expansion)
                moves = moves + bends(expansion, moves, expected, self.nodes_moments[1, component])[0]
            moves[chosen.excluded] = 0
            nodes[:, own] += (model.reported(moves.T) - model.mean).T

        def errors(rows: Integers, base: Floats, rng: np.random.Generator) -> Floats:
            def each(values: Floats) -> Floats:
                return values[:, rows].T[:, components]

            mean = each(self.error_moments[0])
            absorbed = (1 - each(kept)) * (base - each(self.row_moments[0]) + mean)
            return mean - absorbed + np.sqrt(each(spread)) * rng.standard_normal(base.shape)

        if first_order is None:
            return Draws(self._values[components].T, nodes, errors)
        centres = self.nodes_tangent.T if len(self.nodes_tangent) else self.nodes_modes.T[:, components]
        return Draws(self._values[components].T, nodes, errors, (nodes - centres - model.mean[:, None], first_order))

    def _expected_second_order(self, component: int, expansion: Expansion) -> Floats:
        """What the predictor's mean holds beyond its value and slope at the mode. It saves a selected inverse."""
        move = self.model.internal(self.nodes_moments[0, component]) - expansion.point.x
        linear = expansion.point.base + self.model.predictor.multiply(expansion.point.jacobian, move)
        return (
            self.row_moments[0, component] - linear - (self.error_moments[0, component] if self.model.row_effect else 0)
        )

    def row_draws(self, rows: slice, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        components = self._components(count, rng)
        means, variances = self.row_moments[:, :, rows].transpose(0, 2, 1)
        normals = mirrored_normals(1, count, rng, adjacent=True)
        return means[:, components] + np.sqrt(variances)[:, components] * normals, self._values[components].T

    def quadrature(self) -> Iterator[tuple[float, Floats, Floats]]:
        for weight, mean, variance, values in zip(self.weights, *self.row_moments, self._values, strict=True):
            for node, share in zip(_NODES, _WEIGHTS / _WEIGHTS.sum(), strict=True):
                yield weight * share, mean + node * np.sqrt(variance), values


def mirrored_normals(size: int, count: int, rng: np.random.Generator, adjacent: bool = False) -> Floats:
    """Columns in pairs of opposite sign, which makes their mean nearly exact."""
    half = rng.standard_normal((size, (count + 1) // 2))
    return np.stack([half, -half], axis=2 if adjacent else 1).reshape(size, -1)[:, :count]


def bends(expansion: Expansion, moves: Floats, expected: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """For Gaussian moves d, the zero-mean second-order moves b = -S J'W (q(d) - E q) that keep them on the ridge.

    Also each row's mean square of J b + q - E q, which is the curvature that the field could not absorb.
    """
    predictor = expansion.model.predictor
    bent, squares = np.empty(moves.shape), np.zeros(predictor.rows)
    width = max(1, BLOCK // predictor.rows)
    for first in range(0, moves.shape[1], width):
        block = slice(first, first + width)
        excess = predictor.second_order(moves[:, block]) - expected[:, None]
        bent[:, block] = expansion.bend(excess, moves[:, block] ** 2 - variances[:, None])
        squares += ((expansion.jacobian_matrix @ bent[:, block] + excess) ** 2).sum(axis=1)
    return bent, squares / moves.shape[1]
