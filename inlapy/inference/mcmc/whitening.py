"""For one value of theta, coordinates in which the latent field and the rows' errors are nearly standard normal."""

import numpy as np

from inlapy.inference.gaussian.newton import Field, Joint, Point, find_mode
from inlapy.inference.mcmc.stereographic import Stereographic
from inlapy.lgm.model import Model
from inlapy.support.arrays import Floats

# The centre needs only to be a fixed function of theta that is near the mode. The sampler is exact wherever it is.
TOLERANCE = 2.0
MOST_STEPS = 25


class Whitening:
    """x = centre + B z with B B' = S, and each row's error is its conditional mean plus u / sqrt(w + tau).

    The position (z, u) keeps its meaning as theta changes, which removes the funnel between a scale and its field.
    The parts of z that B ignores, one for each constraint, are standard normal.
    """

    def __init__(self, model: Model, theta: Floats, guess: Field) -> None:
        self.model, self.joint = model, Joint(model, model.hyperparameters.at(theta))
        mode = find_mode(self.joint, guess, TOLERANCE, MOST_STEPS, TOLERANCE / 4)
        expansion, self.factorisations = mode.expansion, mode.steps
        self.rounding = expansion.point.rounding
        self.factor, self.precision, self.ignored = expansion.factor, expansion.precision, expansion.factor.ignored
        self.centre = expansion.point.x + mode.step
        self.chart = Stereographic(model.spheres, expansion.point.x) if model.spheres else None
        self.absorbed, self.error_sd = 1 - expansion.kept, np.sqrt(expansion.spread)
        self.error_offset = expansion.point.error + expansion.error_step + self.absorbed * expansion.point.base
        self.log_constant = self.joint.log_constant - self.factor.log_determinant / 2
        if model.row_effect is not None:
            self.log_constant += float(np.log(self.error_sd).sum())

    def point(self, position: Floats) -> Point:
        return self._evaluate(position)[0]

    def log_density(self, position: Floats) -> float:
        """Of theta and the position together, Jacobian included."""
        return self._evaluate(position)[1]

    def _evaluate(self, position: Floats) -> tuple[Point, float, Floats, Floats]:
        model, split = self.model, len(self.ignored)
        x = tangents = self.centre + self.factor.colour(position[:split])
        idle = position[:split] @ self.ignored
        value = self.log_constant - float(idle @ idle) / 2
        if self.chart:
            x, tangents, log_jacobian = self.chart.project(x)
            value += log_jacobian + self.chart.spheres.fold(x, self.joint.hyper.weights)[0]
        base, jacobian = model.predictor.linearise(x)
        error = self.error_offset - self.absorbed * base
        if model.row_effect is not None:
            error += self.error_sd * position[split:]
        point = Point(self.joint, Field(x, error), (base, jacobian))
        return point, value + point.value, idle, tangents

    def density_and_gradient(self, position: Floats) -> tuple[float, Floats]:
        model, split, (point, value, idle, tangents) = self.model, len(self.ignored), self._evaluate(position)
        score, gradient = model.likelihood.derivatives(point.eta, self.joint.hyper.family)[0], np.empty(len(position))
        if self.joint.error_precision is not None:
            by_error = score - self.joint.error_precision * point.error
            score, gradient[split:] = score - self.absorbed * by_error, self.error_sd * by_error
        by_field = model.predictor.multiply_transposed(point.jacobian, score) - point.pull
        if self.chart:
            by_field += self.chart.spheres.fold(point.x, self.joint.hyper.weights)[1]
            self.chart.pull_back(by_field, point.x, tangents)
        gradient[:split] = self.factor.colour_transposed(by_field) - self.ignored @ idle
        return value, gradient

    def position(self, point: Point, rng: np.random.Generator) -> Floats:
        """The inverse of `point`, with new values for the parts that it ignores."""
        move = (self.chart.unproject(point.x) if self.chart else point.x) - self.centre
        white = self.factor.colour_transposed(self.model.pattern.multiply(self.precision, move))
        white += self.ignored @ rng.standard_normal(self.ignored.shape[1])
        if self.model.row_effect is None:
            return white
        return np.concatenate([white, (point.error - self.error_offset + self.absorbed * point.base) / self.error_sd])


def dimension(model: Model) -> int:
    return model.solver.normals + (model.predictor.rows if model.row_effect else 0)
