"""One screen on a daemon, which outlives connections and the daemon itself."""

from __future__ import annotations

import contextlib
import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import grpc
from google.protobuf.empty_pb2 import Empty
from google.protobuf.field_mask_pb2 import FieldMask

from labeld.camera import project
from labeld.connection import Connection, Error, T
from labeld.session import Session
from labeld.v1.change_pb2 import Edit
from labeld.v1.map_pb2 import PRESET_READABLE, Feature, Label, Obstacle, Point, Settings
from labeld.v1.map_pb2 import Screen as ScreenCamera
from labeld.v1.service_pb2 import DeleteSessionRequest, ExplainRequest, ExplainResponse, UpdateSessionRequest

# The seconds that closing waits for the daemon.
CLOSING_TIME = 2


class Screen:
    """Get one from `Client.screen`.

    If the daemon has lost the screen, the next call opens it again as it was. A call that fails for lack of a link
    changes nothing, and may be made again.
    """

    def __init__(
        self, client: Connection, sources: Sequence[str], camera: ScreenCamera, settings: Settings | None
    ) -> None:
        self._client = client
        self.name = f"screen/{uuid.uuid4().hex}"
        self._settings = Settings(preset=PRESET_READABLE)
        self._settings.MergeFrom(settings or Settings())
        self._settings.sources[:] = sources
        self._settings.screen.CopyFrom(camera)
        self._contents: list[Edit] = []
        # The ids of the obstacles that the daemon may have.
        self._obstacles: set[str] = set()
        self._session = Session(client, self.name, self._settings)
        # Whether the daemon may have something else than this object: it has restarted, or a call got no answer.
        self._is_in_doubt = False

    def __enter__(self) -> Screen:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def camera(self) -> ScreenCamera:
        return self._settings.screen

    @property
    def labels(self) -> Mapping[str, Label]:
        """The labels as of the last frame, by id. A source's feature has the id `SOURCE/ID`."""
        return self._call(lambda: self._session.labels)

    def set_camera(self, camera: ScreenCamera) -> Mapping[str, Label]:
        """Makes a frame, and returns its labels. It also has what has changed in the sources."""
        self._call(lambda: self._session.apply([Edit(set_screen=camera)]))
        self._settings.screen.CopyFrom(camera)
        return self.labels

    def set(self, features: Iterable[Feature] = (), obstacles: Iterable[Obstacle] = ()) -> None:
        """Replaces the screen's own features and obstacles. Their ids have no slash."""
        contents = [*(Edit(upsert=one) for one in features), *(Edit(upsert_obstacle=one) for one in obstacles)]
        self._call(lambda: self._replace(contents))
        self._contents = contents

    def configure(self, **settings: Any) -> None:  # noqa: ANN401 (each setting has a type of its own)
        """Changes the settings that are named, such as `sources` or `views`."""
        change, mask = Settings(**settings), FieldMask(paths=list(settings))
        self._call(lambda: self._update(change, mask))
        mask.MergeMessage(change, self._settings, replace_message_field=True, replace_repeated_field=True)
        for source in set(self._settings.views) - set(self._settings.sources):
            del self._settings.views[source]

    def explain(self, key: str) -> ExplainResponse:
        client, request = self._client, ExplainRequest(session=self.name, id=key)
        return self._call(lambda: client.retry(lambda: client.stub.Explain(request, metadata=client.metadata)))

    def project(self, place: Point) -> tuple[float, float] | None:
        """Where a place is drawn, in pixels from the upper left corner, unless it is behind the eye."""
        return project(self.camera, place)

    def box(self, label: Label) -> tuple[float, float, float, float] | None:
        """The left, upper, right and lower edge of a level label in pixels. A name along a line follows its `path`."""
        callout, box = label.callout.pixel, label.box
        at = (callout.x, callout.y) if label.HasField("callout") else self.project(label.anchor)
        return (at[0] + box.x0, at[1] - box.y1, at[0] + box.x1, at[1] - box.y0) if at else None

    def close(self) -> None:
        """A screen that is not closed, or cannot be, ends by itself a minute after its last use."""
        request = DeleteSessionRequest(session=self.name)
        with contextlib.suppress(grpc.RpcError):
            self._client.stub.DeleteSession(request, metadata=self._client.metadata, timeout=CLOSING_TIME)

    def _replace(self, contents: list[Edit]) -> None:
        removals = [Edit(clear=Empty()), *(Edit(delete_obstacle=key) for key in sorted(self._obstacles))]
        wanted = {edit.upsert_obstacle.id for edit in contents if edit.HasField("upsert_obstacle")}
        self._obstacles |= wanted - {""}
        self._session.apply([*removals, *contents])
        self._obstacles = wanted

    def _update(self, change: Settings, mask: FieldMask) -> None:
        client, request = self._client, UpdateSessionRequest(session=self.name, settings=change, update_mask=mask)
        client.retry(lambda: client.stub.UpdateSession(request, metadata=client.metadata))
        self._session.refresh()

    def _open_again(self) -> None:
        self.close()
        self._session = Session(self._client, self.name, self._settings)
        self._replace(self._contents)
        self._is_in_doubt = False

    def _call(self, call: Callable[[], T]) -> T:
        try:
            if self._is_in_doubt:
                self._open_again()
            return call()
        except Error as error:
            is_lost = error.code == grpc.StatusCode.NOT_FOUND and self.name in str(error)
            self._is_in_doubt |= is_lost or error.code == grpc.StatusCode.UNAVAILABLE
            if not is_lost:
                raise
        self._open_again()
        return call()
