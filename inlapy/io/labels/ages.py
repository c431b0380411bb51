"""Age labels as a lower bound and a width."""

import datetime
import re
from collections.abc import Callable
from itertools import pairwise, permutations
from math import inf, isnan, nan
from statistics import median_low
from typing import NamedTuple

from inlapy.errors import listing
from inlapy.io.labels.names import fold, is_total, is_unknown, unmarked
from inlapy.io.reading import OPEN, TOTAL, UNKNOWN, Reading, span

OLDEST = 130
# Tables end in an open group from about here. One that stops earlier is more likely an extract.
YOUNGEST_OPEN_GROUP = 75

_UNITS = re.compile(
    r"(?<![a-z])-? ?(j.{1,2}hrige?r?|years?(.olds?)?|yrs?|y$|jahren?|jahre?|ans?|anos?|ara?|jaar|anni"
    r"|vuotta|lata?|let)\b|\u6b73"
)
_FILLERS = re.compile(r"^(aged?s?|alter|from|von|de|[xnpa](?=_?\d))[ _.]*|\b(of age|old)\b")
_N = r"([0-9]{1,3})"
_MORE = r"(and|or|&|und|oder|et|ou|y|o|e|og|och|en|of) ?(over|older|above|up|more|mehr|.{1,2}lter|plus|mas|piu|ouder)"
_UNDER = r"(?:<|under|less than|below|unter|moins de|menos de|menores de|y_lt)"
# Each form gives the lower bound and the end, which is the first age past the group.
_FORMS: list[tuple[str, Callable[..., tuple[float, float]]]] = [
    (rf"y?{_N} ?(?:-|to|bis|a) ?{_UNDER} ?{_N}|\[{_N}[,;] ?{_N}[)\[]", lambda low, high: (low, high)),
    (rf"y?{_N} ?(?:-+|_|t|to|bis|a|til|tot|~) ?{_N}|\[{_N}[,;] ?{_N}\]", lambda low, high: (low, high + 1)),
    (rf"{_UNDER} ?{_N}", lambda high: (0, high)),
    (rf"(?:<=|\u2264|y_le|up to|bis) ?{_N}|{_N} (?:and|or) (?:under|younger|less)", lambda high: (0, high + 1)),
    (rf"y?{_N}[ _]?(?:\+|-|p|plus|\u4ee5\u4e0a|-inf|-w|{_MORE})|\[{_N}[,;] ?inf[)\]]", lambda low: (low, inf)),
    (rf"(?:>=|\u2265|y_ge|ab) ?{_N}", lambda low: (low, inf)),
    (rf"y{_N}", lambda low: (low, low + 1)),
]
_ABOVE = re.compile(rf"(?:>|over|above|older than|more than|u.?ber|plus de|y_gt) ?{_N}")
_INFANTS = re.compile(r"infants?|s.{1,2}uglinge|((in|on) )?(the )?(1st|first) year( of life)?|under one( year)?")
_DASHED = re.compile(r"[0-9] ?[-\u2010-\u2015\u2212] ?(years?|yrs?)?$", re.IGNORECASE)
MONTHS = re.split(" ", "jan|ene feb|fev mar|mrz apr|avr|abr may|mai|maj jun jul aug|ago sep oct|okt nov dec|dez|dic")


class Age(NamedTuple):
    """The width of a bare number is NaN. `loose` marks 'over 85', which people write for both 85+ and 86+."""

    lower: float
    width: float
    loose: bool = False


def parse_age(label: str) -> Age | None:
    """One label on its own, or None if it is no age."""
    if len(label) > 80:
        return None
    label = re.sub(r"^\[([^,;]*)\]$", r"\1", label)  # WHO's [1-4].
    text = re.sub("[\u2010-\u2015\u2212]", "-", fold(unmarked(label)))
    if _INFANTS.fullmatch(text):
        return Age(0, 1)
    text = re.sub(r"^(y[\w-]+|total|unk): ?.*", r"\1", text)  # Eurostat's code, followed by its label.
    text = re.sub(r"^age [a-z ]+, ", "", text)  # Age at time of death, 1 to 4 years.
    if is_unknown(text) or text == "999":
        return Age(UNKNOWN, 1)
    if text in ("y_open", "open-ended age class", "offene altersklasse"):
        return Age(OPEN, inf)
    text, units = _UNITS.subn(" ", text)
    text = " ".join(_FILLERS.sub("", text).split())
    age = _interval(text, bare=not units)
    if age is None and (is_total(label) or is_total(text)):
        return Age(TOTAL, 1)
    return age if age and age.lower <= OLDEST and not age.width <= 0 else None


