"""Where the table lies among the titles, headings and footnotes of a sheet."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby, islice, pairwise

from inlapy.io.files.sheets import Sheet
from inlapy.io.labels.ages import parse_age
from inlapy.io.labels.names import MEASURES, is_total, is_unknown, names_dimension, role_of, words
from inlapy.io.labels.numbers import is_number, is_value
from inlapy.io.labels.periods import parse_period
from inlapy.io.labels.sexes import parse_sex

ROWS_EXAMINED = 300
_MOST_HEADER_ROWS = 5
_FOOTNOTE = re.compile(r"(?i)^([#*\u00a9(]|[-_=]{3}|(sources?|quelle|notes?|copyright|stand|end)\b)|:$")

Row = list[str]


@dataclass(frozen=True)
class Layout:
    """Positions in a sheet's rows. The body runs from just below the header up to `stop`."""

    header: list[int]
    stop: int

    @property
    def start(self) -> int:
        return self.header[-1] + 1


def find_layout(sheet: Sheet, stacked: bool) -> Layout | None:
    """With `stacked`, headings may take several rows, as they do in a wide table."""
    rows = sheet.rows
    top, numeric = _first_rows(rows)
    if margin := min((next(at for at, cell in enumerate(row) if cell) for row in numeric), default=0):
        rows = [[] if is_comment(row) else row[margin:] for row in rows]
        top, numeric = _first_rows(rows)
    if not numeric and (stacked or not top):
        return None
    extents = Counter(map(extent, numeric or [rows[at] for at in top]))
    width = max(extents, key=lambda size: (extents[size], size))
    aligned = sheet.separator in (" ", "  ")
    candidates, first = _above_data(rows, top, width, aligned)
    if not candidates:
        return None
    header = [_best_single(rows, candidates)]
    if stacked and first is not None:
        header = _stacked_header(rows, [at for at in top if at < first], width) or header
    full = [row for row in numeric if extent(row) >= width]
    values = [at for at in range(width) if sum(is_value(row[at]) for row in full) > len(full) / 2]
    return Layout(header, _stop(rows, header[-1] + 1, values, width, aligned))


def _first_rows(rows: list[Row]) -> tuple[list[int], list[Row]]:
    """The positions of the first rows that hold anything, and those of them that hold a value."""
    top = list(islice((at for at, row in enumerate(rows) if any(row) and not is_comment(row)), ROWS_EXAMINED))
    return top, [rows[at] for at in top if filled(rows[at]) > 1 and any(map(is_value, rows[at]))]


def filled(row: Row) -> int:
    return len(row) - row.count("")


def extent(row: Row) -> int:
    return next((at + 1 for at in reversed(range(len(row))) if row[at]), 0)


def is_comment(row: Row) -> bool:
    return bool(row) and row[0].startswith("#") and not (row[0] == "#" and any(map(role_of, row[1:2])))


def is_prose(text: str) -> bool:
    return bool(_FOOTNOTE.search(text)) or ": " in text or text.count(" ") > 4


def _roles(row: Row) -> set[str]:
    return {role for cell in row[:50] if cell and (role := role_of(cell))}


def _above_data(rows: list[Row], top: list[int], width: int, aligned: bool) -> tuple[list[int], int | None]:
    """The rows that could head the table, and the first row of data below them."""
    named = (at for at in top if len(_roles(rows[at])) > 1 and not any(map(is_number, rows[at])))
    anchor = next((at for at in named if width - 1 <= extent(rows[at]) <= (width if aligned else len(rows[at]))), -1)
    candidates: list[int] = []
    for at in top:
        row = rows[at]
        if aligned and len(row) > width:
            continue
        reaches = extent(row) >= width or (extent(row) == width - 1 and (filled(row) > 1 or aligned))
        above = rows[candidates[-1]] if candidates else []
        below = rows[at + 1] if at + 1 < len(rows) else []
        if _is_axis(row, above, below, width):
            candidates += [at] * reaches
        elif candidates and at > anchor and filled(row) > 1 and _is_data(row, width):
            return candidates, at
        elif reaches and (not any(map(is_number, row)) or names_dimension(row[0]) or _names_axis(row)):
            candidates.append(at)
    return candidates, None


def _names_axis(row: Row) -> bool:
    return any(words(cell) in ("age", "age group", "year", "sex") for cell in row)


def _is_data(row: Row, width: int) -> bool:
    """A row with a number or a sign for one, or with an age and no values at all. A column may be called x."""
    if is_number(row[0]) or any(is_value(cell) and cell.lower() != "x" for cell in row[1:]):
        return True
    labels = row if row[0] and extent(row) < width else row[:1]
    return any((age := parse_age(cell)) and age.lower >= 0 for cell in labels) and not re.match(
        "(?i)[a-z]_?[0-9]", row[0]
    )


