"""The tables as one Excel workbook. Excel garbles the accents, leading zeros and age groups of a CSV file."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter

from inlapy.reports.headings import plain_table
from inlapy.support.version import __version__

# Excel holds a million rows, but a sheet of this many already takes most of a minute to write.
MOST_ROWS = 200_000
# Each table's sheet and what it holds, in the workbook's order.
SHEETS = {
    "index": ("Fits", "One row for each fit, with its status and its projected change."),
    "totals": ("Totals", "The number of {events} over all fitted ages. The limits allow for chance in the count."),
    "decomposition": ("Split of the change", "The change in the expected number of {events}, and its three parts."),
    "standardised_rates": ("Standardised rates", "Age-standardised rates."),
    "life_expectancy": ("Life expectancy", "Period life expectancy, in years."),
    "annual_change": ("Annual change", "The change in the standardised rate, in per cent a year."),
    "drifts": ("Drifts", "The change in the rate at each age, in per cent a year. The net drift is that of all ages."),
    "cumulative_risk": ("Cumulative risk", "The probability of an event over those ages, with no competing cause."),
    "exceedance": ("Comparison of populations", "Each standardised rate over that of all populations together."),
    "forecast": ("Projected rows", "Each projected row. Rates are for one unit of the population at risk."),
    "fitted": ("Fitted rows", "Each row of the data. Rates are for one unit of the population at risk."),
    "ranking": ("Ranking of models", "The models by their scores in the backtests, best first."),
    "scores_by_horizon": ("Backtest", "The scores of forecasts of the last periods."),
    "selection": ("Selection", "The probability that each coefficient is not zero."),
    "structures": ("Inclusion patterns", "The likeliest combinations of coefficients that are not zero."),
    "effects": ("Effects", "The terms of the model."),
    "hyperparameters": ("Hyperparameters", "The standard deviations and other parameters of the terms."),
}
# In characters.
NARROWEST, WIDEST, NOTE_WIDTH = 12, 45, 110


def write_workbook(
    path: Path, tables: Mapping[str, pd.DataFrame], notes: Sequence[tuple[str, str]], events: str
) -> None:
    """`tables` are keyed by the stems of their files. Each of `notes` is a subject and its text."""
    names = [name for name in SHEETS if name in tables]
    contents = []
    for name in names:
        title, meaning = SHEETS[name]
        too_long = f"It has {len(tables[name]):,} rows, too many for this workbook. They are in {name}.csv."
        contents.append((f"Sheet: {title}", too_long if len(tables[name]) > MOST_ROWS else meaning))
    book = Workbook(write_only=True)
    contents = [(subject, text.replace("{events}", events)) for subject, text in contents]
    _add_notes(book, [*notes, *contents, ("Made by", f"inlapy {__version__}")])
    for name in names:
        if len(tables[name]) <= MOST_ROWS:
            _add_table(book, SHEETS[name][0], plain_table(tables[name], events))
    book.save(path)


def _add_notes(book: Workbook, notes: Sequence[tuple[str, str]]) -> None:
    sheet = book.create_sheet("Notes")
    sheet.column_dimensions["A"].width = 32
    sheet.column_dimensions["B"].width = NOTE_WIDTH
    for subject, text in notes:
        sheet.append([_wrapped(sheet, subject, bold=True), _wrapped(sheet, text, bold=False)])


def _add_table(book: Workbook, title: str, table: pd.DataFrame) -> None:
    sheet = book.create_sheet(title)
    sheet.freeze_panes = "A2"
    sheet.auto_filter.ref = f"A1:{get_column_letter(table.shape[1])}{len(table) + 1}"
    for place, (_, column) in enumerate(table.items(), 1):
        longest = max((len(cell) for cell in column.unique() if isinstance(cell, str)), default=0)
        sheet.column_dimensions[get_column_letter(place)].width = min(max(longest + 2, NARROWEST), WIDEST)
    sheet.append([_wrapped(sheet, name, bold=True) for name in table.columns])
    for row in zip(*(column.tolist() for _, column in table.items()), strict=True):
        sheet.append([_cell(sheet, value) for value in row])


def _cell(sheet: Any, value: Any) -> Any:
    if pd.isna(value):
        return None
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float) and math.isfinite(value):
        return value
    return _text(sheet, str(value))


def _text(sheet: Any, text: str) -> Any:
    """Stored and formatted as text, so that "=A1" is no formula and "1-4" no date, even after the cell is edited."""
    cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", text))
    cell.data_type = "s"
    cell.quotePrefix = True
    return cell


def _wrapped(sheet: Any, text: str, bold: bool) -> Any:
    cell = _text(sheet, text)
    cell.font = Font(name="Calibri", size=11, bold=bold)
    cell.alignment = Alignment(wrap_text=True, vertical="top")
    return cell
