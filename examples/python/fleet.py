"""A fleet feed: sends the positions of vans, and keeps their labels.

Usage: pip install ./clients/python && python examples/python/fleet.py [HOST:PORT]
"""

import math
import sys

import labeld

VANS = 60
TICKS = 200


def position(van: int, tick: int) -> tuple[float, float]:
    """Each van drives a circle of its own round the depot."""
    radius, angle = 0.002 + van * 0.0003, van * 2.4 + tick / (20 + van)
    return 13.4 + 1.6 * radius * math.cos(angle), 52.52 + radius * math.sin(angle)


def main(address: str) -> None:
    with labeld.Client(address) as client:
        fleet = client.session("fleet", labeld.Settings(zooms=labeld.ZoomRange(min=11, max=14), gap=3))
        fleet.upsert(
            {
                "type": "Feature",
                "id": van,
                "geometry": {"type": "Point", "coordinates": position(van, 0)},
                "properties": {"name": f"Van {van}"},
            }
            for van in range(VANS)
        )
        for tick in range(1, TICKS):
            fleet.move({str(van): position(van, tick) for van in range(VANS)})
        print(f"{len(fleet.labels)} of {VANS} vans are labelled at revision {fleet.revision}")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "127.0.0.1:50051")
