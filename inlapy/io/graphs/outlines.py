"""Regions' outlines from GeoJSON (RFC 7946)."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from inlapy.errors import DataError
from inlapy.io.files.content import decode, load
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
