/**
 * Keeps labels and the basemap's own labels apart. Ours keep clear of the basemap's, except for some styles, of which the
 * basemap keeps clear. Those take no notice of it, so neither side chases the other.
 */
import type { GeoJSONSource, Map as MapLibreMap } from "maplibre-gl";
import type { Point } from "./camera.js";
import { type PlacedSymbol, placedSymbols, placementOf } from "./collisions.js";
import { BASEMAP } from "./layer.js";
import type { Overlay, Reserved } from "./overlay.js";
import type { Contents, Screen } from "./screen.js";
import type { Box } from "./sprites.js";

export type BasemapOptions = {
  /** The ids of the layers to keep clear of. Unset means all. */
  layers?: string[] | undefined;
  /** The styles, such as that of vehicles, whose labels make the basemap's give way. */
  givesWayTo?: string[] | undefined;
};

type Obstacle = NonNullable<Contents["obstacles"]>[number];
type Square = { type: "Feature"; properties: { size: number }; geometry: { type: "Point"; coordinates: number[] } };

/** A screen takes 1,000 obstacles unless its daemon was told otherwise, and the page may have some of its own. */
const MOST_OBSTACLES = 900;
/** The id of the invisible layer that holds room, of its source and of its image, and that image's side in pixels. */
const ROOM = "labeld-room";
const SIDE = 16;
/** The fewest milliseconds between two changes to that layer. */
const ROOM_TIME = 250;

export class Basemap {
  private placement: unknown;
  private sent = "";
  private held = "";
  private timer: ReturnType<typeof setTimeout> | undefined;
  private readonly subscriptions: { unsubscribe(): void }[];

  constructor(
    private readonly map: MapLibreMap,
    private readonly screen: Screen,
    private readonly overlay: Overlay,
    private readonly options: BasemapOptions,
  ) {
    this.subscriptions = [map.on("render", () => this.read()), map.on("styledata", () => this.holdRoom())];
    this.read();
  }

  remove(): void {
    for (const subscription of this.subscriptions.splice(0)) subscription.unsubscribe();
    clearTimeout(this.timer);
    if (!this.map.style || !this.map.getLayer(ROOM)) return;
    this.map.removeLayer(ROOM).removeSource(ROOM).removeImage(ROOM);
  }

  /** Soon brings the invisible layer in line with what the overlay has drawn. */
  holdRoom(): void {
    if (!this.options.givesWayTo?.length) return;
    this.timer ??= setTimeout(() => {
      this.timer = undefined;
      this.fillRoom();
    }, ROOM_TIME);
  }

  private read(): void {
    const placement = placementOf(this.map);
    if (placement === this.placement) return;
    this.placement = placement;
    let symbols: PlacedSymbol[];
    try {
      symbols = placement ? placedSymbols(placement) : [];
    } catch {
      console.warn("labeld: this version of MapLibre does not say where its labels are, so they may be covered");
      this.subscriptions[0]?.unsubscribe();
      return;
    }
    const { layers } = this.options;
    const counts = (symbol: PlacedSymbol): boolean =>
      symbol.layers.some((id) => id !== ROOM && (layers?.includes(id) ?? true)) && this.isInView(symbol);
    const wanted = symbols.filter(counts);
    const obstacles = wanted.slice(0, MOST_OBSTACLES).map((symbol) => this.obstacle(symbol));
    const ids = obstacles.map(({ id }) => id).join();
    if (ids === this.sent) return;
    this.sent = ids;
    this.screen.keepClear(obstacles);
    this.overlay.reserved = wanted.flatMap((symbol) => this.reserved(symbol));
    this.overlay.redraw();
  }

  private isInView(symbol: PlacedSymbol): boolean {
    const { clientWidth, clientHeight } = this.map.getCanvas();
    const meets = ({ x0, y0, x1, y1 }: Box): boolean => x1 > 0 && y1 > 0 && x0 < clientWidth && y0 < clientHeight;
    if ("box" in symbol) return meets(symbol.box);
    const { centers, radius } = symbol;
    return centers.some(({ x, y }) => meets({ x0: x - radius, y0: y - radius, x1: x + radius, y1: y + radius }));
  }

