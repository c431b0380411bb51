"""What the text of a call leaves open, as it was settled. A saved fit stores that, so it outlives today's defaults."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np


@dataclass
class Resolved:
    """`defaults` has the options that were not written, as formula text. `computed` has what came from the table.

    Every call in a formula carries one, which `option` and `computed` in options.py fill. While a saved model is
    rebuilt, they take their answers from `saved`.

    `wider` replaces defaults that would swamp the data. `imposed`, in `saved`, overrules even what was written.
    """

    defaults: dict[str, str] = field(default_factory=dict)
    computed: dict[str, np.ndarray] = field(default_factory=dict)
    saved: "Resolved | None" = None
    wider: dict[str, str] = field(default_factory=dict)
    imposed: dict[str, str] = field(default_factory=dict)

    def settle(self, name: str, default: str, formerly: str | None) -> str | None:
        """The text that stands for an option that was not written. None if a saved model does not say."""
        text = self.wider.get(name, default) if self.saved is None else self.saved.defaults.get(name, formerly)
        if text is not None:
            self.defaults[name] = text
        return text


@dataclass(frozen=True)
class Saved:
    """All that a file recorded: the value of each mean(...), and `recall(place, function)` for each call."""

    means: Mapping[str, float]
    recall: Callable[[str, str], Resolved | None]


NOTHING_SAVED = Saved({}, lambda place, function: None)
