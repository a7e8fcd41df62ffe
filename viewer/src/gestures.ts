/** Turns the mouse and fingers into what they mean on a map. */
import type { Point } from "./view";

/** The pixels that a pointer may move and still tap. */
const SLOP = 4;

export type Gestures = {
  /** Returns what moves the thing at a point, if something there can be dragged. */
  grab(at: Point, isFinger: boolean): ((to: Point) => void) | undefined;
  pan(by: Point): void;
  zoom(factor: number, at: Point): void;
  tap(at: Point, isFinger: boolean): void;
  hover(at: Point | undefined): void;
};

export function listen(element: HTMLElement, gestures: Gestures): void {
  const pointers = new Map<number, Point>();
  const place = (event: MouseEvent): Point => ({ x: event.clientX, y: event.clientY });
  const distance = (a: Point, b: Point): number => Math.hypot(a.x - b.x, a.y - b.y);
  let isTap = false;
  let drag: ((to: Point) => void) | undefined;

  element.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    element.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, place(event));
    isTap = pointers.size === 1;
    drag = isTap ? gestures.grab(place(event), event.pointerType === "touch") : undefined;
    gestures.hover(undefined);
  });
  element.addEventListener("pointermove", (event) => {
    const [from, to] = [pointers.get(event.pointerId), place(event)];
    if (!from) return gestures.hover(to);
    if (isTap && distance(from, to) < SLOP) return;
    isTap = false;
    const other = [...pointers.values()].find((point) => point !== from);
    pointers.set(event.pointerId, to);
    if (other) gestures.zoom(Math.max(distance(to, other), 1) / Math.max(distance(from, other), 1), other);
    else if (drag) drag(to);
    else gestures.pan({ x: to.x - from.x, y: to.y - from.y });
  });
  element.addEventListener("pointerup", (event) => {
    if (pointers.delete(event.pointerId) && isTap) gestures.tap(place(event), event.pointerType === "touch");
  });
  element.addEventListener("pointercancel", (event) => pointers.delete(event.pointerId));
  element.addEventListener("mouseleave", () => gestures.hover(undefined));
  const wheel = (event: WheelEvent): void => {
    event.preventDefault();
    gestures.zoom(2 ** (-event.deltaY / (event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 300 : 10)), place(event));
  };
  element.addEventListener("wheel", wheel, { passive: false });
}
