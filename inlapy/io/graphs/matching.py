"""Matching a graph's regions to a table's, and telling the user what was matched and what was not."""

import difflib
import re
import unicodedata
from collections.abc import Mapping, Sequence

from inlapy.errors import DataError, listing
from inlapy.io.labels.codes import match_codes

MOST_NAMED = 10
# By difflib's ratio. One wrong letter in four still passes, and most names of different places do not.
LEAST_SIMILARITY = 0.75


def describe_rows(labels: Sequence[str], rule: str) -> str:
    shown = sorted({*range(min(3, len(labels))), len(labels) - 1})
    examples = ", ".join(f"row {row + 1} is {labels[row]}" for row in shown)
    return f"The matrix has no labels, so its rows were taken in the order of {rule}: {examples}."


def with_nearest(names: Sequence[str], others: Sequence[str], holder: str) -> str:
    """List the names, each with the one among the others that it may be a misspelling of. Those come first."""
    spelled = {_letters(other): other for other in others}
    ordered = sorted(names, key=lambda name: _letters(name) not in spelled)
    described = []
    for name in ordered[:MOST_NAMED]:
        # Codes that differ in a digit are different regions.
        alike = [letters for letters in spelled if _digits(letters) == _digits(name)]
        nearest = difflib.get_close_matches(_letters(name), alike, 1, LEAST_SIMILARITY)
        described.append(f"{name!r} (the nearest in {holder} is {spelled[nearest[0]]!r})" if nearest else repr(name))
    return listing([*described, *ordered[MOST_NAMED:]], MOST_NAMED)


def _letters(name: str) -> str:
    """Without case, accents, spaces or punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name.casefold())))


def _digits(name: str) -> str:
    return re.sub(r"\D", "", name).lstrip("0")


def choose_property(properties: Mapping[str, Sequence[str]], regions: Sequence[str], column: str | None) -> str:
    """The property of a map's features that holds every region of the table."""
    matches = {name: match_codes(values, regions) for name, values in properties.items()}
    found = {name: set(places) - {-1} for name, places in matches.items()}
    complete = [name for name in properties if len(found[name]) == len(regions)]
    if not complete:
        best = max(found, key=lambda name: len(found[name]))
        lacking = [region for place, region in enumerate(regions) if place not in found[best]]
        spare = [value for value, place in zip(properties[best], matches[best], strict=True) if place < 0]
        raise DataError(
            f"No property of the map holds every region of the table. The closest is {best!r}, which lacks "
            f"{with_nearest(lacking, spare, 'the map')}. The properties are {listing(properties, 12)}."
        )
    candidates = [name for name in complete if name.casefold() == (column or "").casefold()] or complete
    if any(matches[name] != matches[candidates[0]] for name in candidates):
        raise DataError(
            f"The properties {listing(candidates)} of the map each hold every region of the table, but give different "
            "graphs. Call the table's column by the name of the right one, or pass inlapy.read_graph(map, key=NAME)."
        )
    return candidates[0]
