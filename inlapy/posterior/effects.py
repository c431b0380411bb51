"""Terms as users see them: named effects with labelled levels."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd

from inlapy.errors import InputError, unknown
from inlapy.latent.fixed import FixedEffect
from inlapy.latent.levels import label_text
from inlapy.lgm.model import Model
from inlapy.lgm.term import Term
from inlapy.support.arrays import Integers

Value = TypeVar("Value")


@dataclass(frozen=True)
class Effect:
    """`places` are nodes of the latent field, or rows of the table where the effect is the row effect."""

    term: Term
    places: Integers
    is_row_effect: bool
    labels: dict[str, np.ndarray]

    @cached_property
    def index(self) -> pd.Index:
        columns = [_plain(labels) for labels in self.labels.values()]
        if len(columns) > 1:
            return pd.MultiIndex.from_arrays(columns, names=list(self.labels))
        return pd.Index(columns[0], name=next(iter(self.labels))) if columns else pd.Index([""], name="level")

    @property
    def joined_labels(self) -> list[str]:
        """Joined by |, with a backslash before a literal | or backslash."""
        columns = [[_escaped(label) for label in labels.tolist()] for labels in self.labels.values()]
        return ["|".join(parts) for parts in zip(*columns, strict=True)] or [""]

    def position(self, level: object) -> int:
        if level is None and len(self.places) == 1:
            return 0
        wanted = "|".join(map(_escaped, level if isinstance(level, tuple) else (level,)))
        labels = self.joined_labels
        if wanted not in labels:
            raise InputError(unknown(f"level of {self.term.name}", wanted, labels[:1000]))
        return labels.index(wanted)


def list_effects(model: Model) -> dict[str, Effect]:
    effects = {}
    for term in model.terms:
        prior = term.prior
        if term is model.row_effect:
            rows = np.argsort(term.nodes[:, 0])
            effects[term.name] = Effect(term, rows, True, _labels(term, term.nodes[rows, 0]))
            continue
        first, nodes = model.places[term.name].start, np.flatnonzero(term.is_level)
        effects[term.name] = Effect(term, first + nodes, False, _labels(term, nodes))
        for place, name in enumerate(prior.coefficients, prior.level_count):
            nodes = place + prior.size * np.arange(term.copies)
            groups = {term.by.text: term.groups} if term.by else {}
            effects[f"{term.name}.{name}"] = Effect(term, first + nodes, False, groups)
    return effects


def _labels(term: Term, nodes: Integers) -> dict[str, np.ndarray]:
    groups, levels = np.divmod(nodes, term.prior.size)
    labels = {term.by.text: term.groups[groups]} if term.by else {}
    if isinstance(term.prior, FixedEffect) and not term.prior.indices:
        return labels
    for name, values in zip(term.prior.level_names, term.prior.labels, strict=True):
        labels[f"{name} (level)" if name in labels else name] = values[levels]
    return labels


def _plain(labels: np.ndarray) -> np.ndarray:
    whole = labels.dtype.kind == "f" and (labels == np.round(labels)).all() and np.abs(labels).max() < 2**53
    return labels.astype(np.int64) if whole else labels


def _escaped(label: object) -> str:
    return label_text(label).replace("\\", "\\\\").replace("|", "\\|")


class ByEffect(Mapping[str, Value]):
    """A value for each effect, computed when it is first read."""

    def __init__(self, effects: dict[str, Effect], compute: Callable[[Effect], Value]) -> None:
        self._effects, self._compute = effects, compute
        self._computed: dict[str, Value] = {}

    def __getitem__(self, name: str) -> Value:
        if name not in self._effects:
            raise KeyError(unknown("term", name, self._effects))
        if name not in self._computed:
            self._computed[name] = self._compute(self._effects[name])
        return self._computed[name]

    def __contains__(self, name: object) -> bool:
        return name in self._effects

    def __iter__(self) -> Iterator[str]:
        return iter(self._effects)

    def __len__(self) -> int:
        return len(self._effects)

    def __repr__(self) -> str:
        return f"<{', '.join(self._effects)}>"
