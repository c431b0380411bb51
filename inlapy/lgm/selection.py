"""The coefficients that have a point mass at zero. An inclusion pattern says of each whether it is included."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from inlapy.latent.levels import label_text
from inlapy.latent.spike import Spike
from inlapy.lgm.term import Term
from inlapy.support.arrays import Booleans, Floats, Integers
from inlapy.support.numerics import TINY

PRIOR_DRAWS = 20_000
_DEPENDENCES = (np.arange(200) + 0.5) / 200


class Probit:
    """Included where m + e > 0, with e standard normal and m ~ N(offset, (I - tau W)^-1) (Liu et al., equations 8-9).

    tau is uniform over its valid range, on a fine grid. An island is included with exactly the stated probability.
    """

    def __init__(self, members: Integers, adjacency: Floats, probability: float) -> None:
        self.members, self.offset = members, math.sqrt(2) * float(ndtri(probability))
        values, self.vectors = np.linalg.eigh(adjacency)
        low, high = (1 / values[0], 1 / values[-1]) if adjacency.any() else (0.0, 0.0)
        self.precisions = 1 - np.outer(low + (high - low) * _DEPENDENCES, values)
        self.log_roots = np.log(self.precisions).sum(axis=1) / 2

    @cached_property
    def prior_means(self) -> Floats:
        rng = np.random.default_rng(0)
        precisions = np.resize(self.precisions, (PRIOR_DRAWS // 2, self.precisions.shape[1]))
        half = rng.standard_normal(precisions.shape) / np.sqrt(precisions) @ self.vectors.T
        return self.offset + np.concatenate([half, -half])

    def redraw(self, means: Floats, included: Booleans, rng: np.random.Generator) -> Floats:
        """One Gibbs sweep after Albert and Chib (1993), with m integrated out of the draw of tau."""
        signs = np.where(included, 1.0, -1.0)
        latent = means - signs * ndtri(np.maximum(rng.random(len(means)) * ndtr(signs * means), TINY))
        rotated, shrunk = (latent - self.offset) @ self.vectors, 1 + self.precisions
        fits = self.log_roots - (np.log(shrunk) + rotated**2 * self.precisions / shrunk).sum(axis=1) / 2
        precision = shrunk[(fits + rng.gumbel(size=len(fits))).argmax()]
        return self.offset + self.vectors @ (rotated / precision + rng.standard_normal(len(means)) / np.sqrt(precision))


@dataclass(frozen=True)
class Indicator:
    """`group` is the label of the term's copy, and `level` that of the coefficient in results."""

    term: str
    group: str
    level: str
    coefficient: str
    node: int
    weight: int
    probability: float


class Selection:
    """Given `means`, the indicators are independent with P(included) = Phi(mean)."""

    def __init__(self, terms: Sequence[Term], places: Mapping[str, slice], weights: Mapping[str, slice]) -> None:
        self.indicators: list[Indicator] = []
        self.probits: list[Probit] = []
        for term in (term for term in terms if term.prior.selectable):
            own, first = term.prior.selectable, len(self.indicators)
            for copy, group in enumerate(map(label_text, term.groups.tolist())):
                for each in own:
                    node = places[term.name].start + copy * term.prior.size + each.node
                    weight = weights[term.name].start + copy * (not term.shared) * term.prior.penalties.count
                    level = (
                        label_text(term.prior.levels[0][each.node].item()) if each.node < term.prior.level_count else ""
                    )
                    label = "|".join(filter(None, (group, level)))
                    self.indicators.append(
                        Indicator(
                            term.name,
                            group,
                            label,
                            each.coefficient,
                            node,
                            weight + each.penalty,
                            each.spike.probability,
                        )
                    )
            for place, each in enumerate(own):
                if each.spike.graph is not None:
                    members = first + place + len(own) * np.arange(term.copies)
                    self.probits.append(Probit(members, _adjacency(term, each.spike), each.spike.probability))
        self.nodes = np.array([each.node for each in self.indicators], dtype=np.int64)
        self.weights = np.array([each.weight for each in self.indicators], dtype=np.int64)
        self.first_means = ndtri(np.array([each.probability for each in self.indicators]))

    def __len__(self) -> int:
        return len(self.indicators)

    def redraw(self, means: Floats, included: Booleans, rng: np.random.Generator) -> Floats:
        means = means.copy()
        for probit in self.probits:
            means[probit.members] = probit.redraw(means[probit.members], included[probit.members], rng)
        return means

    @staticmethod
    def log_chances(included: Booleans, means: Floats) -> Floats:
        return log_ndtr(np.where(included, means, -means))

    def log_prior(self, included: Booleans) -> float:
        """With the probits' fields integrated out, by Monte Carlo over fixed draws."""
        chances = self.log_chances(included, self.first_means)
        for probit in self.probits:
            each = self.log_chances(included[probit.members], probit.prior_means).sum(axis=1)
            chances[probit.members] = (np.logaddexp.reduce(each) - np.log(len(each))) / len(probit.members)
        return float(chances.sum())


def _adjacency(term: Term, spike: Spike) -> Floats:
    assert spike.graph is not None
    if term.by is None:
        raise spike.call.error("A graph in spike() links the groups of by=, which this term does not have.")
    graph = spike.graph.labelled_for(term.groups, term.by.text)
    positions = graph.positions(term.groups)
    if (positions < 0).any():
        raise spike.call.error(f"Every {term.by.text!r} must be a region of the graph. {graph.advice_for(term.groups)}")
    return graph.adjacency[positions][:, positions].toarray()
