/** Where a session's coordinates lie on MapLibre's map. */
import type { Placement, Point } from "labeld";
import { type LngLat, type Map as MapLibreMap, MercatorCoordinate } from "maplibre-gl";

/** The zoom at which the labels of a plane have a readable size. */
const NATURAL_ZOOM = 12;

export type Chart = Placement & {
  isPlane: boolean;
  /** The opposite of `place`. */
  point(place: LngLat): Point;
  /** What the address adds to the map's zoom. In a plane, its zoom 0 is a pixel to a unit. */
  zoomShift: number;
};

export const GLOBE: Chart = {
  isPlane: false,
  place: ({ x, y }) => [x, y],
  point: (place) => ({ x: place.wrap().lng, y: place.lat }),
  scale: () => 1,
  zoomShift: 0,
};

/** Lays a plane into Web Mercator's square, with `origin` in the middle. */
export function plane(map: MapLibreMap, origin: Point, labelHeight: number): Chart {
  const unit = 14 / labelHeight / (512 * 2 ** NATURAL_ZOOM);
  const within = (share: number): number => Math.min(Math.max(share, -0.2), 1.2);
  return {
    isPlane: true,
    place: ({ x, y }) =>
      new MercatorCoordinate(0.5 + (x - origin.x) * unit, within(0.5 - (y - origin.y) * unit)).toLngLat().toArray(),
    point: (place) => {
      const { x, y } = MercatorCoordinate.fromLngLat(place);
      const rounded = (length: number): number => Number(length.toPrecision(9));
      return { x: origin.x + rounded((x - 0.5) / unit), y: origin.y + rounded((0.5 - y) / unit) };
    },
    scale: () => unit * 512 * 2 ** map.getZoom(),
    zoomShift: Math.log2(unit * 512),
  };
}
