"""A sheet cut into its title, header, body and footer."""

import contextlib
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np
import pandas as pd

from inlapy.errors import unknown
from inlapy.io.files.cells import blank, labelled, labels_of, recoded, rows_where
from inlapy.io.files.content import PathLike, decode, require_rows
from inlapy.io.files.formats import refuse_unread
from inlapy.io.files.sheets import Sheet, find_separator, is_text, sheets_of, split_text
from inlapy.io.labels.names import AMOUNTS, AXES, MEASURES, role_of
from inlapy.io.labels.numbers import MISSING, decimal_evidence, is_number, to_numbers
from inlapy.io.layout.extent import ROWS_EXAMINED, Layout, Row, extent, find_layout, is_comment
from inlapy.io.reading import Reading, counted
from inlapy.support import limits

# Below this the csv module finishes before the compiled scanner has loaded.
BYTES_FOR_SCANNER = 3_000_000
ONE_TABLE = (
    "Give the tables the same headings and a title each, or set further columns beside the first ones, or save each "
    "table in a file of its own."
)


@dataclass
class Block:
    """The body's index is the line in the file, and its columns count from 0. It is None if there is no table."""

    name: str
    titles: list[Row]
    header: list[Row]
    body: pd.DataFrame | None
    footer: list[Row]
    separator: str = ""
    decimal: str | None = None
    # The lines on which the header stands again.
    restarts: tuple[int, ...] = ()

    def columns(self) -> list[tuple[str, pd.Series]]:
        """Each column under its lowest heading."""
        return [] if self.body is None else [(name, self.body[at]) for at, name in enumerate(self.header[-1])]

    def with_columns(self, columns: Sequence[tuple[str, object]]) -> "Block":
        """The same lines with other columns, under one row of headings."""
        assert self.body is not None
        body = pd.DataFrame({at: pd.Series(cells).reset_index(drop=True) for at, (_, cells) in enumerate(columns)})
        return replace(self, header=[[name for name, _ in columns]], body=body.set_axis(self.body.index))


Cut = Callable[[Sheet, Reading], Block | None]


def block_of_frame(name: str, frame: pd.DataFrame) -> Block:
    """Its rows are numbered from 1."""
    columns = {at: _as_cells(cells) for at, (_, cells) in enumerate(frame.items())}
    body = pd.DataFrame(columns).set_axis(pd.RangeIndex(1, len(frame) + 1))
    return Block(name, [], [list(map(str, frame.columns))], body if body.size else None, [], decimal=".")


def _as_cells(column: pd.Series) -> np.ndarray | pd.Categorical:
    is_amount = role_of(column.name) in (*MEASURES, "value") or (column.dtype.kind == "f" and not role_of(column.name))
    if is_amount and column.dtype.kind in "iuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    return recoded(column, str)


def blocks_of(
    content: bytes, path: PathLike, reading: Reading, stacked: bool, own_cut: Cut = lambda *_: None
) -> list[Block]:
    """`own_cut` is asked first, for sheets whose layout is a producer's own."""
    if not is_text(content):
        return [own_cut(sheet, reading) or _cut(sheet, reading, stacked) for sheet in sheets_of(content, path)]
    refuse_unread(content, path)
    large = len(content) > BYTES_FOR_SCANNER
    if large and not reading.choices.encoding:
        with contextlib.suppress(UnicodeDecodeError):
            if block := _cut_large(content, path, reading, stacked):
                return [block]
    text = decode(content, path, reading.choices.encoding, reading.notes)
    if not text or text.isspace():
        raise reading.error("the file is empty.")
    if large and (plain := text.encode()) != content and (block := _cut_large(plain, path, reading, stacked)):
        return [block]
    sheet = split_text(text, find_separator(text), path)
    return [own_cut(sheet, reading) or _cut(sheet, reading, stacked)]


def _cut(sheet: Sheet, reading: Reading, stacked: bool) -> Block:
    layout = find_layout(sheet, stacked)
    if layout is None:
        return Block(sheet.name, [row for row in sheet.rows if any(row)], [], None, [])
    kept = [at for at in range(layout.start, layout.stop) if any(sheet.rows[at])]
    rows, lines = [sheet.rows[at] for at in kept], [sheet.lines[at] for at in kept]
    header = _header(sheet, layout, rows)
    _check_lengths(header, rows, lines, sheet.separator, reading)
    return _block(sheet, layout, header, body_of(rows, lines), reading)


def body_of(rows: list[Row], lines: Sequence[int]) -> pd.DataFrame:
    columns = (np.array(cells, dtype=object) for cells in zip_longest(*rows, fillvalue=""))
    return pd.DataFrame({at: labelled(*pd.factorize(cells)) for at, cells in enumerate(columns)}, index=lines)


