"""Counts that are published in thousands or millions."""

import re

from inlapy.io.labels.names import MEASURES, fold, names_rate
from inlapy.io.labels.quantities import measure_in, multiplier
from inlapy.io.reading import Reading

# A title may also speak of Thousand Oaks, or of a rate per million.
_IN_TITLES = {
    1_000_000: re.compile(r"\bmillions\b|\bin (millionen|mio)\b|(\(|measure )million\b"),
    1000: re.compile(
        r"\bthousands\b|(^|\(|measure )thousand\b(?! [^p])|\bths\b|(\bin |\bx ?|\u00d7 ?)1[ ,.]?000s?\b(?![ ,.]?000)|"
        r"\(1[ ,.]?000s?\)|\('?000s?\)|\btsd\b|(?<!pro )(?<!je )\btausend|\ben milliers\b"
    ),
}


def unit_of(measure: str, present: list[str], reading: Reading) -> int:
    """What 1 stands for in a column of deaths or exposure, going by a column of units, its heading or the title."""
    heading = reading.headings.get(measure, measure)
    if stated := reading.units.get(heading) or reading.units.get(""):
        return stated
    if multiplier(heading) > 1:
        return 1 if names_rate(heading) else multiplier(heading)
    # A title that does not say which column it means is taken for the only one, unless that calls itself deaths.
    is_alone = present == [measure] and (measure == "exposure" or measure in reading.unnamed)
    for line in fold(reading.title).split("\n"):
        unit = next((unit for unit, pattern in _IN_TITLES.items() if pattern.search(line)), None)
        if unit and (is_alone or measure_in(line) == measure):
            return unit
        if unit and measure_in(line) not in MEASURES:
            reading.note(
                f"its title speaks of units of {unit:,}, but not of which column. Only one with a heading such as "
                "'population (thousands)' is multiplied."
            )
    return 1
