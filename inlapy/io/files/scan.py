"""The body of a large delimited file, compiled: labels become codes and measurements become numbers.

pandas would either make a string of every label or strip the leading zeros from codes.
"""

import csv
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from inlapy.io.files.cells import labelled
from inlapy.io.labels.codes import clean
from inlapy.io.labels.numbers import MISSING, to_numbers
from inlapy.support.arrays import Floats, Integers
from inlapy.support.parallel import in_threads
from inlapy_kernels import delimited

_PIECE_BYTES = 1 << 21
_FIRST_SLOTS = 1 << 12

Labels = tuple[Integers, list[bytes]]


@dataclass(frozen=True)
class Dialect:
    """`numeric` says for each column whether to try numbers. An empty `decimal` allows whole ones only."""

    separator: str
    decimal: str
    numeric: tuple[bool, ...]


def scan(content: bytes, start: int, stop: int, dialect: Dialect) -> pd.DataFrame | None:
    """A row for each line of UTF-8 in `content[start:stop]`, or None unless each has all its cells or none."""
    cuts = {content.index(b"\n", at) + 1 for at in range(start + _PIECE_BYTES, stop, _PIECE_BYTES)}
    data = np.frombuffer(content, np.uint8)
    pieces = [data[first:last] for first, last in pairwise(sorted({start, stop, *cuts}))]
    scanned = list(in_threads(lambda piece: _scan_piece(piece, dialect), pieces, len(pieces) > 1))
    if not all(scanned):
        return None
    columns = list(zip(*scanned, strict=True))
    numeric = tuple(all(isinstance(part, np.ndarray) for part in parts) for parts in columns)
    if numeric != dialect.numeric:
        return scan(content, start, stop, Dialect(dialect.separator, dialect.decimal, numeric))
    joined = (np.concatenate(parts) if numeric[at] else _joined(parts, dialect) for at, parts in enumerate(columns))
    return pd.DataFrame(dict(enumerate(joined)), copy=False)


def _scan_piece(data: Integers, dialect: Dialect) -> list[Floats | Labels]:
    width = len(dialect.numeric)
    ends = np.empty(width * (np.count_nonzero(data == delimited.NEWLINE) + 1) + 1, dtype=np.int32)
    if not delimited.find_ends(data, ord(dialect.separator), width, ends):
        return []
    before, after = ends[: -width - 1].reshape(-1, width), ends[1:-width].reshape(-1, width)
    columns: list[Floats | Labels] = []
    for at, numeric in enumerate(dialect.numeric):
        numbers = _measurements(data, before[:, at], after[:, at], dialect) if numeric else None
        columns.append(_labels(data, before[:, at], after[:, at]) if numbers is None else numbers)
    return columns


def _labels(data: Integers, before: Integers, after: Integers) -> Labels:
    codes = np.empty(len(after), dtype=np.int32)
    for size in (_FIRST_SLOTS, 4 << len(after).bit_length()):
        entries = np.empty((size // 2, 3), dtype=np.int64)
        count = delimited.encode(data, before, after, codes, np.full(size, -1, dtype=np.int32), entries)
        if count >= 0:
            break
    text = data.data
    return codes, [bytes(text[first:last]) for _, first, last in entries[:count].tolist()]


def _measurements(data: Integers, before: Integers, after: Integers, dialect: Dialect) -> Floats | None:
    """None if some cell is neither a number nor missing, or if its decimal mark is in doubt."""
    numbers = np.empty(len(after))
    delimited.parse(data, before, after, ord(dialect.decimal or "\n"), numbers)
    odd = np.flatnonzero(np.isnan(numbers))
    if len(odd):
        codes, cells = _labels(data, before[odd], after[odd])
        texts = [_text(cell, dialect) for cell in cells]
        values = to_numbers(texts, dialect.decimal or ".")
        for text, value in zip(texts, values, strict=True):
            if text.lower() not in MISSING and (np.isnan(value) or not (dialect.decimal or text[1:].isdecimal())):
                return None
        numbers[odd] = values[codes]
    return numbers


def _text(cell: bytes, dialect: Dialect) -> str:
    text = cell.decode().strip()
    return clean(next(csv.reader([clean(text)], delimiter=dialect.separator))[0] if text.startswith('"') else text)


def _joined(parts: tuple[Labels, ...], dialect: Dialect) -> pd.Categorical:
    positions: dict[bytes, int] = {}
    moves = [[positions.setdefault(cell, len(positions)) for cell in cells] for _, cells in parts]
    distinct = labelled(np.arange(len(positions)), [_text(cell, dialect) for cell in positions])
    codes = [distinct.codes[moved].take(codes) for moved, (codes, _) in zip(moves, parts, strict=True)]
    return pd.Categorical.from_codes(np.concatenate(codes), dtype=distinct.dtype, validate=False)
