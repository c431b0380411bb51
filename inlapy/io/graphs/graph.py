"""A neighbourhood graph with labelled nodes, and the forms in which users give one."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from inlapy.errors import DataError, listing
from inlapy.io.files.content import PathLike
from inlapy.io.graphs.files import read_links
from inlapy.io.graphs.links import Links, edge_columns, links_of_edges, links_of_matrix, require_square
from inlapy.io.labels.codes import as_code, code_key, in_order, match_codes
from inlapy.support.arrays import Integers


@dataclass(frozen=True, eq=False)
class Graph:
    """`adjacency` is symmetric with a zero diagonal. Unless `labelled`, the labels only number its rows."""

    labels: tuple[str, ...]
    adjacency: sparse.csr_array
    labelled: bool = True

    def __len__(self) -> int:
        return len(self.labels)

    def __repr__(self) -> str:
        return f"Graph({len(self):,} regions, {self.adjacency.nnz // 2:,} edges)"

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Graph)
            and (self.labels, self.labelled) == (other.labels, other.labelled)
            and (self.adjacency != other.adjacency).nnz == 0
        )

    def __hash__(self) -> int:
        return hash(self.labels)

    def positions(self, values: np.ndarray) -> Integers:
        """The node of each value, or -1. 5, 5.0, '5' and '05' are one label unless the graph tells them apart."""
        codes, distinct = pd.factorize(np.asarray(values))
        return np.array([*match_codes([as_code(value) for value in distinct], self.labels), -1])[codes]

    def labelled_for(self, values: np.ndarray) -> "Graph":
        """Label bare rows by the table's values: its n sorted values, or else 0..n-1 or 1..n."""
        if self.labelled:
            return self
        size = len(self)
        present = in_order({as_code(value) for value in pd.unique(np.asarray(values))} - {""})
        if len(present) == size:
            return Graph(tuple(present), self.adjacency)
        keys = {code_key(label) for label in present}
        numberings = [tuple(map(str, range(first, first + size))) for first in (0, 1)]
        fitting = [labels for labels in numberings if keys <= set(labels)]
        if len(fitting) == 1:
            return Graph(fitting[0], self.adjacency)
        problem = (
            f"could count from 0 or from 1, since the table has neither region 0 nor region {size}"
            if fitting
            else f"do not match the {len(present)} regions of the table ({listing(present)})"
        )
        raise DataError(
            f"The graph has no labels, and its {size} rows {problem}. Give it as an edge list, a dict or a "
            "labelled DataFrame, or add a row with an empty response for each region that has no data."
        )

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {
            "labels": np.array(self.labels, dtype=str),
            "labelled": np.array(self.labelled),
            "weights": self.adjacency.data,
            "indices": self.adjacency.indices,
            "indptr": self.adjacency.indptr,
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Graph":
        try:
            labels = [str(label) for label in arrays["labels"]]
            parts = (arrays["weights"].astype(float), arrays["indices"], arrays["indptr"])
            matrix = sparse.csr_array(parts, shape=(len(labels), len(labels)))
            matrix.check_format(full_check=True)
            labelled = bool(arrays["labelled"])
        except (KeyError, ValueError, TypeError, IndexError) as error:
            raise DataError(f"The saved graph is damaged ({error}).") from None
        return cls(tuple(labels), links_of_matrix(matrix, "The saved graph", labels).adjacency(), labelled)


def read_graph(path: PathLike) -> Graph:
    """Read an INLA graph (text or binary), a GAL file, an edge list or an adjacency matrix."""
    return _graph_of(read_links(path), str(path))


def as_graph(source: Any) -> Graph:
    """Take a Graph, a path, a dict of neighbours, a matrix, a square DataFrame, or edges as a DataFrame or pairs."""
    return source if isinstance(source, Graph) else _graph_of(_interpret(source), "The graph")


def as_structure(source: Any) -> Graph | sparse.csr_array:
    """As `as_graph`, except that a bare matrix stays one, because it may be a precision structure."""
    if isinstance(source, Graph):
        return source
    found = _interpret(source)
    return _graph_of(found, "The graph") if isinstance(found, Links) else found


def _graph_of(found: Links | sparse.csr_array, source: str) -> Graph:
    links = found if isinstance(found, Links) else links_of_matrix(found, source)
    return Graph(tuple(links.labels), links.adjacency(), links.labelled)


def _interpret(source: Any) -> Links | sparse.csr_array:
    if isinstance(source, str | os.PathLike):
        return read_links(source)
    if isinstance(source, Mapping):
        return _links_of_dict(source)
    if isinstance(source, pd.DataFrame):
        return _interpret_frame(source)
    if sparse.issparse(source):
        return require_square(source, "The graph")
    if not isinstance(source, Iterable):
        raise DataError(f"A graph must be a path, a dict, a matrix or a list of pairs, not {type(source).__name__}.")
    if isinstance(source, np.ndarray) and (source.ndim != 2 or _is_matrix(source)):
        return require_square(source, "The graph")
    rows = [list(row) if _is_collection(row) else [row] for row in source]
    # Two pairs, or three weighted edges, are square too. Only a symmetric three by three is a matrix.
    if (
        not isinstance(source, np.ndarray)
        and _is_matrix(rows)
        and (len(rows) > 3 or (len(rows) == 3 and _is_symmetric(rows)))
    ):
        return require_square(rows, "The graph")
    return links_of_edges([[as_code(cell) for cell in row] for row in rows], "The graph")


def _is_collection(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes)


def _is_matrix(rows: Any) -> bool:
    if not len(rows) or any(len(row) != len(rows) for row in rows):
        return False
    try:
        return np.asarray(rows).dtype.kind in "biuf"
    except ValueError:
        return False


def _is_symmetric(rows: Any) -> bool:
    return np.array_equal(rows, np.transpose(rows))


def _interpret_frame(frame: pd.DataFrame) -> Links | sparse.csr_array:
    rows, columns = [as_code(label) for label in frame.index], [as_code(label) for label in frame.columns]
    order = match_codes(rows, columns) if len(rows) == len(columns) else [-1]
    if isinstance(frame.index, pd.RangeIndex) and isinstance(frame.columns, pd.RangeIndex) and -1 not in order:
        return _interpret(frame.to_numpy().tolist())
    if -1 not in order:
        return links_of_matrix(frame.iloc[:, order].to_numpy(), "The graph", rows)
    if len(rows) == len(columns) > 3 and isinstance(frame.index, pd.RangeIndex):
        return links_of_matrix(frame.to_numpy(), "The graph", columns)
    if len(columns) not in (2, 3):
        raise DataError(
            "A DataFrame given as a graph needs two columns of regions and perhaps one of weights, or the same "
            f"labels on its rows and columns. This one has the columns {listing(columns)}."
        )
    edges = [[as_code(cell) for cell in row] for row in frame.itertuples(index=False)]
    return links_of_edges(edge_columns(columns, edges, "The graph"), "The graph")


def _links_of_dict(neighbours: Mapping[Any, Any]) -> Links:
    links = Links("The graph", [as_code(region) for region in neighbours])
    for node, (region, listed) in enumerate(neighbours.items()):
        if listed is not None and not _is_collection(listed):
            raise DataError(f"The graph must give a list of neighbours for each region, but {region!r} has {listed!r}.")
        for neighbour in () if listed is None else listed:
            links.add(node, as_code(neighbour), listed[neighbour] if isinstance(listed, Mapping) else 1.0)
    return links
