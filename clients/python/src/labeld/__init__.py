"""A client of labeld, the daemon that places labels on live maps."""

from labeld.client import Client, Error
from labeld.filters import where
from labeld.screen import Screen
from labeld.session import Session
from labeld.v1.change_pb2 import Delta, Edit
from labeld.v1.map_pb2 import (
    PRESET_READABLE,
    Camera,
    Feature,
    Label,
    Marker,
    Obstacle,
    Piles,
    Point,
    Settings,
    Size,
    Style,
    View,
    ZoomRange,
)
from labeld.v1.map_pb2 import Screen as ScreenCamera

__all__ = [
    "PRESET_READABLE",
    "Camera",
    "Client",
    "Delta",
    "Edit",
    "Error",
    "Feature",
    "Label",
    "Marker",
    "Obstacle",
    "Piles",
    "Point",
    "Screen",
    "ScreenCamera",
    "Session",
    "Settings",
    "Size",
    "Style",
    "View",
    "ZoomRange",
    "where",
]
