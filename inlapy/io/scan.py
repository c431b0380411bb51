"""The body of a large delimited file, compiled: labels become codes and measurements become numbers.

pandas would either make a string of every label or strip the leading zeros from codes.
"""

import csv
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from inlapy.arrays import Floats, Integers
from inlapy.io.cells import labelled
from inlapy.io.codes import clean
from inlapy.io.numbers import MISSING, to_numbers
from inlapy_kernels.compiler import kernel

_NEWLINE, _RETURN, _QUOTE, _ZERO = b'\n\r"0'
_MOST_THREADS = 8
_PIECE_BYTES = 1 << 21
_FIRST_SLOTS = 1 << 12
# Up to this length a label's key is its bytes in base 257, so equal keys are equal labels.
_EXACT_KEY_BYTES = 7
# 2^64 over the golden ratio, which spreads neighbouring keys over the slots.
_SPREAD = -7046029254386353131
_MOST_DIGITS = 18
_POWERS = np.array([float(10**power) for power in range(_MOST_DIGITS + 1)])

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
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as pool:
        scanned = list(pool.map(lambda piece: _scan_piece(piece, dialect), pieces))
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
    ends = np.empty(width * (np.count_nonzero(data == _NEWLINE) + 1) + 1, dtype=np.int32)
    if not _find_ends(data, ord(dialect.separator), width, ends):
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
        count = _encode(data, before, after, codes, np.full(size, -1, dtype=np.int32), entries)
        if count >= 0:
            break
    text = data.data
    return codes, [bytes(text[first:last]) for _, first, last in entries[:count].tolist()]


def _measurements(data: Integers, before: Integers, after: Integers, dialect: Dialect) -> Floats | None:
    """None if some cell is neither a number nor missing, or if its decimal mark is in doubt."""
    numbers = np.empty(len(after))
    _parse(data, before, after, ord(dialect.decimal or "\n"), numbers)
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


@kernel
def _find_ends(data: Integers, separator: int, width: int, ends: Integers) -> bool:
    """After a first -1, the place of the separator or line break that ends each cell. False at an irregular line."""
    ends[0], found, expected, line_start, inside = -1, 1, 1 + width, 0, False
    for at in range(len(data)):
        byte = data[at]
        ends[np.uint64(min(found, expected))] = at
        found += (byte == separator) & (not inside)
        if byte == _QUOTE:
            opens = at == line_start or data[at - 1] == separator or data[at - 1] == _QUOTE
            if not (inside or opens):
                return False
            inside = not inside
        elif byte == _NEWLINE:
            if at == line_start + (data[line_start] == _RETURN):
                ends[found:expected] = at
            elif inside or found + 1 != expected:
                return False
            found, expected, line_start = expected, expected + width, at + 1
    return True


@kernel
def _encode(
    data: Integers, before: Integers, after: Integers, codes: Integers, slots: Integers, entries: Integers
) -> int:
    """Number the distinct cells through the hash table `slots`. Return their count, or -1 once `entries` is full."""
    found, mask = 0, len(slots) - 1
    for row in range(len(after)):
        start, end, key = before[row] + 1, after[row], 0
        for at in range(start, end):
            key = key * 257 + data[np.uint64(at)] + 1
        slot = ((key * _SPREAD) >> 32) & mask
        while True:
            code = slots[np.uint64(slot)]
            if code < 0:
                if found == len(entries):
                    return -1
                code = slots[slot] = found
                entries[code, 0], entries[code, 1], entries[code, 2] = key, start, max(start, end)
                found += 1
                break
            other = entries[code, 1]
            same = entries[code, 0] == key and entries[code, 2] - other == max(end - start, 0)
            if same and end - start > _EXACT_KEY_BYTES:
                for offset in range(end - start):
                    same &= data[np.uint64(start + offset)] == data[np.uint64(other + offset)]
            if same:
                break
            slot = (slot + 1) & mask
        codes[row] = code
    return found


@kernel
def _parse(data: Integers, before: Integers, after: Integers, decimal: int, numbers: Floats) -> None:
    """Plain decimal numbers, with NaN for any other cell."""
    for row in range(len(after)):
        start, end = before[row] + 1, after[row]
        end -= end > start and data[end - 1] == _RETURN
        negative = end > start and data[start] == ord("-")
        whole, digits, mark, plain = 0, 0, -1, True
        for at in range(start + negative, end):
            byte = data[np.uint64(at)]
            if _ZERO <= byte <= _ZERO + 9:
                whole = whole * 10 + (byte - _ZERO)
                digits += 1
            else:
                plain &= byte == decimal and mark < 0
                mark = digits
        if plain and 0 < digits <= _MOST_DIGITS:
            numbers[row] = (-whole if negative else whole) / _POWERS[digits - mark if mark >= 0 else 0]
        else:
            numbers[row] = np.nan
