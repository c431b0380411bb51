"""From the unbounded vector theta to everything that depends on it alone."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from inlapy.arrays import Floats, Integers
from inlapy.hyperpriors import Fixed, HyperPrior, Setting
from inlapy.latent.levels import label_text
from inlapy.latent.prior import Prior
from inlapy.model.likelihood import Likelihood
from inlapy.model.normaliser import Normaliser
from inlapy.model.term import Term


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


@dataclass(frozen=True)
class HyperState:
    """`log_density` is the prior of theta plus half of every term's log|Q|, up to `Hyperparameters.constant`.

    `gradient` is that of the prior of theta alone; the normalisers' part is `normaliser_slopes`, by weight.
    """

    theta: Floats
    weights: Floats
    weight_jacobian: Floats
    family: list[float]
    family_jacobian: Floats
    log_density: float
    gradient: Floats
    normaliser_slopes: Floats


class Hyperparameters:
    """`settings` lists every parameter, fixed or not: each term's by group, then the family's."""

    def __init__(self, field: Sequence[Term], error: Term | None, likelihood: Likelihood) -> None:
        terms = [*field, error] if error else field
        labels: list[Label] = []
        self.settings: list[Setting] = []
        self.blocks: list[tuple[Prior, slice, slice]] = []
        self.term_weights: dict[str, slice] = {}
        self.term_settings: dict[str, list[slice]] = {}
        count = 0
        for term in terms:
            prior, self.term_weights[term.name] = term.prior, slice(count, count + term.penalties.count)
            for group in term.parameter_groups:
                own = slice(len(labels), len(labels) + len(prior.parameters))
                self.term_settings.setdefault(term.name, []).append(own)
                self.blocks.append((prior, own, slice(count, count := count + prior.penalties.count)))
                labels += [Label(term.name, group, name) for name in prior.parameters]
                self.settings += prior.parameters.values()
        groups, parameters = [label_text(group) for group in likelihood.groups.tolist()], likelihood.family.parameters
        self.family_settings = slice(len(labels), len(labels) + len(parameters) * len(groups))
        labels += [Label("likelihood", group, name) for name in parameters for group in groups]
        self.settings += [setting for setting in parameters.values() for _ in groups]
        self.free = np.flatnonzero([isinstance(setting, HyperPrior) for setting in self.settings])
        self.labels = [labels[place] for place in self.free]
        self.priors = [setting for setting in self.settings if isinstance(setting, HyperPrior)]
        self.bounds = np.array([prior.bounds for prior in self.priors]).reshape(-1, 2).T
        self.normalisers = {term.name: Normaliser(term) for term in field}
        self.ranks = np.zeros(count)
        for name, normaliser in self.normalisers.items():
            self.ranks[self.term_weights[name]] = 0 if normaliser.ranks is None else normaliser.ranks
        if error:
            groups = error.nodes[:, 0] // error.prior.size * (not error.shared)
            self.ranks[self.term_weights[error.name]] = np.bincount(groups)
        self._ranked = np.flatnonzero(self.ranks)
        self._factored = [(n, self.term_weights[name]) for name, n in self.normalisers.items() if n.ranks is None]

    def __len__(self) -> int:
        return self.bounds.shape[1]

    def with_auxiliary(self, count: int) -> "Hyperparameters":
        """With further entries of theta that have no prior, no label and no effect on the weights."""
        wider = copy.copy(self)
        wider.bounds = np.hstack([self.bounds, np.tile([[-np.inf], [np.inf]], count)])
        return wider

    def without_slabs(self, weights: Integers, counts: Integers) -> "Hyperparameters":
        """With so many nodes fewer counted in the normaliser of each of these weights."""
        fewer = copy.copy(self)
        fewer.ranks = self.ranks - np.bincount(weights, counts, len(self.ranks))
        fewer._ranked = np.flatnonzero(fewer.ranks)
        return fewer

    @property
    def index(self) -> pd.MultiIndex:
        return pd.MultiIndex.from_tuples(self.labels, names=Label._fields)

    @property
    def constant(self) -> float:
        return sum(normaliser.constant for normaliser in self.normalisers.values()) / 2

    def values(self, thetas: Floats) -> Floats:
        """Every setting's value, for each row of `thetas`."""
        columns = iter(thetas.T)
        values = [s.value if isinstance(s, Fixed) else s.value(next(columns)) for s in self.settings]
        return np.array([np.broadcast_to(value, len(thetas)) for value in values]).reshape(-1, len(thetas)).T

    def at(self, theta: Floats) -> HyperState:
        values, slopes, gradient, total = [], [], [], 0.0
        coordinates = iter(theta.tolist())
        for setting in self.settings:
            if isinstance(setting, Fixed):
                values.append(setting.value)
                continue
            coordinate = next(coordinates)
            (value, slope), (density, pull) = setting.value_and_slope(coordinate), setting.log_density(coordinate)
            values.append(value)
            slopes.append(slope)
            gradient.append(pull)
            total += density
        count, family = len(self.ranks), self.family_settings
        weights, jacobian = np.empty(count), np.zeros((count + family.stop - family.start, len(values)))
        for prior, own, places in self.blocks:
            weights[places], jacobian[places, own] = prior.weights(values[own])
        for row, place in enumerate(range(family.start, family.stop), count):
            jacobian[row, place] = 1
        jacobian = jacobian[:, self.free] * slopes
        determinant, by_weight = self._normalise(weights)
        total += determinant / 2
        return HyperState(
            theta, weights, jacobian[:count], values[family], jacobian[count:], total, np.array(gradient), by_weight / 2
        )

    def _normalise(self, weights: Floats) -> tuple[float, Floats]:
        ranks, ranked, slopes = self.ranks[self._ranked], weights[self._ranked], np.zeros(len(weights))
        total, slopes[self._ranked] = float(ranks @ np.log(ranked)), ranks / ranked
        for normaliser, places in self._factored:
            determinant, own = normaliser.evaluate(weights[places])
            slopes[places] += own
            total += determinant
        return total, slopes
