"""The input of NCI's age-period-cohort tool: a row for each age, with a count and a population for each period."""

import re

from inlapy.io.files.sheets import Sheet
from inlapy.io.labels.numbers import to_numbers
from inlapy.io.layout.blocks import Block, body_of
from inlapy.io.layout.extent import extent
from inlapy.io.reading import Reading, span

_SETTING = re.compile(r"(?i)(start year|start age|interval)(?: \(years\))?: ?(\d+)(?![.,]?\d)")
# The title, the description and the three settings, with room for lines that a user has added.
_HEADER_LINES = 15


def cut(sheet: Sheet, reading: Reading) -> Block | None:
    top = [(at, _SETTING.match(" ".join(filter(None, row)))) for at, row in enumerate(sheet.rows[:_HEADER_LINES])]
    settings = {found[1].lower(): int(found[2]) for _, found in top if found}
    if len(settings) < 3 or not settings["interval"]:
        return None
    start = max(at for at, found in top if found) + 1
    kept = [at for at in range(start, len(sheet.rows)) if any(sheet.rows[at])]
    step, width = settings["interval"], max((extent(sheet.rows[at]) for at in kept), default=0)
    long, lines = [], []
    for group, at in enumerate(kept):
        row = sheet.rows[at]
        if width % 2 or len(row) < width:
            raise reading.error("each period needs a count and a population, side by side.", sheet.lines[at])
        age = settings["start age"] + step * group
        for period in range(width // 2):
            year = span(settings["start year"] + step * period, step)
            long.append([f"{age}-{age + step - 1}", year, *row[2 * period : 2 * period + 2]])
            lines.append(sheet.lines[at])
    counts, populations = (to_numbers([row[column] for row in long], ".") for column in (2, 3))
    if (counts > populations).sum() > len(long) / 2:
        raise reading.error("most counts are above their population. Put each count before its population.", lines[0])
    body = body_of(long, lines) if long else None
    return Block(sheet.name, sheet.rows[:start], [["age", "year", "cases", "population"]], body, [], sheet.separator)
