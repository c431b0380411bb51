"""Interactions as Kronecker products of structures (Knorr-Held, 2000)."""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy import linalg, sparse

from inlapy.formula.frame import Frame
from inlapy.formula.options import check_options
from inlapy.formula.syntax import Node
from inlapy.latent.levels import check_level_count
from inlapy.latent.penalties import ConstrainedPenalties, Penalties
from inlapy.latent.prior import PRIORS, Context, Extension, LinearMap, Prior, with_scale
from inlapy.support.arrays import Floats, Integers

_CONSTRAINTS = ("norm", "sum", "mean", "weights", "orthogonal", "balanced")
WHOLE_TERM_OPTIONS = {"name", "prior", "by", "shared", "correlation", *_CONSTRAINTS}


class Kronecker(Prior, name="kron"):
    """Q = (R_1 x R_2 x ...) / sd^2, constrained away from its whole null space. The last index runs fastest."""

    def __init__(self, call: Node, context: Context) -> None:
        super().__init__(call, context)
        if len(call.arguments) < 2:
            raise call.error("kron() needs at least two terms, as in kron(icar(region, graph=g), rw1(year)).")
        self.factors = [_read_factor(argument, context) for argument in call.arguments]
        self.shape = tuple(factor.size for factor in self.factors)
        check_level_count(math.prod(self.shape), call.text)
        self.indices = tuple(index for factor in self.factors for index in factor.indices)
        codes = np.unravel_index(np.arange(math.prod(self.shape)), self.shape)
        self.levels = tuple(levels[own] for f, own in zip(self.factors, codes, strict=True) for levels in f.levels)
        self.penalties = reduce(Penalties.kron, (factor.penalties for factor in self.factors))
        self.independent_penalties = self.penalties.count == 1
        for position, factor in enumerate(self.factors, 1):
            for name, parameter in list(factor.parameters.items())[1:]:
                self.parameters[f"{name}{position}" if name in self.parameters else name] = parameter

    @property
    def labels(self) -> tuple[np.ndarray, ...]:
        codes = np.unravel_index(np.arange(self.size), self.shape)
        return tuple(labels[own] for f, own in zip(self.factors, codes, strict=True) for labels in f.labels)

    def notes(self) -> list[str]:
        return [note for factor in self.factors for note in factor.notes()]

    def _split(self, values: Sequence[float]) -> list[list[float]]:
        """Each factor's parameters, with an sd of 1."""
        rest = iter(values[1:])
        return [[1.0, *(next(rest) for _ in range(len(factor.parameters) - 1))] for factor in self.factors]

    def weights(self, values: Sequence[float]) -> tuple[Floats, Floats]:
        shape: Floats = np.ones(1)
        slopes: Floats = np.zeros((1, 0))
        for factor, own in zip(self.factors, self._split(values), strict=True):
            weights, changes = factor.weights(own)
            slopes = np.hstack([np.kron(slopes, weights[:, None]), np.kron(shape[:, None], changes[:, 1:])])
            shape = np.kron(shape, weights)
        return with_scale(values[0], shape, slopes)

    def null_space(self) -> sparse.csc_array:
        """Leave out of each factor's share one node per flat direction of the factors before it."""
        before = [_without_pivots(factor.null_space()) for factor in self.factors]
        return sparse.csc_array(self._flat_directions(before))

    def own_constraints(self) -> sparse.csr_array:
        return sparse.csr_array(self._flat_directions([sparse.eye_array(size) for size in self.shape]).T)

    def _flat_directions(self, before: list[sparse.sparray]) -> sparse.sparray:
        after = [sparse.eye_array(size) for size in self.shape]
        parts = [[*before[:at], factor.null_space(), *after[at + 1 :]] for at, factor in enumerate(self.factors)]
        return sparse.hstack([reduce(lambda a, b: sparse.kron(a, b, format="csc"), part) for part in parts])

    def locate(self, frame: Frame) -> Integers:
        codes = np.array([factor.locate(frame) for factor in self.factors])
        return np.where((codes >= 0).all(axis=0), np.ravel_multi_index(tuple(np.maximum(codes, 0)), self.shape), -1)

    def extension(self, frame: Frame) -> Extension:
        """Continue one factor; its innovations have the others' constrained covariance."""
        codes = [factor.locate(frame) for factor in self.factors]
        moving = [at for at, own in enumerate(codes) if (own < 0).any()]
        if len(moving) > 1:
            return super().extension(frame)
        (axis,) = moving
        along = self.factors[axis].extension(frame)
        rest = [at for at in range(len(codes)) if at != axis]
        shape = (along.size, *(self.shape[at] for at in rest))
        nulls = [self.factors[at].null_space() for at in rest]
        others = [ConstrainedPenalties(self.factors[at].penalties, n.T, n) for at, n in zip(rest, nulls, strict=True)]

        def conditional(parameters: Sequence[float]) -> tuple[LinearMap, LinearMap]:
            own = self._split(parameters)
            carry, colour = along.conditional(own[axis])

            def carry_all(nodes: Floats) -> Floats:
                moved = np.moveaxis(nodes.reshape(*self.shape, -1), axis, 0)
                return _along(carry, moved, 0).reshape(-1, nodes.shape[1])

            def colour_all(noise: Floats) -> Floats:
                field = _along(colour, noise.reshape(*shape, -1), 0)
                for place, (at, other) in enumerate(zip(rest, others, strict=True), 1):
                    factor = other.factor(self.factors[at].weights(own[at])[0])
                    field = _along(factor.colour, np.take(field, np.arange(other.solver.normals), place), place)
                return field.reshape(noise.shape)

            return carry_all, colour_all

        located = np.ravel_multi_index((along.codes, *(codes[at] for at in rest)), shape)
        return Extension(np.asarray(located), math.prod(shape), conditional)


def _read_factor(call: Node, context: Context) -> Prior:
    if not call.is_call(*PRIORS):
        raise call.error("The arguments of kron() are terms, such as rw1(year) or icar(region, graph=g).")
    if shared := sorted(set(call.options) & WHOLE_TERM_OPTIONS):
        raise call.error(f"{shared[0]}= belongs to kron() itself, not to one of its factors.")
    check_options(call, PRIORS[call.value].options)
    factor = PRIORS[call.value](call, context)
    if factor.size != factor.level_count or "sd" not in factor.parameters or factor.locate(context.frame).ndim > 1:
        raise call.error(
            "A factor of kron() cannot be a fixed effect, have a trend, or be bym2(), smooth() or surface()."
        )
    return factor


def _without_pivots(null_space: sparse.csc_array) -> sparse.csc_array:
    """The columns of the identity that, with the null space, make a basis."""
    size, nullity = null_space.shape
    pivots = linalg.qr(null_space.toarray().T, mode="r", pivoting=True)[1][:nullity] if nullity else []
    return sparse.eye_array(size, format="csc")[:, np.setdiff1d(np.arange(size), pivots)]


def _along(function: LinearMap, field: Floats, axis: int) -> Floats:
    moved = np.moveaxis(field, axis, 0)
    return np.moveaxis(function(moved.reshape(len(moved), -1)).reshape(-1, *moved.shape[1:]), 0, axis)
