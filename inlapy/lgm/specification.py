"""Everything that defines a model, apart from its table."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from scipy import sparse

from inlapy.io.graphs.graph import Graph


@dataclass(frozen=True)
class Specification:
    """`exposure` and `weights` name columns. `graphs` also holds the structure matrices of `generic`."""

    formula: str
    family: str = "poisson"
    exposure: str | None = None
    weights: str | None = None
    graphs: Mapping[str, Graph | sparse.csr_array] = field(default_factory=dict)

    @property
    def scaling(self) -> str | None:
        """The column that scales each row: its exposure, or its weight."""
        return self.exposure or self.weights
