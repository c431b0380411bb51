"""Counts that are published in thousands or millions, and units that cannot be converted."""

import re

from inlapy.io.labels.names import MEASURES, fold, names_rate, words
from inlapy.io.labels.quantities import measure_in, multiplier
from inlapy.io.reading import Reading

# A title may also speak of Thousand Oaks, or of a rate per million.
_IN_TITLES = {
    1_000_000: re.compile(r"\bmillions\b|\bin (millionen|mio)\b|(\(|measure )million\b"),
    1000: re.compile(
        r"\bthousands\b|(^|\(|measure )thousand\b(?! [^p])|\bths\b|(\bin |\bx ?|\u00d7 ?)1[ ,.]?000s?\b(?![ ,.]?000)|"
        r"\(1[ ,.]?000s?\)|(\(|\bin |(?<!\d)['\u2018\u2019])000(s|'s)?\b|\btsd\b|(?<!pro )(?<!je )\btausend|"
        r"(^|[,:;] |[(\[]|\bunits? )1[ ,.]?000( (persons?|people|inhabitants|personen|einwohner)\b|$)|"
        r"\b(en milliers|en miles|migliaia|tusental)\b|\((miles|milliers)\)"
    ),
}
# A footnote may speak of anything, so it gives the unit only if it says nothing else.
_UNIT_FOOTNOTE = re.compile(
    r"((notes?|all|the|figures|values|numbers?|counts|data|estimates|units?|population|deaths|cases|angaben|is|are|"
    r"given|shown|expressed|in|of|persons|people|thousands?|millions?|tausend|1 ?000s?|000s?) )+"
)
# Ages and exposures must be in years.
_SHORT_TIME = re.compile(r"\b(days?|weeks?|months?)\b")
# k and m may be a thousand and a million, or a sex. The others are not converted.
_DOUBTFUL_SCALE = re.compile(r"(?i)[(\[](in )?(k|m|mn|bn|lakhs?|crores?)[)\]]")


def require_known_units(reading: Reading) -> None:
    """A role is found from the words before a bracket, so what the rest of its heading says must be checked."""
    for role, heading in reading.headings.items():
        if f"column {role}" in reading.used:  # Weekly deaths may well go with person-weeks.
            continue
        if role in ("age", "exposure") and (unit := _SHORT_TIME.search(words(heading))):
            raise reading.error(
                f"{heading!r} is in {unit[0]}, but the {role} must be in years. Convert it, and call the column {role}."
            )
        if role in MEASURES and (unit := _DOUBTFUL_SCALE.search(heading)):
            raise reading.error(
                f"{unit[0]} in the heading {heading!r} may be a unit. Spell it out as (thousands), (millions) or a "
                "sex, or convert the column and leave it out."
            )


def unit_of(measure: str, present: list[str], reading: Reading) -> int:
    """What 1 stands for in a column of deaths or exposure, going by a column of units, its heading or the margins."""
    heading = reading.headings.get(measure, measure)
    if stated := reading.units.get(heading) or reading.units.get(""):
        return stated
    if multiplier(heading) > 1:
        return 1 if names_rate(heading) else multiplier(heading)
    # A title that does not say which column it means is taken for the only one, unless that calls itself deaths.
    is_alone = present == [measure] and (measure == "exposure" or measure in reading.unnamed)
    footnotes = [
        line
        for line in fold(reading.small_print).split("\n")
        if _UNIT_FOOTNOTE.fullmatch(f"{words(line)} ") and measure_in(line) in (None, measure)
    ]
    for line in [*fold(reading.title).split("\n"), *footnotes]:
        unit = next((unit for unit, pattern in _IN_TITLES.items() if pattern.search(line)), None)
        if unit and (is_alone or measure_in(line) == measure):
            return unit
        if unit and measure_in(line) not in MEASURES:
            reading.note(
                f"it speaks of units of {unit:,}, but not of which column. Only one with a heading such as "
                "'population (thousands)' is multiplied."
            )
    return 1
