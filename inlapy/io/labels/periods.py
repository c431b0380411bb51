"""Years, periods and reference dates as a first year and a width."""

import re
from itertools import pairwise
from math import isnan, nan
from typing import NamedTuple

from inlapy.errors import listing
from inlapy.io.labels.ages import MONTHS
from inlapy.io.labels.names import fold, is_total, is_unknown, unmarked
from inlapy.io.reading import TOTAL, UNKNOWN, Reading, flag, span

_LONGEST_PERIOD = 50
# A series of two-digit periods that starts at or after this year started in the 1900s.
_CENTURY_PIVOT = 40
_YEAR = r"(1[5-9][0-9]{2}|2[01][0-9]{2})"
_DECORATION = re.compile(r"^(x|y|yr|year|jahr)[ _]?(?=[0-9])| ?(\((prov|prel|final|vorl|p\)).*|\*+|[pre]|\u5e74)$")
_PROVISIONAL = re.compile(r"(?i)[0-9] ?(\((prov|prel|vorl|p\))|p$|\*)")


class Period(NamedTuple):
    """The width of a bare year is NaN. `moment` places a date in its year; `short` marks a missing century."""

    lower: float
    width: float
    moment: str | None = None
    short: bool = False


def parse_period(label: str) -> Period | None:
    """One label on its own, or None if it is not plainly a year, a period or a date."""
    if len(label) > 80:
        return None
    text = _DECORATION.sub("", re.sub("[\u2010-\u2015\u2212]", "-", fold(unmarked(label))))
    if found := re.fullmatch(rf"{_YEAR}([.,]0+|\+)?", text):
        return Period(int(found[1]), nan)
    if found := re.fullmatch(rf"{_YEAR} ?(-|/|_|to|bis) ?([0-9]{{2}}|[0-9]{{4}})", text):
        first, last = int(found[1]), int(found[3])
        width = 1 + (last - first if len(found[3]) == 4 else (last - first) % 100)
        # 2019/20 is one season, not two years.
        return Period(first, 1 if (found[2], width) == ("/", 2) else width) if 0 < width <= _LONGEST_PERIOD else None
    if found := re.fullmatch(r"([0-9]{2}) ?- ?([0-9]{2})", text):
        width = 1 + (int(found[2]) - int(found[1])) % 100
        return Period(int(found[1]), width, short=True) if width <= _LONGEST_PERIOD else None
    # Where borders changed, 1959- is the count before the change and 1959+ the one after it.
    if is_unknown(text) or re.fullmatch(rf"{_YEAR}-", text):
        return Period(UNKNOWN, 1)
    return Period(TOTAL, 1) if is_total(text) else _date(text)


def _date(text: str) -> Period | None:
    text = re.sub(r"[ t]00:00(:00)?$", "", text)
    for number, month in enumerate(MONTHS, 1):
        text = re.sub(rf"(?<![a-z])({month})[a-z]*\.?", str(number), text)
    part, gap = "([0-9]{1,2})", "[-./, ]+"
    found = re.fullmatch(rf"{_YEAR}{gap}{part}{gap}{part}", text) or re.fullmatch(
        rf"{part}{gap}{part}{gap}{_YEAR}", text
    )
    if not found:
        return None
    smaller, larger, year = sorted(map(int, found.groups()))
    if not (1 <= smaller <= 12 and larger <= 31):
        return None
    return Period(year, 1, {(1, 1): "start", (12, 31): "end"}.get((smaller, larger), "middle"))


