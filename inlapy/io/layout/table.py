"""A plain table with the user's own columns and rows."""

import re
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from inlapy.errors import listing
from inlapy.io.files.cells import distinct
from inlapy.io.files.content import PathLike, load
from inlapy.io.files.formats import frames_of, holds_frames
from inlapy.io.labels.names import is_total
from inlapy.io.labels.numbers import MISSING, whole_if_possible
from inlapy.io.layout.blocks import (
    Block,
    block_of_frame,
    blocks_of,
    column_numbers,
    note_margins,
    pick_sheet,
    settle_decimal,
)
from inlapy.io.reading import Choices, Reading

# A leading zero, or more digits than a float holds.
_CODE = re.compile(r"0[0-9]+(\.[0-9]*)?|[0-9]{16,}")


def read_table(
    path: PathLike, *, sheet: str | int | None = None, encoding: str | None = None, decimal: str | None = None
) -> pd.DataFrame:
    """Read a table without renaming, reshaping or reordering anything.

    Empty cells are NaN. Codes with leading zeros stay text, and so does a region called NA.
    `attrs["notes"]` says which lines were skipped: titles, footnotes and a closing total.
    """
    reading = Reading(Path(path).name, Choices(sheet=sheet, encoding=encoding, decimal=decimal))
    content = load(path)
    if holds_frames(content):
        frames = frames_of(content, path)
        table = frames[_only_table([block_of_frame(*named) for named in frames.items()], reading).name]
    else:
        block = _only_table(blocks_of(content, path, reading, stacked=False), reading)
        assert block.body is not None
        settle_decimal(block, reading, counts=False)
        note_margins(block, reading)
        names = column_names(block.header[0], reading)
        body = _without_total(block.body, reading)
        table = pd.DataFrame({name: typed(body[at], reading) for at, name in enumerate(names)}, copy=False)
    table.attrs["notes"] = reading.notes
    return table


def _only_table(blocks: list[Block], reading: Reading) -> Block:
    if reading.choices.sheet is not None:
        blocks = [pick_sheet(blocks, reading.choices.sheet, reading)]
    tables = [block for block in blocks if block.body is not None]
    if len(tables) > 1:
        tables = [block for block in tables if len(block.header[0]) > 1] or tables
    if not tables:
        raise reading.error("found no table. It needs a line of column names with rows below it.")
    if len(tables) > 1:
        raise reading.error(f"the sheets {listing(block.name for block in tables)} hold tables. Pick one with --sheet.")
    if len(blocks) > 1:
        reading.note(f"read the sheet {tables[0].name!r}.")
    return tables[0]


def _without_total(body: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """A last row that is called a total, and is the sum of some column, is no observation."""
    if len(body) < 3 or not any(isinstance(cell, str) and is_total(cell) for cell in body.iloc[-1]):
        return body
    for _, column in body.items():
        values = np.asarray(typed(column, reading))
        if values.dtype.kind in "if" and values[-1] > 0 and np.isclose(np.nansum(values[:-1]), values[-1], rtol=1e-4):
            reading.note(f"left out line {body.index[-1]}, which is the total of the others.")
            return body.iloc[:-1]
    return body


def column_names(headings: list[str], reading: Reading) -> list[str]:
    names = [heading or f"column_{at}" for at, heading in enumerate(headings, 1)]
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise reading.error(
            f"{count} columns are called {name!r}. Rename all but one. If they belong to tables that stand side by "
            "side, put those one below the other."
        )
    return names


def typed(column: pd.Series, reading: Reading) -> np.ndarray | pd.api.extensions.ExtensionArray:
    """Numbers if every cell is a number or missing, and otherwise text."""
    if column.dtype.kind == "f":
        return whole_if_possible(column.to_numpy())
    codes, labels = distinct(column)
    numbers = column_numbers(labels, reading)
    words = [label for label, number in zip(labels, numbers, strict=True) if number != number]
    numbers[[at for at, label in enumerate(labels) if label.lower() == "inf"]] = np.inf
    is_numeric = all(word.lower() in MISSING or word.lower() == "inf" for word in words)
    if is_numeric and (len(words) < len(labels) or words == [""]) and not any(map(_CODE.fullmatch, labels)):
        return whole_if_possible(numbers)[codes]
    return pd.Series([label or np.nan for label in labels]).array.take(codes)
