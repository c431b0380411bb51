"""Columns of dates: reading them, and counting them in days, ISO weeks or months."""

import datetime
import re
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from inlapy.support.arrays import Floats

# An array of datetime64[D].
Dates = np.ndarray
FORMS = "2020-12-28, 2020-W53 or 2020-12"
DAYS_A_YEAR = 365.2425
DAY, MONTH, YEAR = np.timedelta64(1, "D"), np.timedelta64(1, "M"), np.timedelta64(1, "Y")
# NumPy counts days from a Thursday, which ISO 8601 numbers 4.
FIRST_WEEKDAY = 4
# So many distinct cells say whether a column is meant as dates.
MOST_EXAMINED = 200
# pandas writes a timestamp with its midnight and its zone, and a weekly period as its first and last days.
_DAY = re.compile(r"(\d{4})-(\d\d)-(\d\d)(?:[ T]00:00(?::00)?(?:Z|[+-]\d\d:\d\d)?|/\d{4}-\d\d-\d\d)?")
_WEEK = re.compile(r"(\d{4})-?W(\d\d?)")
_MONTH = re.compile(r"(\d{4})[-M](\d\d)")


def holds_dates(column: pd.Series) -> bool:
    """Whether it is meant as dates, which `read_dates` may still find fault with."""
    if column.dtype.kind != "O":
        return column.dtype.kind == "M"
    texts = [text.strip() for text in column.dropna().astype(str).unique()[:MOST_EXAMINED]]
    months = [found for text in texts if (found := _MONTH.fullmatch(text))]
    # 2010-11 and 2011-12 are seasons or financial years.
    if months and all((int(found[1]) + 1) % 100 == int(found[2]) for found in months) and len(texts) > 1:
        return False
    return 2 * (len(months) + sum(bool(_DAY.match(text) or _WEEK.match(text)) for text in texts)) > len(texts)


def read_dates(column: pd.Series) -> Dates:
    """A week or a month is its first day. A cell that is empty, is no date or has a time of day gives NaT."""
    codes, distinct = pd.factorize(column)
    return np.array([*(_read(str(cell).strip()) for cell in distinct), None], dtype="datetime64[D]")[codes]


def _read(text: str) -> datetime.date | None:
    try:
        if found := _DAY.fullmatch(text):
            return datetime.date(*map(int, found.groups()))
        if found := _WEEK.fullmatch(text):
            return datetime.date.fromisocalendar(int(found[1]), int(found[2]), 1)
        if found := _MONTH.fullmatch(text):
            return datetime.date(int(found[1]), int(found[2]), 1)
    except ValueError:
        pass
    return None


def respelled(labels: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Labels that are dates in the spelling of the `known` labels of the same days, and any others as they are."""
    if not (len(labels) and len(known) and _read(labels[0]) and _read(known[0])):
        return labels
    distinct, codes = np.unique(labels, return_inverse=True)
    same = set(known.tolist())
    spelling: dict[datetime.date | None, str] = {day: label for label in sorted(same) if (day := _read(label))}
    return np.array([label if label in same else spelling.get(_read(label), label) for label in distinct])[codes]


def written_like(column: pd.Series, dates: Dates) -> pd.Series:
    """These dates in the type and the spelling of a column."""
    stamps = pd.Series(dates.astype("datetime64[s]"))
    if isinstance(column.dtype, pd.PeriodDtype):
        return stamps.dt.to_period(column.dt.freq)
    if column.dtype.kind == "M":
        return stamps.dt.tz_localize(column.dt.tz).astype(column.dtype)
    example = column.dropna().iloc[0]
    if not isinstance(example, str):
        return stamps.dt.date
    if _WEEK.fullmatch(example.strip()):
        mark = "-W" if "-" in example else "W"
        return pd.Series([f"{year}{mark}{week:02}" for year, week, _ in stamps.dt.isocalendar().to_numpy()])
    if _MONTH.fullmatch(example.strip()):
        return stamps.dt.strftime(f"%Y{example.strip()[4]}%m")
    return stamps.dt.strftime("%Y-%m-%d")


def decimal_years(dates: Dates) -> Floats:
    """2020.0 is the start of 1 January 2020. NaT gives NaN."""
    years = dates.astype("datetime64[Y]")
    start = years.astype("datetime64[D]")
    return 1970 + years.astype(float) + (dates - start) / ((years + YEAR).astype("datetime64[D]") - start)


def date_at(decimal_year: float) -> Dates:
    """The day that holds this time, as `decimal_years` counts it."""
    whole = np.datetime64(int(np.floor(decimal_year)) - 1970, "Y")
    start, end = np.array([whole, whole + YEAR], dtype="datetime64[D]")
    return np.array(start + DAY * int(round(decimal_year % 1 * (end - start).astype(float), 6)))


def year(dates: Dates) -> Floats:
    return 1970 + dates.astype("datetime64[Y]").astype(float)


def month(dates: Dates) -> Floats:
    return dates.astype("datetime64[M]").astype(float) % 12 + 1


def weekday(dates: Dates) -> Floats:
    """From 1 for Monday to 7."""
    return (dates.astype(float) + FIRST_WEEKDAY - 1) % 7 + 1


def week(dates: Dates) -> Floats:
    """The ISO week, from 1 to 53. It belongs to the year of its Thursday."""
    thursdays = dates + DAY * (4 - weekday(dates)).astype(np.int64)
    return (day_of_year(thursdays) - 1) // 7 + 1


def day_of_year(dates: Dates) -> Floats:
    return (dates - dates.astype("datetime64[Y]")).astype(float) + 1


def _day_of_month(dates: Dates) -> Floats:
    return (dates - dates.astype("datetime64[M]")).astype(float) + 1


@dataclass(frozen=True)
class Calendar:
    """Counts dates in a unit. `day` is the day of the week or of the month that stands for one. 31 is the last."""

    unit: Literal["day", "week", "month"]
    day: int = 1

    @staticmethod
    def of(dates: Dates) -> "Calendar":
        """Months if all fall on one day of the month, or on its last. Else weeks if all fall on one weekday."""
        if (_day_of_month(dates + DAY) == 1).all():
            return Calendar("month", 31)
        if np.ptp(_day_of_month(dates)) == 0:
            return Calendar("month", int(_day_of_month(dates)[0]))
        if np.ptp(weekday(dates)) == 0:
            return Calendar("week", int(weekday(dates)[0]))
        return Calendar("day")

    @property
    def year(self) -> float:
        """The length of a year in the unit."""
        return {"day": DAYS_A_YEAR, "week": DAYS_A_YEAR / 7, "month": 12.0}[self.unit]

    def count(self, dates: Dates) -> Floats:
        """The number of the day, ISO week or month that holds each date. Number 1 is a Monday, or a January."""
        if self.unit == "month":
            return dates.astype("datetime64[M]").astype(float) + 1
        days = dates.astype(float) + FIRST_WEEKDAY
        return days if self.unit == "day" else (days - 1) // 7 + 1

    def dates(self, counts: Floats) -> Dates:
        whole = np.round(counts).astype(np.int64)
        if self.unit == "month":
            months = (whole - 1).astype("datetime64[M]")
            last_days = (months + MONTH).astype("datetime64[D]") - DAY
            return np.minimum(months.astype("datetime64[D]") + DAY * (self.day - 1), last_days)
        days = whole if self.unit == "day" else 7 * (whole - 1) + self.day
        return (days - FIRST_WEEKDAY).astype("datetime64[D]")
