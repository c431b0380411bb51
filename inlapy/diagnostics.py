"""Whether a fit can be trusted, and the measurements behind that."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Diagnostics:
    """`method` is the engine that answered. `warnings` say why a fit is not reliable; `notes` only inform.

    `details` holds plain numbers and lists, which docs/method.md explains.
    """

    method: str
    converged: bool
    reliable: bool
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)
    seconds: float = 0.0

    @property
    def min_ess(self) -> float | None:
        """The worst effective sample size, after MCMC."""
        return self.details.get("min_ess")

    @property
    def max_rhat(self) -> float | None:
        return self.details.get("max_rhat")
