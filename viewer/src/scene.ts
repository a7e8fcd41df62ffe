/** What the watch has told, and how far each label has got in fading and gliding there. */
import type { Delta } from "../generated/labeld/v1/change_pb";
import type { Feature, Label, Obstacle, Settings } from "../generated/labeld/v1/map_pb";
import type { Box, Point, View } from "./view";

/** Milliseconds. */
const GLIDE = 160;
const FADE = 260;
const GLOW = 2500;
/** The points in a wake. */
const WAKE = 400;

export type Sprite = {
  feature: Feature;
  /** Kept while it fades out. */
  label?: Label | undefined;
  isShown: boolean;
  isGone: boolean;
  /** In the world: where it is drawn, and where it belongs. */
  at: Point;
  goal: Point;
  box: Box;
  opacity: number;
  /** From 1, just touched by a repair, down to 0. */
  glow: number;
  wake: Point[];
};

export class Scene {
  readonly sprites = new Map<string, Sprite>();
  readonly obstacles = new Map<string, Obstacle>();
  settings: Settings | undefined;
  private readonly moving = new Set<Sprite>();

  constructor(private readonly view: View) {}

  clear(): void {
    for (const collection of [this.sprites, this.obstacles, this.moving]) collection.clear();
  }

  /** Takes all chunks of one delta, or of a snapshot. */
  apply(chunks: Delta[], isSnapshot: boolean): void {
    const settings = chunks[0]?.settings;
    if (settings) this.adopt(settings);
    if (isSnapshot) this.obstacles.clear();
    const gone = isSnapshot ? this.sprites.keys() : chunks.flatMap((chunk) => chunk.removed.map(({ id }) => id));
    for (const id of gone) {
      const sprite = this.sprites.get(id);
      if (sprite) this.moving.add(Object.assign(sprite, { isShown: false, isGone: true }));
    }
    for (const chunk of chunks) {
      for (const label of chunk.labels) if (label.feature) this.put(label.feature, label);
      for (const feature of chunk.hidden) this.put(feature, undefined);
      for (const id of chunk.removedObstacles) this.obstacles.delete(id);
      for (const obstacle of chunk.obstacles) this.obstacles.set(obstacle.id, obstacle);
    }
  }

  /** A new camera turns the whole world, so the view follows the place that it looked at. */
  adopt(settings: Settings): void {
    const centre = this.view.fromWorld(this.view.centre);
    const isTurned = settings.space.case === "camera" && this.view.space.case === "camera";
    this.settings = settings;
    this.view.space = settings.space;
    if (!isTurned) return;
    this.view.centre = this.view.toWorld(centre);
    for (const sprite of this.sprites.values()) {
      const goal = this.place(sprite.feature, sprite.label);
      Object.assign(sprite, { goal, at: { ...goal }, wake: [] });
    }
  }

  private place(feature: Feature, label: Label | undefined): Point {
    return this.view.toWorld(label?.anchor ?? feature.point ?? { x: 0, y: 0 });
  }

  private put(feature: Feature, label: Label | undefined): void {
    const goal = this.place(feature, label);
    const box = { x0: 0, y0: 0, x1: 0, y1: 0 };
    const sprite = this.sprites.get(feature.id) ?? {
      feature,
      isShown: false,
      isGone: false,
      at: { ...goal },
      goal,
      box,
      opacity: 0,
      glow: 0,
      wake: [],
    };
    if (goal.x !== sprite.goal.x || goal.y !== sprite.goal.y) sprite.wake = [...sprite.wake.slice(-WAKE), sprite.goal];
    if (label?.box && sprite.opacity === 0) sprite.box = { ...label.box };
    this.sprites.set(
      feature.id,
      Object.assign(sprite, { feature, goal, isShown: label !== undefined, isGone: false }, label && { label }),
    );
    this.moving.add(sprite);
  }

  light(ids: string[]): void {
    for (const id of ids) {
      const sprite = this.sprites.get(id);
      if (sprite) this.moving.add(Object.assign(sprite, { glow: 1 }));
    }
  }

  /** Lets time pass. Returns whether anything is still on its way. */
  advance(milliseconds: number): boolean {
    const share = 1 - Math.exp(-milliseconds / GLIDE);
    for (const sprite of this.moving) {
      let rest = 0;
      const approach = (from: number, to: number, pixels: number): number => {
        const left = Math.abs(to - from) * pixels;
        if (left < 0.05) return to;
        rest += left;
        return from + (to - from) * share;
      };
      for (const axis of ["x", "y"] as const)
        sprite.at[axis] = approach(sprite.at[axis], sprite.goal[axis], this.view.scale);
      const box = sprite.label?.box;
      if (box)
        for (const edge of ["x0", "y0", "x1", "y1"] as const)
          sprite.box[edge] = approach(sprite.box[edge], box[edge], this.view.labelScale);
      const step = milliseconds / FADE;
      sprite.opacity = sprite.isShown ? Math.min(sprite.opacity + step, 1) : Math.max(sprite.opacity - step, 0);
      sprite.glow = Math.max(sprite.glow - milliseconds / GLOW, 0);
      if (rest > 0 || sprite.glow > 0 || sprite.opacity !== Number(sprite.isShown)) continue;
      this.moving.delete(sprite);
      if (sprite.isGone) this.sprites.delete(sprite.feature.id);
    }
    return this.moving.size > 0;
  }

  /** The point nearest to a place on the screen, if one is within `radius`. */
  pick({ x, y }: Point, radius: number, accepts: (sprite: Sprite) => boolean = () => true): Sprite | undefined {
    let best: Sprite | undefined;
    let least = radius;
    for (const sprite of this.sprites.values()) {
      const distance = Math.hypot(this.view.screenX(sprite.at.x) - x, this.view.screenY(sprite.at.y) - y);
      if (distance < least && !sprite.isGone && accepts(sprite)) [best, least] = [sprite, distance];
    }
    return best;
  }
}
