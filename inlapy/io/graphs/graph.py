"""A neighbourhood graph with labelled nodes, and the forms in which users give one."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from inlapy.errors import DataError, InputError, listing, unknown
from inlapy.io.graphs.borders import touching
from inlapy.io.graphs.files import read_links
from inlapy.io.graphs.links import Links, links_of_matrix
from inlapy.io.graphs.matching import choose_property, describe_rows, with_nearest
from inlapy.io.graphs.objects import interpret
from inlapy.io.graphs.outlines import Outline
from inlapy.io.labels.codes import as_code, code_key, in_order, match_codes
from inlapy.support.arrays import Integers


@dataclass(frozen=True, eq=False)
class Graph:
    """`adjacency` is symmetric with a zero diagonal. Unless `labelled`, the labels only number its rows.

    The rows of a map are its features, until a table shows which of their `properties` names the regions.
    `origin` tells the user how the labels were found, where the source did not give them.
    """

    labels: tuple[str, ...]
    adjacency: sparse.csr_array
    labelled: bool = True
    properties: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    origin: str = ""

    def __len__(self) -> int:
        return len(self.labels)

    def __repr__(self) -> str:
        return f"Graph({len(self):,} regions, {self.adjacency.nnz // 2:,} edges)"

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Graph)
            and (self.labels, self.labelled, self.properties) == (other.labels, other.labelled, other.properties)
            and (self.adjacency != other.adjacency).nnz == 0
        )

    def __hash__(self) -> int:
        return hash(self.labels)

    def positions(self, values: np.ndarray) -> Integers:
        """The node of each value, or -1. 5, 5.0, '5' and '05' are one label unless the graph tells them apart."""
        codes, distinct = pd.factorize(np.asarray(values))
        return np.array([*match_codes([as_code(value) for value in distinct], self.labels), -1])[codes]

    def labelled_for(self, values: np.ndarray, column: str | None = None) -> "Graph":
        """Label bare rows by the table's values: its n sorted values, or else 0..n-1 or 1..n. Label a map by the
        property that holds them, which by preference has the name of the table's `column`."""
        if self.labelled:
            return self
        size, present = len(self), _regions_in(values)
        if self.properties:
            return self._named_by(choose_property(self.properties, present, column))
        if len(present) == size:
            return Graph(tuple(present), self.adjacency, origin=describe_rows(present, "the table's sorted regions"))
        keys = {code_key(label) for label in present}
        numberings = [tuple(map(str, range(first, first + size))) for first in (0, 1)]
        fitting = [labels for labels in numberings if keys <= set(labels)]
        if len(fitting) == 1:
            return Graph(fitting[0], self.adjacency, origin=describe_rows(fitting[0], "the numbers of the regions"))
        problem = (
            f"could count from 0 or from 1, since the table has neither region 0 nor region {size}"
            if fitting
            else f"do not match the {len(present)} regions of the table ({listing(present)})"
        )
        raise DataError(
            f"The graph has no labels, and its {size} rows {problem}. Give it as an edge list, a dict or a "
            "labelled DataFrame, or add a row with an empty response for each region that has no data."
        )

    def _named_by(self, key: str) -> "Graph":
        """Features of one name are the parts of one region, and those without a name are left out."""
        names = self.properties[key]
        labels = in_order(set(names) - {""})
        regions = np.array(match_codes(names, labels))
        named = np.flatnonzero(regions >= 0)
        parts = sparse.csr_array((np.ones(len(named)), (named, regions[named])), shape=(len(names), len(labels)))
        shared = parts.T @ self.adjacency @ parts
        adjacency = sparse.csr_array(shared - sparse.diags_array(shared.diagonal()) > 0, dtype=float)
        islands = [labels[node] for node in np.flatnonzero(np.diff(adjacency.indptr) == 0)]
        alone = f"the islands {listing(islands)}" if islands else "no island"
        origin = (
            f"The map's regions are named by its property {key!r}, and are neighbours where their borders touch. "
            f"That gives {adjacency.nnz // 2:,} pairs, and {alone}."
        )
        return Graph(tuple(labels), adjacency, origin=origin)

    def notes_for(self, values: np.ndarray) -> list[str]:
        """How a labelled graph was matched to the table's values, and which of its regions they lack."""
        notes = [self.origin] if self.origin else []
        if lacking := self._lacking(values):
            described = with_nearest(lacking, _regions_in(values), "the table")
            notes.append(f"The table has no row for {len(lacking):,} of the graph's regions: {described}.")
        return notes

    def advice_for(self, values: np.ndarray) -> str:
        """What may lie behind values that are not regions of a labelled graph."""
        strangers = _regions_in(np.asarray(values)[self.positions(values) < 0])
        advice = f"The graph lacks {with_nearest(strangers, self._lacking(values) or self.labels, 'it')}."
        if set(self.labels) == set(map(str, range(len(self)))):
            advice += f" Its regions are numbered 0 to {len(self) - 1}, so it may have been built without their names."
        return advice

    def _lacking(self, values: np.ndarray) -> list[str]:
        return [self.labels[node] for node in np.setdiff1d(np.arange(len(self)), self.positions(values))]

    def to_arrays(self) -> dict[str, np.ndarray]:
        properties = {f"property{at}": np.array([name, *own]) for at, (name, own) in enumerate(self.properties.items())}
        return properties | {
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
            columns = [arrays[name].reshape(len(labels) + 1).tolist() for name in arrays if name.startswith("property")]
        except (KeyError, ValueError, TypeError, IndexError) as error:
            raise DataError(f"The saved graph is damaged ({error}).") from None
        adjacency = links_of_matrix(matrix, "The saved graph", labels).adjacency()
        return cls(tuple(labels), adjacency, labelled, {name: tuple(own) for name, *own in columns})


def _regions_in(values: np.ndarray) -> list[str]:
    return in_order({as_code(value) for value in pd.unique(np.asarray(values))} - {""})


def read_graph(path: Any, *, key: str | None = None) -> Graph:
    """Read an INLA graph (text or binary), a GAL file, an edge list, an adjacency matrix or a GeoJSON map.

    Any object that `graphs=` takes will do in place of a path. `key` is the property that names the regions of a map.
    Without it, a fit finds the one that holds the table's regions.
    """
    graph = as_graph(path)
    if key is None:
        return graph
    if not graph.properties:
        raise InputError("key= chooses a property of a map, and this graph is not a map.")
    if key not in graph.properties:
        raise InputError(unknown("property of the map", key, graph.properties))
    return graph._named_by(key)


def as_graph(source: Any) -> Graph:
    """Take a Graph, a path, or any object that `objects.interpret` knows."""
    found = as_structure(source)
    return found if isinstance(found, Graph) else _graph_of(links_of_matrix(found, _name_of(source)))


def as_structure(source: Any) -> Graph | sparse.csr_array:
    """As `as_graph`, except that a bare matrix stays one, because it may be a precision structure."""
    if isinstance(source, Graph):
        return source
    found = read_links(source) if isinstance(source, str | os.PathLike) else interpret(source)
    if isinstance(found, list):
        return _graph_of_map(found, _name_of(source))
    return _graph_of(found) if isinstance(found, Links) else found


def _name_of(source: Any) -> str:
    return str(source) if isinstance(source, str | os.PathLike) else "The graph"


def _graph_of(links: Links) -> Graph:
    return Graph(tuple(links.labels), links.adjacency(), links.labelled)


def _graph_of_map(outlines: list[Outline], source: str) -> Graph:
    names = dict.fromkeys(name for outline in outlines for name in outline.properties)
    columns = {str(name): [outline.properties.get(name) for outline in outlines] for name in names}
    properties = {name: tuple(map(as_code, values)) for name, values in columns.items() if _may_name_regions(values)}
    if not properties:
        raise DataError(f"{source} has no id and no property that could name its regions.")
    return Graph(tuple(str(row + 1) for row in range(len(outlines))), touching(outlines), False, properties)


def _may_name_regions(values: list[Any]) -> bool:
    """Names and codes may, and measurements such as areas may not."""
    given = [value for value in values if as_code(value)]
    return bool(given) and all(isinstance(value, str) or as_code(value).lstrip("-").isdecimal() for value in given)
