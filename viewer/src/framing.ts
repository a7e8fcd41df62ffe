/** Where to look when a session opens. */
import type { map as model, Point } from "labeld";
import { LngLatBounds, type Map as MapLibreMap } from "maplibre-gl";
import { api } from "./api";
import type { Chart } from "./chart";

/** So many points say well enough where a session lies. */
const ENOUGH = 20_000;
/** This share of the points on each side may be out of view, so that a few far islands do not decide the picture. */
const OUTLIERS = 0.02;

export type Sample = { settings: model.Settings; points: Point[]; labels: model.Label[]; features: bigint };

/** A session's settings, and the first of its features. */
export async function sample(session: string): Promise<Sample | undefined> {
  const stop = new AbortController();
  let found: Sample | undefined;
  for await (const { delta } of api.query({ session, viewport: { includeHidden: true } }, { signal: stop.signal })) {
    if (delta?.settings)
      found ??= { settings: delta.settings, points: [], labels: delta.labels, features: delta.totals?.features ?? 0n };
    for (const { anchor } of delta?.labels ?? []) if (anchor) found?.points.push(anchor);
    for (const { point } of delta?.hidden ?? []) if (point) found?.points.push(point);
    if ((found?.points.length ?? 0) > ENOUGH) break;
  }
  stop.abort();
  return found;
}

/** Sorted longitudes, cut at their widest gap, so that those on both sides of the date line lie together. */
function together(longitudes: number[]): number[] {
  const gaps = longitudes.map((longitude, k) => longitude - (longitudes[k - 1] ?? (longitudes.at(-1) ?? 0) - 360));
  const first = gaps.indexOf(gaps.reduce((a, b) => Math.max(a, b), 0));
  return [...longitudes.slice(first), ...longitudes.slice(0, first).map((longitude) => longitude + 360)];
}

function span(sorted: number[]): [number, number] {
  const skipped = Math.floor(sorted.length * OUTLIERS);
  return [sorted[skipped] ?? 0, sorted.at(-1 - skipped) ?? 0];
}

/** Looks at a zoom and a place, with a bearing and a pitch, or else at the session's points. */
export function frame(map: MapLibreMap, chart: Chart, { points, settings }: Sample, view: number[]): void {
  const [zoom, x, y, bearing = 0, pitch = 0] = view;
  if (zoom !== undefined && x !== undefined && y !== undefined && Number.isFinite(zoom + x + y + bearing + pitch)) {
    const center = chart.place({ x, y: chart.isPlane ? y : Math.min(Math.max(y, -85), 85) });
    map.jumpTo({ zoom: zoom - chart.zoomShift, center, bearing, pitch });
    return;
  }
  if (points.length === 0) return;
  const places = points.map(chart.place);
  const sorted = (axis: 0 | 1): number[] => places.map((place) => place[axis]).sort((a, b) => a - b);
  const [[west, east], [south, north]] = [span(chart.isPlane ? sorted(0) : together(sorted(0))), span(sorted(1))];
  const { clientWidth, clientHeight } = map.getCanvas();
  const [across, down] = [Math.min(clientWidth / 6, 90), Math.min(clientHeight / 5, 110)];
  map.fitBounds(new LngLatBounds([west, south, east, north]), {
    padding: { top: down, right: across, bottom: down, left: across },
    maxZoom: chart.isPlane ? 12 : 16,
    bearing: settings.space.case === "camera" ? settings.space.value.bearing : 0,
    animate: false,
  });
}
