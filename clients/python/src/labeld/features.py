"""From GeoJSON, and all that can give it, to features."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from labeld.v1.map_pb2 import Feature, Point, Value

# Where along a line its anchors lie, the best first.
STATIONS = (0.5, 0.3, 0.7, 0.1, 0.9)

Json = Mapping[str, Any]


@dataclass(frozen=True)
class Columns:
    """The properties that have a role. One that is not named is found by its usual names."""

    id: str | None = None
    text: str | None = None
    weight: str | None = None


def features_of(data: object, columns: Columns, style: str, *, in_degrees: bool) -> Iterator[Feature]:
    """Features without a geometry are left out."""
    if in_degrees and getattr(data, "crs", None) is not None and hasattr(data, "to_crs"):
        data = data.to_crs(4326)
    for number, item in enumerate(_items(data), start=1):
        if isinstance(item, Feature):
            feature = Feature(style=style)
            feature.MergeFrom(item)
            yield feature
        elif anchors := _anchors(item.get("geometry") if item.get("type") == "Feature" else item):
            yield _feature(item, number, anchors, columns, style)


def _items(data: object) -> Iterator[Feature | Json]:
    data = getattr(data, "__geo_interface__", data)
    if isinstance(data, Mapping) and data.get("type") == "FeatureCollection":
        yield from _items(data["features"])
    elif isinstance(data, Feature | Mapping):
        yield data
    elif isinstance(data, Iterable) and not isinstance(data, str | bytes):
        for item in data:
            yield from _items(item)
    else:
        raise TypeError(f"expected GeoJSON, a Feature or something with __geo_interface__, not {type(data).__name__}")


def _anchors(geometry: Json | None) -> list[Point]:
    if not geometry:
        return []
    if geometry["type"] in ("Point", "MultiPoint"):
        positions = [geometry["coordinates"]] if geometry["type"] == "Point" else geometry["coordinates"]
        return [Point(x=position[0], y=position[1]) for position in positions if len(position) >= 2]
    try:
        import shapely
        import shapely.geometry
        import shapely.ops
    except ImportError as error:
        raise ImportError(f"a {geometry['type']} needs shapely: pip install 'labeld[shapes]'") from error
    parts = [
        part
        for part in shapely.get_parts(shapely.get_parts(shapely.geometry.shape(dict(geometry))))
        if not part.is_empty
    ]
    if not parts:
        return []
    largest = max(parts, key=lambda part: (part.area, part.length))
    if largest.area > 0:
        points = [shapely.ops.polylabel(largest, math.sqrt(largest.area) / 100)]
    elif largest.geom_type == "LineString":
        points = [largest.interpolate(share, normalized=True) for share in STATIONS]
    else:
        points = [largest.representative_point()]
    return [Point(x=point.x, y=point.y) for point in points]


def _feature(item: Json, number: int, anchors: list[Point], columns: Columns, style: str) -> Feature:
    given = item.get("properties") or {}
    # pandas says NaN for a missing value.
    properties = {
        str(name): value
        for name, value in given.items()
        if value is not None and not (isinstance(value, float) and math.isnan(value))
    }

    def role(chosen: str | None, *usual: str) -> object:
        if chosen is None:
            return next((value for name in usual for key, value in properties.items() if key.lower() == name), None)
        if chosen not in given:
            raise KeyError(f"feature {number} has no property {chosen!r}, only {list(given)}")
        return properties.get(chosen)

    key, text = role(columns.id, "id"), role(columns.text, "text", "name", "label", "title")
    weight = role(columns.weight, "weight", "population", "pop_max")
    if columns.id is not None and key is None:
        raise ValueError(f"the {columns.id!r} of feature {number} is empty")
    return Feature(
        id=str(item.get("id", number) if key is None else key),
        point=anchors[0],
        more_anchors=anchors[1:],
        text="" if text is None else str(text),
        weight=None if weight is None else float(str(weight)),
        style=style or str(properties.get("style", "")),
        properties={name: _value(value) for name, value in properties.items()},
    )


def _value(value: object) -> Value:
    if isinstance(value, bool):
        return Value(boolean=value)
    if isinstance(value, Integral) and -(2**63) <= int(value) < 2**63:
        return Value(integer=int(value))
    if isinstance(value, Real) and not isinstance(value, Integral) and math.isfinite(value):
        return Value(number=float(value))
    if isinstance(value, list | tuple | dict):
        return Value(json=json.dumps(value, default=str))
    return Value(text=str(value))