def _is_axis(row: Row, above: Row, below: Row, width: int) -> bool:
    """Whether a row that ends in years or ages heads the table, and is not data that happens to look so."""
    positions = [at for at, cell in enumerate(row) if cell]
    run = max(_run_of_periods(row, positions), _run_of_ages(row, positions), key=len)
    after = [cell for cell in row[run[-1] + 1 :] if not is_total(cell) and not is_unknown(cell)] if run else []
    stub = [cell for cell in row[: run[0]] + after if cell] if run else []
    if not run or any(is_number(cell) or parse_age(cell) for cell in stub):
        return False
    is_over_age_groups = any(parse_age(cell) and not is_number(cell) for cell in below[:1])
    if any(map(parse_sex, stub)) and (above or not is_over_age_groups):  # There alone a sex is a title, and not data.
        return False
    invited = any(map(names_dimension, stub)) or (not stub and run[0] > 0)
    headings = {above[at] for at in run if at < len(above)} - {""}
    if run[0] == 0 and not stub:  # Only R starts its headings in the first column, and that row is a cell short.
        return not above and (len(row) < width or not any(map(parse_age, filter(is_number, row))))
    if len(headings) == len(run):
        return invited and not (_roles(above) & {*MEASURES, "value"} and len(_roles(above)) > 1)
    if invited or any(map(is_number, above)):
        return invited
    return len(run) > 1 or not (above or is_prose(" ".join(stub)) or len(stub) > 1)


def _longest_run(row: Row, positions: list[int], parse: Callable[[str], object]) -> list[int]:
    runs = (list(run) for fits, run in groupby(positions, lambda at: bool(parse(row[at]))) if fits)
    run = max(runs, key=len, default=[])
    return run if len(run) > 1 or run == positions[-1:] else []


def _run_of_periods(row: Row, positions: list[int]) -> list[int]:
    run = _longest_run(row, positions, parse_period)
    return run if any((period := parse_period(row[at])) and period.lower >= 0 for at in run) else []


def _run_of_ages(row: Row, positions: list[int]) -> list[int]:
    run = _longest_run(row, positions, parse_age)
    lowers = [age.lower for at in run if (age := parse_age(row[at])) and age.lower >= 0]
    if len(set(lowers)) < 2 or any(lower % 1 for lower in lowers):
        return []
    rising = all(second >= first or second == lowers[0] for first, second in pairwise(lowers))
    return run if rising or not any(is_number(row[at]) for at in run) else []


def _best_single(rows: list[Row], candidates: list[int]) -> int:
    """The row that names most columns. Of equals the first wins, unless an empty line sets it apart as a title."""
    scores = {at: (len(_roles(rows[at])), filled(rows[at]), not is_prose(rows[at][0])) for at in candidates}
    best = [at for at in candidates if scores[at] == max(scores.values())]
    return next((at for at in best if any(any(row) for row in rows[at + 1 : at + 2])), best[-1])


def _stacked_header(rows: list[Row], above: list[int], width: int) -> list[int] | None:
    """Go up from the data until the headings tell the columns apart."""
    while above and _is_caption(rows[above[-1]], width):
        above = above[:-1]
    if not above or any(
        len(_roles(rows[at])) > 1 and filled(rows[at]) >= width and _is_distinct([rows[at]], width) for at in above[:-1]
    ):
        return None
    for depth in range(1, min(len(above), _MOST_HEADER_ROWS) + 1):
        if _is_distinct([rows[at] for at in above[-depth:]], width):
            return above[-depth:]
    return None


def _is_caption(row: Row, width: int) -> bool:
    return filled(row) == 1 and extent(row) < width and not names_dimension(row[extent(row) - 1])


def _is_distinct(header: list[Row], width: int) -> bool:
    if max(map(extent, header)) < width - 1 or (len(header) == 1 and only_names_stub(header[0], width)):
        return False
    lowest = next((row for row in reversed(header) if not only_names_stub(row, width)), header[0])
    spread = [spread_right([*row, *[""] * width]) for row in header]
    named = [at for at, cell in enumerate(lowest[:width]) if cell and not names_dimension(cell)]
    columns = [tuple(row[at] for row in spread) for at in named]
    return len(set(columns)) == len(columns)


def only_names_stub(row: Row, width: int) -> bool:
    """Eurostat's last header row names the columns of labels and leaves the rest empty."""
    return extent(row) < width and all(names_dimension(cell) or cell.endswith("s)") for cell in row if cell)


def spread_right(row: Row) -> Row:
    """Merged cells hold their text in the first column only."""
    spread = list(row)
    for at in range(1, len(row)):
        spread[at] = spread[at] or spread[at - 1]
    return spread


def _stop(rows: list[Row], start: int, values: list[int], width: int, aligned: bool) -> int:
    """Just past the last row with a value, and any rows of labels that follow it directly."""

    def is_data(at: int) -> bool:
        row = rows[at]
        if is_comment(row) or not any(is_value(row[column]) for column in values if column < len(row)):
            return False
        if aligned:
            return len(row) == width or is_number(row[0])
        if extent(row) >= width > 2:
            return True
        if is_prose(row[0]):
            return len(row) >= width and filled(rows[at - 1]) > 1 and not _FOOTNOTE.search(row[0])
        return filled(row) > 1 or len(row) >= width

    stop = next((at + 1 for at in reversed(range(start, len(rows))) if is_data(at)), start)
    while stop < len(rows) and any(rows[stop]) and len(rows[stop]) >= width and not aligned:
        first = next(filter(None, rows[stop]))
        if _FOOTNOTE.search(first) or (is_prose(first) and filled(rows[stop]) < width):
            break
        stop += 1
    return stop if values else len(rows)
