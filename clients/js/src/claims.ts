/** The room that the names of one frame have taken. */
import type { Box } from "./sprites.js";

/** Boxes have a margin around their ink, so they may overlap by this many pixels. */
const TOLERANCE = 1;
/** The side of the squares by which names are looked up, in pixels. */
const CELL = 128;

function cellsOf(box: Box): number[] {
  const cell = (pixel: number): number => Math.min(Math.max(Math.floor(pixel / CELL), -1), 64);
  const cells: number[] = [];
  for (let x = cell(box.x0); x <= cell(box.x1); x++)
    for (let y = cell(box.y0); y <= cell(box.y1); y++) cells.push(x * 128 + y);
  return cells;
}

export class Claims {
  private readonly cells = new Map<number, { box: Box; style: string }[]>();

  add(box: Box, style: string): void {
    for (const cell of cellsOf(box)) {
      if (!this.cells.has(cell)) this.cells.set(cell, []);
      this.cells.get(cell)?.push({ box, style });
    }
  }

  /** Whether a box overlaps one that was added: any, or only one of this style. */
  meets(box: Box, style?: string): boolean {
    const overlaps = (other: { box: Box; style: string }): boolean =>
      (style === undefined || other.style === style) &&
      Math.min(box.x1, other.box.x1) - Math.max(box.x0, other.box.x0) > TOLERANCE &&
      Math.min(box.y1, other.box.y1) - Math.max(box.y0, other.box.y0) > TOLERANCE;
    return cellsOf(box).some((cell) => this.cells.get(cell)?.some(overlaps));
  }
}