def _header(sheet: Sheet, layout: Layout, rows: list[Row]) -> list[Row]:
    """R writes no heading above its row names, which leaves the header one cell short."""
    header = [sheet.rows[at] for at in layout.header]
    short = len(header) == 1 and sheet.separator and rows and all(len(row) == len(header[0]) + 1 for row in rows)
    if short and any(row[-1] for row in rows) and len({row[0] for row in rows}) == len(rows):
        # Decimal commas in a file of commas also make every row too long.
        counts_rows = [row[0] for row in rows[:3]] == ["1", "2", "3"][: len(rows)]
        if sheet.separator != "," or counts_rows or not any(role_of(cell) for cell in header[0]):
            return [["", *header[0]]]
    return header


def _check_lengths(header: list[Row], rows: list[Row], lines: list[int], separator: str, reading: Reading) -> None:
    if not separator:
        return
    width = max(map(len, header))
    usual = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
    short = []
    for row, line in zip(rows, lines, strict=True):
        if len(row) == width or is_comment(row):
            continue
        if extent(row) > width and not (len(header) > 1 and len(row) == usual):
            raise reading.error(
                f"it has {extent(row)} cells under {width} headings. Put quotes around a cell that holds a separator.",
                line,
            )
        if len(row) < width and (len(row) > 1 or is_number(row[0])):
            if separator.startswith(" "):
                raise reading.error(f"it has {len(row)} cells under {width} headings. Write NA in empty cells.", line)
            short += [line] * (len(row) < extent(header[-1]))
    if short:
        reading.note(f"the last cells are absent from {counted(len(short), 'line')}, first line {short[0]}.")


def _block(sheet: Sheet, layout: Layout, header: list[Row], body: pd.DataFrame, reading: Reading) -> Block:
    width = max(body.shape[1], *map(len, header))
    header = [[*row, *[""] * (width - len(row))] for row in header]
    for at in range(body.shape[1], width):
        body[at] = labelled(np.zeros(len(body), dtype=int), [""])
    empty = [blank(body[at]) for at in range(width)]
    used = [at for at in range(width) if any(row[at] for row in header) or not empty[at].all()]
    repeats = _repeats(body, header)
    restarts = tuple(body.index[repeats])
    _refuse_other_headings(body[~repeats] if restarts else body, header[-1], reading)
    unwanted = np.logical_and.reduce(empty) | repeats
    if body[0].dtype.kind != "f" and any(label.startswith("#") for label in body[0].cat.categories):
        remarks = rows_where(body[0], lambda label: label.startswith("#")) & empty[used[-1]]
        if remarks.any():
            reading.note(f"left out {counted(remarks.sum(), 'comment line')} inside the table.")
        unwanted |= remarks
    body = (body[~unwanted] if unwanted.any() else body)[used].set_axis(range(len(used)), axis=1)
    titles = [row for row in sheet.rows[: layout.header[0]] if any(row)]
    footer = [row for row in sheet.rows[layout.stop :] if any(row)]
    header = [[row[at] for at in used] for row in header]
    return Block(sheet.name, titles, header, body if len(body) else None, footer, sheet.separator, restarts=restarts)


def _repeats(body: pd.DataFrame, header: list[Row]) -> np.ndarray:
    """Rows that repeat the header, as on a new page or where files were joined."""
    found = np.zeros(len(body), dtype=bool)
    for row in header:
        if all(body[at].dtype.kind != "f" and cell in body[at].cat.categories for at, cell in enumerate(row)):
            found |= np.logical_and.reduce([(body[at] == cell).to_numpy() for at, cell in enumerate(row)])
    return found


def _refuse_other_headings(body: pd.DataFrame, headings: Row, reading: Reading) -> None:
    """Age below some ages heads a second table, whose counts would pass for those of the first."""
    for at, heading in enumerate(headings):
        if role_of(heading) in AXES and body[at].dtype.kind != "f" and heading in body[at].cat.categories:
            for row in np.flatnonzero(body[at].iloc[1:] == heading)[:1]:
                raise reading.error(
                    f"a second table starts here, with other headings. {ONE_TABLE}", body.index[row + 1]
                )


def _cut_large(content: bytes, path: PathLike, reading: Reading, stacked: bool) -> Block | None:
    """Find the table from the two ends of UTF-8 text. None leaves anything irregular to the csv module."""
    content += b"\n" * (not content.endswith(b"\n"))
    starts, ends = [0], [len(content)]
    for _ in range(ROWS_EXAMINED):
        starts.append(content.find(b"\n", starts[-1]) + 1)
        ends.append(content.rfind(b"\n", 0, ends[-1] - 1) + 1)
    if not 0 < starts[-1] < ends[-1] or 0 in starts[1:] or b"\0" in content:
        return None
    if len(content) > limits.MAX_ROWS * 2:  # Any row takes two bytes.
        require_rows(int(np.count_nonzero(np.frombuffer(content, np.uint8) == ord("\n"))) - 1, path)
    head, tail = (decode(part.decode().encode(), path)[:-1] for part in (content[: starts[-1]], content[ends[-1] :]))
    separator = find_separator(head)
    if separator.startswith(" "):
        return None
    upper, lower = split_text(head, separator, path), split_text(tail, separator, path, -ROWS_EXAMINED)
    sheet = Sheet("", upper.rows + lower.rows, upper.lines + lower.lines, separator)
    layout = find_layout(sheet, stacked)
    regular = all(part.count("\n") == ROWS_EXAMINED - 1 and part.count('"') % 2 == 0 for part in (head, tail))
    if layout is None or not layout.start < len(upper.rows) < layout.stop or not regular:
        return None
    rows = [row for row in sheet.rows[layout.start : layout.stop] if any(row)]
    header, first = _header(sheet, layout, rows), sheet.lines[layout.start]
    stop = ends[-sheet.lines[layout.stop]] if layout.stop < len(sheet.rows) else len(content)
    if any(len(row) != len(header[-1]) for row in rows):
        return None
    decimal = reading.choices.decimal or _proven_decimal(rows)
    body = _scanned(content, starts[first - 1], stop, separator, decimal, [header[-1], *rows])
    if body is None:
        return None
    block = _block(sheet, layout, header, body.set_axis(pd.RangeIndex(first, first + len(body))), reading)
    return replace(block, decimal=decimal)


