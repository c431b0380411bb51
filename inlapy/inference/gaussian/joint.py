"""The joint density of the data and the latent field for one theta, and its quadratic expansion."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from inlapy.inference.gaussian.target import Target
from inlapy.linalg import Factor
from inlapy.support.arrays import Floats
from inlapy.support.parallel import cached_property

EPSILON = float(np.finfo(float).eps)
# In log density. A search or a chain would take a greater rounding error whenever it is favourable, and then stay.
LARGEST_ROUNDING_ERROR = 1.0
# H is close to H - G, so conjugate gradients that need more steps than this are not going to converge.
MOST_CONJUGATE_STEPS = 15
# Along a direction where H - G has less than this share of the curvature of H, a full step would be wild.
LEAST_CURVATURE_SHARE = 0.02


@dataclass(frozen=True)
class Field:
    """x and u. The row effects are zeros in a model that has none."""

    x: Floats
    row_effects: Floats


class Joint:
    """log p(y, x, u, theta) = `log_constant` + `Point.value` + the space's sign correction + `Target.constant`."""

    def __init__(self, target: Target, theta: Floats) -> None:
        self.target = target
        self.model = target.model
        self.theta = theta
        self.hyper = target.hyper_at(theta)
        self.row_effect_precision = self.hyper.weights[self.model.row_effect_weights] if self.model.row_effect else None
        self.pseudo_observations = target.pseudo_observations(theta)
        self.log_constant = self.hyper.log_density + target.log_exclusion

    @cached_property
    def prior_precision(self) -> Floats:
        """Q on the pattern of H, with the pseudo-observations."""
        diagonal = self.model.pattern.diagonal
        values = self.model.penalties.assemble(self.hyper.weights)
        for node, precision, _ in self.pseudo_observations:
            values[diagonal[node]] += precision
        self.model.space.add_least_precision(values, diagonal)
        return values


class Point:
    """At one field, `value` = sum l(eta) - x'Qx / 2 - sum tau u^2 / 2, and `penalty_gradient` = Q x.

    `base` is the predictor without the row effects. A caller that has it and J passes them as `linearised`.
    """

    def __init__(self, joint: Joint, field: Field, linearised: tuple[Floats, Floats] | None = None) -> None:
        model = joint.model
        self.joint = joint
        self.x = field.x
        self.row_effects = field.row_effects
        self.base, self.jacobian = linearised or joint.target.predictor.linearise(self.x)
        self.eta = self.base + self.row_effects
        self.penalised = model.flat.removed_from(self.x)
        self.penalty_gradient = model.penalties.penalise(joint.hyper.weights, self.penalised)
        log_likelihood = model.likelihood.log_density(self.eta, joint.hyper.family).sum()
        self.value = float(log_likelihood - self.penalised @ self.penalty_gradient / 2)
        for node, precision, observed in joint.pseudo_observations:
            gap = self.x.item(node) - observed
            self.penalty_gradient[node] += precision * gap
            self.value -= precision * gap * gap / 2
        if joint.row_effect_precision is not None:
            self.value -= float(joint.row_effect_precision * self.row_effects @ self.row_effects) / 2

    @property
    def rounding(self) -> float:
        """About the error of `value`. It is large where a walk's sd is tiny beside a trend that is not flat."""
        terms = self.joint.prior_precision[self.joint.model.pattern.diagonal] * self.penalised**2
        return EPSILON * float(terms @ terms) ** 0.5


