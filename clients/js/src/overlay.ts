/** Draws a scene on a canvas above a map, in the same frames as the map. */
import type { Map as MapLibreMap } from "maplibre-gl";
import { type Camera, type Point, project } from "./camera.js";
import { Claims } from "./claims.js";
import { Curve, drawCurvedText } from "./curve.js";
import type { Fonts } from "./fonts.js";
import type { Feature } from "./generated/labeld/v1/map_pb.js";
import { surfaceOf } from "./maplibre.js";
import { drawLeader, drawPlate, drawPointer, drawSymbol, drawText, LINE, markerBox } from "./pen.js";
import type { Scene } from "./scene.js";
import { type Box, cast, type Sprite } from "./sprites.js";
import type { Surface } from "./surface.js";

export type Look = { color?: string | undefined; halo?: string | undefined };

/** What a page decides for each feature. */
export type Painter = {
  color?(feature: Feature): string | undefined;
  icon?(feature: Feature): CanvasImageSource | undefined;
};

/** A box of the map's own labels: its middle on the ground, and how many pixels it reaches from there. */
export type Reserved = { place: [longitude: number, latitude: number]; reach: Point };

/** For a session that is not in longitude and latitude. */
export type Placement = {
  place(point: Point): [longitude: number, latitude: number];
  /** The pixels to one of the session's lengths, at the map's present zoom. */
  scale(): number;
};

/** A name as the last frame has it. Its box is in pixels from the upper left corner. */
export type DrawnName = {
  id: string;
  text: string;
  font: string;
  at: Point;
  box: Box;
  hasLeader: boolean;
  /** For a name along a line, a row of squares within it. `box` is then the box around them. */
  squares?: Box[] | undefined;
};

/** What the last frame has of a feature: its symbol, its name or both. */
export type Drawn = { feature: Feature; at: Point; symbol: Box | undefined; name: Box[] };

/** Where a sprite is in this frame. */
type Pose = { at: Point; box: Box; curve?: Curve; squares?: Box[] };

function around(boxes: Box[]): Box {
  const edge = (name: keyof Box): number[] => boxes.map((box) => box[name]);
  return {
    x0: Math.min(...edge("x0")),
    y0: Math.min(...edge("y0")),
    x1: Math.max(...edge("x1")),
    y1: Math.max(...edge("y1")),
  };
}

export class Overlay {
  drawn: DrawnName[] = [];
  /** Most important first. */
  features: Drawn[] = [];
  painter: Painter = {};
  /** No name is drawn over these, unless it has one of the styles that may. */
  reserved: Reserved[] = [];
  stylesAboveReserved: string[] = [];
  /** Runs after each frame. */
  onDraw: (() => void) | undefined;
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
  private readonly surface: Surface;
  private readonly unsubscribe: () => void;

