"""Interactions of categories and covariates, coded as R codes them (Chambers and Hastie, 1992, chapter 2)."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from inlapy.formula.frame import Frame
from inlapy.formula.options import check_options, computed
from inlapy.formula.syntax import Node
from inlapy.latent.fixed import FixedEffect, category_codes, holds_categories, read_categories
from inlapy.latent.levels import levels_present, match_levels
from inlapy.latent.prior import Context
from inlapy.support.arrays import Floats, Integers


class Variable(NamedTuple):
    text: str
    is_factor: bool


class Interaction(FixedEffect, name="interaction"):
    """a:b:x is the product of the covariates, with a coefficient for each combination of categories that is present.

    A factor leaves out its reference category if the formula also has this term without that factor. So in x + g:x the
    coefficients are differences from the slope of x, and in g:x alone they are the groups' own slopes.
    """

    def __init__(self, call: Node, context: Context) -> None:
        super().__init__(call, context)
        frame, parts = context.frame, call.arguments
        variables = [_variable(part, frame) for part in parts]
        if len(set(variables)) < max(len(parts), 2):
            raise call.error(
                "An interaction needs different columns on either side of ':'. For a square write I(x**2)."
            )
        self.label = ":".join(variable.text for variable in variables)
        factors = [(part, own) for part, own in zip(parts, variables, strict=True) if own.is_factor]
        self.indices = tuple(_column(part) for part, _ in factors)
        self.covariates = tuple(part for part, own in zip(parts, variables, strict=True) if not own.is_factor)
        self.categories = [read_categories(frame, _column(part), _reference(part, context)) for part, _ in factors]
        self.absent = 0
        if not factors:
            return
        before = _terms_before(call, context)
        whole = frozenset(variables)
        contrasted = computed(call, "contrasted", lambda: [_spans(before, whole - {own}) for _, own in factors])
        self.contrasted = contrasted.astype(bool)
        # Were every cell kept beside their common level or slope, only the prior would tell them apart.
        common = frozenset(own for own in variables if not own.is_factor)
        self.drops_first_cell = bool(computed(call, "drops_first_cell", lambda: _spans(before, common)))
        cells = levels_present(frame, self.indices)
        self.absent = math.prod(map(len, self.categories)) - len(cells[0])
        codes = [match_levels((known,), [own]) for known, own in zip(self.categories, cells, strict=True)]
        kept = ~self._is_reference(np.array(codes))
        if not kept.any():
            raise call.error(f"No combination of categories in {self.label} is left to estimate.")
        self._set_levels(*(own[kept] for own in cells))

    @property
    def inputs(self) -> tuple[Node, ...]:
        return (*self.indices, *self.covariates)

    def notes(self) -> list[str]:
        note = f"Combinations of categories without a row, and so without a coefficient: {self.absent:,}."
        return [note] if self.absent else []

    def _is_reference(self, codes: Integers) -> np.ndarray:
        """`codes` has a row for each factor, in which 0 is its reference."""
        first = codes == 0
        return first[self.contrasted].any(axis=0) | (first.all(axis=0) & self.drops_first_cell)

    def _reference_rows(self, frame: Frame) -> np.ndarray:
        pairs = zip(self.indices, self.categories, strict=True)
        return self._is_reference(np.array([category_codes(frame, index, known) for index, known in pairs]))

    def locate(self, frame: Frame) -> Integers:
        if not self.indices:
            return super().locate(frame)
        cells = match_levels(self.levels, [frame.labels(index) for index in self.indices])
        cells[self._reference_rows(frame)] = 0
        frame.require(cells >= 0, f"The categories of {self.label} must be a combination that was fitted")
        return cells

    def loadings(self, frame: Frame) -> Floats:
        product = 1.0 - self._reference_rows(frame) if self.indices else np.ones(len(frame))
        for covariate in self.covariates:
            product = product * frame.numbers(covariate)
        return product


def _column(part: Node) -> Node:
    if not part.is_call("C"):
        return part
    check_options(part, ("reference",))
    if len(part.arguments) != 1:
        raise part.error("C() takes one column.")
    return part.arguments[0]


def _variable(part: Node, frame: Frame) -> Variable:
    return Variable(_column(part).text, part.is_call("C") or holds_categories(frame, part))


def _reference(part: Node, context: Context) -> Node | None:
    """As written here, or else in the factor's main effect."""
    column = _column(part).text
    mains = [call for call in context.fixed if call.is_call("C", "linear") and call.arguments[0].text == column]
    return next((call.options["reference"] for call in (part, *mains) if "reference" in call.options), None)


def _terms_before(own: Node, context: Context) -> list[frozenset[Variable]]:
    """The fixed effects of a lower order, and those of the same order that are written earlier."""
    found = []
    is_earlier = True
    for call in context.fixed:
        is_earlier = is_earlier and call is not own
        if len(call.arguments) < len(own.arguments) + is_earlier:
            if call.is_call("C"):
                found.append(frozenset({Variable(call.arguments[0].text, True)}))
            else:
                found.append(frozenset(_variable(part, context.frame) for part in call.arguments))
    return found


def _spans(terms: Sequence[frozenset[Variable]], margin: frozenset[Variable]) -> bool:
    """Whether some term is this one, or is this one split by further factors."""
    return any(margin <= term and all(own.is_factor for own in term - margin) for term in terms)