def _interval(text: str, bare: bool) -> Age | None:
    if re.fullmatch(r"[0-9]{1,3}([.,][0-9]+)?", text):
        return Age(float(text.replace(",", ".")), nan if bare else 1)
    if above := _ABOVE.fullmatch(text):
        return Age(int(above[1]) + 1, inf, loose=True)
    for pattern, bounds in _FORMS:
        if found := re.fullmatch(pattern, text):
            lower, end = bounds(*(int(part) for part in found.groups() if part and part.isdecimal()))
            return Age(lower, inf if end > OLDEST else end - lower)
    return None


def parse_ages(labels: list[str], reading: Reading, widths_given: bool = False) -> list[Age | None]:
    """The labels of one column, each read in the light of the others."""
    ages = {label: parse_age(label) for label in labels}
    real = {label: age for label, age in ages.items() if age and age.lower >= 0}
    real |= _recovered_from_dates([label for label, age in ages.items() if age is None], real, reading)
    real = _without_shared_ends(_with_dashes_closed(real), reading)
    ends = {age.lower + (1 if isnan(age.width) else age.width) for age in real.values()}
    for label, age in real.items():
        if age.loose and age.lower not in ends and age.lower - 1 in ends:
            real[label] = Age(age.lower - 1, inf)
    if not widths_given and any(isnan(age.width) for age in real.values()):
        widths = _bare_widths(list(real.values()), reading)
        real = {label: Age(age.lower, widths[age.lower]) if isnan(age.width) else age for label, age in real.items()}
    return [real.get(label, ages[label]) for label in labels]


def _with_dashes_closed(ages: dict[str, Age]) -> dict[str, Age]:
    """In 0-, 5-, 10- each group runs up to the next, and only the last is open."""
    dashed = {label: age.lower for label, age in ages.items() if age.width == inf and _DASHED.search(label)}
    starts = {age.lower for age in ages.values()}
    return ages | {
        label: Age(lower, min((start for start in starts if start > lower), default=inf) - lower)
        for label, lower in dashed.items()
        # 65- beside 65-69 is a subtotal.
        if not any(age.lower == lower and other not in dashed for other, age in ages.items())
    }


def _without_shared_ends(ages: dict[str, Age], reading: Reading) -> dict[str, Age]:
    ranges = sorted({age for age in ages.values() if 1 < age.width < inf and age.lower > 0})
    if len(ranges) < 2 or any(first.lower + first.width - 1 != second.lower for first, second in pairwise(ranges)):
        return ages
    reading.note(f"age groups such as {span(*ranges[0][:2])} share their ends, so each stops short of its upper age.")
    starts = {age.lower for age in ages.values()}
    shared = {age for age in ages.values() if age in ranges or (age.width > 1 and age.lower + age.width - 1 in starts)}
    return {label: Age(age.lower, age.width - 1) if age in shared else age for label, age in ages.items()}


def _bare_widths(ages: list[Age], reading: Reading) -> dict[float, float]:
    """Among ranges a bare number is a single age. Among its like, it reaches up to the next."""
    lowers = sorted({age.lower for age in ages})
    steps = [round(second - first, 9) for first, second in pairwise(lowers)]
    bare = {age.lower for age in ages if isnan(age.width)}
    ranges = [age for age in ages if 1 < age.width < inf]
    widths = dict.fromkeys(lowers, 1.0)
    if steps and (not ranges or (len(bare) > len(ranges) and 1 not in steps[1:])):
        widths |= zip(lowers, _without_gaps(steps), strict=False)
        _note_wide_step([(own, step) for own, step in zip(lowers, steps, strict=False) if own in bare], widths, reading)
    if lowers[-1] in bare:
        previous = [age.width for age in ranges if age.lower + age.width == lowers[-1]]
        step = max(previous, default=widths[lowers[-2]] if steps else 1.0)
        widths[lowers[-1]] = _last_width(lowers[-1], step, bool(previous), reading)
    if steps and set(steps) == {1} and lowers[0] <= 1 and 17 <= lowers[-1] <= 21:
        reading.note(
            f"ages {lowers[0]:g} to {lowers[-1]:g} were read as years. If they number age groups, name each "
            "with --label, as in --label age:1=0-4."
        )
    return widths


