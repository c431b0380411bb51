"""The log pseudo-determinant of a term's precision on its constrained space, as its weights change."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from inlapy.arrays import Floats
from inlapy.latent.penalties import ConstrainedPenalties
from inlapy.model.term import Term


class Normaliser:
    """Where `ranks` is known, log|Q| = constant + ranks . log(weights). Otherwise `evaluate` factors Q."""

    def __init__(self, term: Term) -> None:
        self.term, self.penalties = term, term.penalties
        entries = self.penalties.rows == self.penalties.columns
        self.is_diagonal = entries.all() and len(entries) == term.size and not term.constraints.shape[0]
        self.ranks = self._ranks() if term.prior.independent_penalties else None

    @cached_property
    def constrained(self) -> ConstrainedPenalties:
        term = self.term
        rows = sparse.vstack([term.constraints, term.flat.T]) if term.flat.shape[1] else term.constraints
        return ConstrainedPenalties(self.penalties, rows, term.null_space)

    def _ranks(self) -> Floats | None:
        count = self.penalties.count
        if self.is_diagonal:
            return np.bincount(self.penalties.which, self.penalties.values != 0, count)
        if count == 1:
            return np.array([float(self.constrained.solver.dimension)])
        # A constraint that spans two penalties ties them together, and shares out a dimension between them.
        shares = self.evaluate(np.ones(count))[1]()
        return np.round(shares) if np.abs(shares - np.round(shares)).max() < 1e-7 else None

    @cached_property
    def constant(self) -> float:
        if self.ranks is None or not self.ranks.any():
            return 0.0
        if self.is_diagonal:
            return float(np.log(self.penalties.values[self.penalties.values != 0]).sum())
        return self.constrained.factor(np.ones(self.penalties.count)).log_determinant

    def evaluate(self, weights: Floats) -> tuple[float, Callable[[], Floats]]:
        """log|Q|, and a function for its derivative by each weight, which costs as much again."""
        prior = self.term.prior
        if prior.log_determinant(weights[: prior.penalties.count]) is not None:
            found = list(filter(None, map(prior.log_determinant, weights.reshape(-1, prior.penalties.count))))
            repeats = self.term.copies // len(found)
            slopes = repeats * np.concatenate([slopes for _, slopes in found])
            return repeats * sum(value for value, _ in found), lambda: slopes
        factor, placed = self.constrained.factor(weights), self.constrained.placed
        return factor.log_determinant, lambda: placed.traces(factor.selected_inverse()[placed.positions])
