/** How far each point and label has got in moving and fading to where the scene has it. */
import type { Point } from "./camera.js";
import type { Feature, Label, Marker } from "./generated/labeld/v1/map_pb.js";
import type { Scene } from "./scene.js";

/** Milliseconds: a fade, a label's shift on its point, and the longest that a lone move and a regular one take. */
const FADE = 220;
const SHIFT = 80;
const MOVE = 500;
const REGULAR_MOVE = 12_000;
/** A regular move takes this much longer than the wait for it, so that a report that is a little late causes no stop. */
const SLACK = 1.15;

/** A label that is to go farther than this many pixels fades in at its new place. Sliding there would cross others. */
const JUMP = 12;

export type Box = { x0: number; y0: number; x1: number; y1: number };

export class Sprite {
  /** Kept while it fades out. */
  label: Label | undefined;
  marker: Marker | undefined;
  isShown = false;
  isGone = false;
  /** Whether the last frame had no room for its name. It then waits for something else to change. */
  isBlocked = false;
  opacity = 0;
  /** In the session's coordinates. */
  at: Point;
  /** Measured from the point, with y upward. */
  box: Box = { x0: 0, y0: 0, x1: 0, y1: 0 };
  private goal: Point;
  private sinceMove = MOVE;
  /** The milliseconds between its last two moves. */
  private interval = 0;
  /** The time that is left for getting to the goal. */
  private left = 0;

  constructor(
    public feature: Feature,
    at: Point,
  ) {
    this.at = at;
    this.goal = at;
  }

  update(feature: Feature, label: Label | undefined, goal: Point): void {
    if (goal.x !== this.goal.x || goal.y !== this.goal.y) {
      const hasNewAnchor = label && label.anchorIndex !== (this.label?.anchorIndex ?? 0);
      // A point takes as long over a move as it has waited for it, so that steady reports make a steady motion.
      const waited = this.sinceMove;
      const isRegular = waited < REGULAR_MOVE && waited < 2.5 * this.interval && this.interval < 2.5 * waited;
      const duration = isRegular ? (SLACK * (waited + this.interval)) / 2 : Math.min(waited, MOVE);
      const isJump = hasNewAnchor || label?.repeat !== undefined || Math.abs(goal.x - this.at.x) > 180;
      if (label?.repeat !== undefined) this.opacity = 0;
      this.left = isJump ? 0 : duration;
      this.interval = waited;
      this.sinceMove = 0;
      this.goal = goal;
    }
    if (label?.box) {
      const isFar = Math.hypot(label.box.x0 - this.box.x0, label.box.y0 - this.box.y0) > JUMP;
      if (label !== this.label && (isFar || label.text !== this.label?.text)) this.opacity = 0;
      if (this.opacity === 0) this.box = { ...label.box };
      this.label = label;
    }
    Object.assign(this, { feature, isShown: label !== undefined, isGone: false });
  }

  /** Lets time pass. Returns whether it is still on its way. */
  advance(milliseconds: number): boolean {
    const share = this.left > milliseconds ? milliseconds / this.left : 1;
    const { at, goal } = this;
    this.at = share === 1 ? goal : { x: at.x + (goal.x - at.x) * share, y: at.y + (goal.y - at.y) * share };
    this.left = Math.max(this.left - milliseconds, 0);
    this.sinceMove += milliseconds;
    this.opacity = Math.min(Math.max(this.opacity + ((this.isShown ? 1 : -1) * milliseconds) / FADE, 0), 1);
    let isShifting = false;
    for (const edge of ["x0", "y0", "x1", "y1"] as const) {
      const rest = ((this.label?.box?.[edge] ?? 0) - this.box[edge]) * Math.exp(-milliseconds / SHIFT);
      const isThere = Math.abs(rest) < 0.002 * (this.box.y1 - this.box.y0) || !this.label;
      this.box[edge] = (this.label?.box?.[edge] ?? 0) - (isThere ? 0 : rest);
      isShifting ||= !isThere;
    }
    return isShifting || this.left > 0 || (this.opacity !== Number(this.isShown) && !this.isBlocked);
  }
}

/** Brings sprites in line with a scene. */
export function cast(sprites: Map<string, Sprite>, scene: Scene): void {
  for (const sprite of sprites.values()) Object.assign(sprite, { isShown: false, isGone: true });
  const add = (id: string, feature: Feature, label: Label | undefined): void => {
    const marker = label?.repeat === undefined ? scene.markerOf(feature) : undefined;
    const place = label?.anchor ?? feature.point;
    const isAlwaysDrawn = marker !== undefined && marker.size > 0 && !marker.withLabel;
    if (!place || !(label || isAlwaysDrawn)) return;
    const sprite = sprites.get(id) ?? new Sprite(feature, place);
    sprite.marker = marker;
    sprite.update(feature, label, place);
    sprites.set(id, sprite);
  };
  for (const [id, label] of scene.labels) if (label.feature) add(id, label.feature, label);
  for (const [id, feature] of scene.hidden) add(id, feature, undefined);
}
