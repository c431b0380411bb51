"""A smooth curve that wanders through time: a spline whose coefficients follow correlated walks."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg, sparse

from inlapy.formula.frame import Frame, tidy_numbers
from inlapy.formula.options import number
from inlapy.formula.syntax import Node
from inlapy.latent.levels import check_level_count
from inlapy.latent.penalties import Penalties
from inlapy.latent.prior import Context, Extension, LinearMap, Prior
from inlapy.latent.series import Series
from inlapy.support.arrays import Floats, Integers

# A quadratic B-spline has this many pieces at any point.
PIECES = 3
REQUIRED = ("spacing", "step", "reach")


class Surface(Prior, name="surface"):
    """f(x, t) = sum_k B_k(x) u_k(t), with quadratic B-splines B_k that lie `spacing` apart (Eilers and Marx, 1996).

    Each u_k is straight between knots that lie `step` apart, one of them at the last time, and sums to zero over them.
    Its change over a time h is N(0, sd^2 h). With `memory=m` the change is h times a slope instead; slopes are
    N(0, sd^2), with correlation exp(-time apart / m). The changes of two u_k have correlation exp(-distance / reach).

    All lengths are in the indices' own units, so that a prior means the same however they are grouped. The levels are
    the u_k at the knots, labelled by the middle of B_k.
    """

    options = (*REQUIRED, "memory")

    def __init__(self, call: Node, context: Context) -> None:
        super().__init__(call, context)
        if len(call.arguments) != 2 or not call.options.keys() >= set(REQUIRED):
            raise call.error("Give two indices and three lengths: surface(age, year, spacing=8, step=2, reach=30).")
        self.spacing, reach = _length(call, "spacing"), _length(call, "reach")
        positions = context.frame.numbers(self.indices[0])
        self.start, span = positions.min(), np.ptp(positions) / self.spacing
        self.path = _Path(replace(call, arguments=call.arguments[1:]), context)
        check_level_count((span + PIECES) * self.path.size, call.text)
        self.intervals = max(1, math.ceil(span - 1e-9))
        self.middles = tidy_numbers(self.start + self.spacing * (np.arange(self.intervals + PIECES - 1) - 0.5))
        self.whitening = _whitening(self.middles, reach)
        # Nodes run over the splines fastest, so that later times add nodes at the end.
        self.levels = np.tile(self.middles, self.path.size), np.repeat(self.path.levels[0], len(self.middles))
        self.penalties = self.path.penalties.kron(Penalties.of(self.whitening.T @ self.whitening))

    def null_space(self) -> sparse.csc_array:
        return sparse.csc_array(sparse.kron(np.ones((self.path.size, 1)), sparse.eye_array(len(self.middles))))

    def own_constraints(self) -> sparse.csr_array:
        return sparse.csr_array(self.null_space().T)

    def _splines(self, frame: Frame) -> tuple[Integers, Floats]:
        """Each row's three splines, and how far it lies through their common interval."""
        values = frame.numbers(self.indices[0])
        steps, end = (values - self.start) / self.spacing, self.start + self.spacing * self.intervals
        inside = (steps >= 0) & (steps <= self.intervals + 1e-9)
        rule = f"For a surface(), {self.indices[0].text!r} must lie between {self.start:g} and {end:g}"
        frame.require(inside, rule, values)
        first = np.minimum(steps.astype(np.int64), self.intervals - 1)
        return first[:, None] + np.arange(PIECES), steps - first

    def _nodes(self, frame: Frame, knots: Integers) -> Integers:
        nodes = knots.reshape(-1, 2, 1) * len(self.middles) + self._splines(frame)[0][:, None]
        return np.maximum(nodes, -1).reshape(len(frame), -1)

    def loadings(self, frame: Frame) -> Floats:
        through, along = self._splines(frame)[1], self.path.steps(frame) % 1
        heights = np.column_stack([(1 - through) ** 2 / 2, 0.5 + through * (1 - through), through**2 / 2])
        return np.hstack([(1 - along)[:, None] * heights, along[:, None] * heights])

    def locate(self, frame: Frame) -> Integers:
        return self._nodes(frame, self.path.locate(frame))

    def extension(self, frame: Frame) -> Extension:
        """A row may lie between a fitted knot and a new one, so the new nodes begin with copies of the fitted."""
        along, count, fitted = self.path.extension(frame), len(self.middles), self.path.size
        across = linalg.solve_triangular(self.whitening.toarray(), np.eye(count), lower=True)

        def conditional(parameters: Sequence[float]) -> tuple[LinearMap, LinearMap]:
            carry, colour = along.conditional(parameters)

            def carry_all(nodes: Floats) -> Floats:
                return np.vstack([nodes, carry(nodes.reshape(fitted, -1)).reshape(-1, nodes.shape[1])])

            def colour_all(noise: Floats) -> Floats:
                mixed = across @ noise[self.size :].reshape(along.size, count, -1)
                new = colour(mixed.reshape(along.size, -1)).reshape(-1, noise.shape[1])
                return np.vstack([np.zeros((self.size, noise.shape[1])), new])

            return carry_all, colour_all

        knots = np.where(along.codes >= 0, fitted + along.codes, self.path.locate(frame))
        return Extension(self._nodes(frame, knots), (fitted + along.size) * count, conditional)


class _Path(Series):
    """The course of one coefficient through time. Its levels are the knots, and each row has two of them."""

    def __init__(self, call: Node, context: Context) -> None:
        self.step, self.last = _length(call, "step"), context.frame.numbers(call.arguments[0]).max()
        self.memory = _length(call, "memory") if "memory" in call.options else None
        super().__init__(call, context)
        self.assemble()

    def steps(self, frame: Frame) -> Floats:
        return np.round((frame.numbers(self.index) - self.last) / self.step, 9)

    def _positions(self, frame: Frame) -> Floats:
        steps = self.steps(frame)
        return tidy_numbers(self.last + self.step * np.column_stack([np.floor(steps), np.ceil(steps)]).ravel())

    def structure(self) -> Penalties:
        times = self.axis.values
        lengths = np.diff(times)
        slopes = sparse.diags_array([-1 / lengths, 1 / lengths], offsets=[0, 1], shape=(len(lengths), len(times)))
        if self.memory is None:
            contrasts = sparse.diags_array(np.sqrt(lengths)) @ slopes
        else:
            contrasts = _whitening(times[:-1] + lengths / 2, self.memory) @ slopes
        return Penalties.of(contrasts.T @ contrasts)

    def structure_weights(self, values: Sequence[float]) -> tuple[Floats, Floats]:
        return Prior.weights(self, values)


def _whitening(positions: Floats, reach: float) -> sparse.csr_array:
    """The bidiagonal W that makes W x standard normal when x has covariance exp(-distance / reach)."""
    distances = np.diff(positions) / reach
    scales = np.append(1, (-np.expm1(-2 * distances)) ** -0.5)
    return sparse.csr_array(sparse.diags_array([scales, -np.exp(-distances) * scales[1:]], offsets=[0, -1]))


def _length(call: Node, name: str) -> float:
    value = number(call.options[name], f"{name}=")
    if not 1e-100 < value < 1e100:
        raise call.options[name].error(f"{name}= must be positive.")
    return value
