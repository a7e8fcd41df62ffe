/** Draws a scene on a canvas above a MapLibre map, in the same frames as the map. */
import type { Map as MapLibreMap } from "maplibre-gl";
import type { Point } from "./camera.js";
import type { Fonts } from "./fonts.js";
import { drawLeader, drawSymbol, drawText, LINE } from "./pen.js";
import type { Scene } from "./scene.js";
import { type Box, cast, type Sprite } from "./sprites.js";

/** Boxes have a margin around their ink, so they may overlap by this many pixels. */
const TOLERANCE = 1;
/** The side of the squares by which names are looked up, in pixels. */
const CELL = 128;

export type Look = { color?: string | undefined; halo?: string | undefined };

/** For a session that is not in longitude and latitude. */
export type Placement = {
  place(point: Point): [longitude: number, latitude: number];
  /** The pixels to one of the session's lengths, at the map's present zoom. */
  scale(): number;
};

/** A name as the last frame has it. Its box is in pixels from the upper left corner. */
export type DrawnName = { id: string; text: string; font: string; at: Point; box: Box; hasLeader: boolean };

export class Overlay {
  drawn: DrawnName[] = [];
  /** The colours that lie behind some labels, by id. Call `redraw` after a change. */
  readonly highlights = new Map<string, string>();
  /** Whether labels of different styles may overlap, as they do if a style ignores another. */
  stylesMayOverlap = false;
  readonly canvas = document.createElement("canvas");
  private readonly sprites = new Map<string, Sprite>();
  private scene: Scene | undefined;
  private isStale = false;
  private lastFrame = performance.now();
  private request: number | undefined;

  constructor(
    private readonly map: MapLibreMap,
    private readonly fonts: Fonts,
    private readonly look: Look = {},
    private readonly placement?: Placement,
  ) {
    this.canvas.className = "labeld-overlay";
    Object.assign(this.canvas.style, { position: "absolute", top: "0", left: "0", pointerEvents: "none" });
    map.getCanvas().after(this.canvas);
    map.on("render", this.draw);
  }

  /** Moves and fades everything to where the scene has it. */
  show(scene: Scene): void {
    [this.scene, this.isStale] = [scene, true];
    this.redraw();
  }

  /** While the map stands still, the overlay draws without it. */
  redraw(): void {
    this.request ??= requestAnimationFrame(this.draw);
  }

  remove(): void {
    if (this.request !== undefined) cancelAnimationFrame(this.request);
    this.map.off("render", this.draw);
    this.canvas.remove();
  }

  private readonly draw = (): void => {
    if (this.request !== undefined) cancelAnimationFrame(this.request);
    this.request = undefined;
    const [pen, now] = [this.clear(), performance.now()];
    const elapsed = now - this.lastFrame;
    this.lastFrame = now;
    // Time that has passed before the news came must not count towards the motion that it starts.
    let isMoving = this.advance(elapsed);
    if (this.isStale && this.scene) {
      cast(this.sprites, this.scene);
      this.advance(0);
      [this.isStale, isMoving] = [false, true];
    }
    if (pen) this.paint(pen);
    if (isMoving) this.redraw();
  };

  private advance(milliseconds: number): boolean {
    let isMoving = false;
    for (const [id, sprite] of this.sprites) {
      isMoving = sprite.advance(milliseconds) || isMoving;
      if (sprite.isGone && sprite.opacity === 0) this.sprites.delete(id);
    }
    return isMoving;
  }

  private clear(): CanvasRenderingContext2D | null {
    const { canvas } = this;
    const { clientWidth, clientHeight } = this.map.getCanvas();
    const [width, height] = [Math.round(clientWidth * devicePixelRatio), Math.round(clientHeight * devicePixelRatio)];
    if (canvas.width !== width || canvas.height !== height) {
      Object.assign(canvas, { width, height });
      Object.assign(canvas.style, { width: `${clientWidth}px`, height: `${clientHeight}px` });
    }
    const pen = canvas.getContext("2d");
    pen?.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    pen?.clearRect(0, 0, clientWidth, clientHeight);
    return pen;
  }

  /** Of the copies of the world, the one nearest to the map's centre. */
  private pixel(point: Point, longitude: number): Point {
    return this.map.project(
      this.placement?.place(point) ?? [point.x - 360 * Math.round((point.x - longitude) / 360), point.y],
    );
  }

