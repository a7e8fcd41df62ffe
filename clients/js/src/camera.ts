/** MapLibre's camera, for clients that have no MapLibre. */

export type Point = { x: number; y: number };

export type Camera = {
  /** Longitude and latitude. */
  center: Point;
  zoom: number;
  bearing?: number;
  pitch?: number;
  size: { width: number; height: number };
  inset?: { top?: number; right?: number; bottom?: number; left?: number };
};

const RADIAN = Math.PI / 180;
/** How far the eye is from the middle of the map, in heights of the screen. */
const EYE = 1.5;

function northing(latitude: number): number {
  return Math.asinh(Math.tan(Math.min(Math.max(latitude, -85.051129), 85.051129) * RADIAN)) / (2 * Math.PI);
}

/** Where a longitude and latitude is drawn, in pixels from the upper left corner, unless it is behind the camera. */
export function project(camera: Camera, place: Point): Point | undefined {
  const { center, zoom, bearing = 0, pitch = 0, size } = camera;
  const { top = 0, right = 0, bottom = 0, left = 0 } = camera.inset ?? {};
  const [world, turns] = [512 * 2 ** zoom, (place.x - center.x) / 360];
  const [east, north] = [(turns - Math.round(turns)) * world, (northing(place.y) - northing(center.y)) * world];
  const [sin, cos] = [Math.sin(bearing * RADIAN), Math.cos(bearing * RADIAN)];
  const [across, ahead] = [east * cos - north * sin, east * sin + north * cos];
  const depth = 1 + (ahead * Math.sin(pitch * RADIAN)) / (EYE * size.height);
  if (depth <= 0) return undefined;
  return {
    x: (left + size.width - right) / 2 + across / depth,
    y: (top + size.height - bottom) / 2 - (ahead * Math.cos(pitch * RADIAN)) / depth,
  };
}
