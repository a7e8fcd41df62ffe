"""The connection, and trying again."""

import os
import time
from collections.abc import Callable, Sequence
from typing import TypeVar

import grpc

from labeld.v1.service_pb2_grpc import LabelServiceStub

T = TypeVar("T")

# gRPC would otherwise wait up to two minutes before it tries a lost daemon again.
OPTIONS = [("grpc.max_reconnect_backoff_ms", 1000), ("grpc.initial_reconnect_backoff_ms", 200)]

# The most seconds after which a node that says nothing counts as gone.
LONGEST_SILENCE = 10


class Error(Exception):
    """A call or a batch that the daemon has refused, or a daemon that stayed away."""

    def __init__(self, code: grpc.StatusCode, message: str, field: str = "") -> None:
        super().__init__(message)
        self.code = code
        self.field = field


class Connection:
    """The channels to a daemon, or to the nodes of a cluster."""

    # The generated client of the node that is in use.
    stub: LabelServiceStub

    def __init__(
        self,
        addresses: str | Sequence[str] = "127.0.0.1:50051",
        *,
        token: str | None = None,
        credentials: grpc.ChannelCredentials | None = None,
        patience: float = 60,
    ) -> None:
        self._addresses = [addresses] if isinstance(addresses, str) else list(addresses)
        self._credentials = credentials
        self.metadata: tuple[tuple[str, str], ...] = (("authorization", f"Bearer {token}"),) if token else ()
        self.patience = patience
        self._open_channels()

    def _open_channels(self) -> None:
        silence = round(1000 * min(max(self.patience / 4, 1), LONGEST_SILENCE))
        options = [
            *OPTIONS,
            # Pings tell a node that is busy from one that has fallen silent.
            ("grpc.keepalive_time_ms", silence),
            ("grpc.keepalive_timeout_ms", silence),
            ("grpc.http2.ping_timeout_ms", silence),
            ("grpc.http2.max_pings_without_data", 0),
            # Despite its name, this is how long connecting may take.
            ("grpc.min_reconnect_backoff_ms", 2 * silence),
            # A forked process must not use its parent's connections.
            ("grpc.use_local_subchannel_pool", 1),
        ]
        self._channels = [
            grpc.secure_channel(address, self._credentials, options)
            if self._credentials
            else grpc.insecure_channel(address, options)
            for address in self._addresses
        ]
        self.stub = LabelServiceStub(self._channels[0])
        self._process = os.getpid()

    def close(self) -> None:
        for channel in self._channels:
            channel.close()

    def retry(self, call: Callable[[], T]) -> T:
        """Runs a call until it gets an answer. It has to be one that may arrive twice."""
        if self._process != os.getpid():
            self._open_channels()
        deadline, pause = None, 0.05
        while True:
            try:
                return call()
            except grpc.RpcError as error:
                deadline = deadline or time.monotonic() + self.patience
                if error.code() != grpc.StatusCode.UNAVAILABLE or time.monotonic() >= deadline:
                    raise Error(error.code(), error.details() or "") from error
            self._channels.append(self._channels.pop(0))
            self.stub = LabelServiceStub(self._channels[0])
            time.sleep(pause)
            pause = min(2 * pause, 1)