def parse_periods(labels: list[str], reading: Reading, widths_given: bool = False) -> list[Period | None]:
    """The labels of one column, each read in the light of the others. Any plain number may stand for a time."""
    if all(re.fullmatch(r"(1[., ][89]|2[., ][01])[0-9]{2}", label) for label in labels):  # Formatted as thousands.
        labels = [label[0] + label[2:] for label in labels]
    if months := months_among(labels):
        years = [label for label in labels if label not in months and (own := parse_period(label)) and own.lower > 0]
        keep = f", or keep the years with {flag('where', 'year=' + ','.join(years))}" * bool(years)
        raise reading.error(
            f"{listing(months, 3)} seem to be months, quarters or weeks. Download whole years{keep}, or give the year "
            "and its part a column each and add the parts up with --sum-over."
        )
    if marked := [label for label in labels if _PROVISIONAL.search(label)]:
        reading.note(
            f"read {listing(map(repr, marked), 3)} as complete. A year with only part of its counts ruins a forecast, "
            "so leave any such year out with --years."
        )
    periods = _without_shared_ends([parse_period(label) or _plain_number(label) for label in labels], reading)
    real = [period for period in periods if period and period.lower > TOTAL]
    if any(period.moment for period in real) and any(period.width > 1 for period in real):
        return [None if period and period.moment else period for period in periods]  # A period turned into a date.
    moments = {period.moment for period in real if period.moment}
    if len(moments) == 1:
        reading.population_date = moments.pop()
    elif moments:
        raise reading.error("its dates fall at different times of the year. Keep the rows of one day in each year.")
    full_years = _with_century(sorted({period.lower for period in real if period.short}), reading)
    bare_width = nan if widths_given else _bare_width(real, reading)
    return [
        period
        and Period(
            full_years[period.lower] if period.short else period.lower,
            bare_width if isnan(period.width) else period.width,
        )
        for period in periods
    ]


def months_among(labels: list[str]) -> list[str]:
    """Labels for parts of a year. 2019.25 is a time and 2001-05 a period, unless the other labels say otherwise."""
    lettered = [label for label in labels if re.fullmatch(rf"{_YEAR}[- ]?[MQWKmqwk][0-9]{{1,2}}", label)]
    fractions = [label for label in labels if re.fullmatch(rf"{_YEAR}\.0*[1-9][0-9]*", label)]
    dotted = [label for label in fractions if re.fullmatch(r"\.(0[1-9]|1[0-2]?)", label[4:])]
    dashed = [label for label in labels if re.fullmatch(rf"{_YEAR}[-/](0[1-9]|1[0-2])", label)]
    follow = any(f"{label[:5]}{int(label[5:]) + 1:02}" in dashed for label in dashed)
    return lettered + dotted * (dotted == fractions) + dashed * follow


def _without_shared_ends(periods: list[Period | None], reading: Reading) -> list[Period | None]:
    """1990-1995 before 1995-2000 is five years long."""
    ranges = sorted({period for period in periods if period and period.width > 1 and not period.short})
    touch = all(first.lower + first.width - 1 == second.lower for first, second in pairwise(ranges))
    # Moving sums over three years also share their ends if every second one is given.
    if len(ranges) < 2 or not touch or any(period.width - 1 not in (1, 5, 10) for period in ranges):
        return periods
    reading.note(f"periods such as {span(*ranges[0][:2])} share their ends, so each stops short of its last year.")
    return [period._replace(width=period.width - 1) if period and period in ranges else period for period in periods]


def _plain_number(label: str) -> Period | None:
    return Period(float(label), nan) if re.fullmatch(r"-?[0-9]{1,4}(\.[0-9]+)?", label) else None


def _with_century(starts: list[float], reading: Reading) -> dict[float, float]:
    """The series begins after the longest gap on the clock of a hundred years."""
    if not starts:
        return {}
    first = max(zip([starts[-1] - 100, *starts], starts, strict=False), key=lambda pair: pair[1] - pair[0])[1]
    century = reading.choices.century or (1900 if first >= _CENTURY_PIVOT else 2000)
    if not reading.choices.century:
        reading.note(f"its periods have no century and were taken to begin in {century + first:g}; see --century.")
    return {start: century + first + (start - first) % 100 for start in starts}


def _bare_width(periods: list[Period], reading: Reading) -> float:
    """Years that are evenly several apart more often start periods than stand alone."""
    years = sorted({period.lower for period in periods})
    steps = [round(second - first, 9) for first, second in pairwise(years)]
    if steps and min(steps) <= 1:
        return min(steps)
    if reading.choices.year_width or not steps or not all(isnan(period.width) for period in periods):
        return reading.choices.year_width or 1
    if len(steps) > 1 and len(set(steps)) == 1:
        reading.assumed["year"] = (
            f"its years are {steps[0]:g} apart and were read as periods such as {span(years[0], steps[0])}. "
            "If they are single years, give --year-width 1."
        )
        return steps[0]
    reading.assumed["year"] = "its years were read as single years. If they start periods, give --year-width."
    return 1
