/**
 * Where MapLibre has put its labels. Its public API says which labels meet a box, but not where they are, so this reads its
 * collision index. No other file knows of MapLibre's insides.
 */
import type { Map as MapLibreMap } from "maplibre-gl";
import type { Point } from "./camera.js";
import type { Box } from "./sprites.js";

/** The index reaches this many pixels past each edge of the map. */
const PADDING = 100;

type Key = { bucketInstanceId: number };
type Grid = { boxKeys: Key[]; bboxes: number[]; circleKeys: Key[]; circles: number[] };
type Placement = {
  collisionIndex: { grid: Grid };
  retainedQueryData: Record<number, { bucketIndex: number; featureIndex: { bucketLayerIDs: string[][] } }>;
};

/** A level label or an icon has a box, and a name along a line a row of circles. All are in pixels. */
export type PlacedSymbol = { layers: string[] } & ({ box: Box } | { centers: Point[]; radius: number });

/** An object that is new each time that MapLibre has placed its labels. */
export function placementOf(map: MapLibreMap): unknown {
  return (map as unknown as { style?: { placement?: unknown } }).style?.placement;
}

/** Throws if this MapLibre keeps them in another way. */
export function placedSymbols(placement: unknown): PlacedSymbol[] {
  const { collisionIndex, retainedQueryData } = placement as Placement;
  const { boxKeys, bboxes, circleKeys, circles } = collisionIndex.grid;
  const layersOf = ({ bucketInstanceId }: Key): string[] => {
    const bucket = retainedQueryData[bucketInstanceId];
    return bucket?.featureIndex.bucketLayerIDs[bucket.bucketIndex] ?? [];
  };
  const symbols = boxKeys.map((key, k): PlacedSymbol => {
    const [x0 = 0, y0 = 0, x1 = 0, y1 = 0] = bboxes.slice(4 * k, 4 * k + 4).map((edge) => edge - PADDING);
    return { layers: layersOf(key), box: { x0, y0, x1, y1 } };
  });
  // The circles of one name share their key.
  const rows = new Map<Key, { layers: string[]; centers: Point[]; radius: number }>();
  for (const [k, key] of circleKeys.entries()) {
    const [x = 0, y = 0, radius = 0] = circles.slice(3 * k, 3 * k + 3);
    if (!rows.has(key)) rows.set(key, { layers: layersOf(key), centers: [], radius });
    rows.get(key)?.centers.push({ x: x - PADDING, y: y - PADDING });
  }
  return [...symbols, ...rows.values()];
}
