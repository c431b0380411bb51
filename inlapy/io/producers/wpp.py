"""The UN's World Population Prospects. Its CSV files count in thousands without saying so."""

import re
from dataclasses import replace

import numpy as np

from inlapy.io.files.cells import labelled, recoded, rows_where
from inlapy.io.labels.numbers import is_number
from inlapy.io.layout.blocks import Block, text_of
from inlapy.io.reading import Reading

_BY_SEX = re.compile(r"(Pop|Death)s?(Male|Female|Total)")
_PLACE = re.compile(r"(Region, subregion|Major area, region), country or area.*")
_BOOKKEEPING = re.compile(
    r"Index|SortOrder|VarID|MidPeriod|AgeGrp(Start|Span)|(ISO2|SDMX).*|LocType(ID|Name)|Type|Parent( code|ID)"
)


def regularised(block: Block, reading: Reading) -> Block:
    names = block.header[-1]
    is_csv = "LocID" in names and "Time" in names
    if not is_csv and not any(_PLACE.fullmatch(name) or name == "ISO 3166-1 numeric code" for name in names):
        return block
    columns = []
    for name, cells in block.columns():
        if is_csv and re.match("T?Pop(?!Dens|Sex|Growth)|Death", name):
            reading.units |= dict.fromkeys([name, "population", "deaths"], 1000)
        if name in ("Time", "Period"):
            cells = recoded(cells, _period)
        if reading.mentions(name) or not _BOOKKEEPING.fullmatch(name):
            columns.append((name if reading.choices.columns and not _PLACE.match(name) else _renamed(name), cells))
    sex = re.search(
        r"(?i)\b(male|female) (annual )?(population|deaths)|deaths \((male|female)\)", text_of(block.titles)
    )
    if sex and "Sex" not in names:
        columns.insert(0, ("Sex", labelled(np.zeros(len(columns[0][1]), dtype=int), [sex[1] or sex[4]])))
    block = block.with_columns(columns)
    return block if is_csv else _without_headlines(block)


def _renamed(name: str) -> str:
    if parts := _BY_SEX.fullmatch(name):
        return f"{'population' if parts[1] == 'Pop' else 'deaths'} {parts[2]}"
    return "Location" if _PLACE.fullmatch(name) else name


def _period(label: str) -> str:
    """1990-1995 runs from 1 July to 30 June, and is five years long."""
    found = re.fullmatch(r"(\d{3}[05]) ?- ?(\d{3}[05])", label)
    return f"{found[1]}-{int(found[2]) - 1}" if found else label


def _without_headlines(block: Block) -> Block:
    """Rows that only name the region of those below them."""
    assert block.body is not None
    values = [cells for name, cells in block.columns() if name[:1].isdecimal()]
    kept = np.logical_or.reduce([rows_where(cells, is_number) for cells in values])
    return replace(block, body=block.body[kept]) if values and kept.any() else block
