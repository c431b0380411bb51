"""The coefficients that have a point mass at zero. An inclusion pattern says of each whether it is included."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri

from inlapy.formula.frame import Frame
from inlapy.formula.syntax import Node
from inlapy.latent.levels import label_text
from inlapy.latent.spike import Spike
from inlapy.lgm.probit import Probit, ProbitDraws
from inlapy.lgm.term import Term
from inlapy.support.arrays import Booleans, Floats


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


class Chances(NamedTuple):
    """The state of some chains, with a row for each: every indicator's mean, and each probit's own draws."""

    means: Floats
    probits: list[ProbitDraws]


class Selection:
    """Given their means, the indicators are independent with P(included) = Phi(mean)."""

    def __init__(
        self, terms: Sequence[Term], places: Mapping[str, slice], weights: Mapping[str, slice], frame: Frame
    ) -> None:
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
            self.probits += _probits(term, first, frame)
        self.nodes = np.array([each.node for each in self.indicators], dtype=np.int64)
        self.weights = np.array([each.weight for each in self.indicators], dtype=np.int64)
        self.plain_means = ndtri(np.array([each.probability for each in self.indicators]))

    def __len__(self) -> int:
        return len(self.indicators)

    def first_chances(self, chains: int) -> Chances:
        """Draws from the prior."""
        draws = [probit.prior_draws for probit in self.probits]
        return self._chances(chains, [ProbitDraws(own.means[:chains], own.scores[:chains]) for own in draws])

    def redraw(self, last: Chances, included: Booleans, rng: np.random.Generator) -> Chances:
        """Given each chain's inclusion pattern."""
        pairs = zip(self.probits, last.probits, strict=True)
        draws = [probit.redraw(own, included[:, probit.members], rng) for probit, own in pairs]
        return self._chances(len(included), draws)

    def _chances(self, chains: int, draws: list[ProbitDraws]) -> Chances:
        means = np.tile(self.plain_means, (chains, 1))
        for probit, own in zip(self.probits, draws, strict=True):
            means[:, probit.members] = own.means
        return Chances(means, draws)

    @staticmethod
    def log_chances(included: Booleans, means: Floats) -> Floats:
        return log_ndtr(np.where(included, means, -means))

    def log_prior(self, included: Booleans) -> float:
        """With the probits' means integrated out, by Monte Carlo over fixed draws."""
        chances = self.log_chances(included, self.plain_means)
        for probit in self.probits:
            each = self.log_chances(included[probit.members], probit.prior_draws.means).sum(axis=1)
            chances[probit.members] = (np.logaddexp.reduce(each) - np.log(len(each))) / len(probit.members)
        return float(chances.sum())


def _probits(term: Term, first: int, frame: Frame) -> Iterator[Probit]:
    """A graph or covariates link one coefficient's copies. A beta prior alone also links a column's categories."""
    own = term.prior.selectable
    members = first + np.arange(term.copies * len(own)).reshape(term.copies, -1)
    for coefficient, spike in {each.coefficient: each.spike for each in own}.items():
        alike = members[:, [each.coefficient == coefficient for each in own]]
        if spike.graph is not None or spike.covariates:
            covariates = np.array([_covariate(term, node, frame) for node in spike.covariates])
            adjacency = _adjacency(term, spike)
            yield from (Probit(copies, spike, adjacency, covariates.reshape(-1, term.copies).T) for copies in alike.T)
        elif spike.shapes is not None:
            yield Probit(alike.ravel(), spike, np.zeros((alike.size, alike.size)), np.zeros((alike.size, 0)))


def _covariate(term: Term, node: Node, frame: Frame) -> Floats:
    """Its value in each group, standardised over the groups. Rows that leave it empty are passed over."""
    if term.by is None:
        raise node.error("covariates= in spike() describes the groups of by=, which this term does not have.")
    values = frame.numbers(node, missing_allowed=True)
    groups = term.group_of(frame)
    given = ~np.isnan(values)
    own = np.full(term.copies, np.nan)
    own[groups[given]] = values[given]
    rule = f"The covariate {node.text!r} of spike() must have one value for each {term.by.text!r}"
    frame.require(~np.isnan(own[groups]) & (~given | (values == own[groups])), rule, values)
    if own.min() == own.max():
        raise node.error(f"This covariate is the same for every {term.by.text!r}, so it cannot tell them apart.")
    return (own - own.mean()) / own.std()


def _adjacency(term: Term, spike: Spike) -> Floats:
    if spike.graph is None:
        return np.zeros((term.copies, term.copies))
    if term.by is None:
        raise spike.call.error("A graph in spike() links the groups of by=, which this term does not have.")
    graph = spike.graph.labelled_for(term.groups, term.by.text)
    positions = graph.positions(term.groups)
    if (positions < 0).any():
        raise spike.call.error(f"Every {term.by.text!r} must be a region of the graph. {graph.advice_for(term.groups)}")
    return graph.adjacency[positions][:, positions].toarray()
