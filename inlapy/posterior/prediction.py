"""Joint draws of the predictor for any rows, fitted or new."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from inlapy.formula.frame import Frame
from inlapy.inference.approximation import Draws
from inlapy.latent.prior import LinearMap
from inlapy.lgm.model import Model, offsets
from inlapy.lgm.term import Term
from inlapy.posterior.future import needed_columns
from inlapy.support import memory
from inlapy.support.arrays import Floats, Integers
from inlapy.support.parallel import in_threads

# Rows are evaluated in blocks of about this many values.
BLOCK = 1_000_000


@dataclass(frozen=True)
class _Part:
    """A term's draws with its new levels appended: the values, and for a bent product its two moves.

    `loadings` takes each of those to the term's share of every row.
    """

    form: int
    loadings: sparse.csr_array
    layers: list[Floats]


class Prediction:
    """Each term and group has its own random stream, so more rows never change the draws of those before them."""

    def __init__(self, model: Model, draws: Draws, seed: int, rows: pd.DataFrame | None = None) -> None:
        self.model, self.draws, self.seed, self.count = model, draws, seed, draws.nodes.shape[1]
        self.frame = model.frame if rows is None else Frame(rows, model.frame.means)
        self.offsets = offsets(model.formula, self.frame)
        forms = sorted({term.form for term in model.field})
        self.parts = [_joined([self._extend(term) for term in model.field if term.form == form]) for form in forms]

    def _stream(self, term: Term, copy: int = 0) -> np.random.Generator:
        return np.random.default_rng([self.seed, 1 + self.model.terms.index(term), copy])

    def _extend(self, term: Term) -> _Part:
        place, frame = self.model.places[term.name], self.frame
        layers = [self.draws.nodes[place], *(moves[place] for moves in (term.form and self.draws.moves) or ())]
        groups, levels = term.group_of(frame), term.prior.locate(frame).reshape(len(frame), -1)
        codes, new = groups[:, None] * term.prior.size + levels, (levels < 0).any(axis=1)
        if new.any():
            extension = term.prior.extension(Frame(frame.table[new], frame.means))
            codes[new] = term.size + groups[new, None] * extension.size + extension.codes.reshape(new.sum(), -1)
            memory.check(32.0 * term.copies * extension.size * self.count, f"Drawing the new levels of {term.name}")
            normals = self._normals(term, extension.size)
            # Copies that share their hyperparameters share these too.
            conditional = cache(extension.conditional)
            added = [self._continue(term, conditional, copy, layers, noise) for copy, noise in enumerate(normals)]
            layers = [np.vstack(parts) for parts in zip(layers, *added, strict=True)]
        starts = np.arange(0, codes.size + 1, codes.shape[1])
        loadings = sparse.csr_array((term.loadings(frame).ravel(), codes.ravel(), starts), (len(frame), len(layers[0])))
        return _Part(term.form, loadings, layers)

    def _parameters(self, term: Term, copy: int) -> Floats:
        return self.draws.parameters[self.model.hyperparameters.term_parameters[term.name][copy * (not term.shared)]]

    def _normals(self, term: Term, size: int) -> Floats:
        """For the new levels of each copy. The innovations of correlated copies are correlated in the same way."""
        normals = np.array(
            [self._stream(term, copy).standard_normal((size, self.count)) for copy in range(term.copies)]
        )
        return term.correlation.correlate(normals, self._parameters(term, 0)[-1]) if term.correlation else normals

    def _continue(
        self,
        term: Term,
        conditional: Callable[..., tuple[LinearMap, LinearMap]],
        copy: int,
        layers: list[Floats],
        noise: Floats,
    ) -> list[Floats]:
        own = [layer[copy * term.prior.size : (copy + 1) * term.prior.size] for layer in layers]
        own[0] = own[0] - term.shift * term.is_level[: term.prior.size, None]
        drawn = self._parameters(term, copy)[: len(term.prior.parameters)]
        added = [np.empty(noise.shape) for _ in layers]
        for shape, which in _equal_columns(drawn[1:]):
            carry, colour = conditional((1.0, *shape))
            innovations = drawn[0, which] * colour(noise[:, which])
            for target, source in zip(added, own, strict=True):
                target[:, which] = carry(source[:, which]) + innovations
        added[0] += term.shift
        return added

    def base(self, rows: slice | Integers) -> Floats:
        """The predictor without its row effect."""
        known = self.offsets[rows]
        forms: list[list[Any]] = [[known[:, [form]], 0.0, 0.0] for form in range(known.shape[1])]
        for part in self.parts:
            loadings = part.loadings[rows]
            for order, layer in enumerate(part.layers):
                total = loadings @ layer
                total += forms[part.form][order]
                forms[part.form][order] = total
        eta = forms[0][0] if forms[0][0].shape[1] == self.count else np.repeat(forms[0][0], self.count, axis=1)
        for left, right in zip(forms[1::2], forms[2::2], strict=True):
            eta += left[0] * right[0] - left[1] * right[1] + left[2] * right[2]
        return eta

    def blocks(self) -> Iterator[tuple[slice, Floats, Floats | None]]:
        """Blocks of rows, each with the draws of its predictor and of the row effect within that."""
        row_effects = None if self.model.row_effect is None else _RowEffects(self, self.model.row_effect)
        height = max(1, BLOCK // self.count)
        slices = [slice(first, first + height) for first in range(0, len(self.frame), height)]
        for rows, base in zip(slices, in_threads(self.base, slices, len(slices) > 1), strict=True):
            effects = None if row_effects is None else row_effects.draw(rows, base)
            yield rows, base if effects is None else base + effects, effects

    def runs(self, sizes: Iterable[int]) -> Iterator[Floats]:
        """The draws of the predictor for consecutive runs of rows, of these lengths."""
        blocks = self.blocks()
        held: list[Floats] = []
        for size in sizes:
            while sum(map(len, held)) < size:
                held.append(next(blocks)[1])
            joined = np.concatenate(held) if len(held) > 1 else held[0]
            held = [joined[size:]]
            yield joined[:size]


def _equal_columns(values: Floats) -> Iterator[tuple[list[float], Integers | slice]]:
    """Each distinct column, and where it stands. Most terms have no parameter but their sd, and so no rows here."""
    if not len(values):
        yield [], slice(None)
        return
    columns, kinds = np.unique(values, axis=1, return_inverse=True)
    for kind, column in enumerate(columns.T):
        yield column.tolist(), np.flatnonzero(kinds.ravel() == kind)


def _joined(parts: list[_Part]) -> _Part:
    """The terms of one form as one part, whose product passes over the rows' draws only once."""
    loadings = sparse.hstack([part.loadings for part in parts], format="csr")
    layers = [np.ascontiguousarray(np.vstack(own)) for own in zip(*(part.layers for part in parts), strict=True)]
    return _Part(parts[0].form, loadings, layers)