  /** The place under a pixel, to about a centimetre. */
  private ground(x: number, y: number): Point {
    const { lng, lat } = this.map.unproject([x, y]).wrap();
    return { x: Number(lng.toFixed(7)), y: Number(lat.toFixed(7)) };
  }

  /** Its id says where it is, so one that has not moved is not sent again. */
  private obstacle(symbol: PlacedSymbol): Obstacle {
    const named = (points: Point[]): string =>
      BASEMAP + [points[0], points[points.length >> 1], points.at(-1)].map((point) => `${point?.x},${point?.y}`).join();
    if ("box" in symbol) {
      const { x0, y0, x1, y1 } = symbol.box;
      const points = [this.ground(x0, y0), this.ground(x1, y0), this.ground(x1, y1), this.ground(x0, y1)];
      return { id: named(points), shape: { case: "polygon", value: { rings: [{ points }] } } };
    }
    const points = [...symbol.centers, ...symbol.centers.slice(-1)].map(({ x, y }) => this.ground(x, y));
    return { id: named(points), shape: { case: "line", value: { points, width: 2 * symbol.radius } } };
  }

  private reserved(symbol: PlacedSymbol): Reserved[] {
    const at = (x: number, y: number, reach: Point): Reserved => ({
      place: this.map.unproject([x, y]).toArray(),
      reach,
    });
    if ("box" in symbol) {
      const { x0, y0, x1, y1 } = symbol.box;
      return [at((x0 + x1) / 2, (y0 + y1) / 2, { x: (x1 - x0) / 2, y: (y1 - y0) / 2 })];
    }
    const half = symbol.radius * Math.SQRT1_2;
    return symbol.centers.map(({ x, y }) => at(x, y, { x: half, y: half }));
  }

  /** MapLibre scales an icon only as a whole, so a name becomes a row of squares. */
  private squaresOf({ x0, y0, x1, y1 }: Box): Square[] {
    const side = Math.max(Math.min(x1 - x0, y1 - y0), 2);
    const count = Math.ceil(Math.max(x1 - x0, y1 - y0) / side);
    return Array.from({ length: count }, (_, k) => {
      const share = count > 1 ? k / (count - 1) : 0.5;
      const { x, y } = this.ground(x0 + side / 2 + share * (x1 - x0 - side), y0 + side / 2 + share * (y1 - y0 - side));
      const properties = { size: Math.round(side) / SIDE };
      return { type: "Feature", properties, geometry: { type: "Point", coordinates: [x, y] } };
    });
  }

  private fillRoom(): void {
    const { map } = this;
    // A style that is still loading has no layers. It says when it has.
    if (!map.style || map.getLayersOrder().length === 0) return;
    const features = this.overlay.features
      .filter(({ feature }) => this.options.givesWayTo?.includes(feature.style))
      .flatMap(({ symbol, name }) => [...name, ...(symbol ? [symbol] : [])])
      .flatMap((box) => this.squaresOf(box));
    const data = { type: "FeatureCollection" as const, features };
    const text = JSON.stringify(data);
    if (!map.hasImage(ROOM)) map.addImage(ROOM, { width: SIDE, height: SIDE, data: new Uint8Array(4 * SIDE * SIDE) });
    if (!map.getSource(ROOM)) map.addSource(ROOM, { type: "geojson", data });
    else if (text !== this.held) void map.getSource<GeoJSONSource>(ROOM)?.setData(data);
    this.held = text;
    // MapLibre places the labels of the topmost layer first.
    if (map.getLayer(ROOM)) return void (map.getLayersOrder().at(-1) === ROOM || map.moveLayer(ROOM));
    map.addLayer({
      id: ROOM,
      type: "symbol",
      source: ROOM,
      layout: { "icon-image": ROOM, "icon-size": ["get", "size"], "icon-allow-overlap": true, "icon-padding": 1 },
    });
  }
}
