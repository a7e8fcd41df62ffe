"""Where the label of a point, a line or a polygon stands. The rules are those of the command line."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from labeld.v1 import map_pb2
from labeld.v1.map_pb2 import Feature, Marker, Offset, Point, Positions, Segment, Settings

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

# Where along a line its anchors lie, the best first.
STATIONS = (0.5, 0.3, 0.7, 0.1, 0.9)
# An edge that spans more degrees of longitude than this, but not the whole world, goes across the date line.
LONGEST_EDGE = 300
MAX_LATITUDE = 85.0511287798066
# On the point, above it and below it.
AREA_OFFSETS = [Offset(x=0.5, y=y) for y in (0.5, 0, 1)]

Json = Mapping[str, Any]
Path = list[tuple[float, float]]


def outlined(geometry: Json | None, settings: Settings, style: str) -> Feature | None:
    """A feature that has only its lines or its area, if the session or the style has it labelled by them."""
    kind, coordinates = (geometry["type"], geometry.get("coordinates")) if geometry else ("", None)
    placement = settings.styles[style].placement if style in settings.styles else map_pb2.PLACEMENT_UNSPECIFIED
    if not coordinates or placement == map_pb2.PLACEMENT_POINT:
        return None
    parts = coordinates if kind.startswith("Multi") else [coordinates]

    def path(positions: Sequence[Sequence[float]]) -> map_pb2.Path:
        return map_pb2.Path(points=[Point(x=at[0], y=at[1]) for at in positions])

    if kind.endswith("LineString") and placement != map_pb2.PLACEMENT_AREA and (placement or settings.along_lines):
        return Feature(lines=map_pb2.Lines(parts=map(path, parts)))
    if kind.endswith("Polygon") and (placement or settings.inside_areas):
        return Feature(area=map_pb2.Area(rings=[path(ring) for polygon in parts for ring in polygon]))
    return None


def located(geometry: Json | None, *, in_degrees: bool) -> Feature | None:
    """A feature that has only its anchors and positions, unless the geometry is empty."""
    if not geometry:
        return None
    if geometry["type"] in ("Point", "MultiPoint"):
        positions = [geometry["coordinates"]] if geometry["type"] == "Point" else geometry["coordinates"]
        return _anchored([(position[0], position[1]) for position in positions if len(position) >= 2])
    try:
        import shapely
        import shapely.geometry
        import shapely.ops
    except ImportError as error:
        raise ImportError(f"a {geometry['type']} needs shapely: pip install 'labeld[shapes]'") from error
    whole = shapely.geometry.shape(dict(geometry))
    parts = [part for part in shapely.get_parts(shapely.get_parts(whole)) if not part.is_empty]
    if not parts:
        return None
    parts = [_on_map(part) for part in parts] if in_degrees else parts

    def true_size(part: BaseGeometry) -> tuple[float, float]:
        scale = 1 / math.cosh(math.radians(part.centroid.y)) if in_degrees else 1
        return part.area * scale**2, part.length * scale

    largest = max(parts, key=true_size)
    if largest.area > 0:
        x0, y0, x1, y1 = largest.bounds
        points = [shapely.ops.polylabel(largest, min(x1 - x0, y1 - y0) / 100)]
    elif largest.geom_type == "LineString":
        points = [largest.interpolate(share, normalized=True) for share in STATIONS]
    else:
        points = [largest.representative_point()]
    feature = _anchored([_in_degrees(at.x, at.y) if in_degrees else (at.x, at.y) for at in points])
    if feature and largest.area > 0:
        segments = [Segment(start=offset) for offset in AREA_OFFSETS]
        feature.MergeFrom(
            Feature(positions=Positions(custom=Positions.Custom(segments=segments)), marker=Marker(with_label=True))
        )
    return feature


def _anchored(anchors: Path) -> Feature | None:
    points = [Point(x=x, y=y) for x, y in anchors]
    return Feature(point=points[0], more_anchors=points[1:]) if points else None


def _on_map(part: BaseGeometry) -> BaseGeometry:
    """In Mercator's projection, and in one piece across the date line."""
    import shapely

    if isinstance(part, shapely.Polygon):
        shell, *holes = (_projected(list(ring.coords)) for ring in [part.exterior, *part.interiors])
        middle = (min(shell)[0] + max(shell)[0]) / 2
        shifts = [360 * round((middle - hole[0][0]) / 360) for hole in holes]
        return shapely.Polygon(
            shell, [[(x + shift, y) for x, y in hole] for hole, shift in zip(holes, shifts, strict=True)]
        )
    path = _projected(list(part.coords))
    return shapely.LineString(path) if len(path) > 1 else shapely.Point(path[0])


def _projected(path: Sequence[Sequence[float]]) -> Path:
    shifts = [0.0]
    for start, end in pairwise(at[0] for at in path):
        crosses = abs(end - start) > LONGEST_EDGE and not abs(start) == abs(end) == 180
        shifts.append(shifts[-1] - (math.copysign(360, end - start) if crosses else 0))
    # A ring round a pole stays as it is.
    if shifts[-1] != 0 and path[0] == path[-1]:
        shifts = [0] * len(path)
    latitudes = (math.radians(min(max(at[1], -MAX_LATITUDE), MAX_LATITUDE)) for at in path)
    return [
        (at[0] + shift, math.degrees(math.asinh(math.tan(y))))
        for at, shift, y in zip(path, shifts, latitudes, strict=True)
    ]


def _in_degrees(x: float, y: float) -> tuple[float, float]:
    return x if abs(x) <= 180 else (x + 180) % 360 - 180, math.degrees(math.atan(math.sinh(math.radians(y))))
