/** MapLibre's camera, for clients that have no MapLibre. */

export type Point = { x: number; y: number };

/** Pixels along each edge. */
export type Inset = { top?: number; right?: number; bottom?: number; left?: number };

export type Camera = {
  /** Longitude and latitude. */
  center: Point;
  zoom: number;
  bearing?: number;
  pitch?: number;
  size: { width: number; height: number };
  /** What labels stay out of. */
  inset?: Inset;
  /** MapLibre's padding, which shifts the centre. Without it the inset does that. */
  padding?: Inset;
  roll?: number;
  /** The degrees that the screen's height spans. */
  fieldOfView?: number;
};

const RADIAN = Math.PI / 180;
/** How far the eye usually is from the middle of the map, in heights of the screen. */
const EYE = 1.5;

function northing(latitude: number): number {
  return Math.asinh(Math.tan(Math.min(Math.max(latitude, -85.051129), 85.051129) * RADIAN)) / (2 * Math.PI);
}

/** Where a longitude and latitude is drawn, in pixels from the upper left corner, unless it is behind the camera. */
export function project(camera: Camera, place: Point): Point | undefined {
  const { center, zoom, bearing = 0, pitch = 0, roll = 0, fieldOfView, size } = camera;
  const { top = 0, right = 0, bottom = 0, left = 0 } = camera.padding ?? camera.inset ?? {};
  const [world, turns] = [512 * 2 ** zoom, (place.x - center.x) / 360];
  const [east, north] = [(turns - Math.round(turns)) * world, (northing(place.y) - northing(center.y)) * world];
  const [sin, cos] = [Math.sin(bearing * RADIAN), Math.cos(bearing * RADIAN)];
  const [across, ahead] = [east * cos - north * sin, east * sin + north * cos];
  const eye = fieldOfView === undefined ? EYE : 0.5 / Math.tan((fieldOfView * RADIAN) / 2);
  const depth = 1 + (ahead * Math.sin(pitch * RADIAN)) / (eye * size.height);
  if (depth <= 0) return undefined;
  const [x, up] = [across / depth, (ahead * Math.cos(pitch * RADIAN)) / depth];
  const [rollSin, rollCos] = [Math.sin(roll * RADIAN), Math.cos(roll * RADIAN)];
  return {
    x: (left + size.width - right) / 2 + x * rollCos - up * rollSin,
    y: (top + size.height - bottom) / 2 - x * rollSin - up * rollCos,
  };
}
