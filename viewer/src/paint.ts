/** Draws a scene. */
import type { Obstacle } from "../generated/labeld/v1/map_pb";
import type { Scene, Sprite } from "./scene";
import type { Point, View } from "./view";

const INK = {
  sea: "#0c1824",
  grid: "#ffffff0d",
  degrees: "#5c7388",
  hidden: "#f2a444",
  shown: "#7fd4f0",
  text: "#eef4f9",
  high: "#cdbd98",
  glow: "#6fdcae",
  blocker: "#ff7a66",
};
/** In ems, as the daemon measures: the distance between lines, and of a baseline below its line's middle. */
const LINE = 1.2;
const BASELINE = 0.346;
/** From this many hidden points on, each is one pixel. */
const CROWD = 5000;

export type Emphasis = { selected: string | undefined; blockers: Set<string> };

export class Painter {
  private readonly pen: CanvasRenderingContext2D;
  private readonly layer = document.createElement("canvas");

  constructor(
    private readonly canvas: HTMLCanvasElement,
    private readonly view: View,
    private readonly family: string,
  ) {
    const pen = canvas.getContext("2d", { alpha: false });
    if (!pen) throw new Error("this browser cannot draw on a canvas");
    this.pen = pen;
  }

  paint(scene: Scene, emphasis: Emphasis): void {
    const { canvas, pen, view } = this;
    const [width, height] = [Math.round(view.width * devicePixelRatio), Math.round(view.height * devicePixelRatio)];
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    Object.assign(pen, { globalAlpha: 1, fillStyle: INK.sea, lineJoin: "round", lineCap: "round" });
    pen.fillRect(0, 0, view.width, view.height);
    if (view.space.case === "zooms") this.graticule();
    for (const obstacle of scene.obstacles.values()) this.obstacle(obstacle);

    const zoom = view.labelZoom ?? Number.POSITIVE_INFINITY;
    const labelled: Sprite[] = [];
    const hidden: number[] = [];
    for (const sprite of scene.sprites.values()) {
      const x = view.screenX(sprite.at.x);
      const y = view.screenY(sprite.at.y);
      const { label } = sprite;
      const isDrawn = label !== undefined && (label.fromZoom ?? label.minZoom) <= zoom && sprite.opacity > 0;
      const reach = isDrawn
        ? Math.max(sprite.box.x1 - sprite.box.x0, sprite.box.y1 - sprite.box.y0) * view.labelScale + 20
        : 2;
      if (x < -reach || y < -reach || x > view.width + reach || y > view.height + reach) continue;
      if (isDrawn) labelled.push(sprite);
      if (!(isDrawn && sprite.isShown) && !sprite.isGone) hidden.push(x, y);
    }
    this.dots(hidden);
    for (const sprite of scene.sprites.values()) if (sprite.wake.length > 0) this.wake(sprite);
    for (const sprite of labelled) this.label(sprite, scene, emphasis);
    const selected = scene.sprites.get(emphasis.selected ?? "");
    if (selected) {
      Object.assign(pen, { globalAlpha: 1, strokeStyle: INK.text, lineWidth: 1.5 });
      this.circle(selected.at, 8);
      pen.stroke();
    }
  }

  /** Takes x and y in turn. A crowd is written straight into pixels, which is many times faster than drawing it. */
  private dots(places: number[]): void {
    const { pen, view } = this;
    if (places.length < 2 * CROWD) {
      Object.assign(pen, { fillStyle: INK.hidden, globalAlpha: 0.75 });
      for (let k = 0; k < places.length; k += 2)
        pen.fillRect((places[k] ?? 0) - 1.25, (places[k + 1] ?? 0) - 1.25, 2.5, 2.5);
      return;
    }
    const layer = Object.assign(this.layer, { width: view.width, height: view.height });
    const image = new ImageData(view.width, view.height);
    const colour = [1, 3, 5].map((at) => Number.parseInt(INK.hidden.slice(at, at + 2), 16));
    for (let k = 0; k < places.length; k += 2) {
      const x = Math.floor(places[k] ?? -1);
      const y = Math.floor(places[k + 1] ?? -1);
      if (x < 0 || y < 0 || x >= view.width || y >= view.height) continue;
      const at = 4 * (y * view.width + x);
      image.data.set(colour, at);
      image.data[at + 3] = (image.data[at + 3] ?? 0) / 2 + 140;
    }
    layer.getContext("2d")?.putImageData(image, 0, 0);
    pen.drawImage(layer, 0, 0);
  }

  private circle(at: Point, radius: number): void {
    this.pen.beginPath();
    this.pen.arc(this.view.screenX(at.x), this.view.screenY(at.y), radius, 0, 2 * Math.PI);
  }

  /** The copy of the world is chosen by the first point, so that no line runs across the screen. */
  private trace(points: Point[]): void {
    const first = points[0] ?? { x: 0, y: 0 };
    const start = this.view.screenX(first.x);
    for (const [k, { x, y }] of points.entries())
      this.pen[k === 0 ? "moveTo" : "lineTo"](start + (x - first.x) * this.view.scale, this.view.screenY(y));
  }

