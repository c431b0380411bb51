"""Whether a fit can be trusted, and the measurements behind that."""

import math
from dataclasses import dataclass, field
from typing import Any

# The value of a measure that was not taken. It is a float, like the others, and is over no limit.
SKIPPED = math.nan


@dataclass(frozen=True)
class Diagnostics:
    """`method` is the engine that answered. `warnings` say why a fit is not reliable; `notes` only inform.

    `details` holds plain numbers and lists, which docs/method.md explains, and the name of the `factor` in use. The
    self-check's measures that were not taken are NaN, and are named in `details["skipped"]`.
    """

    method: str
    converged: bool
    reliable: bool
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)
    seconds: float = 0.0

    def __post_init__(self) -> None:
        # A NaN in a dict equals only the same object, and a loaded fit's diagnostics should equal the saved ones.
        object.__setattr__(self, "details", _with_skipped(self.details))

    @property
    def min_ess(self) -> float | None:
        """The worst effective sample size, after MCMC."""
        return self.details.get("min_ess")

    @property
    def max_rhat(self) -> float | None:
        return self.details.get("max_rhat")


def _with_skipped(details: dict[str, Any]) -> dict[str, Any]:
    marked = {name: _with_skipped(value) if isinstance(value, dict) else value for name, value in details.items()}
    return marked | dict.fromkeys(details.get("skipped", ()), SKIPPED)
