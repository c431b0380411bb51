"""For one value of theta, coordinates in which the latent field and the row effects are nearly standard normal."""

from typing import NamedTuple

import numpy as np

from inlapy.inference.gaussian.joint import Field, Joint, Point
from inlapy.inference.gaussian.newton import find_conditional_mode
from inlapy.inference.gaussian.target import Target
from inlapy.lgm.model import Model
from inlapy.support.arrays import Floats

# The centre needs only to be a fixed function of theta that is near the mode, since the sampler is exact wherever it
# is. So Newton's method stops at a large decrement or after a few steps, and takes a short last step from H alone.
CENTRE_DECREMENT = 2.0
MOST_CENTRE_STEPS = 25
SHORT_STEP_DECREMENT = 0.5


class _Evaluation(NamedTuple):
    """`ignored` are the position's parts that move nothing, and `tangents` are for `Coordinates.pull_back`."""

    point: Point
    log_density: float
    ignored: Floats
    tangents: Floats
    correction_gradient: Floats | float


class Whitening:
    """x = centre + B z with B B' = S, and each row effect is its conditional mean plus e / sqrt(w + tau).

    The position (z, e) keeps its meaning as theta changes, which removes the funnel between a scale and its field.
    The parts of z that B ignores, one for each constraint, are standard normal.
    """

    def __init__(self, target: Target, theta: Floats, guess: Field) -> None:
        self.target = target
        self.model = target.model
        self.joint = Joint(target, theta)
        mode = find_conditional_mode(self.joint, guess, CENTRE_DECREMENT, MOST_CENTRE_STEPS, SHORT_STEP_DECREMENT)
        expansion = mode.expansion
        point = expansion.point
        self.factorisations = mode.steps
        self.rounding = point.rounding
        self.factor = expansion.factor
        self.precision = expansion.precision
        self.ignored = expansion.factor.ignored
        self.centre = point.x + mode.step
        self.coordinates = self.model.space.coordinates(point.x)
        # A row effect's conditional mean is `effect_offset` - `absorbed` times the rest of the predictor.
        self.absorbed = 1 - expansion.kept
        self.effect_offset = point.row_effects + expansion.effect_step + self.absorbed * point.base
        self.effect_sd = np.sqrt(expansion.effect_variance)
        self.log_constant = self.joint.log_constant - self.factor.log_determinant / 2
        if self.model.row_effect:
            self.log_constant += float(np.log(self.effect_sd).sum())

    def point(self, position: Floats) -> Point:
        return self._evaluate(position).point

    def log_density(self, position: Floats) -> float:
        """Of theta and the position together, Jacobian included."""
        return self._evaluate(position).log_density

    def density_and_gradient(self, position: Floats) -> tuple[float, Floats]:
        found = self._evaluate(position)
        point = found.point
        size = len(self.ignored)
        gradient = np.empty(len(position))
        score = self.model.likelihood.derivatives(point.eta, self.joint.hyper.family)[0]
        if self.joint.row_effect_precision is not None:
            by_effect = score - self.joint.row_effect_precision * point.row_effects
            gradient[size:] = self.effect_sd * by_effect
            score = score - self.absorbed * by_effect
        by_field = self.target.predictor.multiply_transposed(point.jacobian, score) - point.penalty_gradient
        by_field += found.correction_gradient
        self.coordinates.pull_back(by_field, point.x, found.tangents)
        gradient[:size] = self.factor.colour_transposed(by_field) - self.ignored @ found.ignored
        return found.log_density, gradient

    def position(self, point: Point, rng: np.random.Generator) -> Floats:
        """The inverse of `point`: z = B'H (x - centre), with new values for the parts that B ignores."""
        move = self.coordinates.to_plane(point.x) - self.centre
        white = self.factor.colour_transposed(self.model.pattern.multiply(self.precision, move))
        white += self.ignored @ rng.standard_normal(self.ignored.shape[1])
        if not self.model.row_effect:
            return white
        deviations = point.row_effects - self.effect_offset + self.absorbed * point.base
        return np.concatenate([white, deviations / self.effect_sd])

    def _evaluate(self, position: Floats) -> _Evaluation:
        size = len(self.ignored)
        white = position[:size]
        x, tangents, log_jacobian = self.coordinates.to_space(self.centre + self.factor.colour(white))
        base, jacobian = self.target.predictor.linearise(x)
        row_effects = self.effect_offset - self.absorbed * base
        if self.model.row_effect:
            row_effects += self.effect_sd * position[size:]
        point = Point(self.joint, Field(x, row_effects), (base, jacobian))
        ignored = white @ self.ignored
        correction = self.model.space.sign_correction(x, self.joint.hyper.weights)
        rest = self.log_constant - float(ignored @ ignored) / 2 + (log_jacobian + correction.value)
        return _Evaluation(point, rest + point.value, ignored, tangents, correction.by_field)


def dimension(model: Model) -> int:
    return model.solver.normals + (model.predictor.rows if model.row_effect else 0)
