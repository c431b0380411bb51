"""A model that has a name, so that its user needs no formula."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

# From a table to the options that it settles, and to notes that say so.
Settler = Callable[[pd.DataFrame], tuple[Mapping[str, Any], list[str]]]


@dataclass(frozen=True)
class NamedModel:
    """A formula with the options of `fit` that go with it. `options` are the arguments that it was made with.

    `prepare` checks a table and returns the one to fit. `group` is the column that tells populations apart.
    An option such as shocks="auto" depends on the table. `settlers` decide those, and `remake` applies them.
    """

    name: str
    formula: str
    family: str = "poisson"
    exposure: str | None = "exposure"
    weights: str | None = None
    group: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    prepare: Callable[[pd.DataFrame], pd.DataFrame] = field(default=pd.DataFrame.copy, repr=False, compare=False)
    settlers: tuple[Settler, ...] = field(default=(), repr=False, compare=False)
    remake: Callable[..., "NamedModel"] | None = field(default=None, repr=False, compare=False)

    def formula_for(self, table: pd.DataFrame) -> tuple[str, list[str]]:
        """The formula for a prepared table, and notes on how that table settled it."""
        settled: dict[str, Any] = {}
        notes: list[str] = []
        for settler in self.settlers:
            options, said = settler(table)
            settled |= options
            notes += said
        if self.remake is None or all(value == self.options[name] for name, value in settled.items()):
            return self.formula, notes
        return self.remake(**{**self.options, **settled}).formula, notes

    @property
    def record(self) -> dict[str, Any]:
        return {"name": self.name, "options": dict(self.options), "group": self.group}