  private paint(pen: CanvasRenderingContext2D): void {
    const [scale, bearing, longitude] = [this.placement?.scale() ?? 1, this.map.getBearing(), this.map.getCenter().lng];
    const rank = (a: Sprite, b: Sprite): number =>
      Number(b.isShown) - Number(a.isShown) ||
      b.feature.priority - a.feature.priority ||
      (b.feature.weight ?? 1) - (a.feature.weight ?? 1);
    const taken = new Map<string, { box: Box; style: string }[]>();
    Object.assign(pen, { textAlign: "center", lineJoin: "round" });
    this.drawn = [];
    for (const sprite of [...this.sprites.values()].sort(rank)) {
      const { feature, label, marker, box: own } = sprite;
      const at = this.pixel(sprite.at, longitude);
      const box = {
        x0: at.x + own.x0 * scale,
        y0: at.y - own.y1 * scale,
        x1: at.x + own.x1 * scale,
        y1: at.y - own.y0 * scale,
      };
      if (!this.isInView(box, at)) continue;
      if (sprite.opacity > 0 && !label?.overlapping && !this.claim(taken, box, feature.style)) sprite.opacity = 0;
      const color = feature.color || (this.look.color ?? "#23282f");
      Object.assign(pen, {
        fillStyle: color,
        globalAlpha: marker?.withLabel === false && !sprite.isGone ? 1 : sprite.opacity,
      });
      if (marker?.size !== 0) drawSymbol(pen, at, feature, marker, scale, bearing);
      if (sprite.opacity > 0) this.name(pen, sprite, at, box, color, scale);
      else if (sprite.isShown) this.redraw();
    }
  }

  private isInView(box: Box, at: Point): boolean {
    const [width, height] = [this.canvas.width / devicePixelRatio, this.canvas.height / devicePixelRatio];
    return (
      Math.max(box.x1, at.x) > -32 &&
      Math.min(box.x0, at.x) < width + 32 &&
      Math.max(box.y1, at.y) > -32 &&
      Math.min(box.y0, at.y) < height + 32
    );
  }

  /** The map and its points move on between the daemon's frames. Until the next, the lesser of two names that meet is left out. */
  private claim(taken: Map<string, { box: Box; style: string }[]>, box: Box, style: string): boolean {
    const cells: string[] = [];
    const span = (low: number, high: number): [number, number] => [
      Math.max(Math.floor(low / CELL), -1),
      Math.min(Math.floor(high / CELL), 64),
    ];
    const [[left, right], [top, bottom]] = [span(box.x0, box.x1), span(box.y0, box.y1)];
    for (let x = left; x <= right; x++) for (let y = top; y <= bottom; y++) cells.push(`${x},${y}`);
    const meets = (other: { box: Box; style: string }): boolean =>
      (other.style === style || !this.stylesMayOverlap) &&
      Math.min(box.x1, other.box.x1) - Math.max(box.x0, other.box.x0) > TOLERANCE &&
      Math.min(box.y1, other.box.y1) - Math.max(box.y0, other.box.y0) > TOLERANCE;
    if (cells.some((cell) => taken.get(cell)?.some(meets))) return false;
    for (const cell of cells) taken.set(cell, [...(taken.get(cell) ?? []), { box, style }]);
    return true;
  }

  private name(pen: CanvasRenderingContext2D, sprite: Sprite, at: Point, box: Box, color: string, scale: number): void {
    const { feature, label, opacity } = sprite;
    const [lines, height] = [label?.text ? label.text.split("\n") : [], box.y1 - box.y0];
    const isLegible = lines.length > 0 && height >= 5;
    const backing = this.highlights.get(feature.id) ?? (isLegible ? undefined : color);
    if (backing) {
      Object.assign(pen, { fillStyle: backing, globalAlpha: 0.3 * opacity });
      pen.fillRect(box.x0, box.y0, box.x1 - box.x0, height);
    }
    if (label?.leader) {
      Object.assign(pen, { strokeStyle: color, lineWidth: 0.8, globalAlpha: 0.6 * opacity });
      drawLeader(pen, at, box);
    }
    const size = label?.fontSize ? label.fontSize * scale : height / Math.max(lines.length, 1) / LINE;
    const font = this.fonts.css(label?.font ?? "", size);
    if (isLegible) {
      Object.assign(pen, {
        font,
        fillStyle: color,
        strokeStyle: this.look.halo ?? "#ffffffcc",
        lineWidth: 2.5,
        globalAlpha: opacity,
      });
      drawText(pen, lines, size, box);
    }
    this.drawn.push({ id: feature.id, text: label?.text ?? "", font, at, box, hasLeader: label?.leader !== undefined });
  }
}
