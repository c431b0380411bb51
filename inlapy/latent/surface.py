"""A smooth curve that wanders through time: a spline whose coefficients follow correlated walks."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg, sparse

from inlapy.formula.frame import Frame, tidy_numbers
from inlapy.formula.options import positive
from inlapy.formula.syntax import Node
from inlapy.latent.levels import read_axis
from inlapy.latent.penalties import Penalties
from inlapy.latent.prior import Context, Extension, LinearMap, Prior
from inlapy.latent.series import Series
from inlapy.latent.splines import Splines, exponential_whitening
from inlapy.support.arrays import Floats, Integers

REQUIRED = ("spacing", "step", "reach")


class Surface(Prior, name="surface"):
    """f(x, t) = sum_k B_k(x) u_k(t), with quadratic B-splines B_k that lie `spacing` apart (Eilers and Marx, 1996).

    Each u_k is straight between knots that lie `step` apart, one of them at the last time, and sums to zero over them.
    Its change over a time h is N(0, sd^2 h). With `memory=m` the change is h times a slope instead; slopes are
    N(0, sd^2), with correlation exp(-time apart / m). The changes of two u_k have correlation exp(-distance / reach).

    With `reversion=r` those changes are added to exp(-h / r) times the level before. u_k is then stationary around
    zero, and has no constraint.

    All lengths are in the indices' own units, so that a prior means the same however they are grouped. The levels are
    the u_k at the knots, labelled by the middle of B_k.
    """

    options = (*REQUIRED, "memory", "reversion")
    may_be_correlated = False

    def __init__(self, call: Node, context: Context) -> None:
        super().__init__(call, context)
        if len(call.arguments) != 2 or not call.options.keys() >= set(REQUIRED):
            raise call.error("Give two indices and three lengths: surface(age, year, spacing=8, step=2, reach=30).")
        self.path = _Path(replace(call, arguments=call.arguments[1:]), context)
        self.splines = Splines(call, context.frame, self.path.size)
        # Nodes run over the splines fastest, so that later times add nodes at the end.
        self.levels = np.tile(self.splines.middles, self.path.size), np.repeat(self.path.levels[0], len(self.splines))
        self.penalties = self.path.penalties.kron(self.splines.penalties)

    def null_space(self) -> sparse.csc_array:
        if self.path.reversion:
            return super().null_space()
        return sparse.csc_array(sparse.kron(np.ones((self.path.size, 1)), sparse.eye_array(len(self.splines))))

    def own_constraints(self) -> sparse.csr_array:
        return sparse.csr_array(self.null_space().T)

    def _nodes(self, frame: Frame, knots: Integers) -> Integers:
        nodes = knots.reshape(-1, 2, 1) * len(self.splines) + self.splines.locate(frame)[:, None]
        return np.maximum(nodes, -1).reshape(len(frame), -1)

    def loadings(self, frame: Frame) -> Floats:
        heights = self.splines.heights(frame)
        along = self.path.steps(frame)[:, None] % 1
        return np.hstack([(1 - along) * heights, along * heights])

    def locate(self, frame: Frame) -> Integers:
        return self._nodes(frame, self.path.locate(frame))

    def extension(self, frame: Frame) -> Extension:
        """A row may lie between a fitted knot and a new one, so the new nodes begin with copies of the fitted."""
        along, count, fitted = self.path.extension(frame), len(self.splines), self.path.size
        across = linalg.solve_triangular(self.splines.whitening.toarray(), np.eye(count), lower=True)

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
        self.step = positive(call.options["step"], "step=")
        self.last = context.frame.numbers(call.arguments[0]).max()
        self.memory, self.reversion = (
            positive(call.options[name], f"{name}=") if name in call.options else None
            for name in ("memory", "reversion")
        )
        super().__init__(call, context)
        self.assemble()

    def _read_axis(self, frame: Frame) -> None:
        """The knots are in the index's own unit, which for dates is the year."""
        self.axis = read_axis(self.call, "index", self._positions(frame), self.call.text)

    @property
    def stride(self) -> float:
        return self.step

    def steps(self, frame: Frame) -> Floats:
        return np.round((frame.numbers(self.index) - self.last) / self.step, 9)

    def _positions(self, frame: Frame) -> Floats:
        steps = self.steps(frame)
        knots = np.column_stack([np.floor(steps), np.ceil(steps)]).ravel()
        return tidy_numbers(self.last + self.step * knots)

    def structure(self) -> Penalties:
        times = self.axis.values
        lengths = np.diff(times)
        kept = np.exp(-lengths / self.reversion) if self.reversion else 1.0
        slopes = sparse.diags_array([-kept / lengths, 1 / lengths], offsets=[0, 1], shape=(len(lengths), len(times)))
        if self.memory is None:
            contrasts = sparse.diags_array(np.sqrt(lengths)) @ slopes
        else:
            contrasts = exponential_whitening(times[:-1] + lengths / 2, self.memory) @ slopes
        if self.reversion:
            contrasts = sparse.vstack([self._stationary_start(self.reversion), contrasts])
        return Penalties.of(contrasts.T @ contrasts)

    def _stationary_start(self, reversion: float) -> sparse.csr_array:
        """The standardised first level, given the first change v = u_1 - a u_0.

        u_0 adds up the earlier changes with weights a^k, and changes have correlation b^k. So in units of a change's
        variance, Cov(u_0, v) = b / (1 - a b) and Var(u_0) = (1 + a b) / ((1 - a^2) (1 - a b)).
        """
        length = self.axis.values[1] - self.axis.values[0]
        a = math.exp(-length / reversion)
        b = math.exp(-length / self.memory) if self.memory else 0.0
        regression = b / (1 - a * b)
        remaining = (1 + a * b) / ((1 - a**2) * (1 - a * b)) - regression**2
        change_variance = length**2 if self.memory else length
        contrast = np.zeros((1, len(self.axis.values)))
        contrast[0, :2] = 1 + a * regression, -regression
        return sparse.csr_array(contrast / math.sqrt(remaining * change_variance))

    def structure_weights(self, values: Sequence[float]) -> tuple[Floats, Floats]:
        return Prior.weights(self, values)
