"""The Gaussian approximation for one value of theta: its evidence, the exact gradient of that, and its moments."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from inlapy.inference.gaussian.newton import MOST_ROUNDING, Field, Joint, Mode, find_mode
from inlapy.lgm.model import Model
from inlapy.linalg import NotPositiveDefinite
from inlapy.support.arrays import Floats

# The squared length of the last Newton step, in posterior sd. That step is still applied, to first order.
TOLERANCE = 2e-3
# The step is spread over all the nodes, so a large field may leave a longer one.
NODES_A_TOLERANCE = 1000
# In posterior sd.
LONG_SHIFT = 0.25


@dataclass(frozen=True)
class Moments:
    """Means and variances of the reported nodes, of the predictor, and of the rows' errors."""

    nodes: tuple[Floats, Floats]
    rows: tuple[Floats, Floats]
    errors: tuple[Floats, Floats]


class Conditional:
    """`value` is log p(theta) + log p(y, mode | theta) - log|H| / 2 (Tierney and Kadane, 1986), less a constant."""

    def __init__(self, mode: Mode) -> None:
        self.mode, self.expansion, self.point = mode, mode.expansion, mode.expansion.point
        self.model, self.hyper = self.point.joint.model, self.point.joint.hyper
        self.theta, self.factor = self.hyper.theta, self.expansion.factor

    @staticmethod
    def at(model: Model, theta: Floats, start: Field, tolerance: float = TOLERANCE) -> "Conditional | None":
        """None where the arithmetic breaks down or Newton's method does not converge."""
        slack = min(max(1.0, model.size / NODES_A_TOLERANCE), 10.0)
        try:
            mode = find_mode(Joint(model, model.hyperparameters.at(theta)), start, tolerance * slack)
        except (NotPositiveDefinite, OverflowError):
            return None
        found = Conditional(mode)
        accurate = np.isfinite(found.rough_value) and found.point.rounding <= MOST_ROUNDING
        return found if mode.converged and accurate else None

    @cached_property
    def _moved(self) -> Floats:
        return self.model.predictor.multiply(self.point.jacobian, self.mode.step)

    @cached_property
    def field(self) -> Field:
        error = self.point.error
        if self.model.row_effect is not None:
            error = error + self.expansion.error_step - (1 - self.expansion.kept) * self._moved
        return Field(self.model.settled(self.point.x + self.mode.step), error)

    @cached_property
    def _fold(self) -> tuple[float, Floats | float, Floats | float]:
        """It is small and bounded, so it is treated like log|H|: as a correction, with no say in the mode."""
        return self.model.spheres.fold(self.point.x, self.hyper.weights) if self.model.spheres else (0.0, 0.0, 0.0)

    @cached_property
    def rough_value(self) -> float:
        """Without the change of log|H| over the last step, which needs the selected inverse."""
        value = (
            self.point.joint.log_constant
            + self._fold[0]
            + self.point.value
            + (self.mode.decrement - self.factor.log_determinant) / 2
        )
        return value if self.model.row_effect is None else value + float(np.log(self.expansion.spread).sum()) / 2

    @cached_property
    def value(self) -> float:
        return self.rough_value + float(self.tilt @ self.mode.step + (self.row_tilt * self.expansion.error_step).sum())

    @cached_property
    def inverse(self) -> Floats:
        return self.factor.selected_inverse()

    @cached_property
    def node_variances(self) -> Floats:
        return self.inverse[self.model.pattern.diagonal]

    @cached_property
    def _covariances(self) -> tuple[Floats, Floats]:
        return self.model.placed.covariances(self.point.jacobian, self.inverse)

    @property
    def base_variance(self) -> Floats:
        return self._covariances[1]

    @cached_property
    def variance(self) -> Floats:
        """Of each row's linearised predictor, error included."""
        return self.expansion.kept**2 * self.base_variance + self.expansion.spread

    @cached_property
    def third(self) -> Floats:
        return self.model.likelihood.third_derivative(self.point.eta, self.hyper.family)

    @cached_property
    def row_tilt(self) -> Floats:
        """The derivative of -log|H| / 2 by each row's predictor, through its weight."""
        return self.third * self.variance / 2

    @cached_property
    def tilt(self) -> Floats:
        """The derivative of -log|H| / 2 by x, through the weights and through the Jacobian."""
        predictor, expansion = self.model.predictor, self.expansion
        slots = self.point.jacobian * (self.row_tilt * expansion.kept)[:, None]
        for (a, b), loadings in zip(predictor.crossed, predictor.crossed_loadings, strict=True):
            weight = expansion.weight * loadings
            slots[:, a] -= weight * self._covariances[0][:, b]
            slots[:, b] -= weight * self._covariances[0][:, a]
        tilt = predictor.multiply_transposed(slots, np.ones(predictor.rows)) + self._fold[1]
        if spheres := self.model.spheres:
            # The tangent plane turns as its sphere's vector moves.
            responses = self.factor.solve(expansion.push(spheres.normals(self.point.x)))
            tilt[spheres.nodes] += responses[spheres.nodes, spheres.owners]
        return tilt

    @cached_property
    def unexplained(self) -> Floats:
        """For each weight, the derivative of (log|Q| - log|H|) / 2 with the mode held still."""
        model, slopes = self.model, self.hyper.normaliser_slopes.copy()
        slopes[: model.penalties.count] -= model.penalties.traces(self.inverse[model.penalties.positions]) / 2
        if model.row_effect is not None:
            slopes -= np.bincount(model.row_effect_weights, self._error_variance, len(slopes)) / 2
        return slopes

    @cached_property
    def _error_variance(self) -> Floats:
        return (1 - self.expansion.kept) ** 2 * self.base_variance + self.expansion.spread

    @cached_property
    def gradient(self) -> Floats:
        """One adjoint solve with the full Hessian gives, for every parameter, the effect of the mode's moving."""
        model, hyper, expansion, penalties = self.model, self.hyper, self.expansion, self.model.penalties
        adjoint = expansion.solve_full(self.tilt, 1e-3)
        # The adjoint of each row's predictor, and of its error.
        moved = model.predictor.multiply(self.point.jacobian, adjoint)
        rows = expansion.kept * moved + expansion.spread * self.row_tilt
        x, error = model.flat.removed_from(self.field.x), self.field.error
        by_weight, lifted = self.unexplained + self._fold[2], x + 2 * model.flat.removed_from(adjoint)
        products = (lifted[penalties.rows] * x[penalties.columns] + x[penalties.rows] * lifted[penalties.columns]) / 2
        by_weight[: penalties.count] -= penalties.traces(products) / 2
        if model.row_effect is not None:
            by_weight -= np.bincount(model.row_effect_weights, error * (error / 2 + rows - moved), len(by_weight))
        rows = rows + expansion.kept * self._moved + expansion.error_step
        derivatives = model.likelihood.parameter_derivatives(self.point.eta, hyper.family)
        by_family = model.likelihood.by_group(
            [density + rows * score - self.variance * weight / 2 for density, score, weight in derivatives]
        )
        own = hyper.gradient + by_weight @ hyper.weight_jacobian + by_family @ hyper.family_jacobian
        tethers = model.tethers
        gaps = (self.field.x + adjoint)[tethers.nodes] - tethers.targets(hyper.theta)
        return np.append(own, tethers.sds * tethers.precisions * gaps)

    @cached_property
    def expected_second_order(self) -> Floats:
        return self.model.placed.expected_second_order(self.model.predictor, self.inverse)

    @cached_property
    def shift(self) -> Floats:
        """Mean minus mode, from the log density's cubic term: S (tilt - J'W c), with c the product's covariance.

        A long move is solved again with the Hessian averaged over the Gaussian, which resists it more truly than H.
        """
        model, expansion, variances = self.model, self.expansion, self.node_variances
        shift = expansion.bend(self.expected_second_order, variances, self.tilt)
        if model.predictor.is_linear or (shift**2 <= LONG_SHIFT**2 * variances).all():
            return shift
        averaged = expansion.hessian + model.placed.averaging(model.predictor, expansion.weight, self.inverse)
        sag = model.spheres.sag(self.point.x, variances) if model.spheres else 0.0
        return sag + expansion.solve_full(expansion.push(shift - sag), 0.05, hessian=averaged)

    @cached_property
    def product_shift(self) -> float:
        """The most that the products, rather than the likelihood's skewness, move a node's mean, in sd."""
        expansion, variances = self.expansion, np.abs(self.node_variances)
        skewness = self.model.predictor.multiply_transposed(self.point.jacobian, self.row_tilt * expansion.kept)
        shift = expansion.bend(self.expected_second_order, variances, self.tilt - skewness)
        return float(np.sqrt((shift**2 / (variances + 1e-12 * variances.max())).max()))

    def moments(self) -> Moments:
        model, expansion = self.model, self.expansion
        move = self.mode.step + self.shift
        change = model.predictor.multiply(self.point.jacobian, move) + self.expected_second_order
        error = self.point.error + expansion.error_step + expansion.spread * self.row_tilt
        error = error - (1 - expansion.kept) * change
        variances = self.node_variances.copy()
        if model.centres.any():
            linked = self.factor.solve(model.centres)
            variances = variances + model.level * (model.level * (model.centres @ linked) - 2 * linked)
        mean = self.point.x + move
        mean[model.excluded] = variances[model.excluded] = 0
        return Moments(
            (model.reported(mean), np.maximum(variances, 0)),
            (self.point.base + change + error, np.maximum(self.variance, 0)),
            (error, self._error_variance),
        )
