"""HMD's Short-term Mortality Fluctuations: weekly deaths by age, then the same ages as rates, then three flags."""

import numpy as np

from inlapy.errors import listing
from inlapy.io.files.cells import cell_ids, distinct, first_rows
from inlapy.io.files.sheets import Sheet
from inlapy.io.layout.blocks import Block, body_of
from inlapy.io.reading import Reading

_LABELS = ["year", "week", "sex"]
_WEEKS_IN_A_YEAR = 52


def _is_header(names: list[str]) -> bool:
    names = [name.lower() for name in names]
    return names[1:4] == _LABELS and not {"total", "dtotal"}.isdisjoint(names) and "split" in names


def cut(sheet: Sheet, reading: Reading) -> Block | None:
    """The headings repeat, so the general search would look for more of them in the lines above."""
    at = next((at for at, row in enumerate(sheet.rows[:10]) if _is_header(row)), None)
    kept = [] if at is None else [row for row in range(at + 1, len(sheet.rows)) if any(sheet.rows[row])]
    if at is None or not kept or any(len(sheet.rows[row]) != len(sheet.rows[at]) for row in kept):
        return None
    body = body_of([sheet.rows[row] for row in kept], [sheet.lines[row] for row in kept])
    return Block(sheet.name, [], [sheet.rows[at]], body, [], sheet.separator)


def regularised(block: Block, reading: Reading) -> Block:
    names, columns = block.header[-1], block.columns()
    if not _is_header(names) or any(map(reading.mentions, [name for name in names if name.startswith("D")])):
        return block
    end = next(at for at, name in enumerate(names) if name.lower().endswith("total")) + 1
    deaths = [(f"deaths {name.lower().removeprefix('d')}", cells) for name, cells in columns[4:end]]
    reading.note("read the weekly deaths, and left out the rates and the flags Split, SplitSex and Forecast.")
    _note_short_years(block, reading)
    return block.with_columns([*columns[:4], *deaths])


def _note_short_years(block: Block, reading: Reading) -> None:
    assert block.body is not None
    keys = block.body[[0, 1, 2]].set_axis(["country", "year", "week"], axis=1)
    weeks = keys.iloc[first_rows(cell_ids(keys, list(keys.columns)))]
    ids, (codes, years) = cell_ids(weeks, ["country", "year"]), distinct(weeks["year"])
    if short := sorted({years[code] for code in codes[np.bincount(ids)[ids] < _WEEKS_IN_A_YEAR]}):
        reading.note(f"some weeks of {listing(short)} are absent, so their sum is not a year's deaths; see --years.")
