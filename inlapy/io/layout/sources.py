"""From one file, with all its sheets, to one interpreted long table."""

import numpy as np
import pandas as pd

from inlapy.errors import listing
from inlapy.io.files.cells import labelled, labels_of, recoded
from inlapy.io.files.content import PathLike, load
from inlapy.io.files.sheets import is_parquet, read_parquet
from inlapy.io.labels.names import MEASURES, names_dimension, role_of
from inlapy.io.layout.blocks import Block, blocks_of, note_margins, pick_sheet, settle_decimal, text_of
from inlapy.io.layout.interpret import interpret
from inlapy.io.layout.melt import kinds_of, long_form
from inlapy.io.producers.rules import DESCRIPTIVE_SHEETS, population_date_in, regularised, title_fields
from inlapy.io.producers.seerstat import with_dictionary
from inlapy.io.reading import Reading

# A sheet without a table may still name the subject, near its top.
_TITLE_ROWS = 3


def open_blocks(path: PathLike, reading: Reading) -> list[Block]:
    content = load(path)
    if not is_parquet(content):
        return blocks_of(with_dictionary(content, path, reading), path, reading, stacked=True)
    frame = read_parquet(content, path)
    reading.place = "row"
    columns = {at: _as_cells(cells) for at, (_, cells) in enumerate(frame.items())}
    body = pd.DataFrame(columns).set_axis(pd.RangeIndex(1, len(frame) + 1))
    return [Block("", [], [list(map(str, frame.columns))], body if body.size else None, [], decimal=".")]


def _as_cells(column: pd.Series) -> np.ndarray | pd.Categorical:
    is_amount = role_of(column.name) in (*MEASURES, "value") or (column.dtype.kind == "f" and not role_of(column.name))
    if is_amount and column.dtype.kind in "iuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    return recoded(column, str)


def population_sheet_in(blocks: list[Block]) -> str | None:
    """The sheet of a workbook that is named as a population, if another holds the deaths."""
    tables = [block for block in blocks if _is_table(block)]
    named = [block.name for block in tables if role_of(block.name) == "exposure"]
    return named[0] if len(named) == 1 < len(tables) else None


def interpreted(blocks: list[Block], reading: Reading, sheet: str | int | None) -> pd.DataFrame:
    tables = [regularised(block) for block in _tables(blocks, reading, sheet)]
    prose = [block for block in blocks if block.body is None or not _is_table(block)]
    titles = [*tables[0].titles, *(row for block in prose for row in block.titles[:_TITLE_ROWS])]
    if len(tables[0].header) > 1:
        titles += [[cell for cell in dict.fromkeys(row) if not role_of(cell)] for row in tables[0].header[:-1]]
    reading.title = text_of(titles)
    reading.small_print = text_of([*tables[0].titles, *tables[0].footer, *(row for x in prose for row in x.titles)])
    settle_decimal(tables[0], reading, counts=True)
    note_margins(tables[0], reading)
    frames = [
        _with_fields(long_form(block, reading), fields)
        for block, fields in zip(tables, _fields(tables, reading), strict=True)
    ]
    if any(set(frame.columns) != set(frames[0].columns) for frame in frames):
        raise reading.error("its sheets have different columns. Pick one with --sheet.")
    table = interpret(pd.concat(frames) if frames[1:] else frames[0], reading, from_file=True)
    dated = reading.population_date if "deaths" not in table else None
    reading.population_date = reading.choices.population_date or dated or population_date_in(reading.title)
    return table


def _is_table(block: Block) -> bool:
    if block.body is None or block.name.lower() in DESCRIPTIVE_SHEETS:
        return False
    return any(role_of(cell) or kinds_of([cell]) for row in block.header for cell in row[:20] if cell)


def _tables(blocks: list[Block], reading: Reading, sheet: str | int | None) -> list[Block]:
    if sheet is not None:
        tables = [pick_sheet(blocks, sheet, reading)]
    else:
        tables = [block for block in blocks if _is_table(block)] or [
            block for block in blocks if block.body is not None
        ]
        other = "deaths" if reading.is_population else "exposure"
        tables = [block for block in tables if role_of(block.name) != other] or tables
    if not tables or tables[0].body is None:
        raise reading.error("found no table. It needs a line of headings with rows of numbers below it.")
    if len(blocks) > 1:
        names = listing(repr(block.name) for block in tables)
        reading.note(f"read the {'sheets' if tables[1:] else 'sheet'} {names} of {len(blocks)}.")
    return tables


def _fields(tables: list[Block], reading: Reading) -> list[dict[str, str]]:
    """What each sheet's title or name says of all its rows. Several sheets must differ in something."""
    fields = [title_fields(block.titles) for block in tables]
    shared = [key for key in fields[0] if all(key in found for found in fields)]
    keys = [key for key in shared if names_dimension(key) or len({found[key] for found in fields}) > 1]
    fields = [{key: found[key] for key in keys} for found in fields]
    if len({tuple(found.values()) for found in fields}) == len(tables):
        return fields
    names = [block.name for block in tables]
    kinds = [kind for kind in kinds_of(names) if kind != "age"]
    if not kinds:
        raise reading.error(
            f"the sheets {listing(names)} hold tables. Pick one with "
            f"{'--population-sheet' if reading.is_population else '--sheet'}."
        )
    return [found | {kinds[0]: name} for found, name in zip(fields, names, strict=True)]


def _with_fields(table: pd.DataFrame, fields: dict[str, str]) -> pd.DataFrame:
    for name, label in reversed(fields.items()):
        role = role_of(name)
        present = role in ("sex", "age", "year") and any(
            role_of(column) == role or (column.startswith("column_") and role in kinds_of(labels_of(table[column])))
            for column in table.columns
        )
        if not present and name not in table:
            table.insert(0, name, labelled(np.zeros(len(table), dtype=int), [label]))
    return table
