/** A name along a line. */
import type { Point } from "./camera.js";
import { BASELINE, directionOf } from "./pen.js";
import type { Box } from "./sprites.js";

/** Scripts whose letters stand by themselves, from left to right. */
const SEPARATE_LETTERS =
  /^[\p{sc=Latin}\p{sc=Greek}\p{sc=Cyrillic}\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}\p{sc=Common}]*$/u;
/** The width of the strips into which any other text is cut, in ems. */
const STRIP = 0.4;

/** A line in pixels, which is measured from a name's middle in the direction of reading. */
export class Curve {
  private readonly lengths: number[] = [0];
  private readonly middle: number;
  private readonly sign: number = 1;

  /** `vertices[anchor]` is the middle of a name of this width. */
  constructor(
    private readonly vertices: Point[],
    anchor: number,
    readonly width: number,
  ) {
    let length = 0;
    for (const [k, to] of vertices.slice(1).entries()) {
      const from = vertices[k] ?? to;
      length += Math.hypot(to.x - from.x, to.y - from.y);
      this.lengths.push(length);
    }
    this.middle = this.lengths[anchor] ?? 0;
    if (this.at(width / 2).x < this.at(-width / 2).x) this.sign = -1;
  }

  /** Past its ends the line goes straight on. */
  at(distance: number): Point {
    const length = this.middle + this.sign * distance;
    let k = 1;
    while (k < this.vertices.length - 1 && (this.lengths[k] ?? 0) < length) k++;
    const [from = { x: 0, y: 0 }, to = from] = [this.vertices[k - 1], this.vertices[k]];
    const [start = 0, end = 0] = [this.lengths[k - 1], this.lengths[k]];
    const share = end > start ? (length - start) / (end - start) : 0;
    return { x: from.x + (to.x - from.x) * share, y: from.y + (to.y - from.y) * share };
  }

  /** In radians, over `reach` pixels to each side. */
  angle(distance: number, reach: number): number {
    const [from, to] = [this.at(distance - reach), this.at(distance + reach)];
    return Math.atan2(to.y - from.y, to.x - from.x);
  }

  /** A row of squares that lie within a name of this height, which stands `offset` above the line. */
  squares(height: number, offset: number): Box[] {
    const [half, count] = [0.33 * height, Math.max(Math.ceil(this.width / (0.7 * height)), 2)];
    return Array.from({ length: count }, (_, k) => {
      const distance = (k / (count - 1) - 0.5) * Math.max(this.width - height, 0);
      const [on, angle] = [this.at(distance), this.angle(distance, half)];
      const [x, y] = [on.x + offset * Math.sin(angle), on.y - offset * Math.cos(angle)];
      return { x0: x - half, y0: y - half, x1: x + half, y1: y + half };
    });
  }
}

/** A part of a text, between two distances from its middle. Without a letter it is a strip of the whole text. */
type Piece = { from: number; to: number; letter?: string };

function piecesOf(pen: CanvasRenderingContext2D, text: string, size: number, width: number): Piece[] {
  if (SEPARATE_LETTERS.test(text)) {
    const letters = [...text];
    const ends = letters.map((_, k) => pen.measureText(letters.slice(0, k + 1).join("")).width - width / 2);
    return letters.map((letter, k) => {
      const to = ends[k] ?? 0;
      return { from: to - pen.measureText(letter).width, to, letter };
    });
  }
  // The browser shapes the text as a whole, so joined letters stay joined and numbers stay in order.
  const count = Math.ceil(width / (STRIP * size)) + 2;
  const edge = (k: number): number => (k - count / 2) * STRIP * size;
  return Array.from({ length: count }, (_, k) => ({ from: edge(k), to: edge(k + 1) }));
}

/** Draws a text of this size along a curve and `offset` above it, with a halo in the stroke's colour. */
export function drawCurvedText(
  pen: CanvasRenderingContext2D,
  text: string,
  size: number,
  curve: Curve,
  offset: number,
): void {
  pen.direction = directionOf(text);
  const [width, y] = [pen.measureText(text).width, BASELINE * size - offset];
  const bend = Math.abs(curve.angle(-width / 4, width / 4) - curve.angle(width / 4, width / 4));
  const twist = Math.abs(curve.angle(0, width / 6) - curve.angle(0, width / 2));
  const isStraight = Math.max(bend, twist) * width < 2;
  const pieces = isStraight ? [{ from: -width / 2, to: width / 2, letter: text }] : piecesOf(pen, text, size, width);
  // A font that stands in for the one that was measured may be wider.
  const squeeze = Math.min(curve.width / width, 1);
  for (const paint of ["strokeText", "fillText"] as const) {
    for (const { from, to, letter } of pieces) {
      const middle = (from + to) / 2;
      const at = curve.at(middle * squeeze);
      pen.save();
      pen.translate(at.x, at.y);
      pen.rotate(curve.angle(middle * squeeze, Math.max((to - from) / 2, 0.75 * size)));
      pen.scale(squeeze, 1);
      if (letter === undefined) {
        pen.beginPath();
        pen.rect(from - middle - 0.3, y - 2 * size, to - from + 0.6, 3 * size);
        pen.clip();
      }
      pen[paint](letter ?? text, letter === undefined ? -middle : 0, y);
      pen.restore();
    }
  }
}
