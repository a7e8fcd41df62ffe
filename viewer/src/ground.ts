/** Every feature and obstacle of a session in view, labelled or not: watched, drawn, counted and picked. */
import { type ConnectError, follow, type map as model, type Point, Scene } from "labeld";
import type { Map as MapLibreMap } from "maplibre-gl";
import { api } from "./api";
import { setFeatures } from "./basemap";
import type { Chart } from "./chart";

/** The share of the view's size on each side that is watched too, so that a short pan needs no new snapshot. */
const MARGIN = 0.35;
/** The points in a wake. */
const WAKE = 120;

type Box = { x0: number; y0: number; x1: number; y1: number };
export type Listener = { changed(): void; live(): void; failed(error: ConnectError): Promise<void> };

function geojson(geometry: GeoJSON.Geometry, properties: GeoJSON.GeoJsonProperties = {}): GeoJSON.Feature {
  return { type: "Feature", geometry, properties };
}

/** An area in degrees as the API takes it. */
function wrapped({ x0, y0, x1, y1 }: Box): Box {
  const wrap = (x: number): number => x - 360 * Math.round(x / 360);
  const latitudes = { y0: Math.max(y0, -90), y1: Math.min(y1, 90) };
  return x1 - x0 >= 360 ? { ...latitudes, x0: -180, x1: 180 } : { ...latitudes, x0: wrap(x0), x1: wrap(x1) };
}

/** The size at which the daemon measures a feature's text. */
function fontSize(feature: model.Feature, settings: model.Settings | undefined): number {
  const [usual, sizes] = [settings?.fontSize ?? 12, settings?.sizeByWeight];
  const share = sizes ? Math.log((feature.weight ?? 1) / sizes.light) / Math.log(sizes.heavy / sizes.light) : 0;
  const byWeight = usual + ((sizes?.largest ?? usual) - usual) * Math.min(Math.max(share, 0), 1);
  return feature.fontSize ?? settings?.styles[feature.style]?.fontSize ?? byWeight;
}

export class Ground {
  readonly scene = new Scene();
  private watched: { area: Box; stop: AbortController } | undefined;
  private readonly wakes = new Map<string, Point[]>();
  /** The lines and areas that the map has. */
  private shapes: model.Feature[] = [];
  private timer: ReturnType<typeof setTimeout> | undefined;

  constructor(
    private readonly map: MapLibreMap,
    private readonly chart: Chart,
    private readonly session: string,
    private readonly listener: Listener,
  ) {}

  stop(): void {
    this.watched?.stop.abort();
    clearTimeout(this.timer);
    for (const source of ["points", "shapes", "obstacles", "wakes"] as const) setFeatures(this.map, source, []);
  }

  /** Starts a new watch, unless the present one covers the view. */
  follow(): void {
    const bounds = this.map.getBounds();
    const corners = [bounds.getSouthWest(), bounds.getNorthEast()];
    const [low, high] = corners.map((corner) =>
      this.chart.isPlane ? this.chart.point(corner) : { x: corner.lng, y: corner.lat },
    );
    if (!low || !high) return;
    const [old, width, height] = [this.watched?.area, high.x - low.x, high.y - low.y];
    if (
      old &&
      old.x0 <= low.x &&
      old.y0 <= low.y &&
      old.x1 >= high.x &&
      old.y1 >= high.y &&
      old.x1 - old.x0 < 5 * width
    )
      return;
    this.watched?.stop.abort();
    const area = {
      x0: low.x - MARGIN * width,
      y0: low.y - MARGIN * height,
      x1: high.x + MARGIN * width,
      y1: high.y + MARGIN * height,
    };
    this.watched = { area, stop: new AbortController() };
    void follow(api, this.scene, {
      session: this.session,
      viewport: { area: this.chart.isPlane ? area : wrapped(area), includeHidden: true },
      signal: this.watched.stop.signal,
      onError: (error) => this.listener.failed(error),
      onMessage: (isNews) => {
        this.listener.live();
        if (!isNews) return;
        this.listener.changed();
        // MapLibre takes all points anew each time, so many of them are handed over less often.
        this.timer ??= setTimeout(() => this.draw(), 100 + (this.wakes.size > 0 ? this.wakes.size / 20 : 0));
      },
    });
  }

  find(id: string): model.Feature | undefined {
    return this.scene.labels.get(id)?.feature ?? this.scene.hidden.get(id);
  }

