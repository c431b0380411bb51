"""The Gaussian approximation for one theta: its variances, the Laplace value, and the exact gradient of that."""

import numpy as np

from inlapy.inference.gaussian.joint import LARGEST_ROUNDING_ERROR, Field, Joint
from inlapy.inference.gaussian.newton import ConditionalMode, approach, find_conditional_mode
from inlapy.inference.gaussian.target import Target
from inlapy.lgm.space import SignCorrection
from inlapy.linalg import NotPositiveDefinite
from inlapy.support.arrays import Floats
from inlapy.support.parallel import cached_property

# The decrement at which Newton's method stops. The last step is still applied to first order, so the error that it
# leaves in the value is far smaller.
DEFAULT_DECREMENT = 2e-3
# A step is spread over all the nodes, so a field with more than this may leave a longer one in proportion, up to a cap.
NODES_A_DECREMENT = 1000
LARGEST_DECREMENT_FACTOR = 10.0
# The relative accuracy of the adjoint solve, which is about that of the gradient.
ADJOINT_ACCURACY = 1e-3
# In eta: the step of the difference that gives the fourth derivative of l.
DERIVATIVE_STEP = 1e-4
# A factorisation is worth sparing if it costs as much as this many solves.
LEAST_SOLVES_A_FACTOR = 25


