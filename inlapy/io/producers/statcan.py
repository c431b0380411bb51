"""Statistics Canada: tables as displayed, with rows of units and numbered footnotes, and whole tables."""

import re
from dataclasses import replace

from inlapy.io.files.cells import labels_of
from inlapy.io.files.sheets import Sheet
from inlapy.io.labels.numbers import is_value
from inlapy.io.layout.blocks import Block, body_of
from inlapy.io.layout.extent import Row, extent, spread_right
from inlapy.io.reading import Reading

_BOOKKEEPING = ("DGUID", "UOM_ID", "SCALAR_ID", "VECTOR", "COORDINATE", "STATUS", "SYMBOL", "TERMINATED", "DECIMALS")
_MARKS = re.compile(r"( \d\d?)+$")
# In a label, a number is a mark only after a word that needs none: not in Division No. 3, or in Under 1.
_MARKS_IN_LABEL = re.compile(r"(?i)(years?|over|older|ages?|sexes|gender|males?|[+)\]]|men|deaths)( \d\d?)+$")


def cut(sheet: Sheet, reading: Reading) -> Block | None:
    rows = sheet.rows
    if not any(row and row[0].startswith("Frequency: ") for row in rows[:3]):
        return None
    first = next((at for at, row in enumerate(rows) if any(row[1:])), len(rows))
    stop = next((at for at in range(first, len(rows)) if not any(rows[at])), len(rows))
    start = next((at for at in range(first, stop) if _gives_units(rows[at])), first)
    if start == first:
        return None
    width = max(map(extent, rows[first:stop]))
    table = [spread_right([*row, *[""] * (width - len(row))]) for row in rows[first:start]]
    stub = next(at for at, cell in enumerate(rows[start]) if cell)
    stub_names = [_MARKS.sub("", name) for name in rows[start - 1][:stub]]
    across = [row for row, given in zip(table, rows[first:start], strict=True) if any(given[stub:])]
    names = ["" if row is table[-1] else _MARKS.sub("", row[stub - 1]) for row in across]
    long, lines = [], []
    labels: Row = [""] * stub
    for at in range(start, stop):
        row = [*rows[at], *[""] * (width - len(rows[at]))]
        if _gives_units(row):
            units = spread_right(row)
            continue
        labels = [cell or above for cell, above in zip(row, labels, strict=False)]
        for column in [column for column in range(stub, width) if any(own[column] for own in across)]:
            cells = [*(own[column] for own in across), *labels]
            long.append([*(_MARKS_IN_LABEL.sub(r"\1", cell) for cell in cells), units[column], row[column]])
            lines.append(sheet.lines[at])
    margins = [[row for row in part if any(row)] for part in (rows[:first], rows[stop:])]
    header = [*names, *stub_names, "unit of measure", "value"]
    return Block(sheet.name, margins[0], [header], body_of(long, lines) if long else None, margins[1], ",", ".")


def _gives_units(row: Row) -> bool:
    return any(row) and not row[0] and not any(map(is_value, row))


def regularised(block: Block, reading: Reading) -> Block:
    columns = dict(block.columns())
    if not {"REF_DATE", "UOM", "VALUE"} <= columns.keys():
        return block
    if "Persons" in labels_of(columns["UOM"]):  # Deaths are given as a Number.
        block = replace(block, titles=[*block.titles, ["Population"]])
    return block.with_columns(
        [own for own in columns.items() if own[0] not in _BOOKKEEPING or reading.mentions(own[0])]
    )
