"""The posterior as a weighted mixture of Gaussian approximations, one for each design point."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from inlapy.inference.approximation import Draws
from inlapy.inference.gaussian.auxiliary import Auxiliaries
from inlapy.inference.gaussian.curvature import bends
from inlapy.inference.gaussian.joint import Expansion, Field, Joint, Point
from inlapy.inference.gaussian.site_noise import SiteNoise
from inlapy.inference.gaussian.sites import Sites
from inlapy.inference.gaussian.skewed import Skewed
from inlapy.inference.gaussian.skewed_mixture import skewed_marginals
from inlapy.inference.gaussian.target import Target, patterns_in
from inlapy.inference.marginals import Empirical, Marginals, NormalMixture, SkewedMixture
from inlapy.lgm.model import Model
from inlapy.support.arrays import Booleans, Floats, Integers
from inlapy.support.numerics import QUADRATURE_SCORES, QUADRATURE_SHARES
from inlapy.support.parallel import in_threads
from inlapy.support.threads import quiet_numerics


@dataclass(frozen=True, eq=False)
class Mixture:
    """Arrays have a row for each component, and `thetas` and `theta_sample` hold whole states.

    A moments array holds the means and then the variances. Those of the row effects are unused, and may be empty, in
    a model that has none. `linearisation_point` has one row after the linearised method, and otherwise none.
    `auxiliary` is an `Auxiliaries` as an array. `posterior/formats/approximations.py` names what is saved.

    Where the likelihood is far from quadratic, `sites` is a `Sites` as an array, the moments are those after
    expectation propagation, and each component has the `precisions` and `shapes` of its `Correction`.
    """

    model: Model
    weights: Floats
    thetas: Floats
    node_modes: Floats
    row_effect_modes: Floats
    node_moments: Floats
    predictor_moments: Floats
    row_effect_moments: Floats
    theta_sample: Floats
    theta_sample_weights: Floats
    linearisation_point: Floats
    auxiliary: Floats
    sites: Floats | None = None
    site_precisions: Floats | None = None
    site_shapes: Floats | None = None

    @property
    def nodes(self) -> Marginals:
        return self._marginals[0]

    @property
    def rows(self) -> Marginals:
        return self._marginals[1]

    @property
    def row_effects(self) -> Marginals:
        return self._marginals[2]

    @cached_property
    def _marginals(self) -> Sequence[Marginals]:
        moments = self.node_moments, self.predictor_moments, self.row_effect_moments
        normals = [NormalMixture(self.weights, *own) for own in moments]
        if self.sites is None:
            return normals
        with quiet_numerics():
            return skewed_marginals(normals, self._sites, lambda at: self._skewed(at, self._expansion(at)))

    @cached_property
    def parameters(self) -> Empirical:
        return Empirical(self.model.hyperparameters.values(self.theta_sample), self.theta_sample_weights)

    @property
    def inclusion_patterns(self) -> tuple[Booleans, Floats]:
        return patterns_in(self.model, self.theta_sample), self.theta_sample_weights

    def given(self, included: Booleans) -> "Mixture":
        own = (patterns_in(self.model, self.thetas) == included).all(axis=1)
        sampled = (patterns_in(self.model, self.theta_sample) == included).all(axis=1)
        return replace(
            self,
            weights=self.weights[own] / self.weights[own].sum(),
            thetas=self.thetas[own],
            node_modes=self.node_modes[own],
            row_effect_modes=self.row_effect_modes[own],
            node_moments=self.node_moments[:, own],
            predictor_moments=self.predictor_moments[:, own],
            row_effect_moments=self.row_effect_moments[:, own],
            site_precisions=None if self.site_precisions is None else self.site_precisions[own],
            site_shapes=None if self.site_shapes is None else self.site_shapes[own],
            theta_sample=self.theta_sample[sampled],
            theta_sample_weights=self.theta_sample_weights[sampled] / self.theta_sample_weights[sampled].sum(),
        )

    def draw(self, count: int, rng: np.random.Generator) -> Draws:
        """x = the component's corrected mean + d + b(d), where d is N(0, S) skewed at the sites, and b is the bend."""
        model = self.model
        components = rng.permutation(self._choose_components(count, rng))
        nodes = np.take(self.node_moments[0].T, components, axis=1)
        first_order = None if model.predictor.is_linear else np.zeros(nodes.shape)
        kept = np.ones(self.row_effect_modes.shape)
        effect_variances = np.zeros(self.row_effect_modes.shape)
        noise = SiteNoise(self._sites, components, len(self.weights), int(rng.integers(2**63)))
        streams = rng.spawn(len(self.weights))

        def draw_component(component: int) -> None:
            rng = streams[component]
            own = np.flatnonzero(components == component)
            expansion = self._expansion(component)
            kept[component] = expansion.kept
            effect_variances[component] = expansion.effect_variance
            moves = expansion.factor.colour(mirrored_normals(model.solver.normals, len(own), rng))
            if self.sites is not None:
                skewed = self._skewed(component, expansion)
                moves, noise.pulls[:, own] = skewed.skew(moves, rng)
                noise.record(component, skewed.covariances)
            if first_order is not None and not expansion.predictor.is_linear:
                first_order[:, own] = moves
                expected = self._expected_second_order(component, expansion)
                moves = moves + bends(expansion, moves, expected, self.node_moments[1, component])[0]
            moves[expansion.point.joint.target.excluded] = 0
            nodes[:, own] += (model.reported(moves.T) - model.mean).T

        list(in_threads(draw_component, np.unique(components), model.repays_threads))
        parameters = self._parameter_values[components].T
        row_effects = partial(self._draw_row_effects, components, kept, effect_variances, noise)
        if first_order is None:
            return Draws(parameters, nodes, row_effects)
        centres = self.linearisation_point.T if len(self.linearisation_point) else self.node_modes.T[:, components]
        return Draws(parameters, nodes, row_effects, (nodes - centres - model.mean[:, None], first_order))

    def row_draws(self, rows: slice, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        components = self._choose_components(count, rng)
        means, variances = self.predictor_moments[:, :, rows].transpose(0, 2, 1)
        normals = mirrored_normals(1, count, rng, adjacent=True)
        eta = means[:, components] + np.sqrt(variances)[:, components] * normals
        if isinstance(own := self.rows[rows], SkewedMixture):
            eta[own.is_skewed] = own.at_scores(normals[0]).T
        return eta, self._parameter_values[components].T

    def quadrature(self) -> Iterator[tuple[float, Floats, Floats]]:
        rows = self.rows
        components = zip(self.weights, *self.predictor_moments, self._parameter_values, strict=True)
        skewed = rows.at_scores(QUADRATURE_SCORES) if isinstance(rows, SkewedMixture) else None
        for weight, mean, variance, values in components:
            etas = mean + QUADRATURE_SCORES[:, None] * np.sqrt(variance)
            if isinstance(rows, SkewedMixture):
                etas[:, rows.is_skewed] = skewed
            for eta, share in zip(etas, QUADRATURE_SHARES, strict=True):
                yield weight * share, eta, values

    @cached_property
    def _parameter_values(self) -> Floats:
        return self.model.hyperparameters.values(self.thetas)

    @cached_property
    def _target(self) -> Target:
        target = Target.of(self.model).with_auxiliaries(Auxiliaries.from_array(self.auxiliary))
        return target.linearised(self.linearisation_point[0]) if len(self.linearisation_point) else target

    @cached_property
    def _sites(self) -> Sites:
        return Sites.from_array(self.model.likelihood, np.zeros((0, 3)) if self.sites is None else self.sites)

    def _skewed(self, component: int, expansion: Expansion) -> Skewed:
        assert self.site_precisions is not None and self.site_shapes is not None
        return Skewed(expansion, self._sites, self.site_precisions[component], self.site_shapes[component])

    def _choose_components(self, count: int, rng: np.random.Generator) -> Integers:
        """Systematic sampling, so that each component's share is right to within one draw."""
        cumulative = np.cumsum(self.weights)
        return np.searchsorted(cumulative / cumulative[-1], (np.arange(count) + rng.random()) / count)

    def _expansion(self, component: int) -> Expansion:
        """Factors are too large to keep, so each is computed again at its component's mode."""
        row_effects = self.row_effect_modes[component] if self.model.row_effect else np.zeros(self.model.predictor.rows)
        joint = Joint(*self._target.split(self.thetas[component]))
        return Expansion(Point(joint, Field(self.node_modes[component], row_effects)))

    def _expected_second_order(self, component: int, expansion: Expansion) -> Floats:
        """c is what the predictor's mean holds beyond its value and slope at the mode. It saves a selected inverse."""
        point = expansion.point
        move = self.model.internal(self.node_moments[0, component]) - point.x
        linear = point.base + expansion.predictor.multiply(point.jacobian, move)
        row_effects = self.row_effect_moments[0, component] if self.model.row_effect else 0
        return self.predictor_moments[0, component] - linear - row_effects

    def _draw_row_effects(
        self,
        components: Integers,
        kept: Floats,
        variances: Floats,
        noise: SiteNoise,
        rows: Integers,
        base: Floats,
        rng: np.random.Generator,
    ) -> Floats:
        """u ~ N(E u - (1 - k) (base - E base), 1 / (w + tau)), given the draws `base` of the rest of the predictor."""
        components = components[: base.shape[1]]

        def by_draw(values: Floats) -> Floats:
            return np.take(values.T, components, axis=1)

        mean = self.row_effect_moments[0][:, rows]
        absorbed = 1 - kept[:, rows]
        intercepts = mean + absorbed * (self.predictor_moments[0][:, rows] - mean)
        effects = noise.draw(rows, by_draw(np.sqrt(variances[:, rows])), rng)
        effects += by_draw(intercepts)
        effects -= by_draw(absorbed) * base
        return effects


def mirrored_normals(size: int, count: int, rng: np.random.Generator, adjacent: bool = False) -> Floats:
    """Columns in pairs of opposite sign, which makes their mean nearly exact."""
    half = rng.standard_normal((size, (count + 1) // 2))
    return np.stack([half, -half], axis=2 if adjacent else 1).reshape(size, -1)[:, :count]