class Conditional:
    """N(mode, S) as an approximation to p(x | theta, y). Each result is computed when it is first read.

    Newton's method stops one short step before the mode, and every result here allows for that step to first order.
    """

    def __init__(self, mode: ConditionalMode) -> None:
        self.mode = mode
        self.expansion = mode.expansion
        self.factor = mode.expansion.factor
        self.point = mode.expansion.point
        self.target = self.point.joint.target
        self.theta = self.point.joint.theta
        self.hyper = self.point.joint.hyper
        self.model = self.target.model
        self.predictor = self.target.predictor

    @staticmethod
    def at(
        target: Target,
        theta: Floats,
        start: Field,
        decrement: float = DEFAULT_DECREMENT,
        nearby: "Conditional | None" = None,
    ) -> "Conditional | None":
        """None where the arithmetic breaks down or Newton's method does not converge. `nearby` only saves time."""
        tolerance = decrement * min(max(1.0, target.model.size / NODES_A_DECREMENT), LARGEST_DECREMENT_FACTOR)
        try:
            joint = Joint(target, theta)
            if nearby is not None and nearby._lends_factor_to(target):
                start = approach(joint, start, nearby.factor, tolerance)
            mode = find_conditional_mode(joint, start, tolerance)
        except (NotPositiveDefinite, OverflowError):
            return None
        found = Conditional(mode)
        accurate = np.isfinite(found._value_before_step) and found.point.rounding <= LARGEST_ROUNDING_ERROR
        return found if mode.converged and accurate else None

    def _lends_factor_to(self, target: Target) -> bool:
        """A product can have several conditional modes, and a rough step might change the one that is followed."""
        solver = self.model.solver
        is_costly = solver.factor_operations > LEAST_SOLVES_A_FACTOR * solver.solve_operations
        return target is self.target and self.predictor.is_linear and self.model.space.is_linear and is_costly

    @cached_property
    def field(self) -> Field:
        """The mode."""
        row_effects = self.point.row_effects
        if self.model.row_effect:
            row_effects = row_effects + self.expansion.effect_step - (1 - self.expansion.kept) * self._step_by_row
        return Field(self.target.nearest_field(self.point.x + self.mode.step), row_effects)

    @cached_property
    def _step_by_row(self) -> Floats:
        return self.predictor.multiply(self.point.jacobian, self.mode.step)

    @cached_property
    def inverse(self) -> Floats:
        """S on the pattern of H."""
        return self.factor.selected_inverse()

    @cached_property
    def node_variances(self) -> Floats:
        return self.inverse[self.model.pattern.diagonal]

    @cached_property
    def _covariances(self) -> tuple[Floats, Floats]:
        """Of each row's J x with the node in each of its slots, and with itself."""
        return self.model.placed.covariances(self.point.jacobian, self.inverse)

    @property
    def base_variances(self) -> Floats:
        """The diagonal of J S J'."""
        return self._covariances[1]

    @cached_property
    def row_variances(self) -> Floats:
        """v = k^2 diag(J S J') + 1 / (w + tau), the variance of each row's linearised predictor."""
        return self.expansion.kept**2 * self.base_variances + self.expansion.effect_variance

    @cached_property
    def row_effect_variances(self) -> Floats:
        return (1 - self.expansion.kept) ** 2 * self.base_variances + self.expansion.effect_variance

    @cached_property
    def expected_second_order(self) -> Floats:
        """c = E q(x - mode), which is the covariance of each row's two factors."""
        return self.model.placed.expected_second_order(self.predictor, self.inverse)

    @cached_property
    def third_derivatives(self) -> Floats:
        return self.model.likelihood.third_derivative(self.point.eta, self.hyper.family)

    @cached_property
    def fourth_derivatives(self) -> Floats:
        moved = self.model.likelihood.third_derivative(self.point.eta + DERIVATIVE_STEP, self.hyper.family)
        return (moved - self.third_derivatives) / DERIVATIVE_STEP

    @property
    def quartic_terms(self) -> Floats:
        """l'''' v^2 / 8, the mean of each row's quartic term."""
        return self.fourth_derivatives * self.row_variances**2 / 8

    def row_covariances(self, rows: Floats) -> Floats:
        """Of every row's predictor with this combination of them."""
        expansion = self.expansion
        jacobian = self.point.jacobian
        solved = self.factor.solve(self.predictor.multiply_transposed(jacobian, expansion.kept * rows))
        return expansion.kept * self.predictor.multiply(jacobian, solved) + expansion.effect_variance * rows

    @cached_property
    def value(self) -> float:
        """L = log p(y, x, u, theta) - log|H| / 2 - sum log(w + tau) / 2 at the mode (Tierney and Kadane, 1986).

        It leaves out `Target.constant` and the prior of the inclusion pattern.
        """
        by_row_effects = (self.determinant_row_gradient * self.expansion.effect_step).sum()
        return self._value_before_step + float(self.determinant_gradient @ self.mode.step + by_row_effects)

    @cached_property
    def _value_before_step(self) -> float:
        """Without the change of log|H| over the last step, which needs the selected inverse."""
        log_joint = self.point.joint.log_constant + self._sign_correction.value + self.point.value
        value = log_joint + (self.mode.decrement - self.factor.log_determinant) / 2
        if self.model.row_effect:
            value += float(np.log(self.expansion.effect_variance).sum()) / 2
        return value

    @cached_property
    def _sign_correction(self) -> SignCorrection:
        """It is small and bounded, so it is treated like log|H|: as a correction, with no say in the mode."""
        return self.model.space.sign_correction(self.point.x, self.hyper.weights)

    @cached_property
    def determinant_row_gradient(self) -> Floats:
        """l''' v / 2, the derivative of -log|H| / 2 by each row's predictor through its weight."""
        return self.third_derivatives * self.row_variances / 2

    @cached_property
    def determinant_gradient(self) -> Floats:
        """g = J' k l''' v / 2 - sum_i W_i (Hessian of eta_i) S J_i', the derivative of -log|H| / 2 by x.

        The first term comes through the weights, and the second through the Jacobian.
        """
        predictor = self.predictor
        expansion = self.expansion
        with_slots = self._covariances[0]
        slots = self.point.jacobian * (self.determinant_row_gradient * expansion.kept)[:, None]
        for (a, b), loadings in zip(predictor.crossed, predictor.crossed_loadings, strict=True):
            weight = expansion.weight * loadings
            slots[:, a] -= weight * with_slots[:, b]
            slots[:, b] -= weight * with_slots[:, a]
        gradient = predictor.multiply_transposed(slots, np.ones(predictor.rows)) + self._sign_correction.by_field
        self.model.space.add_determinant_gradient(
            gradient, self.point.x, lambda moves: self.factor.solve(expansion.multiply(moves))
        )
        return gradient

    @cached_property
    def determinant_weight_gradient(self) -> Floats:
        """The derivative of (log|Q| - log|H|) / 2 by the weight of each penalty R, with the mode held still.

        That of log|H| is tr(S R), which needs S only on the pattern of H.
        """
        model = self.model
        penalties = model.penalties
        slopes = self.hyper.normaliser_slopes.copy()
        slopes[: penalties.count] -= penalties.traces(self.inverse[penalties.positions]) / 2
        if model.row_effect:
            slopes -= np.bincount(model.row_effect_weights, self.row_effect_variances, len(slopes)) / 2
        return slopes

    @cached_property
    def gradient(self) -> Floats:
        """dL/dtheta = the partial derivative at a fixed mode + a' d^2 log p / dx dtheta, with a = (H - G)^-1 g.

        The second term is the change in log|H| as the mode moves. One adjoint solve for a serves every hyperparameter
        (Kristensen, Nielsen, Berg, Skaug and Bell, 2016).
        """
        expansion = self.expansion
        hyper = self.hyper
        adjoint = expansion.solve_full(self.determinant_gradient, ADJOINT_ACCURACY)
        base_adjoint = self.predictor.multiply(self.point.jacobian, adjoint)
        row_adjoint = expansion.kept * base_adjoint + expansion.effect_variance * self.determinant_row_gradient
        by_weight = self._by_weight(adjoint, base_adjoint, row_adjoint)
        by_family = self._by_family(row_adjoint)
        by_hyperparameter = hyper.gradient + by_weight @ hyper.weight_jacobian + by_family @ hyper.family_jacobian
        auxiliaries = self.target.auxiliaries
        gaps = (self.field.x + adjoint)[auxiliaries.nodes] - auxiliaries.node_values(self.theta)
        return np.append(by_hyperparameter, auxiliaries.sds * auxiliaries.precisions * gaps)

    def _by_weight(self, adjoint: Floats, base_adjoint: Floats, row_adjoint: Floats) -> Floats:
        """The determinants' part, less (x + 2 a)'R x / 2 for each penalty R, and likewise for the row effects."""
        model = self.model
        penalties = model.penalties
        x = model.flat.removed_from(self.field.x)
        moved = x + 2 * model.flat.removed_from(adjoint)
        products = (moved[penalties.rows] * x[penalties.columns] + x[penalties.rows] * moved[penalties.columns]) / 2
        gradient = self.determinant_weight_gradient + self._sign_correction.by_weight
        gradient[: penalties.count] -= penalties.traces(products) / 2
        if model.row_effect:
            effects = self.field.row_effects
            by_row = effects * (effects / 2 + row_adjoint - base_adjoint)
            gradient -= np.bincount(model.row_effect_weights, by_row, len(gradient))
        return gradient

    def _by_family(self, row_adjoint: Floats) -> Floats:
        """The sum over rows of dl + (the adjoint of eta) dl' - v dw / 2, for each parameter of the likelihood."""
        likelihood = self.model.likelihood
        moved = row_adjoint + self.expansion.kept * self._step_by_row + self.expansion.effect_step
        derivatives = likelihood.parameter_derivatives(self.point.eta, self.hyper.family)
        return likelihood.by_group(
            [density + moved * score - self.row_variances * weight / 2 for density, score, weight in derivatives]
        )
