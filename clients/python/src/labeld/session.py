"""One session: its batches and its labels."""

import os
import re
import uuid
import warnings
from collections.abc import Iterable, Iterator, Mapping

import grpc
from google.protobuf.empty_pb2 import Empty

from labeld.connection import Connection, Error
from labeld.features import Columns, features_of
from labeld.v1.change_pb2 import Answer, Batch, Delta, Edit, Writer
from labeld.v1.map_pb2 import Label, Point, Settings
from labeld.v1.service_pb2 import (
    CreateSessionRequest,
    GetSessionRequest,
    QueryRequest,
    StreamRequest,
    WatchRequest,
    WatchResponse,
)

# The bytes of edits in one message.
PART_BYTES = 1 << 20
CODES = {code.value[0]: code for code in grpc.StatusCode}


class Session:
    """Get one from `Client.session`."""

    def __init__(self, client: Connection, name: str, settings: Settings | None) -> None:
        self._client = client
        self.name = name
        self._writer = Writer(id=uuid.uuid4().hex)
        self._process = os.getpid()
        # The ids that the last batch has skipped.
        self.unknown_ids: list[str] = []
        self._labels: dict[str, Label] = {}
        # Unset while the labels are not known.
        self._revision: int | None = None
        if settings is not None:
            try:
                client.retry(
                    lambda: client.stub.CreateSession(
                        CreateSessionRequest(session=name, settings=settings), metadata=client.metadata
                    )
                )
            except Error as error:
                if error.code != grpc.StatusCode.ALREADY_EXISTS:
                    raise
        reply = client.retry(lambda: client.stub.GetSession(GetSessionRequest(session=name), metadata=client.metadata))
        self.settings = reply.session.settings
        # What a preset brings suits every kind of session, so only the settings that were given count.
        given = {field.name for field, _ in settings.ListFields()} if settings is not None else set()
        for unused in reply.session.unused_settings:
            if re.split(r"[.\[]", unused.field)[0] in given:
                warnings.warn(f"the setting {unused.field} {unused.reason}", stacklevel=3)

    @property
    def labels(self) -> Mapping[str, Label]:
        """The labels that are shown, by id."""
        if self._revision is None:
            self.refresh()
        return self._labels

    @property
    def revision(self) -> int:
        """The revision that `labels` are of."""
        return self.refresh() if self._revision is None else self._revision

    def refresh(self) -> int:
        """Fetches the labels as they are now, and returns their revision."""
        client, request = self._client, QueryRequest(session=self.name)
        delta = client.retry(
            lambda: _joined(reply.delta for reply in client.stub.Query(request, metadata=client.metadata))
        )
        self._labels.clear()
        self._absorb(delta)
        return delta.revision

    def upsert(
        self,
        data: object,
        *,
        id: str | None = None,
        text: str | None = None,
        weight: str | None = None,
        priority: str | None = None,
        style: str = "",
        replace: bool = False,
    ) -> Delta:
        """Adds or replaces features. `id` to `priority` name properties; `replace` removes the rest."""
        columns, in_degrees = Columns(id, text, weight, priority), not self.settings.HasField("plane")
        features = features_of(data, columns, style, in_degrees=in_degrees, settings=self.settings)
        return self.apply(
            [*([Edit(clear=Empty())] if replace else []), *(Edit(upsert=feature) for feature in features)]
        )

    def move(
        self, points: Mapping[str, tuple[float, float] | tuple[float, float, float]], *, skip_unknown: bool = False
    ) -> Delta:
        """A third number is the heading, in degrees clockwise from north."""
        moves = (
            Edit(move=Edit.Move(id=key, point=Point(x=x, y=y), heading=heading[0] if heading else None))
            for key, (x, y, *heading) in points.items()
        )
        return self.apply(moves, skip_unknown=skip_unknown)

    def delete(self, ids: Iterable[str]) -> Delta:
        return self.apply(Edit(delete=key) for key in ([ids] if isinstance(ids, str) else ids))

    def apply(self, edits: Iterable[Edit], *, skip_unknown: bool = False) -> Delta:
        """Applies edits as one batch, exactly once, and returns its delta.

        With `skip_unknown`, edits of ids that are not there are left out, and `unknown_ids` lists them.
        """
        parts, attempts = _parts(edits), 0
        # Under its parent's name, the batches of a forked process would be taken for repeats.
        if self._process != os.getpid():
            self._writer, self._process = Writer(id=uuid.uuid4().hex), os.getpid()
        # Without an answer, nobody knows whether the daemon has seen this number. A new writer then goes on.
        writer, self._writer = self._writer, Writer(id=uuid.uuid4().hex)
        writer.sequence += 1

        def send() -> Answer:
            nonlocal attempts
            attempts += 1
            return self._send(parts, writer, skip_unknown)

        try:
            answer = self._client.retry(send)
        except Error as error:
            # The session has forgotten this writer, and so has not applied the batch.
            if error.code == grpc.StatusCode.OUT_OF_RANGE and attempts == 1 and writer.sequence > 1:
                return self.apply((edit for part in parts for edit in part), skip_unknown=skip_unknown)
            raise
        self._writer, self.unknown_ids = writer, list(answer.unknown_ids)
        if answer.truncated or self._revision != answer.delta.revision - 1:
            self._revision = None
        else:
            self._absorb(answer.delta)
        return answer.delta

    def watch(self) -> Iterator[Delta]:
        """Yields a snapshot, and then each delta. A snapshot also follows where the watch could not resume."""
        client, token = self._client, ""
        replies: grpc._CallIterator[WatchResponse] | None = None

        def receive() -> list[WatchResponse]:
            nonlocal replies
            stream = replies or client.stub.Watch(
                WatchRequest(session=self.name, resume_token=token), metadata=client.metadata
            )
            replies, chunks = None, []
            for reply in stream:
                chunks.append(reply)
                if reply.resume_token:
                    replies = stream
                    return chunks
            raise Error(grpc.StatusCode.UNAVAILABLE, "the watch ended")

        try:
            while True:
                chunks = client.retry(receive)
                token, is_snapshot = chunks[-1].resume_token, chunks[0].HasField("snapshot")
                if chunks[0].HasField("progress"):
                    continue
                delta = _joined(chunk.snapshot.delta if is_snapshot else chunk.delta for chunk in chunks)
                if is_snapshot:
                    self._labels.clear()
                # A batch of this object's own may have brought the labels further than the watch has come.
                if is_snapshot or self._revision == delta.revision - 1:
                    self._absorb(delta)
                elif self._revision is not None and self._revision < delta.revision:
                    self._revision = None
                yield delta
        finally:
            if replies is not None:
                replies.cancel()

    def _send(self, parts: list[list[Edit]], writer: Writer, skip_unknown: bool) -> Answer:
        requests = (
            StreamRequest(
                session=self.name,
                batch=Batch(edits=part, writer=writer, skip_unknown=skip_unknown),
                more=number < len(parts),
            )
            for number, part in enumerate(parts, start=1)
        )
        answer = Answer()
        for reply in self._client.stub.Stream(requests, metadata=self._client.metadata):
            if reply.HasField("refusal"):
                raise Error(CODES[reply.refusal.code], reply.refusal.message, reply.refusal.field)
            answer.MergeFrom(reply.answer)
        answer.delta.more = False
        return answer

    def _absorb(self, delta: Delta) -> None:
        for removal in delta.removed:
            self._labels.pop(removal.id, None)
        self._labels.update((label.id, label) for label in delta.labels)
        self._revision = delta.revision
        if delta.HasField("settings"):
            self.settings = delta.settings


def _joined(chunks: Iterable[Delta]) -> Delta:
    whole = Delta()
    for chunk in chunks:
        whole.MergeFrom(chunk)
    whole.more = False
    return whole


def _parts(edits: Iterable[Edit]) -> list[list[Edit]]:
    parts: list[list[Edit]] = [[]]
    size = 0
    for edit in edits:
        if size >= PART_BYTES:
            parts.append([])
            size = 0
        parts[-1].append(edit)
        size += edit.ByteSize()
    return parts
