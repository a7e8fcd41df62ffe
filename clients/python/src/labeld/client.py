"""Where a program begins."""

from __future__ import annotations

from collections.abc import Sequence

from labeld.connection import OPTIONS, Connection, Error, T
from labeld.screen import Screen
from labeld.session import Session
from labeld.v1.map_pb2 import Screen as ScreenCamera
from labeld.v1.map_pb2 import Settings

__all__ = ["OPTIONS", "Client", "Error", "T"]


class Client(Connection):
    """A daemon, or the nodes of a cluster, which are tried in turn."""

    def __enter__(self) -> Client:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def session(self, name: str, settings: Settings | None = None) -> Session:
        """Makes the session with these settings, unless it is there. One that is keeps its own."""
        return Session(self, name, settings)

    def screen(self, sources: Sequence[str], camera: ScreenCamera, settings: Settings | None = None) -> Screen:
        """Opens a screen on some sessions. Its settings are laid over the `readable` preset."""
        return Screen(self, sources, camera, settings)
