"""A fleet feed: streams the positions of vans, and keeps their labels from the deltas.

Usage: python examples/python/fleet.py [HOST:PORT]. docs/guide-languages.md says how to generate the modules.
"""

import math
import sys
from collections.abc import Iterator

import grpc
from labeld.v1.change_pb2 import Batch, Edit
from labeld.v1.map_pb2 import Feature, Label, Point, Settings, ZoomRange
from labeld.v1.service_pb2 import CreateSessionRequest, QueryRequest, StreamRequest
from labeld.v1.service_pb2_grpc import LabelServiceStub

SESSION = "fleet"
VANS = 60
TICKS = 200


def position(van: int, tick: int) -> Point:
    """Each van drives a circle of its own round the depot."""
    radius, angle = 0.002 + van * 0.0003, van * 2.4 + tick / (20 + van)
    return Point(x=13.4 + 1.6 * radius * math.cos(angle), y=52.52 + radius * math.sin(angle))


def requests() -> Iterator[StreamRequest]:
    vans = [Feature(id=str(van), text=f"Van {van}", point=position(van, 0)) for van in range(VANS)]
    yield StreamRequest(session=SESSION, batch=Batch(edits=[Edit(upsert=van) for van in vans]))
    for tick in range(1, TICKS):
        moves = [Edit.Move(id=str(van), point=position(van, tick)) for van in range(VANS)]
        yield StreamRequest(batch=Batch(edits=[Edit(move=move) for move in moves]))


def query(labeld: LabelServiceStub) -> dict[str, Label]:
    return {label.id: label for chunk in labeld.Query(QueryRequest(session=SESSION)) for label in chunk.delta.labels}


def main(address: str) -> None:
    labeld = LabelServiceStub(grpc.insecure_channel(address))
    settings = Settings(zooms=ZoomRange(min=11, max=14), gap=3)
    try:
        labeld.CreateSession(CreateSessionRequest(session=SESSION, settings=settings))
    except grpc.RpcError as error:
        if error.code() != grpc.StatusCode.ALREADY_EXISTS:
            raise

    labels, revision = query(labeld), 0
    for reply in labeld.Stream(requests()):
        if reply.HasField("refusal"):
            sys.exit(f"refused: {reply.refusal.message}")
        delta, revision = reply.answer.delta, reply.answer.delta.revision
        for removal in delta.removed:
            del labels[removal.id]
        labels.update((label.id, label) for label in delta.labels)

    if labels != query(labeld):
        sys.exit("somebody else has edited the session: use Watch to follow all writers")
    print(f"{len(labels)} of {VANS} vans are labelled at revision {revision}")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "127.0.0.1:50051")
