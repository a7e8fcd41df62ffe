/** Draws one symbol, leader line or text. */
import type { Point } from "./camera.js";
import { type Feature, type Marker, Marker_Shape as Shape } from "./generated/labeld/v1/map_pb.js";
import type { Box } from "./sprites.js";

/** In ems, as the daemon measures: the distance between lines, and of a baseline below its line's middle. */
export const LINE = 1.2;
export const BASELINE = 0.346;

/** Each fills a square from -1 to 1, with y downward. */
const OUTLINES: Partial<Record<Shape, string>> = {
  [Shape.SQUARE]: "M-1 -1H1V1H-1z",
  [Shape.DIAMOND]: "M0 -1L1 0L0 1L-1 0z",
  [Shape.PIN]: "M0 1C-.3 .4 -1 .1 -1 -.35A1 .65 0 0 1 1 -.35C1 .1 .3 .4 0 1z",
  [Shape.ARROW]: "M0 -1L.68 .73L0 .35L-.68 .73z",
};
const CIRCLE = "M-1 0A1 1 0 0 1 1 0A1 1 0 0 1 -1 0z";
const paths = new Map<Shape, Path2D>();

/** What a ship's transponder sends for "not available". */
const NO_HEADING = 511;

function headingOf(feature: Feature): number | undefined {
  const kind = (feature.properties.heading ?? feature.properties.Heading)?.kind;
  const degrees = kind?.case === "number" || kind?.case === "integer" ? Number(kind.value) : undefined;
  return degrees === NO_HEADING ? undefined : degrees;
}

/** Fills a box with the shape of a marker. */
export function drawSymbol(
  pen: CanvasRenderingContext2D,
  box: Box,
  feature: Feature,
  marker: Marker | undefined,

  bearing: number,
): void {
  const heading = marker?.shape === Shape.ARROW ? headingOf(feature) : 0;
  // An arrow with no direction is a dot.
  const shape = heading === undefined ? Shape.CIRCLE : (marker?.shape ?? Shape.CIRCLE);
  if (!paths.has(shape)) paths.set(shape, new Path2D(OUTLINES[shape] ?? CIRCLE));
  pen.save();
  pen.translate((box.x0 + box.x1) / 2, (box.y0 + box.y1) / 2);
  pen.scale((box.x1 - box.x0) / 2, (box.y1 - box.y0) / 2);

  if (heading === undefined) pen.scale(0.6, 0.6);
  else if (shape === Shape.ARROW) pen.rotate(((heading - bearing) * Math.PI) / 180);
  pen.fill(paths.get(shape) ?? new Path2D());
  pen.restore();
}

/** From a point to the nearest point of a box. */
export function drawLeader(pen: CanvasRenderingContext2D, from: Point, box: Box): void {
  pen.beginPath();
  pen.moveTo(from.x, from.y);
  pen.lineTo(Math.min(Math.max(from.x, box.x0), box.x1), Math.min(Math.max(from.y, box.y0), box.y1));
  pen.stroke();
}

export function directionOf(text: string): CanvasDirection {
  return /^\P{L}*[\p{sc=Hebrew}\p{sc=Arabic}]/u.test(text) ? "rtl" : "ltr";
}

/** The arrow of a callout, which points so many degrees clockwise from the top. */
export function drawPointer(pen: CanvasRenderingContext2D, at: Point, degrees: number): void {
  pen.save();
  pen.translate(at.x, at.y);
  pen.rotate((degrees * Math.PI) / 180);
  pen.scale(7, 7);
  pen.fill(new Path2D(OUTLINES[Shape.ARROW]));
  pen.restore();
}

/** The box of a marker whose lengths are `scale` pixels. */
export function markerBox(at: Point, marker: Marker | undefined, scale: number): Box {
  const [x, y] = [at.x + (marker?.offset?.x ?? 0) * scale, at.y - (marker?.offset?.y ?? 0) * scale];
  const width = marker ? marker.size * scale : 3.2;
  const height = marker?.height === undefined ? width : marker.height * scale;
  return { x0: x - width / 2, y0: y - height / 2, x1: x + width / 2, y1: y + height / 2 };
}

/** The plate of a shield. */
export function drawPlate(pen: CanvasRenderingContext2D, box: Box, fill: string, border: string): void {
  Object.assign(pen, { fillStyle: fill, strokeStyle: border, lineWidth: 1 });
  pen.beginPath();
  pen.roundRect(box.x0 + 0.5, box.y0 + 0.5, box.x1 - box.x0 - 1, box.y1 - box.y0 - 1, 2.5);
  pen.fill();
  pen.stroke();
}

/** Centres lines of this size in a box, with a halo in the stroke's colour. */
export function drawText(pen: CanvasRenderingContext2D, lines: string[], size: number, box: Box): void {
  const [x, middle, width] = [(box.x0 + box.x1) / 2, (box.y0 + box.y1) / 2, box.x1 - box.x0];
  for (const [k, line] of lines.entries()) {
    const y = middle + ((k - (lines.length - 1) / 2) * LINE + BASELINE) * size;
    pen.direction = directionOf(line);
    pen.strokeText(line, x, y, width);
    pen.fillText(line, x, y, width);
  }
}