class _RowEffects:
    """A row that has a fitted row's level shares its row effect. Every other level draws a new one."""

    def __init__(self, prediction: Prediction, term: Term) -> None:
        self.prediction, self.term = prediction, term
        model, frame = prediction.model, prediction.frame
        self.groups, levels = term.group_of(frame), term.prior.locate(frame)
        owners = np.full(term.size, -1)
        owners[term.nodes[:, 0]] = np.arange(len(term.nodes))
        self.fitted_rows = np.where(levels >= 0, owners[self.groups * term.prior.size + levels], -1)
        distinct = term.prior.extension(frame)
        self.codes = pd.factorize(self.groups * distinct.size + distinct.codes)[0]
        self.repeated = np.bincount(self.codes)[self.codes] > 1
        self.remembered: dict[int, Floats] = {}
        self.rngs = prediction._stream(term).spawn(2)
        self.fitted = None if self._repeats_fitted_rows() else Prediction(model, prediction.draws, prediction.seed)

    def _repeats_fitted_rows(self) -> bool:
        """Whether each row that shares a fitted row's effect is like it in every column that the predictor reads."""
        model = self.prediction.model
        old = self.fitted_rows >= 0
        ours, theirs = self.prediction.frame.table, model.frame.table
        return all(
            name in ours and np.array_equal(ours[name].to_numpy()[old], theirs[name].to_numpy()[self.fitted_rows[old]])
            for name in needed_columns(model)
        )

    def draw(self, rows: slice, base: Floats) -> Floats:
        fitted_rows, groups = self.fitted_rows[rows], self.groups[rows]
        old = fitted_rows >= 0
        if old.all():
            effects = self._draw_fitted(fitted_rows, base)
        elif not old.any():
            effects = self._draw_new(groups)
        else:
            effects = np.empty(base.shape)
            effects[old] = self._draw_fitted(fitted_rows[old], base[old])
            effects[~old] = self._draw_new(groups[~old])
        for row in np.flatnonzero(self.repeated[rows]):
            effects[row] = self.remembered.setdefault(self.codes[rows][row], effects[row].copy())
        return effects

    def _draw_fitted(self, fitted_rows: Integers, base: Floats) -> Floats:
        theirs = base if self.fitted is None else self.fitted.base(fitted_rows)
        return self.prediction.draws.row_effects(fitted_rows, theirs, self.rngs[0])

    def _draw_new(self, groups: Integers) -> Floats:
        sds = np.array([self.prediction._parameters(self.term, copy)[0] for copy in range(self.term.copies)])
        effects = self.rngs[1].standard_normal((len(groups), self.prediction.count))
        effects *= sds[0] if self.term.shared else sds[groups]
        return effects
