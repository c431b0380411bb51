"""For one value of theta, coordinates in which the latent field and the rows' errors are nearly standard normal."""

import numpy as np

from inlapy.arrays import Floats
from inlapy.laplace.newton import Field, Joint, Point, find_mode
from inlapy.model.model import Model

# The centre needs only to be a fixed function of theta that is near the mode. The sampler is exact wherever it is.
TOLERANCE = 2.0
MOST_STEPS = 25


class Whitening:
    """x = centre + B z with B B' = S, and each row's error is its conditional mean plus u / sqrt(w + tau).

    The position (z, u) keeps its meaning as theta changes, which removes the funnel between a scale and its field.
    The parts of z that B ignores, one for each constraint, are standard normal.
    """

    def __init__(self, model: Model, theta: Floats, guess: Field) -> None:
        self.model, self.theta = model, theta
        self.joint = Joint(model, model.hyperparameters.at(theta))
        mode = find_mode(self.joint, guess, TOLERANCE, MOST_STEPS)
        expansion, self.factorisations = mode.expansion, mode.steps
        self.factor, self.centre = expansion.factor, expansion.point.x + mode.step
        self.ignored = self.factor.ignored
        self.precision = expansion.precision
        self.absorbed, self.error_sd = 1 - expansion.kept, np.sqrt(expansion.spread)
        self.error_offset = expansion.point.error + expansion.error_step + self.absorbed * expansion.point.base
        self.log_constant = self.joint.hyper.log_density - self.factor.log_determinant / 2
        if model.error is not None:
            self.log_constant += float(np.log(self.error_sd).sum())

    def point(self, position: Floats) -> Point:
        model, split = self.model, self.model.solver.normals
        x = self.centre + self.factor.colour(position[:split])
        base, jacobian = model.predictor.linearise(x)
        error = self.error_offset - self.absorbed * base
        if model.error is not None:
            error += self.error_sd * position[split:]
        return Point(self.joint, Field(x, error), (base, jacobian))

    def position(self, point: Point, rng: np.random.Generator) -> Floats:
        """The inverse of `point`, with new values for the parts that it ignores."""
        white = self.factor.colour_transposed(self.model.pattern.multiply(self.precision, point.x - self.centre))
        white += self.ignored @ rng.standard_normal(self.ignored.shape[1])
        if self.model.error is None:
            return white
        return np.concatenate([white, (point.error - self.error_offset + self.absorbed * point.base) / self.error_sd])

    def log_density(self, position: Floats) -> float:
        """Of theta and the position together, Jacobian included."""
        idle = position[: len(self.ignored)] @ self.ignored
        return self.log_constant + self.point(position).value - float(idle @ idle) / 2

    def density_and_gradient(self, position: Floats) -> tuple[float, Floats]:
        model, point, split = self.model, self.point(position), len(self.ignored)
        score, gradient = model.likelihood.derivatives(point.eta, self.joint.hyper.family)[0], np.empty(len(position))
        if self.joint.error_precision is not None:
            by_error = score - self.joint.error_precision * point.error
            score, gradient[split:] = score - self.absorbed * by_error, self.error_sd * by_error
        by_field = model.predictor.multiply_transposed(point.jacobian, score) - point.pull
        idle = position[:split] @ self.ignored
        gradient[:split] = self.factor.colour_transposed(by_field) - self.ignored @ idle
        return self.log_constant + point.value - float(idle @ idle) / 2, gradient


def dimension(model: Model) -> int:
    return model.solver.normals + (model.predictor.rows if model.error else 0)
