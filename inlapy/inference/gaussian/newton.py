"""The mode of the latent field for given hyperparameters, relinearising at every step."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from inlapy.lgm.hyperparameters import HyperState
from inlapy.lgm.model import Model
from inlapy.lgm.selection import STIFFNESS
from inlapy.support.arrays import Floats

MOST_STEPS = 200
MOST_CONJUGATE_STEPS = 15
SHORTEST_STEP = 1e-9
EPSILON = float(np.finfo(float).eps)
# In log density. A search or a chain would take a greater rounding error whenever it is favourable, and then stay.
MOST_ROUNDING = 1.0


@dataclass(frozen=True)
class Field:
    """The latent values, and each row's error (zeros in a model without one)."""

    x: Floats
    error: Floats


class Joint:
    """log p(y, x, error | theta), up to terms in theta alone."""

    def __init__(self, model: Model, hyper: HyperState) -> None:
        self.model, self.hyper = model, hyper
        self.error_precision = None if model.row_effect is None else hyper.weights[model.row_effect_weights]
        self.springs = model.tethers.springs(hyper.theta) + [(node, STIFFNESS, 0.0) for node in model.excluded.tolist()]
        self.log_constant = hyper.log_density + model.log_structure

    @cached_property
    def prior_precision(self) -> Floats:
        values = self.model.penalties.assemble(self.hyper.weights)
        for node, precision, _ in self.springs:
            values[self.model.pattern.diagonal[node]] += precision
        if spheres := self.model.spheres:
            values[self.model.pattern.diagonal[spheres.nodes]] += spheres.floor
        return values


class Point:
    """The joint density at one field. `base` is the predictor without the error."""

    def __init__(self, joint: Joint, field: Field, linearised: tuple[Floats, Floats] | None = None) -> None:
        model, hyper = joint.model, joint.hyper
        self.joint, self.x, self.error = joint, field.x, field.error
        self.base, self.jacobian = linearised or model.predictor.linearise(self.x)
        self.eta = self.base + self.error
        self.penalised = model.flat.removed_from(self.x)
        self.pull = model.penalties.penalise(hyper.weights, self.penalised)
        self.value = float(model.likelihood.log_density(self.eta, hyper.family).sum() - self.penalised @ self.pull / 2)
        for node, precision, target in joint.springs:
            gap = self.x.item(node) - target
            self.pull[node] += precision * gap
            self.value -= precision * gap * gap / 2
        if joint.error_precision is not None:
            self.value -= float(joint.error_precision * self.error @ self.error) / 2

    @property
    def rounding(self) -> float:
        """About the error of `value`. It is large where a walk's sd is tiny beside a trend that is not flat."""
        terms = self.joint.prior_precision[self.joint.model.pattern.diagonal] * self.penalised**2
        return EPSILON * float(terms @ terms) ** 0.5


