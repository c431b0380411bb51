"""Graph files: INLA (text and binary), GAL, Matrix Market, edge lists, adjacency tables and GeoJSON."""

import re
import warnings
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path

import numpy as np
from scipy import sparse

from inlapy.errors import DataError
from inlapy.io.files.content import PathLike, decode, load
from inlapy.io.files.sheets import Sheet, is_text, sheets_of
from inlapy.io.graphs.links import (
    Links,
    edge_columns,
    links_of_edges,
    links_of_matrix,
    located,
    require_nodes,
    require_square,
)
from inlapy.io.graphs.outlines import Outline, read_outlines
from inlapy.io.labels.codes import code_key, match_codes

# R-INLA's binary form is the text form's integers in 32 bits, after a first integer of -1.
_BINARY_MAGIC = b"\xff\xff\xff\xff"
_HEADING = re.compile(r"neighbou?r|^(region|area|from|source|id|node)[ _]?[1a]?$", re.IGNORECASE)

Line = tuple[int, list[str]]


def read_links(path: PathLike) -> Links | sparse.csr_array | list[Outline]:
    """The links in a file, or its matrix if it holds one without labels, or the outlines of a map."""
    if Path(path).suffix.lower() in (".shp", ".gpkg"):
        raise DataError(f"{path} is a map that inlapy cannot open. Save it as GeoJSON, or read it with GeoPandas.")
    content, source = load(path), str(path)
    if content.startswith(_BINARY_MAGIC):
        if len(content) % 4:
            raise DataError(f"{source} is a binary INLA graph that has been cut short.")
        return _inla([(0, [str(number) for number in np.frombuffer(content, "<i4")[1:]])], source)
    if not is_text(content):
        return _tabular(sheets_of(content, path)[0], source)
    text = decode(content, path)
    if re.match(r'\s*\{\s*"', text):
        return read_outlines(path)
    if text.lstrip().lower().startswith("%%matrixmarket"):
        return _matrix_market(text, source)
    lines = [
        (number, words) for number, line in enumerate(text.split("\n"), 1) if (words := line.split("#")[0].split())
    ]
    if not lines:
        raise DataError(f"{source} is empty.")
    suffixes, first = [suffix.lower() for suffix in Path(path).suffixes], lines[0][1]
    if ".gal" in suffixes or (len(first) == 4 and first[0] == "0" and not re.match(r"[\d.]", first[3])):
        return _gal(lines, source)
    if len(first) == 1 and first[0].isdecimal():
        return _counted(lines, source)
    if ".graph" in suffixes and all(word.isdecimal() for word in first):
        return _inla(lines, source)
    return _tabular(sheets_of(content, path)[0], source)


def _counted(lines: list[Line], source: str) -> Links:
    """Both INLA and GAL files may start with a lone count. As streams of words, they are the same."""
    named = any(not re.fullmatch(r"-?[0-9]+", words[0]) for _, words in lines)
    return _gal(lines, source) if named and len(lines[1:2]) and len(lines[1][1]) == 2 else _inla(lines, source)


def _count(word: str, line: int, source: str, meaning: str) -> int:
    if not re.fullmatch(r"[0-9]{1,12}|[1-9]e\+0[5-7]", word):
        raise located(source, line, f"expected {meaning}, but found {word[:40]!r}")
    return int(float(word))


def _records(words: Iterator[tuple[int, str]], size: int, source: str) -> Links:
    """Read `size` records of a label, a count and that many neighbours."""
    require_nodes(size, source)
    links, line, seen = Links(source, []), 0, set()
    try:
        for node in range(size):
            line, label = next(words)
            if label in seen:
                raise located(source, line, f"region {label} has a second entry, or a count before it is wrong")
            seen.add(label)
            links.labels.append(label)
            line, count = next(words)
            for _ in range(_count(count, line, source, f"the number of neighbours of {label}")):
                line, neighbour = next(words)
                links.add(node, neighbour, line=line)
    except StopIteration:
        raise located(source, line, f"the file ends before all of its {size:,} regions are listed") from None
    for line, word in words:
        raise located(source, line, f"{word[:40]!r} is left over after the {size:,} regions that the file announces")
    return links


def _inla(lines: list[Line], source: str) -> Links:
    words = ((line, str(_count(word, line, source, "a whole number"))) for line, row in lines for word in row)
    size = int(next(words, (0, "0"))[1])
    listed = _records(words, size, source)
    first = 0 if "0" in listed.labels else 1
    for label in listed.labels:
        if int(label) >= first + size:
            line = next((line for line, row in lines if row[0] == label), 0)
            raise located(source, line, f"regions must be numbered {first} to {first + size - 1}, but one is {label}")
    entries = [(int(listed.labels[entry[0]]) - first, *entry[1:]) for entry in listed.entries]
    # R-INLA matches a graph that counts from 0 to a table that counts from 1, so there the table decides.
    labels = [str(first + node) for node in range(size)]
    return Links(source, labels, labelled=first == 1, entries=entries)


