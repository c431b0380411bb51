"""What every engine hands back: marginals, and joint draws."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from inlapy.inference.marginals import Marginals
from inlapy.lgm.model import Model
from inlapy.support.arrays import Booleans, Floats, Integers

# From some fitted rows and the draws of their predictor without the row effects, to the draws of those effects.
# It is given the first columns of the draws, or all of them.
RowEffectDraws = Callable[[Integers, Floats, np.random.Generator], Floats]


@dataclass(frozen=True)
class Draws:
    """A column for each draw: of every parameter, fixed or not, and of every reported node.

    A Gaussian draw is bent along the ridge of each product, to second order. `moves` then holds its whole move from
    the mode and the first-order part of that, so that the product can be cut at the same order.
    """

    parameters: Floats
    nodes: Floats
    row_effects: RowEffectDraws
    moves: tuple[Floats, Floats] | None = None

    def first(self, count: int) -> "Draws":
        """The draws come in random order, so the first are a fair sample."""
        moves = self.moves and (self.moves[0][:, :count], self.moves[1][:, :count])
        return Draws(self.parameters[:, :count], self.nodes[:, :count], self.row_effects, moves)


class Approximation(Protocol):
    @property
    def model(self) -> Model: ...

    @property
    def nodes(self) -> Marginals: ...

    @property
    def rows(self) -> Marginals:
        """Of the predictor, with the row effects."""

    @property
    def row_effects(self) -> Marginals: ...

    @property
    def parameters(self) -> Marginals:
        """Of every parameter, fixed or not, on the scale that users see."""

    @property
    def inclusion_patterns(self) -> tuple[Booleans, Floats]:
        """A weighted sample of which selectable coefficients are included."""

    def given(self, included: Booleans) -> "Approximation":
        """The posterior under one inclusion pattern."""

    def draw(self, count: int, rng: np.random.Generator) -> Draws: ...

    def row_draws(self, rows: slice, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Draws of the predictor that need not be joint across rows, and of the parameters that go with them."""

    def quadrature(self) -> Iterator[tuple[float, Floats, Floats]]:
        """Weights, predictors and parameters whose weighted sums give each row's posterior expectations."""