  constructor(
    map: MapLibreMap | Surface,
    private readonly fonts: Fonts,
    public look: Look = {},
    private readonly placement?: Placement,
  ) {
    this.canvas.className = "labeld-overlay";
    Object.assign(this.canvas.style, { position: "absolute", top: "0", left: "0", pointerEvents: "none" });
    this.surface = "mount" in map ? map : surfaceOf(map);
    this.surface.mount(this.canvas);
    this.unsubscribe = this.surface.onRender(this.draw);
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
    this.unsubscribe();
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
    if (pen) this.paint(pen, this.surface.camera());
    this.onDraw?.();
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
    const { clientWidth, clientHeight } = this.surface.element;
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
  private pixel(point: Point, camera: Camera): Point {
    const place = this.placement?.place(point) ?? [
      point.x - 360 * Math.round((point.x - camera.center.x) / 360),
      point.y,
    ];
    return this.surface.project?.(place) ?? project(camera, { x: place[0], y: place[1] }) ?? { x: -1e6, y: -1e6 };
  }

  private pose(sprite: Sprite, camera: Camera, scale: number): Pose {
    const { label, feature, box: own } = sprite;
    const at = label?.callout?.pixel ?? this.pixel(sprite.at, camera);
    if (!label?.path.length) {
      const [x0, y0, x1, y1] = [
        at.x + own.x0 * scale,
        at.y - own.y1 * scale,
        at.x + own.x1 * scale,
        at.y - own.y0 * scale,
      ];
      return { at, box: { x0, y0, x1, y1 } };
    }
    const distances = label.path.map(({ x, y }) => Math.hypot(x - sprite.at.x, y - sprite.at.y));
    const vertices = label.path.map((vertex) => this.pixel(vertex, camera));
    const curve = new Curve(vertices, distances.indexOf(Math.min(...distances)), (own.x1 - own.x0) * scale);
    const squares = curve.squares((own.y1 - own.y0) * scale, (feature.appearance?.lineOffset ?? 0) * scale);
    return { at, box: around(squares), curve, squares };
  }

  private paint(pen: CanvasRenderingContext2D, camera: Camera): void {
    const scale = this.placement?.scale() ?? 1;
    const rank = (a: Sprite, b: Sprite): number =>
      Number(b.isShown) - Number(a.isShown) ||
      b.feature.priority - a.feature.priority ||
      (b.feature.weight ?? 1) - (a.feature.weight ?? 1);
    const [taken, reserved] = [new Claims(), new Claims()];
    for (const { place, reach } of this.reserved) {
      const { x, y } = this.pixel({ x: place[0], y: place[1] }, camera);
      reserved.add({ x0: x - reach.x, y0: y - reach.y, x1: x + reach.x, y1: y + reach.y }, "");
    }
    Object.assign(pen, { textAlign: "center", lineJoin: "round" });
    [this.drawn, this.features] = [[], []];
    const names: [Sprite, Pose, string][] = [];
    for (const sprite of [...this.sprites.values()].sort(rank)) {
      const { feature, label } = sprite;
      const pose = this.pose(sprite, camera, scale);
      if (!this.isInView(pose.box, pose.at)) continue;
      const boxes = pose.squares ?? [pose.box];
      // The map and its points move on between the daemon's frames. Until the next, the lesser of two names that meet is left out.
      const isBlocked = (box: Box): boolean =>
        taken.meets(box, this.stylesMayOverlap ? feature.style : undefined) ||
        (reserved.meets(box) && !this.stylesAboveReserved.includes(feature.style));
      const needsRoom = (sprite.isShown || sprite.opacity > 0) && !label?.overlapping;
      sprite.isBlocked = needsRoom && boxes.some(isBlocked);
      if (sprite.isBlocked) sprite.opacity = 0;
      else if (needsRoom) for (const box of boxes) taken.add(box, feature.style);

      const color = this.painter.color?.(feature) || feature.color || (this.look.color ?? "#23282f");
      const symbol = this.symbol(pen, sprite, pose.at, color, scale, (camera.bearing ?? 0) + (camera.roll ?? 0));
      if (sprite.opacity > 0) names.push([sprite, pose, color]);
      else if (sprite.isShown && !sprite.isBlocked) this.redraw();
      if (!sprite.isGone) this.features.push({ feature, at: pose.at, symbol, name: sprite.opacity > 0 ? boxes : [] });
    }
    // Where styles ignore each other, a name lies above a symbol, and above a lesser name.
    for (const [sprite, pose, color] of names.reverse()) this.name(pen, sprite, pose, color, scale);
    this.drawn.reverse();
  }

  /** Returns the box of what it has drawn. */
  private symbol(
    pen: CanvasRenderingContext2D,
    sprite: Sprite,
    at: Point,
    color: string,
    scale: number,
    bearing: number,
  ): Box | undefined {
    const { feature, label, marker } = sprite;
    const opacity = marker?.withLabel === false && !sprite.isGone ? 1 : sprite.opacity;
    Object.assign(pen, { fillStyle: color, globalAlpha: opacity });
    if (label?.callout) return void drawPointer(pen, at, label.callout.direction);
    if (marker?.size === 0 || label?.repeat !== undefined || opacity === 0) return undefined;
    const [box, icon] = [markerBox(at, marker, scale), marker && this.painter.icon?.(feature)];
    if (icon) pen.drawImage(icon, box.x0, box.y0, box.x1 - box.x0, box.y1 - box.y0);
    else drawSymbol(pen, box, feature, marker, bearing);
    return box;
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

  private name(pen: CanvasRenderingContext2D, sprite: Sprite, pose: Pose, color: string, scale: number): void {
    const { feature, label, opacity } = sprite;
    const [{ at, box, curve, squares }, { appearance }] = [pose, feature];
    const [lines, height] = [label?.text ? label.text.split("\n") : [], (sprite.box.y1 - sprite.box.y0) * scale];
    const isLegible = lines.length > 0 && height >= 5;
    const backing = this.highlights.get(feature.id) ?? (isLegible ? undefined : color);
    if (backing) {
      Object.assign(pen, { fillStyle: backing, globalAlpha: 0.3 * opacity });
      pen.beginPath();
      for (const { x0, y0, x1, y1 } of squares ?? [box]) pen.rect(x0, y0, x1 - x0, y1 - y0);
      pen.fill();
    }
    if (label?.leader) {
      Object.assign(pen, { strokeStyle: color, lineWidth: 0.8, globalAlpha: 0.6 * opacity });
      drawLeader(pen, at, box);
    }
    const size = label?.fontSize ? label.fontSize * scale : height / Math.max(lines.length, 1) / LINE;
    const font = this.fonts.css(label?.font ?? "", size);
    if (isLegible) {
      const hasPlate = !curve && Boolean(appearance?.boxColor);
      pen.globalAlpha = opacity;
      if (hasPlate && appearance) drawPlate(pen, box, appearance.boxColor, appearance.boxBorder || color);
      const halo = appearance?.haloWidth === undefined ? (hasPlate ? 0 : 2.5) : 2 * appearance.haloWidth * scale;
      Object.assign(pen, {
        font,
        fillStyle: color,
        strokeStyle: halo > 0 ? appearance?.haloColor || (this.look.halo ?? "#ffffffcc") : "transparent",
        lineWidth: halo,
        letterSpacing: `${(appearance?.letterSpacing ?? 0) * size}px`,
      });
      if (curve) drawCurvedText(pen, lines.join(" "), size, curve, (appearance?.lineOffset ?? 0) * scale);
      else drawText(pen, lines, size, box);
    }
    const hasLeader = label?.leader !== undefined;
    this.drawn.push({ id: feature.id, text: label?.text ?? "", font, at, box, hasLeader, squares });
  }
}