  private graticule(): void {
    const { pen, view } = this;
    const area = view.area(0);
    const step =
      [30, 10, 5, 2, 1, 0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001].find((step) => step * view.scale < 170) ??
      0.001;
    const name = (degrees: number, sides: string): string =>
      `${Number(Math.abs(degrees).toFixed(3))}° ${sides[Number(degrees < 0)]}`;
    Object.assign(pen, { font: `10px ${this.family}`, textAlign: "right" });
    const rule = (x: number, y: number, width: number, height: number, text: string): void => {
      pen.fillStyle = INK.grid;
      pen.fillRect(x, y, width, height);
      pen.fillStyle = INK.degrees;
      pen.fillText(text, x + width - 5, y + height - 5);
    };
    for (let x = Math.ceil(area.x0 / step) * step; x < area.x1; x += step) {
      rule(view.screenX(view.toWorld({ x, y: 0 }).x), 0, 1, view.height, name(x - 360 * Math.round(x / 360), "EW"));
    }
    for (let y = Math.ceil(Math.max(area.y0, -80) / step) * step; y < Math.min(area.y1, 85); y += step) {
      rule(0, view.screenY(view.toWorld({ x: 0, y }).y), view.width, 1, name(y, "NS"));
    }
  }

  private obstacle({ shape }: Obstacle): void {
    const { pen, view } = this;
    const trace = (points: Point[]): void => this.trace(points.map((point) => view.toWorld(point)));
    Object.assign(pen, { globalAlpha: 0.35, fillStyle: "#4a7fb5", strokeStyle: "#4a9fff" });
    pen.beginPath();
    if (shape.case === "line") {
      trace(shape.value.points);
      pen.lineWidth = Math.max(shape.value.width * view.labelScale, 1);
      pen.stroke();
      return;
    }
    if (shape.case === "polygon") for (const ring of shape.value.rings) trace(ring.points);
    if (shape.case === "rect") {
      const { x0, y0, y1 } = shape.value;
      const x1 = shape.value.x1 + (shape.value.x1 < x0 ? 360 : 0);
      trace([
        { x: x0, y: y0 },
        { x: x1, y: y0 },
        { x: x1, y: y1 },
        { x: x0, y: y1 },
      ]);
    }
    pen.fill("evenodd");
  }

  private wake(sprite: Sprite): void {
    Object.assign(this.pen, { strokeStyle: INK.shown, lineWidth: 1.5, globalAlpha: 0.13 });
    for (const length of [sprite.wake.length, 60, 15]) {
      this.pen.beginPath();
      this.trace([...sprite.wake.slice(-length), sprite.at]);
      this.pen.stroke();
    }
  }

  private label(sprite: Sprite, scene: Scene, emphasis: Emphasis): void {
    const { pen, view } = this;
    const { box, feature, label } = sprite;
    const unit = view.labelScale;
    const [left, top] = [view.screenX(sprite.at.x) + box.x0 * unit, view.screenY(sprite.at.y) - box.y1 * unit];
    const [width, height] = [(box.x1 - box.x0) * unit, (box.y1 - box.y0) * unit];
    const lines = label?.text ? label.text.split("\n") : [];
    const isBlocker = emphasis.blockers.has(feature.id);
    const backing = isBlocker ? 0.45 : Math.max(0.5 * sprite.glow, lines.length === 0 || height < 5 ? 0.22 : 0);
    // A veil keeps the dots and wakes behind a name from running into it.
    Object.assign(pen, { globalAlpha: 0.6 * sprite.opacity, fillStyle: INK.sea });
    pen.beginPath();
    pen.roundRect(left, top + 0.08 * height, width, 0.88 * height, 4);
    pen.fill();
    if (backing > 0) {
      Object.assign(pen, {
        globalAlpha: backing * sprite.opacity,
        fillStyle: isBlocker ? INK.blocker : sprite.glow > 0 ? INK.glow : INK.shown,
      });
      pen.fillRect(left, top, width, height);
    }
    const isHigh = feature.priority > 0;
    Object.assign(pen, { globalAlpha: sprite.opacity, fillStyle: isHigh ? INK.high : INK.shown });
    this.circle(sprite.at, (((feature.marker ?? scene.settings?.marker)?.size ?? 0) * unit || 3.5) / 2);
    pen.fill();
    if (height < 5) return;
    const size = label?.fontSize ? label.fontSize * unit : height / lines.length / LINE;
    const font = `${size.toFixed(2)}px ${this.family}`;
    Object.assign(pen, { font, textAlign: "center", fillStyle: isHigh ? INK.high : INK.text });
    for (const [k, line] of lines.entries()) {
      pen.fillText(
        line,
        left + width / 2,
        top + height / 2 + ((k - (lines.length - 1) / 2) * LINE + BASELINE) * size,
        width,
      );
    }
  }
}
