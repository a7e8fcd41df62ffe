"""The connection, and trying again."""

import time
from collections.abc import Callable, Sequence
from typing import TypeVar

import grpc

from labeld.v1.service_pb2_grpc import LabelServiceStub

T = TypeVar("T")

# gRPC would otherwise wait up to two minutes before it tries a lost daemon again.
OPTIONS = [("grpc.max_reconnect_backoff_ms", 1000), ("grpc.initial_reconnect_backoff_ms", 200)]


class Error(Exception):
    """A call or a batch that the daemon has refused, or a daemon that stayed away."""

    def __init__(self, code: grpc.StatusCode, message: str, field: str = "") -> None:
        super().__init__(message)
        self.code = code
        self.field = field


class Connection:
    """The channels to a daemon, or to the nodes of a cluster."""

    def __init__(
        self,
        addresses: str | Sequence[str] = "127.0.0.1:50051",
        *,
        token: str | None = None,
        credentials: grpc.ChannelCredentials | None = None,
        patience: float = 60,
    ) -> None:
        self._channels = [
            grpc.secure_channel(address, credentials, OPTIONS)
            if credentials
            else grpc.insecure_channel(address, OPTIONS)
            for address in ([addresses] if isinstance(addresses, str) else addresses)
        ]
        self.stub = LabelServiceStub(self._channels[0])
        self.metadata: tuple[tuple[str, str], ...] = (("authorization", f"Bearer {token}"),) if token else ()
        self.patience = patience

    def close(self) -> None:
        for channel in self._channels:
            channel.close()

    def retry(self, call: Callable[[], T]) -> T:
        """Runs a call until it gets an answer. It has to be one that may arrive twice."""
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
