/** What the labels need of a map, whichever library draws it. */
import type { Camera, Point } from "./camera.js";

export type Surface = {
  /** What gets the pointer's events. Pixels are measured from its upper left corner. */
  readonly element: HTMLElement;
  camera(): Camera;
  /** The pixel of a longitude and latitude. Without it the camera says that. */
  project?(place: [longitude: number, latitude: number]): Point;
  /** Puts a canvas over the map. */
  mount(canvas: HTMLCanvasElement): void;
  /** Each calls a listener until the function that it returns is called: when the camera has changed, and after each frame. */
  onMove(listener: () => void): () => void;
  onRender(listener: () => void): () => void;
};

/** The size of an element. The daemon takes none that is empty. */
export function sizeOf({ clientWidth, clientHeight }: HTMLElement): Camera["size"] {
  return { width: Math.max(clientWidth, 1), height: Math.max(clientHeight, 1) };
}