def _proven_decimal(rows: list[Row]) -> str | None:
    proven = set().union(*(decimal_evidence(cells)[0] for cells in zip(*rows, strict=True)))
    return proven.pop() if len(proven) == 1 else None


def _scanned(
    content: bytes, start: int, stop: int, separator: str, decimal: str | None, sample: list[Row]
) -> pd.DataFrame | None:
    from inlapy.io.files.scan import Dialect, scan  # numba is slow to import.

    mark = decimal or "." * (separator == ",")
    numeric = tuple(_is_measurement(name, cells, mark) for name, *cells in zip(*sample, strict=True))
    return scan(content, start, stop, Dialect(separator, mark, numeric))


def _is_measurement(name: str, cells: list[str], decimal: str) -> bool:
    """Other columns stay text, since a code may begin with a zero far down the file."""
    present = [cell for cell in cells if cell.lower() not in MISSING]
    plain = re.compile(rf"-?(0|[1-9][0-9]*)({re.escape(decimal or '!')}[0-9]+)?([eE][-+]?[0-9]+)?")
    if not present or not all(map(plain.fullmatch, present)) or role_of(name) in ("age", "year"):
        return False
    proven, doubtful = decimal_evidence(present)
    if doubtful and not proven and role_of(name) in (*AMOUNTS, "value"):  # Its mark may separate thousands.
        return False
    return role_of(name) in (*AMOUNTS, "value") or bool((to_numbers(present, decimal or ".") % 1).any())


def settle_decimal(block: Block, reading: Reading, counts: bool) -> None:
    """Choose the decimal mark of a table. In `counts` of people, three decimals throughout are implausible."""
    assert block.body is not None
    evidence = [decimal_evidence(labels_of(cells)) for _, cells in block.body.items() if cells.dtype.kind != "f"]
    proven = set().union(*(marks for marks, _ in evidence), block.decimal or "")
    doubtful = next((example for marks, example in evidence if example and not marks), "")
    if reading.choices.decimal or len(proven) == 1 or not doubtful:
        reading.decimal = reading.choices.decimal or (proven.pop() if len(proven) == 1 else ".")
        return
    mark, separator = doubtful[-4], block.separator
    if mark == "." and (separator == "," or not (counts or separator == ";")):
        reading.decimal = "."
    elif (mark == "," and separator == ",") or (counts and (mark == ".") == (separator == ";")):
        reading.decimal = "," if mark == "." else "."
        reading.note(
            f'{doubtful} was read as {doubtful.replace(mark, "")}. If it is a fraction, give --decimal "{mark}".'
        )
    else:
        raise reading.error(
            f"{doubtful} could be {doubtful.replace(mark, '')} or a fraction. "
            'Name the decimal mark with --decimal "." or --decimal ",".'
        )


def column_numbers(labels: list[str], reading: Reading) -> np.ndarray:
    """By the table's decimal mark, unless this column proves another."""
    proven = set() if reading.choices.decimal else decimal_evidence(labels)[0]
    return to_numbers(labels, proven.pop() if len(proven) == 1 else reading.decimal)


def text_of(rows: list[Row]) -> str:
    return "\n".join(" ".join(filter(None, row)) for row in rows)


def note_margins(block: Block, reading: Reading) -> None:
    for rows, place in ((block.titles, "above"), (block.footer, "below")):
        if rows:
            lines = text_of(rows).split("\n")
            opening = next((line for line in lines if re.search(r"\w\w", line.replace("_", ""))), lines[0])
            reading.note(f"skipped {counted(len(rows), 'line')} {place} the table, beginning {opening[:70]!r}.")


def pick_sheet(blocks: list[Block], wanted: str | int, reading: Reading) -> Block:
    """By its name, or by its number from 1."""
    for number, block in (*((None, block) for block in blocks), *enumerate(blocks, 1)):
        if str(wanted).casefold() == (block.name.casefold() if number is None else str(number)):
            return block
    raise reading.error(unknown("sheet", wanted, [block.name for block in blocks]))