class Expansion:
    """The quadratic expansion at a point: the `gradient` by x, and H = J'WJ + Q as `precision` and `factor`.

    Given x the row effects are independent, so they are eliminated in closed form:

        effect_variance = 1 / (w + tau)           the variance of u given x
        effect_step = (l' - tau u) / (w + tau)    the Newton step of u with x held
        kept = k = tau / (w + tau)                the share of a change in J x that u does not cancel

    The row then acts on x with the `weight` k w and the `residual` l' - w effect_step.

    With a `stand_in`, H is not factored, and `factor` is that of another H.
    """

    def __init__(self, point: Point, stand_in: Factor | None = None) -> None:
        joint = point.joint
        self.point = point
        self.model = model = joint.model
        self.predictor = joint.target.predictor
        self.score, weights = model.likelihood.derivatives(point.eta, joint.hyper.family)
        self.likelihood_weight = model.usable_weights(
            weights, point.x, point.jacobian, joint.prior_precision, joint.row_effect_precision
        )
        self.weight = self.likelihood_weight
        self.residual = self.score
        self.effect_variance: Floats | float = 0.0
        self.effect_step: Floats | float = 0.0
        self.effect_decrement = 0.0
        self.kept: Floats | float = 1.0
        if joint.row_effect_precision is not None:
            self._eliminate_row_effects(joint.row_effect_precision)
        self.gradient = self.predictor.multiply_transposed(point.jacobian, self.residual) - point.penalty_gradient
        self.precision = joint.prior_precision.copy()
        model.placed.add_information(point.jacobian, self.weight, self.precision)
        self.factor = stand_in or model.solver.factor(self.precision, model.space.normals(point.x))

    def _eliminate_row_effects(self, precision: Floats) -> None:
        gradient = self.score - precision * self.point.row_effects
        self.effect_variance = 1 / (self.likelihood_weight + precision)
        self.effect_step = gradient * self.effect_variance
        self.effect_decrement = float(gradient @ self.effect_step)
        self.kept = precision * self.effect_variance
        self.weight = self.likelihood_weight * self.kept
        self.residual = self.score - self.likelihood_weight * self.effect_step

    @cached_property
    def hessian(self) -> Floats:
        """The full negative Hessian, H - G."""
        values = self.precision - self.model.placed.curvature(self.predictor, self.residual)
        self.model.space.add_curvature(values, self.model.pattern.diagonal, self.point.x, self.gradient)
        return values

    @cached_property
    def jacobian_matrix(self) -> sparse.csr_array:
        return self.predictor.matrix(self.point.jacobian)

    def multiply(self, moves: Floats) -> Floats:
        """H times a vector or columns."""
        pattern = self.model.pattern
        return pattern.multiply(self.precision, moves) if moves.ndim == 1 else pattern.to_matrix(self.precision) @ moves

    def solve_full(self, right: Floats, accuracy: float, short: float = 0.0, hessian: Floats | None = None) -> Floats:
        """(H - G)^-1 right to a relative accuracy, by conjugate gradients preconditioned with H.

        It stops before negative curvature (Nocedal and Wright, 2006, section 7.1), and returns S right if the squared
        length of that, in posterior sd, is at most `short`. Another `hessian` may stand in for H - G.
        """
        direction = self.factor.solve(right)
        if self.predictor.is_linear and self.model.space.is_linear:
            return direction
        # This is `right` without its part along the constraints' normals, which is large and would cost digits.
        residual = self.multiply(direction)
        first_size = float(residual @ direction)
        if first_size <= short:
            return direction
        size = first_size
        total = np.zeros_like(direction)
        for _ in range(MOST_CONJUGATE_STEPS):
            product = self.model.pattern.multiply(self.hessian if hessian is None else hessian, direction)
            curvature = float(direction @ product)
            if curvature < LEAST_CURVATURE_SHARE * size:
                return total + direction
            total += size / curvature * direction
            residual -= size / curvature * product
            solved = self.factor.solve(residual)
            previous_size = size
            size = float(residual @ solved)
            if size < accuracy**2 * first_size:
                break
            direction = solved + size / previous_size * direction
        return total + solved

    def second_order_move(self, second_order: Floats, squares: Floats, gradient: Floats | float = 0.0) -> Floats:
        """S (gradient - J'W q): the move that best cancels a second-order change q of the predictor. Takes columns.

        `squares` are the squared entries of the first-order move, by which that has left a curved space.
        """
        weighted = (self.weight * second_order.T).T
        if second_order.ndim == 1:
            right = gradient - self.predictor.multiply_transposed(self.point.jacobian, weighted)
        else:
            right = gradient - self.jacobian_matrix.T @ weighted
        normal = self.model.space.second_order_move(self.point.x, squares)
        if isinstance(normal, float):
            return self.factor.solve(right)
        return normal + self.factor.solve(right - self.multiply(normal))
