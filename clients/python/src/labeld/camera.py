"""MapLibre's camera."""

import math

from labeld.shapes import MAX_LATITUDE
from labeld.v1.map_pb2 import Point, Screen

# How far the eye usually is from the middle of the map, in heights of the screen.
EYE = 1.5


def _northing(latitude: float) -> float:
    return math.asinh(math.tan(math.radians(min(max(latitude, -MAX_LATITUDE), MAX_LATITUDE)))) / math.tau


def _turned(x: float, y: float, degrees: float) -> tuple[float, float]:
    sin, cos = math.sin(math.radians(degrees)), math.cos(math.radians(degrees))
    return x * cos - y * sin, x * sin + y * cos


def project(camera: Screen, place: Point) -> tuple[float, float] | None:
    """Where a longitude and latitude is drawn, in pixels from the upper left corner, unless it is behind the eye."""
    world, turns, size = 512 * 2**camera.zoom, (place.x - camera.center.x) / 360, camera.size
    east, north = (turns - round(turns)) * world, (_northing(place.y) - _northing(camera.center.y)) * world
    across, ahead = _turned(east, north, camera.bearing)
    eye = 0.5 / math.tan(math.radians(camera.field_of_view) / 2) if camera.HasField("field_of_view") else EYE
    depth = 1 + ahead * math.sin(math.radians(camera.pitch)) / (eye * size.height)
    if depth <= 0:
        return None
    right, up = _turned(across / depth, ahead * math.cos(math.radians(camera.pitch)) / depth, camera.roll)
    padding = camera.padding if camera.HasField("padding") else camera.inset
    return (padding.left + size.width - padding.right) / 2 + right, (
        padding.top + size.height - padding.bottom
    ) / 2 - up
