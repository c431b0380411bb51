"""From the content of a file to rows of text cells, whatever its format."""

import csv
import datetime
import io
import re
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from inlapy.errors import DataError
from inlapy.io.files.content import PathLike, decode, require_rows
from inlapy.io.files.formats import damage_named, frames_of, holds_frames, library, refuse_unread
from inlapy.io.labels.codes import as_code, clean

_ZIPPED = b"PK\x03\x04"
_XLS = b"\xd0\xcf\x11\xe0"
_SAMPLED_CHARACTERS = 200_000
_SAMPLED_LINES = 400
_WORD = re.compile(r'"([^"]*)"|(\S+)')
# The separators in order of trust: a comma or a space also occurs inside names and numbers.
_SEPARATORS = ("\t", ";", "|", ",", "  ", " ")


@dataclass
class Sheet:
    """`lines` numbers the rows as an editor or a spreadsheet shows them. `separator` is empty for a workbook."""

    name: str
    rows: list[list[str]]
    lines: list[int]
    separator: str = ""


def is_text(content: bytes) -> bool:
    return not (content.startswith((_ZIPPED, _XLS)) or holds_frames(content))


def sheets_of(content: bytes, path: PathLike) -> list[Sheet]:
    refuse_unread(content, path)
    if is_text(content):
        text = decode(content, path)
        return [split_text(text, find_separator(text), path)]
    if holds_frames(content):
        frames = frames_of(content, path).items()
        return [_sheet(name, [list(frame.columns), *frame.itertuples(index=False)], path) for name, frame in frames]
    with damage_named(f"{path} is not a workbook that can be read, or has a password"):
        sheets = list(_workbook(content, path))
    if not sheets:
        raise DataError(f"{path} has no sheets.")
    return sheets


def find_separator(text: str) -> str:
    """The separator that cuts most lines into the same number of cells. Two spaces stand for aligned columns."""
    declared = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
    if declared and declared[1] in _SEPARATORS:
        return declared[1]
    unquoted = re.sub(r'"[^"\n]*"', "x", text[:_SAMPLED_CHARACTERS]).split("\n")
    lines = [line for line in unquoted[:_SAMPLED_LINES] if line.strip() and not line.startswith("#")]
    support, cells = {}, {}
    for separator in _SEPARATORS:
        widths = Counter(len(_cut(line, separator)) for line in lines)
        support[separator], cells[separator] = max(
            ((n, width) for width, n in widths.items() if width > 1), default=(0, 0)
        )
    if _commas_are_in_numbers(lines):
        support[","] = 0
    # Aligned columns that touch here and there are still separated by single spaces.
    if support["  "] < support[" "]:
        support["  "] = 0
    best = max(support.values())
    found = next((separator for separator in _SEPARATORS if support[separator] > best / 2), ",")
    # A bar or a semicolon may sit inside the labels of a file of commas, whose heading then has none.
    return "," if found in ";|" and support[","] > support[found] and cells[","] > cells[found] else found


def _commas_are_in_numbers(lines: list[str]) -> bool:
    """Whether lines such as `1990  0  12,5` stand under a heading that has no comma."""
    spaced = [at for at, line in enumerate(lines) if re.search(r"\d +\d", line) and not re.search(r"\D,|,\D", line)]
    return len(spaced) > len(lines) / 2 and "," not in lines[max(spaced[0] - 1, 0)]


def _cut(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [quoted or bare for quoted, bare in _WORD.findall(line)] if '"' in line else line.split()
    if separator == "  ":
        return [cell.strip('"') for cell in re.split(r"\s{2,}", line.strip())]
    return line.split(separator)


def split_text(text: str, separator: str, path: PathLike, first_line: int = 1) -> Sheet:
    require_rows(text.count("\n") - 1, path)
    sheet = Sheet("", [], [], separator)
    if separator in (" ", "  "):
        sheet.rows = [[clean(cell) for cell in _cut(line, separator)] for line in text.split("\n")]
        sheet.lines = list(range(first_line, first_line + len(sheet.rows)))
        return sheet
    reader, line = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True), first_line
    try:
        for row in reader:
            if reader.line_num + first_line - line > 2 and any(_swallowed_rows(cell, separator) for cell in row):
                raise csv.Error("a quote is opened and not closed")
            sheet.rows.append([clean(cell) for cell in row])
            sheet.lines.append(line)
            line = first_line + reader.line_num
    except csv.Error as error:
        raise DataError(f"{path}, line {line}: {error}. Look for a stray quotation mark.") from None
    return sheet


def _swallowed_rows(cell: str, separator: str) -> bool:
    return len(re.findall(re.escape(separator) + r"[\d.]+\n", cell)) > 1


def _workbook(content: bytes, path: PathLike) -> Iterator[Sheet]:
    if content.startswith(_XLS):
        return _xls(content, path)
    is_other = not {"content.xml", "xl/workbook.bin"}.isdisjoint(zipfile.ZipFile(io.BytesIO(content)).namelist())
    return _ods_or_xlsb(content, path) if is_other else _xlsx(content, path)


def _ods_or_xlsb(content: bytes, path: PathLike) -> Iterator[Sheet]:
    calamine = library("python_calamine", "ods", "an OpenDocument or binary Excel workbook", path)
    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
    for name in book.sheet_names:
        yield _sheet(name, book.get_sheet_by_name(name).to_python(skip_empty_area=False), path)


def _xlsx(content: bytes, path: PathLike) -> Iterator[Sheet]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # Some producers declare a single cell.
        yield _sheet(sheet.title, (map(_xlsx_value, row) for row in sheet.iter_rows()), path)


def _xlsx_value(cell: Any) -> object:
    # A code such as 01001 is often stored as a number and padded only by its format.
    if isinstance(cell.value, int) and re.fullmatch("00+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value


def _xls(content: bytes, path: PathLike) -> Iterator[Sheet]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), ignore_workbook_corruption=True)

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return xlrd.xldate_as_datetime(cell.value, book.datemode) if cell.ctype == xlrd.XL_CELL_DATE else cell.value

    for sheet in book.sheets():
        yield _sheet(sheet.name, (map(value, row) for row in sheet.get_rows()), path)


def _sheet(name: str, rows: Iterable[Iterable[object]], path: PathLike) -> Sheet:
    cells = []
    for row in rows:
        cells.append([cell_text(value) for value in row])
        require_rows(len(cells) - 1, path)
    return Sheet(name, cells, list(range(1, len(cells) + 1)))


def cell_text(value: object) -> str:
    """A typed cell as text that can be read in one way only."""
    if isinstance(value, datetime.date) and value is not pd.NaT:
        return value.isoformat()[:10]
    text = as_code(value)
    # A fourth decimal keeps the number 1.234 from looking like a thousand.
    return text + "0" if isinstance(value, float) and re.fullmatch(r"-?\d{1,3}\.\d{3}", text) else text
