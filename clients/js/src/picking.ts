/** How a person reaches the labels: with a pointer, or with a screen reader. */
import type { Point } from "./camera.js";
import type { Feature } from "./generated/labeld/v1/map_pb.js";
import type { Drawn, Overlay } from "./overlay.js";
import type { Box } from "./sprites.js";
import { propertiesOf } from "./views.js";

/** In pixels: how far a pointer may miss, and how far it may move within a click. */
const REACH = 4;
const SHAKE = 4;
/** A screen reader's list has so many names at most, and changes at most once in so many milliseconds. */
const LISTED = 200;
const LIST_TIME = 1000;

/** A feature in plain values. */
export type Picked = {
  /** `SOURCE/ID`, which `select` and `explain` take. */
  key: string;
  /** Unset for a feature of the screen's own. */
  source: string | undefined;
  id: string;
  text: string;
  style: string;
  lngLat: [longitude: number, latitude: number];
  properties: Record<string, unknown>;
  /** How many features a pile stands for. */
  count: number | undefined;
};

export type PointerListener = (event: { feature: Picked | undefined; pixel: Point }) => void;

export function describe(feature: Feature, sources: string[]): Picked {
  const { id: key, text, style, point, count } = feature;
  const source = sources.filter((name) => key.startsWith(`${name}/`)).sort((a, b) => b.length - a.length)[0];
  const id = source === undefined ? key : key.slice(source.length + 1);
  return {
    key,
    source,
    id,
    text,
    style,
    lngLat: [point?.x ?? 0, point?.y ?? 0],
    properties: propertiesOf(feature),
    count,
  };
}

export function featuresAt(drawn: Drawn[], { x, y }: Point): Feature[] {
  const distanceTo = (box: Box): number =>
    Math.hypot(Math.max(box.x0 - x, x - box.x1, 0), Math.max(box.y0 - y, y - box.y1, 0));
  return drawn
    .map(({ feature, symbol, name }) => ({
      feature,
      distance: Math.min(...[...name, ...(symbol ? [symbol] : [])].map(distanceTo)),
    }))
    .filter(({ distance }) => distance <= REACH)
    .sort((a, b) => a.distance - b.distance)
    .map(({ feature }) => feature);
}

/** Tells listeners of clicks, and of each change in what the pointer is over. Returns what ends that. */
export function listenToPointer(
  element: HTMLElement,
  pick: (pixel: Point) => Picked | undefined,
  listeners: Record<"click" | "hover", Set<PointerListener>>,
): () => void {
  const ending = new AbortController();
  const options = { signal: ending.signal, capture: true };
  let [pressed, hovered]: [Point | undefined, string | undefined] = [undefined, undefined];
  const pixelOf = ({ clientX, clientY }: MouseEvent): Point => {
    const { left, top } = element.getBoundingClientRect();
    return { x: clientX - left, y: clientY - top };
  };
  const hover = (event: PointerEvent): void => {
    if (listeners.hover.size === 0) return;
    const pixel = pixelOf(event);
    const feature = event.type === "pointermove" && event.buttons === 0 ? pick(pixel) : undefined;
    if (feature?.key === hovered) return;
    hovered = feature?.key;
    for (const listener of listeners.hover) listener({ feature, pixel });
  };
  const press = (event: PointerEvent): void => {
    pressed = pixelOf(event);
  };
  const click = (event: MouseEvent): void => {
    const pixel = pixelOf(event);
    if (pressed && Math.hypot(pixel.x - pressed.x, pixel.y - pressed.y) > SHAKE) return;
    for (const listener of listeners.click) listener({ feature: pick(pixel), pixel });
  };
  element.addEventListener("pointermove", hover, options);
  element.addEventListener("pointerleave", hover, { signal: ending.signal });
  element.addEventListener("pointerdown", press, options);
  element.addEventListener("click", click, options);
  return () => ending.abort();
}

/** The names in view as a list inside the canvas, which only a screen reader shows. */
export class ScreenReaderList {
  private readonly list = document.createElement("ul");
  private timer: ReturnType<typeof setTimeout> | undefined;
  private listed = "";

  constructor(private readonly overlay: Overlay) {
    this.list.setAttribute("aria-label", "Names on the map");
    overlay.canvas.append(this.list);
  }

  refresh(): void {
    this.timer ??= setTimeout(() => this.fill(), LIST_TIME);
  }

  private fill(): void {
    this.timer = undefined;
    const texts = new Set(this.overlay.drawn.map(({ text }) => text.replaceAll("\n", " ")).filter(Boolean));
    const names = [...texts].slice(0, LISTED);
    if (names.join("\n") === this.listed) return;
    this.listed = names.join("\n");
    this.list.replaceChildren(
      ...names.map((textContent) => Object.assign(document.createElement("li"), { textContent })),
    );
  }
}