class Expansion:
    """The quadratic model at a point, with H = J'WJ + Q.

    An error of precision tau is eliminated: a row of weight w keeps the share k = tau / (w + tau) of it, and the error
    has conditional variance `spread` = 1 / (w + tau).
    """

    def __init__(self, point: Point) -> None:
        joint, model = point.joint, point.joint.model
        self.point, self.model = point, model
        self.score, self.raw_weight = model.likelihood.derivatives(point.eta, joint.hyper.family)
        self.weight, self.residual = self.raw_weight, self.score
        self.spread: Floats | float = 0.0
        self.kept: Floats | float = 1.0
        self.error_step: Floats | float = 0.0
        self.error_decrement = 0.0
        if (precision := joint.error_precision) is not None:
            self.spread = 1 / (self.raw_weight + precision)
            self.kept = precision * self.spread
            imbalance = self.score - precision * point.error
            self.error_step = imbalance * self.spread
            self.error_decrement = float(imbalance @ self.error_step)
            self.weight, self.residual = self.raw_weight * self.kept, self.score - self.raw_weight * self.error_step
        self.gradient = model.predictor.multiply_transposed(point.jacobian, self.residual) - point.pull
        self.precision = joint.prior_precision.copy()
        model.placed.add_information(point.jacobian, self.weight, self.precision)
        self.factor = model.solver.factor(self.precision, model.spheres.normals(point.x) if model.spheres else None)

    @cached_property
    def hessian(self) -> Floats:
        """The full negative Hessian, H - G. On a sphere it gains the outward pull that the constraint withstands."""
        values = self.precision - self.model.placed.curvature(self.model.predictor, self.residual)
        if spheres := self.model.spheres:
            pull = spheres.totals(spheres.vectors(self.point.x) * self.gradient[spheres.nodes])
            values[self.model.pattern.diagonal[spheres.nodes]] += pull - spheres.floor
        return values

    def solve_full(self, right: Floats, accuracy: float, enough: float = 0.0, hessian: Floats | None = None) -> Floats:
        """(H - G)^-1 right, by conjugate gradients preconditioned with H. It stops short of negative curvature."""
        direction = self.factor.solve(right)
        if self.model.predictor.is_linear and not self.model.spheres:
            return direction
        # Without its part along the constraints' normals, which is large and would cost digits.
        residual, total = self.push(direction), np.zeros_like(direction)
        size = first = float(residual @ direction)
        if first <= enough:
            return direction
        for _ in range(MOST_CONJUGATE_STEPS):
            pushed = self.model.pattern.multiply(self.hessian if hessian is None else hessian, direction)
            curvature = float(direction @ pushed)
            if curvature < 0.02 * size:
                return total + direction
            total += size / curvature * direction
            residual -= size / curvature * pushed
            solved = self.factor.solve(residual)
            size, previous = float(residual @ solved), size
            if size < accuracy**2 * first:
                break
            direction = solved + size / previous * direction
        return total + solved

    def bend(self, second_order: Floats, squares: Floats, force: Floats | float = 0.0) -> Floats:
        """The move that best cancels a second-order change q of the predictor: S (force - J'W q). Takes columns.

        `squares` are those of the first-order move, by which it has left each sphere.
        """
        model, weighted = self.model, (self.weight * second_order.T).T
        if second_order.ndim == 1:
            pull = force - model.predictor.multiply_transposed(self.point.jacobian, weighted)
        else:
            pull = force - self.jacobian_matrix.T @ weighted
        if not model.spheres:
            return self.factor.solve(pull)
        sag = model.spheres.sag(self.point.x, squares)
        return sag + self.factor.solve(pull - self.push(sag))

    def push(self, moves: Floats) -> Floats:
        """H times a vector or columns."""
        pattern = self.model.pattern
        return pattern.multiply(self.precision, moves) if moves.ndim == 1 else pattern.to_matrix(self.precision) @ moves

    @cached_property
    def jacobian_matrix(self) -> sparse.csr_array:
        return self.model.predictor.matrix(self.point.jacobian)


@dataclass(frozen=True)
class Mode:
    """`step` is the Newton step that remains, and `decrement` its squared length in posterior sd."""

    expansion: Expansion
    step: Floats
    decrement: float
    converged: bool
    steps: int


def find_mode(joint: Joint, start: Field, tolerance: float, most_steps: int = MOST_STEPS, rough: float = 0.0) -> Mode:
    """A step whose squared length is below `rough` is taken from H alone, and may be twice too long or too short."""
    model, x = joint.model, joint.model.settled(start.x)
    point = Point(joint, Field(x, start.error))
    for steps in range(1, most_steps + 1):
        expansion = Expansion(point)
        step = expansion.solve_full(expansion.gradient, 0.1, enough=rough)
        decrement = float(expansion.gradient @ step) + expansion.error_decrement
        if decrement < tolerance:
            return Mode(expansion, step, decrement, True, steps)
        better = _search_line(expansion, step, decrement)
        if better is None:
            # Rounding can hide a gain this small, and the step is then a small part of an sd.
            return Mode(expansion, step, decrement, decrement < 0.02, steps)
        point = better
        # A tether ties its node to one side.
        if model.spheres and not model.tethers and (x := model.spheres.upright(point.x)) is not point.x:
            point = Point(joint, Field(x, point.error))
    return Mode(expansion, step, decrement, False, most_steps)


def _search_line(expansion: Expansion, step: Floats, decrement: float) -> Point | None:
    """Backtrack along a parabola that follows the ridge of a product (Transtrum and Sethna, 2012)."""
    point, predictor = expansion.point, expansion.model.predictor
    bend = 0.0 if predictor.is_linear else expansion.bend(predictor.second_order(step[:, None])[:, 0], step**2)
    length = 1.0
    while length > SHORTEST_STEP:
        x = expansion.model.settled(point.x + length * step + length**2 * bend)
        base, jacobian = predictor.linearise(x)
        error = point.error
        if expansion.model.row_effect is not None:
            error = error + length * expansion.error_step - (1 - expansion.kept) * (base - point.base)
        trial = Point(point.joint, Field(x, error), (base, jacobian))
        if trial.value > point.value + 0.1 * length * decrement:
            return trial
        length *= 0.4
    return None
