/** From a session's coordinates to the world, a flat plane with y upward, and on to the screen. */
import type { Settings } from "../generated/labeld/v1/map_pb";

export type Point = { x: number; y: number };
export type Box = { x0: number; y0: number; x1: number; y1: number };

const TILE = 512;
const RADIAN = Math.PI / 180;

function turn({ x, y }: Point, angle: number): Point {
  return { x: x * Math.cos(angle) - y * Math.sin(angle), y: x * Math.sin(angle) + y * Math.cos(angle) };
}

export function clamp(value: number, least: number, most: number): number {
  return Math.min(Math.max(value, least), most);
}

export class View {
  centre: Point = { x: 0, y: 0 };
  /** Pixels to a world unit. In a zoom range the world is the map at zoom 0. */
  scale = 1;
  space: Settings["space"] = { case: undefined };

  width = innerWidth;
  height = innerHeight;

  get isGeographic(): boolean {
    return this.space.case === "zooms" || this.space.case === "camera";
  }

  /** The zoom that decides which labels are shown. */
  get labelZoom(): number | undefined {
    return this.space.case === "zooms" ? clamp(Math.log2(this.scale) + 1e-9, 0, this.space.value.max) : undefined;
  }

  /** The zoom that is watched. It has all the labels that appear before the next whole zoom. */
  get level(): number | undefined {
    return this.labelZoom === undefined ? undefined : Math.floor(this.labelZoom) + 0.995;
  }

  /** Pixels to a unit of a label's size. Only in a zoom range do labels keep their size as one zooms. */
  get labelScale(): number {
    return this.space.case === "zooms" ? 1 : this.scale;
  }

  private get lens(): { size: number; bearing: number } {
    const camera = this.space.case === "camera" ? this.space.value : { zoom: 0, bearing: 0 };
    return { size: TILE * 2 ** camera.zoom, bearing: camera.bearing * RADIAN };
  }

  toWorld(place: Point): Point {
    if (!this.isGeographic) return { x: place.x, y: place.y };
    const { size, bearing } = this.lens;
    const north = Math.asinh(Math.tan(clamp(place.y, -85.0511, 85.0511) * RADIAN)) / (2 * Math.PI);
    return turn({ x: (place.x / 360) * size, y: north * size }, bearing);
  }

  /** Longitudes go on past 180. */
  private unwrapped(world: Point): Point {
    if (!this.isGeographic) return world;
    const { size, bearing } = this.lens;
    const { x, y } = turn(world, -bearing);
    return { x: (x / size) * 360, y: Math.atan(Math.sinh((y / size) * 2 * Math.PI)) / RADIAN };
  }

  fromWorld(world: Point): Point {
    const { x, y } = this.unwrapped(world);
    return { x: this.isGeographic ? x - 360 * Math.round(x / 360) : x, y };
  }

  /** In a zoom range, of the copy of the world that is nearest. */
  screenX(x: number): number {
    const apart = x - this.centre.x;
    return (
      this.width / 2 + (this.space.case === "zooms" ? apart - TILE * Math.round(apart / TILE) : apart) * this.scale
    );
  }

  screenY(y: number): number {
    return this.height / 2 - (y - this.centre.y) * this.scale;
  }

  fromScreen({ x, y }: Point): Point {
    return {
      x: this.centre.x + (x - this.width / 2) / this.scale,
      y: this.centre.y - (y - this.height / 2) / this.scale,
    };
  }

  /** Zooms by a factor, so that the world stays put under a point of the screen. */
  zoom(factor: number, at: Point): void {
    const before = this.fromScreen(at);
    const [least, most] = this.space.case === "zooms" ? [2 ** this.space.value.min, 2 ** 22] : [1e-15, 1e15];
    this.scale = clamp(this.scale * factor, least, most);
    const after = this.fromScreen(at);
    this.centre = { x: this.centre.x + before.x - after.x, y: this.centre.y + before.y - after.y };
  }

  /** What the screen shows, and a margin of so many screens, in the session's coordinates with longitudes past 180. */
  area(margin: number): Box {
    const corners = [-margin, 1 + margin].flatMap((x) =>
      [-margin, 1 + margin].map((y) => this.unwrapped(this.fromScreen({ x: x * this.width, y: y * this.height }))),
    );
    const [xs, ys] = [corners.map(({ x }) => x), corners.map(({ y }) => y)];
    return { x0: Math.min(...xs), y0: Math.min(...ys), x1: Math.max(...xs), y1: Math.max(...ys) };
  }

  /** Looks at the bulk of some points, whose labels are about `height` high. */
  frame(places: Point[], height: number): void {
    const points = places.map((place) => this.toWorld(place));
    const middle = (values: number[]): [number, number] => {
      const at = (share: number): number => values[Math.floor(values.length * share)] ?? 0;
      values.sort((a, b) => a - b);
      return [at(0.5), at(0.82) - at(0.18)];
    };
    const [[x, wide], [y, high]] = [middle(points.map(({ x }) => x)), middle(points.map(({ y }) => y))];
    this.centre = { x, y };
    const fitting = points.length === 0 ? 1 : Math.min(this.width / wide, this.height / high) * 1.1;
    this.scale =
      this.space.case === "zooms" ? Math.min(fitting, 2 ** this.space.value.max) : this.isGeographic ? 1 : 15 / height;
    this.zoom(1, { x: this.width / 2, y: this.height / 2 });
  }
}