  /** The points that are on the screen, each with its pixel. */
  *inView(): Generator<[model.Feature, Point]> {
    const [{ clientWidth, clientHeight }, middle] = [this.map.getCanvas(), this.map.getCenter().lng];
    for (const feature of this.scene.features()) {
      if (feature.geometry.case) continue;
      const [longitude, latitude] = this.chart.place(feature.point ?? { x: 0, y: 0 });
      const at = this.map.project([longitude - 360 * Math.round((longitude - middle) / 360), latitude]);
      if (at.x >= 0 && at.y >= 0 && at.x <= clientWidth && at.y <= clientHeight) yield [feature, at];
    }
  }

  /** The feature nearest to a pixel, if one is within `radius`. */
  pick(
    { x, y }: Point,
    radius: number,
    accepts: (feature: model.Feature) => boolean = () => true,
  ): model.Feature | undefined {
    let [best, least]: [model.Feature | undefined, number] = [undefined, radius];
    for (const [feature, at] of this.inView()) {
      const distance = Math.hypot(at.x - x, at.y - y);
      if (distance < least && accepts(feature)) [best, least] = [feature, distance];
    }
    return best;
  }

  private draw(): void {
    this.timer = undefined;
    const { scene, chart } = this;
    const [points, wakes]: [GeoJSON.Feature[], GeoJSON.Feature[]] = [[], []];
    const seen = new Map(this.wakes);
    this.wakes.clear();
    for (const feature of scene.features()) {
      const { id, point, text, weight = 1 } = feature;
      if (!point || feature.geometry.case) continue;
      const [marker, wake] = [scene.markerOf(feature), seen.get(id) ?? []];
      const priority = feature.priority || (scene.settings?.styles[feature.style]?.priority ?? 0);
      const isBare = marker === undefined || (marker.withLabel && marker.size > 0);
      const look = {
        size: fontSize(feature, scene.settings),
        color: feature.color || "#23282f",
        radius: (marker?.size ?? 0) / 3,
      };
      points.push(
        geojson(
          { type: "Point", coordinates: chart.place(point) },
          { id, text, isBare, order: -100 * priority - Math.log1p(weight), ...look },
        ),
      );
      const hasMoved = wake.at(-1)?.x !== point.x || wake.at(-1)?.y !== point.y;
      const path = hasMoved ? [...wake.slice(-WAKE), point] : wake;
      this.wakes.set(id, path);
      if (path.length > 1) wakes.push(geojson({ type: "LineString", coordinates: path.map(chart.place) }));
    }
    setFeatures(this.map, "points", points);
    setFeatures(this.map, "wakes", wakes);
    this.drawShapes();
    setFeatures(
      this.map,
      "obstacles",
      [...scene.obstacles.values()].flatMap((obstacle) => this.outline(obstacle)),
    );
  }

  private drawShapes(): void {
    const shapes = [...this.scene.features()].filter(({ geometry }) => geometry.case);
    if (shapes.length === this.shapes.length && shapes.every((shape, k) => shape === this.shapes[k])) return;
    this.shapes = shapes;
    const path = ({ points }: model.Path): GeoJSON.Position[] => points.map(this.chart.place);
    const drawn = shapes.map(({ geometry, style }) =>
      geometry.case === "area"
        ? geojson({ type: "Polygon", coordinates: geometry.value.rings.map(path) }, { style, isArea: true })
        : geojson(
            { type: "MultiLineString", coordinates: geometry.value?.parts.map(path) ?? [] },
            { style, isArea: false },
          ),
    );
    setFeatures(this.map, "shapes", drawn);
  }

  private outline({ shape }: model.Obstacle): GeoJSON.Feature[] {
    const { place, scale } = this.chart;
    const ring = (points: Point[]): GeoJSON.Position[] => [...points, ...points.slice(0, 1)].map(place);
    if (shape.case === "line")
      return [
        geojson(
          { type: "LineString", coordinates: shape.value.points.map(place) },
          { width: shape.value.width * scale() },
        ),
      ];
    if (shape.case === "polygon")
      return [geojson({ type: "Polygon", coordinates: shape.value.rings.map(({ points }) => ring(points)) })];
    if (shape.case !== "rect") return [];
    const { x0, y0, y1 } = shape.value;
    const x1 = shape.value.x1 + (shape.value.x1 < x0 ? 360 : 0);
    return [
      geojson({
        type: "Polygon",
        coordinates: [
          ring([
            { x: x0, y: y0 },
            { x: x1, y: y0 },
            { x: x1, y: y1 },
            { x: x0, y: y1 },
          ]),
        ],
      }),
    ];
  }
}
