"""From one file, with all its sheets, to one interpreted long table."""

from functools import partial

import numpy as np
import pandas as pd

from inlapy.errors import listing
from inlapy.io import producers
from inlapy.io.files.cells import labelled, labels_of
from inlapy.io.files.content import PathLike, load
from inlapy.io.files.formats import frames_of, holds_frames
from inlapy.io.labels.names import MEASURES, names_dimension, role_of
from inlapy.io.labels.numbers import is_value
from inlapy.io.labels.periods import parse_period
from inlapy.io.labels.quantities import measure_in, names_unit, population_date_in
from inlapy.io.labels.sexes import parse_sex, sex_words
from inlapy.io.layout.blocks import Block, block_of_frame, blocks_of, note_margins, pick_sheet, settle_decimal, text_of
from inlapy.io.layout.extent import Row
from inlapy.io.layout.headings import kinds_of
from inlapy.io.layout.interpret import interpret
from inlapy.io.layout.melt import long_form
from inlapy.io.reading import Reading

# A sheet without a table may still name the subject, near its top.
_TITLE_ROWS = 3
_DESCRIPTIVE_SHEETS = ("summary", "structure", "flags")


def open_blocks(path: PathLike, reading: Reading) -> list[Block]:
    content = load(path)
    if holds_frames(content):
        reading.place = "row"
        return [block_of_frame(*named) for named in frames_of(content, path).items()]
    own = producers.first_answer("opened", content, path, reading)
    return own or blocks_of(content, path, reading, stacked=True, own_cut=partial(producers.first_answer, "cut"))


def population_sheet_in(blocks: list[Block]) -> str | None:
    """The sheet of a workbook that is named as a population, if another holds the deaths."""
    tables = [block for block in blocks if _is_table(block)]
    named = [block.name for block in tables if role_of(block.name) == "exposure"]
    return named[0] if len(named) == 1 < len(tables) else None


def interpreted(blocks: list[Block], reading: Reading, sheet: str | int | None) -> pd.DataFrame:
    tables = _tables(blocks, reading, sheet)
    note_margins(tables[0], reading)
    for regularised in producers.steps("regularised"):
        tables = [block if block.body is None else regularised(block, reading) for block in tables]
    prose = [block for block in blocks if block.body is None or not _is_table(block)]
    titles = [*tables[0].titles, *(row for block in prose for row in block.titles[:_TITLE_ROWS])]
    if len(tables[0].header) > 1:
        titles += [[cell for cell in dict.fromkeys(row) if not role_of(cell)] for row in tables[0].header[:-1]]
    if measure_in(tables[0].name) in MEASURES:
        titles = [*titles, [tables[0].name]]
    reading.title = text_of(titles)
    reading.small_print = text_of([*tables[0].titles, *tables[0].footer, *(row for x in prose for row in x.titles)])
    settle_decimal(tables[0], reading, counts=True)
    for explain in producers.steps("explain"):
        explain(reading)
    frames = [
        _with_fields(long_form(block, reading), fields)
        for block, fields in zip(tables, _fields(tables, reading), strict=True)
    ]
    if any(set(frame.columns) != set(frames[0].columns) for frame in frames):
        raise reading.error("its sheets have different columns. Pick one with --sheet.")
    table = interpret(pd.concat(frames) if frames[1:] else frames[0], reading, from_file=True)
    if "sex" not in table:
        headings = " ".join([tables[0].header[-1][0], *(reading.headings.get(name, "") for name in MEASURES)])
        reading.sex = _only_sex([headings, tables[0].name, text_of(tables[0].titles), reading.source])
    dated = reading.population_date if "deaths" not in table else None
    reading.population_date = reading.choices.population_date or dated or population_date_in(reading.title)
    return table


def _only_sex(names: list[str]) -> str | None:
    """The first name that speaks of a sex decides."""
    name = next(filter(sex_words, names), "")
    sexes = set(map(parse_sex, sex_words(name)))
    return sexes.pop() if len(sexes) == 1 and "both sexes" not in name.lower() else None


def _is_table(block: Block) -> bool:
    if block.body is None or block.name.lower() in _DESCRIPTIVE_SHEETS:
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
        raise reading.error(
            "found no table. It needs a line of headings with rows of numbers below it. A column of labels is headed "
            "by what they are, such as Age, and a sex goes in a title above."
        )
    if len(blocks) > 1:
        names = listing(repr(block.name) for block in tables)
        reading.note(f"read the {'sheets' if tables[1:] else 'sheet'} {names} of {len(blocks)}.")
    return tables


def _fields(tables: list[Block], reading: Reading) -> list[dict[str, str]]:
    """What each sheet's title or name says of all its rows. Several sheets must differ in something."""
    fields = [_title_fields(block.titles) for block in tables]
    shared = [key for key in fields[0] if all(key in found for found in fields)]
    keys = [
        key for key in shared if names_dimension(key) or names_unit(key) or len({found[key] for found in fields}) > 1
    ]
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


def _title_fields(titles: list[Row]) -> dict[str, str]:
    """Labels that hold for a whole sheet: `Sex | Males`, or a line with nothing but a sex or a year."""
    fields = {}
    for row in titles:
        cells = [cell for cell in row if cell]
        if len(cells) == 2 and not cells[0].endswith(":") and not names_dimension(cells[1]):
            fields[cells[0]] = cells[1]
        elif len(cells) == 1 and len(cells[0]) > 1 and parse_sex(cells[0]) in ("female", "male"):
            fields["sex"] = cells[0]
        elif len(cells) == 1 and is_value(cells[0]) and (period := parse_period(cells[0])) and period.lower > 0:
            fields["year"] = cells[0]
    return fields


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
