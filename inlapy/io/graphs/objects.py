"""The objects in which users hold a graph. Other libraries' graphs are known by their attributes, and not imported."""

from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from inlapy.errors import DataError, listing
from inlapy.io.graphs.links import Links, edge_columns, links_of_edges, links_of_matrix, require_square
from inlapy.io.graphs.outlines import Outline, read_outlines
from inlapy.io.labels.codes import as_code, match_codes
from inlapy.support.tables import as_pandas


def interpret(source: Any) -> Links | sparse.csr_array | list[Outline]:
    """Links, a bare matrix, or the outlines of a map."""
    source = as_pandas(source)
    if _is_map(source):
        return read_outlines(_with_index_column(source))
    if all(isinstance(getattr(source, name, None), Mapping) for name in ("neighbors", "weights")):
        return _links_of_pysal(source)
    if hasattr(source, "is_multigraph"):
        return _links_of_networkx(source)
    if isinstance(source, pd.DataFrame):
        return _interpret_frame(source)
    if isinstance(source, pd.Series) and _lists_neighbours(source):
        return _links_of_dict(source.to_dict())
    # NetworkX's views of nodes and of edges are sets as well as mappings.
    if isinstance(source, Mapping) and not isinstance(source, Set):
        return _links_of_dict(source)
    if sparse.issparse(source) or (isinstance(source, np.ndarray) and (source.ndim != 2 or _is_matrix(source))):
        return require_square(source, "The graph")
    return _interpret_rows(source)


def _refusal(source: Any, reason: str = "") -> DataError:
    return DataError(
        f"The graph cannot be read from this {type(source).__name__}{reason}. Give a file, a dict of neighbours, pairs "
        "of regions, a matrix, a libpysal W or Graph, a NetworkX graph, a GeoDataFrame or GeoJSON."
    )


def _interpret_rows(source: Any) -> Links | sparse.csr_array:
    """Much can be iterated over that is no list of edges, so each item must prove to be one."""
    if not _is_collection(source):
        raise _refusal(source)
    items = list(source)
    if not any(map(_is_collection, items)):
        raise _refusal(source, ", which holds no pair of regions")
    rows = [list(item) if _is_collection(item) else [item] for item in items]
    # Two pairs, or three weighted edges, are square too. Only a symmetric three by three is a matrix.
    may_be_matrix = not isinstance(source, np.ndarray) and _is_matrix(rows)
    if may_be_matrix and (len(rows) > 3 or (len(rows) == 3 and _is_symmetric(rows))):
        return require_square(rows, "The graph")
    for number, (item, row) in enumerate(zip(items, rows, strict=True), 1):
        if isinstance(item, Mapping) or not _are_regions(row[:2]):
            raise _refusal(source, f", whose item {number} is not a pair of regions but {str(item)[:60]}")
    return links_of_edges([[as_code(cell) for cell in row] for row in rows], "The graph")


def _are_regions(ends: Iterable[Any]) -> bool:
    """The cells of a grid may be named by tuples. A collection beside a plain name is a list of neighbours."""
    given = [end for end in ends if end is not None]
    return not any(map(_is_collection, given)) or all(isinstance(end, tuple) for end in given)


def _is_map(source: Any) -> bool:
    if isinstance(source, dict):
        return isinstance(source.get("type"), str)
    if isinstance(source, pd.DataFrame) and hasattr(source, "geom_type"):
        # An edge list may carry a line for each link, or the polygon that a spatial join left in it.
        is_joined = source.shape[1] == 3 and _go_both_ways(source.iloc[:, :2].itertuples(index=False))
        return not is_joined and not source.geom_type.dropna().str.contains("LineString").all()
    return "__geo_interface__" in dir(source)


def _with_index_column(source: Any) -> Any:
    """GeoJSON calls a GeoDataFrame's index `id`, whatever its name."""
    name = source.index.name if isinstance(source, pd.DataFrame) else None
    return source.assign(**{name: source.index}) if isinstance(name, str) and name not in source.columns else source


def _go_both_ways(pairs: Iterable[tuple[Any, Any]]) -> bool:
    """Whether these are the links of a graph, each listed from both of its ends."""
    links = {(as_code(region), as_code(other)) for region, other in pairs if as_code(other)}
    return bool(links) and all(region != other and (other, region) in links for region, other in links)


def _lists_neighbours(series: pd.Series) -> bool:
    """A Series holds either each region's neighbours, or pairs."""
    if not series.index.is_unique or not all(map(_is_collection, series)):
        return False
    return _go_both_ways((region, other) for region, listed in series.items() for other in listed)


def _links_of_pysal(graph: Any) -> Links:
    weights = graph.weights
    pairs = {region: dict(zip(listed, weights[region], strict=True)) for region, listed in graph.neighbors.items()}
    links = _links_of_dict(pairs)
    links.remedy = ". In libpysal, transform the weights with 'b', and make nearest neighbours symmetric"
    return links


def _links_of_networkx(graph: Any) -> Links:
    nodes = {region: node for node, region in enumerate(graph.nodes)}
    links = Links("The graph", [as_code(region) for region in nodes])
    for region, other, weight in graph.edges(data="weight", default=1.0):
        links.add(nodes[region], as_code(other), weight)
        if not graph.is_directed():
            links.add(nodes[other], as_code(region), weight)
    return links


def _is_collection(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes) and getattr(value, "ndim", 1) != 0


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
        return _interpret_rows(frame.to_numpy().tolist())
    if -1 not in order:
        return links_of_matrix(frame.iloc[:, order].to_numpy(), "The graph", rows)
    if len(rows) == len(columns) > 3 and isinstance(frame.index, pd.RangeIndex):
        return links_of_matrix(frame.to_numpy(), "The graph", columns)
    if len(columns) == len(rows) + 1 > 2 and {as_code(label) for label in frame.iloc[:, 0]} == set(columns[1:]):
        # Polars and Arrow have no index, so the first column holds the labels of the rows.
        return _interpret_frame(frame.set_index(frame.columns[0]))
    if len(columns) not in (2, 3):
        raise DataError(
            "A DataFrame given as a graph needs two columns of regions and perhaps one of weights, or the same "
            f"labels on its rows and columns. This one has the columns {listing(columns)}."
        )
    for row in frame.iloc[:, :2].itertuples(index=False):
        if not _are_regions(row):
            raise _refusal(frame, f", whose row for {row[0]} is not a pair of regions")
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
