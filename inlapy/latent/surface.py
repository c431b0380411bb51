"""A smooth curve that wanders through time: a spline whose coefficients follow correlated walks."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg, sparse

from inlapy.arrays import Floats, Integers
from inlapy.formula.frame import Frame, tidy_numbers
from inlapy.formula.options import number
from inlapy.formula.syntax import Node
from inlapy.latent.levels import check_level_count
from inlapy.latent.penalties import Penalties
from inlapy.latent.prior import Context, Extension, LinearMap, Prior
from inlapy.latent.series import Series

# A quadratic B-spline has this many pieces at any point.
PIECES = 3


class Surface(Prior, name="surface"):
    """f(x, t) = sum_k B_k(x) u_k(t), with quadratic B-splines B_k that lie `spacing` apart (Eilers and Marx, 1996).

    Each u_k sums to zero over time, and the changes of two of them have correlation exp(-distance / reach). A change
    over a time h is N(0, sd^2 h). With `memory=m` it is h times a slope instead; slopes are N(0, sd^2), with
    correlation exp(-time apart / m). All lengths are in the indices' own units, so that a prior means the same for any
    grouping of them. The levels are the u_k(t), labelled by the middle of B_k.
    """

    options = ("spacing", "reach", "memory")

    def __init__(self, call: Node, context: Context) -> None:
        super().__init__(call, context)
        if len(call.arguments) != 2 or not {"spacing", "reach"} <= call.options.keys():
            raise call.error("Write surface(x, time, spacing=..., reach=...), as in spacing=8, reach=40 for ages.")
        self.spacing, reach = _length(call, "spacing"), _length(call, "reach")
        positions = context.frame.numbers(self.indices[0])
        self.start, span = positions.min(), np.ptp(positions) / self.spacing
        self.path = _Path(replace(call, arguments=call.arguments[1:]), context)
        check_level_count((span + PIECES) * self.path.size, call.text)
        self.intervals = max(1, math.ceil(span - 1e-9))
        self.middles = tidy_numbers(self.start + self.spacing * (np.arange(self.intervals + PIECES - 1) - 0.5))
        self.whitening = _whitening(self.middles, reach)
        self.levels = np.repeat(self.middles, self.path.size), np.tile(self.path.levels[0], len(self.middles))
        self.penalties = Penalties.of(self.whitening.T @ self.whitening).kron(self.path.penalties)

    def null_space(self) -> sparse.csc_array:
        return sparse.csc_array(sparse.kron(sparse.eye_array(len(self.middles)), np.ones((self.path.size, 1))))

    def own_constraints(self) -> sparse.csr_array:
        return sparse.csr_array(self.null_space().T)

    def _splines(self, frame: Frame) -> tuple[Integers, Floats]:
        """Each row's three splines, and how far it lies through their common interval."""
        values = frame.numbers(self.indices[0])
        steps, end = (values - self.start) / self.spacing, self.start + self.spacing * self.intervals
        inside = (steps >= 0) & (steps <= self.intervals + 1e-9)
        frame.require(inside, f"{self.indices[0].text!r} must lie between {self.start:g} and {end:g}", values)
        first = np.minimum(steps.astype(np.int64), self.intervals - 1)
        return first[:, None] + np.arange(PIECES), steps - first

    def loadings(self, frame: Frame) -> Floats:
        through = self._splines(frame)[1]
        return np.column_stack([(1 - through) ** 2 / 2, 0.5 + through * (1 - through), through**2 / 2])

    def locate(self, frame: Frame) -> Integers:
        times = self.path.locate(frame)[:, None]
        return np.where(times >= 0, self._splines(frame)[0] * self.path.size + times, -1)

    def extension(self, frame: Frame) -> Extension:
        """New nodes run over the splines fastest, so that later periods leave earlier draws alone."""
        along, count = self.path.extension(frame), len(self.middles)
        across = linalg.solve_triangular(self.whitening.toarray(), np.eye(count), lower=True)

        def conditional(parameters: Sequence[float]) -> tuple[LinearMap, LinearMap]:
            carry, colour = along.conditional(parameters)

            def carry_all(nodes: Floats) -> Floats:
                by_time = nodes.reshape(count, self.path.size, -1).swapaxes(0, 1)
                return carry(by_time.reshape(self.path.size, -1)).reshape(-1, nodes.shape[1])

            def colour_all(noise: Floats) -> Floats:
                mixed = across @ noise.reshape(along.size, count, -1)
                return colour(mixed.reshape(along.size, -1)).reshape(noise.shape)

            return carry_all, colour_all

        return Extension(along.codes[:, None] * count + self._splines(frame)[0], along.size * count, conditional)


class _Path(Series):
    """The course of one coefficient through time."""

    def __init__(self, call: Node, context: Context) -> None:
        super().__init__(call, context)
        self.memory = _length(call, "memory") if "memory" in call.options else None
        self.assemble()

    def structure(self) -> Penalties:
        times = self.axis.values
        lengths, changes = np.diff(times), sparse.csr_array(np.diff(np.eye(len(times)), axis=0))
        if self.memory is None:
            contrasts = sparse.diags_array(lengths**-0.5) @ changes
        else:
            contrasts = _whitening(times[:-1] + lengths / 2, self.memory) @ sparse.diags_array(1 / lengths) @ changes
        return Penalties.of(contrasts.T @ contrasts)

    def structure_weights(self, values: Sequence[float]) -> tuple[Floats, Floats]:
        return Prior.weights(self, values)


def _whitening(positions: Floats, reach: float) -> sparse.csr_array:
    """The bidiagonal W that makes W x standard normal when x has covariance exp(-distance / reach)."""
    distances = np.diff(positions) / reach
    scales = np.append(1, (-np.expm1(-2 * distances)) ** -0.5)
    return sparse.csr_array(np.diag(scales) - np.diag(np.exp(-distances) * scales[1:], -1))


def _length(call: Node, name: str) -> float:
    value = number(call.options[name], f"{name}=")
    if value <= 0:
        raise call.options[name].error(f"{name}= must be positive.")
    return value
