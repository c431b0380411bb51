"""Regions' outlines, matched to the labels of a table."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

from inlapy.errors import DataError, InputError, listing, unknown
from inlapy.io.graphs.outlines import Outline
from inlapy.latent.levels import label_text


def match_regions(outlines: Sequence[Outline], regions: Sequence[Any], key: str | None) -> list[int]:
    """Each outline's place among the regions, or -1. Without `key`, the property that holds them all is found."""
    names = list(dict.fromkeys(name for outline in outlines for name in outline.properties))
    if key is not None and key not in names:
        raise InputError(unknown("property of the GeoJSON", key, names))
    if not names:
        raise DataError("The features of the GeoJSON have no id and no properties, so no region can be found in it.")
    # Spelling is forgiven only as far as it keeps the table's regions apart.
    spell = _plain if len(set(map(_plain, regions))) == len(regions) else label_text
    places = {spell(region): place for place, region in enumerate(regions)}
    matches = {
        name: [places.get(spell(own.properties[name]), -1) if name in own.properties else -1 for own in outlines]
        for name in (names if key is None else [key])
    }
    found = {name: set(own) - {-1} for name, own in matches.items()}
    best = max(found, key=lambda name: len(found[name]))
    if lacking := [label_text(region) for place, region in enumerate(regions) if place not in found[best]]:
        examples = listing(dict.fromkeys(own.properties.get(best) for own in outlines), 3)
        raise DataError(
            f"The GeoJSON has no outline for {listing(lacking)}. Its {'closest ' * (key is None)}property {best!r} "
            f"matches {len(found[best])} of {len(regions)} regions, and holds values such as {examples}. "
            f"Its properties are {listing(names, 12)}."
        )
    conflicting = [name for name in found if len(found[name]) == len(regions) and matches[name] != matches[best]]
    if conflicting:
        raise DataError(
            f"The properties {listing([best, *conflicting])} of the GeoJSON each hold every region, but give different "
            "maps. Name the right one with key=."
        )
    return matches[best]


def _plain(label: Any) -> str:
    """Without case, outer spaces or leading zeros, so that 9161 is '09161'."""
    text = unicodedata.normalize("NFC", label_text(label)).strip().casefold()
    return re.sub(r"^0+(?=\d+$)", "", text)
