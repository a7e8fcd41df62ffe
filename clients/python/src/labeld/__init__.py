"""A client of labeld, the daemon that places labels on live maps."""

from labeld.client import Client, Error
from labeld.session import Session
from labeld.v1.change_pb2 import Delta, Edit
from labeld.v1.map_pb2 import PRESET_READABLE, Camera, Feature, Label, Marker, Point, Settings, Style, ZoomRange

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
    "Point",
    "Session",
    "Settings",
    "Style",
    "ZoomRange",
]