def _without_gaps(steps: list[float]) -> list[float]:
    """The widths of groups that start these steps apart. A long step between two equal ones passes an absent group."""
    widths = list(steps)
    for at, step in enumerate(steps):
        around = steps[max(at - 1, 0) : at] + steps[at + 1 : at + 2]
        is_between = (len(around) == 2 or around == [1]) and len(set(around)) == 1 and step % around[0] == 0
        if is_between and (around[0] == 1 or steps.count(step) == 1 or 2 * steps.count(around[0]) > len(steps)):
            widths[at] = around[0]
    # A first group is often wider than the next, but less likely so in a table that omits other groups.
    if widths != steps and len(steps) > 1 and steps[0] % steps[1] == 0:
        widths[0] = steps[1]
    return widths


def _note_wide_step(steps: list[tuple[float, float]], widths: dict[float, float], reading: Reading) -> None:
    """0, 10, 15, 20 may begin with 0-9, or with 0-4 in a table that omits groups without cases."""
    usual = median_low([step for _, step in steps] or [1])
    for at, (lower, step) in enumerate(steps):
        if 1 < usual < step and step % usual == 0 and (at == lower == 0 or widths[lower] != step):
            other = span(lower, usual if widths[lower] == step else step)
            reading.note(
                f"age {lower:g} is followed by {lower + step:g}, and was read as {span(lower, widths[lower])}. "
                f"If it is {other}, give --label age:{lower:g}={other}."
            )


def _last_width(lower: float, step: float, beside_ranges: bool, reading: Reading) -> float:
    if reading.choices.last_age:
        reading.used.add("last_age")
        return inf if reading.choices.last_age == "open" else step
    width = inf if step > 1 and (beside_ranges or lower >= YOUNGEST_OPEN_GROUP) else step
    other = "closed" if width == inf else "open"
    reading.assumed["age"] = (
        f"the last age, {lower:g}, has no upper end and was read as "
        f"{span(lower, width) if width > 1 else 'a single year'}. If it is {other}, give --last-age {other}."
    )
    return width


def _recovered_from_dates(labels: list[str], others: dict[str, Age], reading: Reading) -> dict[str, Age]:
    """A spreadsheet turns 1-4, 5-9 and 10-14 into dates. Each is recovered if one ordinary free group fits."""
    recovered = {}
    taken = [(age.lower, age.lower + (1 if isnan(age.width) else age.width)) for age in others.values()]
    for label in labels if others else []:
        fitting = {
            Age(low, high + 1 - low)
            for low, high in _date_parts(label)
            if 0 < low < high and (low == 1 or low % 5 == 0) and high % 5 == 4
            if not any(low < end and start <= high for start, end in taken)
        }
        if len(fitting) > 1:
            fitting = {age for age in fitting if age.width <= 5}
        if len(fitting) == 1:
            recovered[label] = fitting.pop()
    if recovered:
        changes = (f"{label} as {span(*age[:2])}" for label, age in recovered.items())
        reading.note(f"a spreadsheet had turned age groups into dates. Read {listing(changes)}.")
    return recovered


def looks_like_date(label: str) -> bool:
    return bool(_date_parts(label))


def _date_parts(label: str) -> list[tuple[int, int]]:
    """The ordered pairs of numbers that may have been typed to give this date."""
    text = fold(label).removesuffix(" 00:00:00")
    if re.fullmatch(r"[34][0-9]{4}", text):
        text = (datetime.date(1899, 12, 30) + datetime.timedelta(int(text))).isoformat()
    for number, month in enumerate(MONTHS, 1):
        text = re.sub(rf"(?<![a-z])({month})[a-z]*\.?", f"/{number}/", text)
    if not re.fullmatch(r"[-./ ]*[0-9]{1,4}([-./ ]+[0-9]{1,4}){1,2}[-./ ]*", text) or not re.search(
        r"/|[-.].*[-.]", text
    ):
        return []
    parts = [int(part) for part in re.findall("[0-9]+", text)]
    short = [part for part in parts if part < 100]
    # October 2014 is shown with a day of 1. Any other year is just the one in which the label was typed.
    years = [(month, part % 100) for part in parts if part >= 100 and 1 in short for month in short if month > 1]
    return [*permutations(short, 2), *years]
