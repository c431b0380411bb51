"""The option `shocks=` of the named models: which years are set apart from the trend, and what the user is told."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from inlapy.errors import InputError, is_whole
from inlapy.formula.frame import Frame

Shocks = bool | int | str | Iterable[int | str]
_SPAN = re.compile(r"(\d{1,4})(?:\s*[-\u2013]\s*(\d{1,4}))?")


class Span(NamedTuple):
    """Calendar years, both included."""

    first: int
    last: int

    def __str__(self) -> str:
        return str(self.first) if self.first == self.last else f"{self.first}-{self.last}"


# Japan's and New Zealand's excess deaths began only in 2022.
PANDEMIC = Span(2020, 2022)
# A table that ends in these years has too little after the pandemic to tell it from a change of trend.
AFTERMATH = Span(2020, 2023)


def read_shocks(shocks: Shocks) -> bool | str | list[str]:
    """False, "auto", or spans of years in order, with those that touch joined: plain values, which can be saved."""
    if shocks is None or isinstance(shocks, bool | np.bool_):
        return "auto" if shocks else False
    if isinstance(shocks, str) and shocks == "auto":
        return "auto"
    items = shocks.split(",") if isinstance(shocks, str) else shocks if isinstance(shocks, Iterable) else [shocks]
    joined: list[Span] = []
    for span in sorted(map(read_span, items)):
        if joined and span.first <= joined[-1].last + 1:
            joined[-1] = Span(joined[-1].first, max(span.last, joined[-1].last))
        else:
            joined.append(span)
    return [str(span) for span in joined] or False


def read_span(item: object) -> Span:
    found = _SPAN.fullmatch(str(item).strip()) if isinstance(item, str) or is_whole(item, 0) else None
    if found is None or int(found[2] or found[1]) < int(found[1]):
        raise InputError(
            f"shocks= is 'auto', false, or years such as 1918 and '2020-2022' with both ends in full, not {item!r}."
        )
    return Span(int(found[1]), int(found[2] or found[1]))


def settle(shocks: bool | str | list[str], table: pd.DataFrame) -> tuple[dict[str, list[str] | bool], list[str]]:
    """The option cut down to the spans that the table has data for, and notes that say what is done about them."""
    starts, ends = _periods_with_data(table)
    asked = [read_span(span) for span in shocks] if isinstance(shocks, list) else [PANDEMIC] if shocks else []
    present = [span for span in asked if ((starts < span.last + 1) & (ends > span.first)).any()]
    notes = [
        f"The years {span} are treated as a passing shock, which has its own age pattern and then fades, and not as "
        "a change of trend. The option shocks=false turns that off."
        for span in present
    ]
    if isinstance(shocks, list):
        notes += [
            f"The table has no data for {span}, so that shock is left out." for span in asked if span not in present
        ]
    has_pandemic = any(span.first <= PANDEMIC.last and span.last >= PANDEMIC.first for span in present)
    if len(ends) and not has_pandemic and AFTERMATH.first < ends.max() <= AFTERMATH.last + 1:
        notes.append(
            f"The table ends in {np.ceil(ends.max()) - 1:g}, so a forecast takes the pandemic for a lasting change. "
            "The option shocks='auto' (on the command line, --option shocks=auto) treats it as a passing shock."
        )
    return {"shocks": [str(span) for span in present] or False}, notes


def _periods_with_data(table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Where each begins and ends. Without a stated width, a period lasts until the next begins."""
    frame = Frame(table)
    years = frame.numeric_column("year")
    widths = np.full(len(years), np.nanmin(np.diff(np.unique(years))))
    if "year_width" in table:
        stated = frame.numeric_column("year_width")
        widths = np.where(np.isfinite(stated), stated, widths)
    counts = table[[name for name in ("deaths", "deaths_high") if name in table]]
    known = counts.notna().any(axis=1).to_numpy() & np.isfinite(years)
    return years[known], (years + widths)[known]
