"""A model that has a name, so that its user needs no formula."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class NamedModel:
    """A formula with the options of `fit` that go with it. `options` are the arguments that it was made with.

    `prepare` checks a table and returns the one to fit. `group` is the column that tells populations apart.
    """

    name: str
    formula: str
    family: str = "poisson"
    exposure: str | None = "exposure"
    weights: str | None = None
    group: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    prepare: Callable[[pd.DataFrame], pd.DataFrame] = field(default=pd.DataFrame.copy, repr=False, compare=False)

    @property
    def record(self) -> dict[str, Any]:
        return {"name": self.name, "options": dict(self.options), "group": self.group}
