"""The log pseudo-determinant of a term's precision on its constrained space, as its weights change."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from inlapy.latent.penalties import ConstrainedPenalties
from inlapy.lgm.term import Term
from inlapy.linalg.constraints import RANK_TOLERANCE, blocks
from inlapy.support.arrays import Floats


class Normaliser:
    """Where `ranks` is known, log|Q| = constant + ranks . log(weights). Otherwise `evaluate` factors Q."""

    def __init__(self, term: Term) -> None:
        self.term, self.penalties = term, term.penalties
        entries = self.penalties.rows == self.penalties.columns
        self.is_diagonal = entries.all() and len(entries) == term.size and not term.constraints.shape[0]
        self.ranks = self._ranks() if term.independent_penalties else None

    @cached_property
    def _space(self) -> tuple[ConstrainedPenalties, float]:
        """What is factored, and what to add to its log determinant.

        A vague coefficient's precision is lost in rounding beside that of the series around it, so the two are
        decoupled. With x = T u and |T| = 1, the rows A become A T, and log|Q| gains log|A T T' A'| - log|A A'|.
        """
        term = self.term
        rows = sparse.vstack([term.constraints, term.flat.T]) if term.flat.shape[1] else term.constraints
        if (decoupled := term.prior.decoupled()) is None:
            return ConstrainedPenalties(self.penalties, rows, term.null_space), 0.0
        penalties = term.of_all_copies(decoupled[0])
        shear = sparse.csr_array(sparse.kron(sparse.eye_array(term.copies), decoupled[1]))
        flat, gain = sparse.csc_array(term.null_space - shear @ term.null_space), 0.0
        for _, nodes, dense in blocks(rows):
            basis = linalg.orth(dense.T, RANK_TOLERANCE).T
            moved = sparse.csr_array(basis) @ (sparse.eye_array(term.size, format="csr") + shear)[nodes]
            gain += np.linalg.slogdet((moved @ moved.T).toarray())[1]
        return ConstrainedPenalties(penalties, rows + rows @ shear, flat), gain

    def _factor(self, weights: Floats) -> tuple[float, Callable[[], Floats]]:
        constrained, gain = self._space
        factor, placed = constrained.factor(weights), constrained.placed
        return factor.log_determinant + gain, lambda: placed.traces(factor.selected_inverse()[placed.positions])

    def _ranks(self) -> Floats | None:
        count = self.penalties.count
        if self.is_diagonal:
            return np.bincount(self.penalties.which, self.penalties.values != 0, count)
        if count == 1:
            return np.array([float(self._space[0].solver.dimension)])
        # A constraint that spans two penalties ties them together, and shares out a dimension between them.
        shares = self._balanced * self.evaluate(self._balanced)[1]()
        return np.round(shares) if np.abs(shares - np.round(shares)).max() < 1e-7 else None

    @cached_property
    def constant(self) -> float:
        if self.ranks is None or not self.ranks.any():
            return 0.0
        if self.is_diagonal:
            return float(np.log(self.penalties.values[self.penalties.values != 0]).sum())
        return self._factor(self._balanced)[0] - float(self.ranks @ np.log(self._balanced))

    @cached_property
    def _balanced(self) -> Floats:
        """Weights that make the penalties equally strong, since a vague one's digits are lost beside the others."""
        largest = np.zeros(self.penalties.count)
        np.maximum.at(largest, self.penalties.which, np.abs(self.penalties.values))
        return 1 / np.where(largest > 0, largest, 1)

    def evaluate(self, weights: Floats) -> tuple[float, Callable[[], Floats]]:
        """log|Q|, and a function for its derivative by each weight, which costs as much again."""
        prior = self.term.prior
        if prior.log_determinant(weights[: prior.penalties.count]) is not None:
            found = list(filter(None, map(prior.log_determinant, weights.reshape(-1, prior.penalties.count))))
            repeats = self.term.copies // len(found)
            slopes = repeats * np.concatenate([slopes for _, slopes in found])
            return repeats * sum(value for value, _ in found), lambda: slopes
        return self._factor(weights)
