"""What priors on a graph share: every node of the graph is a level, whether or not it has data."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from inlapy.errors import DataError
from inlapy.formula.frame import Frame
from inlapy.formula.options import computed
from inlapy.formula.syntax import Node
from inlapy.io.graphs.graph import Graph, as_graph
from inlapy.latent.penalties import Penalties, standardised
from inlapy.latent.prior import Context, Prior, indicators
from inlapy.support.arrays import Floats, Integers


class Areal(Prior):
    def __init__(self, call: Node, context: Context) -> None:
        super().__init__(call, context)
        self.index = self.single_index()
        graph = context.graph(call, "graph")
        labels = context.frame.labels(self.index)
        self.graph = (graph if isinstance(graph, Graph) else as_graph(graph)).labelled_for(labels, self.index.text)
        self.regions_with_rows = pd.unique(labels)
        self.levels = (_as_in_table(self.graph, labels),)
        self.degrees = np.asarray(self.graph.adjacency.sum(axis=1), dtype=float).ravel()
        self.components = connected_components(self.graph.adjacency, directed=False)[1]

    def locate(self, frame: Frame) -> Integers:
        labels = frame.labels(self.index)
        codes = np.asarray(self.graph.positions(labels))
        rule = f"Every {self.index.text!r} must be a region of the graph in {self.call.text}"
        try:
            frame.require(codes >= 0, rule, labels)
        except DataError as error:
            raise DataError(f"{error} {self.graph.advice_for(labels)}") from None
        return codes

    def notes(self) -> list[str]:
        return self.graph.notes_for(self.regions_with_rows)

    def linked_components(self) -> Integers:
        """Each node's connected component, with -1 for an island."""
        return np.where(self.degrees > 0, self.components, -1)

    def laplacian(self, island: float) -> Penalties:
        """D - W, with the given diagonal entry for an island."""
        diagonal = sparse.diags_array(np.where(self.degrees > 0, self.degrees, island))
        return Penalties.of(diagonal - self.graph.adjacency)

    def constants(self) -> sparse.csc_array:
        """The null space of the Laplacian whose islands are proper."""
        return sparse.csc_array(indicators(self.linked_components(), self.level_count).T)

    def scales(self) -> Floats:
        return computed(
            self.call, "scale", lambda: standardised(self.laplacian(island=1), self.constants(), self.components)
        )


def _as_in_table(graph: Graph, labels: np.ndarray) -> np.ndarray:
    """The graph's labels, spelled as the table spells them, so that results join back on to it."""
    if labels.dtype.kind == "f":
        try:
            return np.array(graph.labels, dtype=float)
        except ValueError:
            return np.array(graph.labels)
    spelled = np.array(graph.labels, dtype=object)
    distinct = np.unique(labels)
    positions = np.asarray(graph.positions(distinct))
    spelled[positions[positions >= 0]] = distinct[positions >= 0]
    return spelled.astype(str)