def _gal(lines: list[Line], source: str) -> Links:
    line, header = lines[0]
    size = _count(header[1] if len(header) > 1 else header[0], line, source, "the number of regions")
    return _records(((line, word.strip('"')) for line, row in lines[1:] for word in row), size, source)


def _matrix_market(text: str, source: str) -> sparse.csr_array:
    from scipy.io import mminfo, mmread

    banner, *rest = text.lower().strip().split("\n")
    kind = re.search(r"(coordinate|array)\s+(real|double|integer|pattern)\s+(general|symmetric)", banner)
    if not kind:
        raise located(source, 1, "only real, integer and pattern matrices, general or symmetric, are read")
    layout, field, symmetry = kind.groups()
    rows = [words for line in rest if (words := line.split()) and not line.startswith("%")]
    banner = f"%%MatrixMarket matrix {layout} {'pattern' if field == 'pattern' else 'real'} {symmetry}"
    try:
        # SciPy reads 0,5 as 0, and fills a short symmetric array with zeros, so it is given only checked numbers.
        entries = np.array(rows[1:], dtype=float)
        lines = entries.reshape(-1, 1) if layout == "array" else entries
        numbers = (" ".join(f"{number:.17g}" for number in line) for line in lines.tolist())
        content = "\n".join([banner, " ".join(rows[0]), *numbers, ""]).encode()
        size, width, count = mminfo(BytesIO(content))[:3]
        require_nodes(max(size, width), source)
        if layout == "array" and symmetry == "symmetric":
            count = size * (size + 1) // 2
        numbers_a_line = 1 if layout == "array" else 2 if field == "pattern" else 3
        if entries.size != count * numbers_a_line or size != width:
            raise ValueError("it is not square, or the number of entries is not that announced")
        if layout == "coordinate" and count and (entries[:, :2] % 1).any():
            raise ValueError("a row or column is not a whole number")
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            matrix = mmread(BytesIO(content))  # Its class changes with SciPy's version, and either will do.
    except (ValueError, IndexError, OverflowError) as error:
        raise DataError(f"{source} is a damaged Matrix Market file ({error}).") from None
    return require_square(matrix, source)


def _tabular(sheet: Sheet, source: str) -> Links | sparse.csr_array:
    kept = [(line, row) for line, row in zip(sheet.lines, sheet.rows, strict=True) if any(row) and row[0][:1] != "#"]
    heading = next((at for at, (_, row) in enumerate(kept[:20]) if sum(map(bool, row)) > 1), 0)
    if kept and any(_HEADING.search(cell) for cell in kept[heading][1][:3]):
        kept = kept[heading:]
    if not kept:
        raise DataError(f"{source} is empty.")
    used = [at for at in range(max(len(row) for _, row in kept)) if any(any(row[at : at + 1]) for _, row in kept)]
    lines, rows = [line for line, _ in kept], [[row[at] for at in used if at < len(row)] for _, row in kept]
    matrix = _adjacency_table(rows, source)
    if matrix is not None:
        return matrix
    start = int(_has_heading(rows))
    if start and len(rows[0]) > 2 and not rows[0][0]:
        rows = [row[1:] for row in rows]  # The row numbers that R and pandas write.
    rows = edge_columns(rows[0], rows[1:], source) if start else rows
    if not any(any(row[1:2]) for row in rows):
        raise located(source, 0, "found no pair of neighbours")
    rows = [[*row[:2], *(cell.replace(",", ".") for cell in row[2:])] for row in rows]
    if all(row[0].isdecimal() for row in rows if row):
        rows = [row[:1] if row[1:2] == ["NA"] else row for row in rows]  # Among numbers, NA is R's empty cell.
    return links_of_edges(rows, source, lines[start:])


def _has_heading(rows: list[list[str]]) -> bool:
    """A first row of words that occur nowhere else. Were they regions, the table would later miss them aloud."""
    first = [cell for cell in rows[0][:2] if cell]
    later = {code_key(cell) for row in rows[1:] for cell in row[:2]}
    if any(code_key(cell) in later or cell.isdecimal() for cell in first):
        return False
    return (len(rows) > 1 or any(map(_HEADING.search, first))) and (len(first) > 1 or not rows[0][0])


def _adjacency_table(rows: list[list[str]], source: str) -> Links | sparse.csr_array | None:
    size = len(rows) - 1
    if size > 1 and len(rows[0]) in (size, size + 1) and all(len(row) == size + 1 for row in rows[1:]):
        labels = [row[0] for row in rows[1:]]
        order = match_codes(labels, rows[0][-size:])
        if sorted(order) == list(range(size)) and (len(rows[0]) == size or not rows[0][0].isdecimal()):
            return links_of_matrix([[row[1 + at] or "0" for at in order] for row in rows[1:]], source, labels)
    if size > 3 and all(len(row) == size for row in rows):
        return links_of_matrix(rows[1:], source, rows[0])
    square = all(len(row) == len(rows) for row in rows)
    if square and (len(rows) > 3 or rows == [list(column) for column in zip(*rows, strict=True)]):
        return require_square(rows, source)
    return None
