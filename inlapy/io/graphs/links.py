"""The links of a graph as its source lists them, checked before they become a matrix."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from inlapy.errors import DataError
from inlapy.io.labels.codes import code_key, in_order, match_codes
from inlapy.io.labels.numbers import is_number
from inlapy.support import limits

# Weights that went through a text file agree to about this many digits.
_WEIGHT_TOLERANCE = 1e-9
_WEIGHT = re.compile(r"w|wt|weights?|gewicht|2", re.IGNORECASE)


@dataclass
class Links:
    """Each entry is (node, neighbour's label, weight, line). With `both_ends`, every link must be listed twice.

    `remedy` ends the error about a graph that is not symmetric.
    """

    source: str
    labels: list[str]
    labelled: bool = True
    both_ends: bool = True
    entries: list[tuple[int, str, float, int]] = field(default_factory=list)
    remedy: str = ""

    def add(self, node: int, neighbour: str, weight: Any = 1.0, line: int = 0) -> None:
        try:
            number = float(weight)
        except (TypeError, ValueError):
            number = np.nan
        if not 0 <= number < np.inf:
            raise self.error(
                line,
                f"the link from {self.labels[node]} to {neighbour} has the weight {weight!r}, "
                "but a weight must be a number that is not negative",
            )
        if number:
            self.entries.append((node, neighbour, number, line))

    def error(self, line: int, problem: str) -> DataError:
        return located(self.source, line, problem)

    def adjacency(self) -> sparse.csr_array:
        self._check_labels()
        links = self._directed()
        one_way = [pair for pair in links if pair[::-1] not in links]
        # An edge list may give each link once. If it gives most of them twice, the rest have lost their other half.
        if one_way and (self.both_ends or len(one_way) < (len(links) - len(one_way)) / 2):
            first, second = (self.labels[node] for node in one_way[0])
            raise self.error(
                links[one_way[0]][1],
                f"{first} has the neighbour {second}, but {second} does not have {first}. "
                f"A graph must be symmetric, and {len(one_way):,} of its links go one way only{self.remedy}",
            )
        links |= {pair[::-1]: links[pair] for pair in one_way}
        for (node, other), (weight, line) in links.items():
            if abs(weight - links[other, node][0]) > _WEIGHT_TOLERANCE * weight:
                raise self.error(
                    line,
                    f"the link from {self.labels[node]} to {self.labels[other]} has the weight {weight:g} one way and "
                    f"{links[other, node][0]:g} the other. Weights must be symmetric, so not standardised by row"
                    + self.remedy,
                )
        rows, columns = np.array(list(links), dtype=np.int32).reshape(-1, 2).T
        weights = np.array([weight for weight, _ in links.values()], dtype=float)
        matrix = sparse.csr_array((weights, (rows, columns)), shape=(len(self.labels),) * 2)
        return sparse.csr_array(matrix / 2 + matrix.T / 2)

    def _check_labels(self) -> None:
        require_nodes(len(self.labels), self.source)
        if "" in self.labels:
            raise self.error(0, "a region has an empty label")
        label, count = Counter(self.labels).most_common(1)[0]
        if count > 1:
            raise self.error(0, f"region {label} is listed {count} times")

    def _directed(self) -> dict[tuple[int, int], tuple[float, int]]:
        links: dict[tuple[int, int], tuple[float, int]] = {}
        others = match_codes((entry[1] for entry in self.entries), self.labels)
        for (node, neighbour, weight, line), other in zip(self.entries, others, strict=True):
            region = self.labels[node]
            if other < 0:
                raise self.error(line, f"{region} has the neighbour {neighbour}, which has no entry of its own")
            if other == node:
                raise self.error(line, f"{region} is its own neighbour. An island has no neighbour at all")
            if links.setdefault((node, other), (weight, line))[0] != weight:
                raise self.error(line, f"the link from {region} to {neighbour} is given twice, with different weights")
        return links


def located(source: str, line: int, problem: str) -> DataError:
    return DataError(f"{source}, line {line}: {problem}." if line else f"{source}: {problem}.")


def require_nodes(count: int, source: str) -> None:
    if not 0 < count <= limits.MAX_LEVELS:
        raise located(source, 0, f"it has {count:,} regions, and needs between 1 and {limits.MAX_LEVELS:,}")


def require_square(values: Any, source: str) -> sparse.csr_array:
    """A square matrix of finite floats."""
    try:
        values = values if sparse.issparse(values) else np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise located(source, 0, "a matrix must hold numbers only") from None
    if values.ndim != 2 or values.shape[0] != values.shape[1]:
        raise located(source, 0, f"a matrix must be square, but this one has the shape {values.shape}")
    require_nodes(values.shape[0], source)
    matrix = sparse.csr_array(values, dtype=float, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if not np.isfinite(matrix.data).all():
        raise located(source, 0, "the matrix has an empty or infinite entry")
    return matrix


def links_of_matrix(values: Any, source: str, labels: list[str] | None = None) -> Links:
    entries = require_square(values, source).tocoo()
    links = Links(source, labels or [str(row + 1) for row in range(entries.shape[0])], labelled=labels is not None)
    if entries.diagonal().any():
        raise located(
            source,
            0,
            f"{links.labels[np.flatnonzero(entries.diagonal())[0]]} is its own neighbour. An adjacency matrix has a "
            "zero diagonal; a precision structure belongs in generic(), as a matrix without labels",
        )
    for row, column, weight in zip(entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True):
        links.add(row, links.labels[column], weight)
    return links


def edge_columns(names: list[str], rows: list[list[str]], source: str) -> list[list[str]]:
    """The two ends of each edge and its weight. Other text is a remark, but other numbers may be meant to count."""
    weight = next((at for at, name in enumerate(names) if at > 1 and _WEIGHT.fullmatch(name)), None)
    for at in [at for at in range(2, len(names)) if at != weight]:
        cells = [row[at] for row in rows if any(row[at : at + 1])]
        if cells and (all(map(is_number, cells)) or re.search("(?i)neighbou?r", names[at])):
            raise located(source, 0, f"an edge list has two regions and perhaps a column 'weight', not {names[at]!r}")
    return [row[:2] + (row[weight : weight + 1] if weight else []) + row[len(names) :] for row in rows]


def links_of_edges(rows: Sequence[list[str]], source: str, lines: Sequence[int] | None = None) -> Links:
    """Rows of region, neighbour and perhaps a weight. An empty neighbour marks an island."""
    # A spreadsheet may have dropped leading zeros in one column only; the longest spelling is the original.
    spellings = sorted({cell for row in rows for cell in row[:2] if cell}, key=lambda cell: (len(cell), cell))
    spelled = {code_key(cell): cell for cell in spellings}
    links = Links(source, in_order(spelled.values()), both_ends=False)
    nodes = {code_key(label): node for node, label in enumerate(links.labels)}
    for row, line in zip(rows, lines or [0] * len(rows), strict=True):
        row = row if any(row[:1]) else row[1:2]
        if not any(row) or any(row[3:]):
            raise links.error(line, f"expected a region, its neighbour and perhaps a weight, but found {row[:6]}")
        if any(row[1:2]):
            links.add(nodes[code_key(row[0])], row[1], row[2] if len(row) > 2 else 1.0, line)
    return links
