"""From the unbounded vector theta to everything that depends on it alone."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from inlapy.hyperpriors import Fixed, HyperPrior, Parameter
from inlapy.latent.levels import label_text
from inlapy.lgm.likelihood import Likelihood
from inlapy.lgm.normaliser import Normaliser
from inlapy.lgm.term import Term
from inlapy.support.arrays import Floats


class Label(NamedTuple):
    term: str
    group: str
    parameter: str

    @property
    def is_scale(self) -> bool:
        return self.parameter == "sd" or self.parameter.startswith("sd_")

    @property
    def text(self) -> str:
        return " ".join(filter(None, self))


class HyperState:
    """`log_density` is the prior of theta plus half of every term's log|Q|, up to `Hyperparameters.constant`.

    `gradient` is that of the prior of theta alone; the normalisers' part is `normaliser_slopes`, by weight.
    """

    def __init__(self, owner: "Hyperparameters", theta: Floats, ranks: Floats) -> None:
        self.owner = owner
        self._ranks = ranks
        self._ranked = ranks.nonzero()[0]
        self._slopes = []
        self._prior_slopes = []
        values = owner.fixed_values.copy()
        log_prior = 0.0
        for place, prior, coordinate in zip(owner.free_places, owner.priors, theta.tolist(), strict=True):
            values[place], slope = prior.value_and_slope(coordinate)
            density, prior_slope = prior.log_density(coordinate)
            self._slopes.append(slope)
            self._prior_slopes.append(prior_slope)
            log_prior += density
        self._blocks = [term.weights(values[own]) for term, own, _ in owner.blocks]
        self.weights = np.concatenate([own for own, _ in self._blocks])
        self.family = values[owner.family_parameters]
        self._factored = [(places, *normaliser.evaluate(self.weights[places])) for normaliser, places in owner.factored]
        determinant = float(ranks[self._ranked] @ np.log(self.weights[self._ranked]))
        self.log_density = log_prior + (determinant + sum(value for _, value, _ in self._factored)) / 2

    @cached_property
    def gradient(self) -> Floats:
        return np.array(self._prior_slopes)

    @cached_property
    def weight_jacobian(self) -> Floats:
        jacobian = np.zeros((len(self.weights), len(self.owner.parameters)))
        for (_, own, places), (_, slopes) in zip(self.owner.blocks, self._blocks, strict=True):
            jacobian[places, own] = slopes
        return jacobian[:, self.owner.free] * self._slopes

    @cached_property
    def family_jacobian(self) -> Floats:
        places = np.arange(len(self.owner.parameters))[self.owner.family_parameters]
        return (places[:, None] == self.owner.free) * np.array(self._slopes)

    @cached_property
    def normaliser_slopes(self) -> Floats:
        slopes = np.zeros(len(self.weights))
        slopes[self._ranked] = self._ranks[self._ranked] / self.weights[self._ranked]
        for places, _, derivative in self._factored:
            slopes[places] += derivative()
        return slopes / 2


class Hyperparameters:
    """`parameters` lists every parameter, fixed or not: each term's by group, then the family's."""

    def __init__(self, field: Sequence[Term], row_effect: Term | None, likelihood: Likelihood) -> None:
        terms = [*field, row_effect] if row_effect else field
        labels: list[Label] = []
        self.parameters: list[Parameter] = []
        self.blocks: list[tuple[Term, slice, slice]] = []
        self.term_weights: dict[str, slice] = {}
        self.term_parameters: dict[str, list[slice]] = {}
        count = 0
        for term in terms:
            self.term_weights[term.name] = slice(count, count + term.penalties.count)
            in_a_group = term.penalties.count // len(term.parameter_groups)
            for group in term.parameter_groups:
                own = slice(len(labels), len(labels) + len(term.parameters))
                self.term_parameters.setdefault(term.name, []).append(own)
                self.blocks.append((term, own, slice(count, count := count + in_a_group)))
                labels += [Label(term.name, group, name) for name in term.parameters]
                self.parameters += term.parameters.values()
        groups, parameters = [label_text(group) for group in likelihood.groups.tolist()], likelihood.family.parameters
        self.family_parameters = slice(len(labels), len(labels) + len(parameters) * len(groups))
        labels += [Label("likelihood", group, name) for name in parameters for group in groups]
        self.parameters += [parameter for parameter in parameters.values() for _ in groups]
        self.free = np.flatnonzero([isinstance(parameter, HyperPrior) for parameter in self.parameters])
        self.free_places: list[int] = self.free.tolist()
        self.fixed_values = [parameter.value if isinstance(parameter, Fixed) else 0.0 for parameter in self.parameters]
        self.labels = [labels[place] for place in self.free]
        self.priors = [parameter for parameter in self.parameters if isinstance(parameter, HyperPrior)]
        self.bounds = np.array([prior.bounds for prior in self.priors]).reshape(-1, 2).T
        self.normalisers = {term.name: Normaliser(term) for term in field}
        self.ranks = np.zeros(count)
        for name, normaliser in self.normalisers.items():
            self.ranks[self.term_weights[name]] = 0 if normaliser.ranks is None else normaliser.ranks
        if row_effect:
            groups = row_effect.nodes[:, 0] // row_effect.prior.size * (not row_effect.shared)
            self.ranks[self.term_weights[row_effect.name]] = np.bincount(groups)
        self.factored = [(n, self.term_weights[name]) for name, n in self.normalisers.items() if n.ranks is None]

    def __len__(self) -> int:
        return self.bounds.shape[1]

    @property
    def index(self) -> pd.MultiIndex:
        return pd.MultiIndex.from_tuples(self.labels, names=Label._fields)

    @property
    def constant(self) -> float:
        return sum(normaliser.constant for normaliser in self.normalisers.values()) / 2

    def values(self, thetas: Floats) -> Floats:
        """Every parameter's value, for each row of `thetas`. Columns beyond the hyperparameters are ignored."""
        columns = iter(thetas.T)
        values = [s.value if isinstance(s, Fixed) else s.value(next(columns)) for s in self.parameters]
        return np.array([np.broadcast_to(value, len(thetas)) for value in values]).reshape(-1, len(thetas)).T

    def at(self, theta: Floats, ranks: Floats | None = None) -> HyperState:
        """`ranks` replace the model's own as the power of each weight in |Q|."""
        return HyperState(self, theta, self.ranks if ranks is None else ranks)
