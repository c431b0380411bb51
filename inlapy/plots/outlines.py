"""Regions' outlines from GeoJSON (RFC 7946), matched to the labels of a table."""

import json
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from inlapy.errors import DataError, InputError, listing, unknown
from inlapy.io.files.content import decode, load
from inlapy.latent.levels import label_text
from inlapy.support.arrays import Floats


@dataclass(frozen=True)
class Outline:
    """Outer rings run anticlockwise and holes clockwise. `properties` includes the feature's own `id`."""

    properties: dict[str, Any]
    rings: list[Floats]


def read_outlines(source: Any) -> list[Outline]:
    """From a file, a parsed FeatureCollection, or an object with `__geo_interface__` such as a GeoDataFrame."""
    name, content = "The GeoJSON", getattr(source, "__geo_interface__", source)
    if isinstance(source, str | PathLike):
        name = str(source)
        try:
            content = json.loads(decode(load(source), source))
        except json.JSONDecodeError as error:
            raise DataError(f"{name} is not JSON: {error.msg}, on line {error.lineno}.") from None
    kind = content.get("type") if isinstance(content, Mapping) else None
    features = [content] if kind == "Feature" else content.get("features") if kind == "FeatureCollection" else None
    if not isinstance(features, list | tuple):
        hint = " Convert TopoJSON to GeoJSON first." if kind == "Topology" else ""
        raise DataError(f"{name} must be a GeoJSON FeatureCollection, with a feature for each region.{hint}")
    outlines = []
    for number, feature in enumerate(features, 1):
        try:
            properties = ({"id": feature["id"]} if "id" in feature else {}) | dict(feature.get("properties") or {})
            outlines.append(Outline(properties, _rings(feature["geometry"])))
        except (AttributeError, IndexError, KeyError, TypeError, ValueError):
            raise DataError(f"{name}: feature {number} is not a feature with valid coordinates.") from None
    if not any(outline.rings for outline in outlines):
        raise DataError(f"{name} has no Polygon or MultiPolygon.")
    return [outline for outline in outlines if outline.rings]


def _rings(geometry: Mapping[str, Any] | None) -> list[Floats]:
    if geometry is None or geometry["type"] not in ("Polygon", "MultiPolygon", "GeometryCollection"):
        return []
    if geometry["type"] == "GeometryCollection":
        return [ring for part in geometry["geometries"] for ring in _rings(part)]
    polygons = [geometry["coordinates"]] if geometry["type"] == "Polygon" else geometry["coordinates"]
    return [_wound(ring, is_hole=place > 0) for polygon in polygons for place, ring in enumerate(polygon)]


def _wound(positions: Sequence[Sequence[float]], is_hole: bool) -> Floats:
    """Files wind their rings either way, and a hole is left unfilled only if it runs against its outer ring."""
    ring = np.array([(position[0], position[1]) for position in positions], dtype=float)
    if len(ring) < 3 or not np.isfinite(ring).all():
        raise ValueError("not a ring")
    x, y = (ring - ring[0]).T
    anticlockwise = x @ np.roll(y, -1) > y @ np.roll(x, -1)
    return ring[::-1] if anticlockwise == is_hole else ring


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
