/** Live labels for an OpenLayers map. */
import type { Camera } from "./camera.js";
import { LabelLayer, type LayerOptions } from "./layer.js";
import type { OrWithData } from "./screen.js";
import { sizeOf } from "./surface.js";

/** The radius of Web Mercator's sphere, in metres. */
const RADIUS = 6_378_137;
const DEGREES = 180 / Math.PI;

/** What is used of `ol/Map`. */
export type OpenLayersMap = {
  getViewport(): HTMLElement;
  getOverlayContainer(): HTMLElement;
  getView(): {
    getProjection(): { getCode(): string };
    getState(): { center: number[]; resolution: number; rotation: number };
  };
  on(event: "postrender", listener: () => void): unknown;
  un(event: "postrender", listener: () => void): unknown;
};

/** Adds labels to a map in Web Mercator that has a view. They lie above its layers, and below its overlays and controls. */
export function addToOpenLayers(map: OpenLayersMap, options: OrWithData<LayerOptions>): LabelLayer {
  const code = map.getView().getProjection().getCode();
  if (code !== "EPSG:3857") throw new Error(`labeld needs a map in EPSG:3857, and not in ${code}`);
  const camera = (): Camera => {
    const { center, resolution, rotation } = map.getView().getState();
    const [east = 0, north = 0] = center;
    return {
      center: { x: (east / RADIUS) * DEGREES, y: Math.atan(Math.sinh(north / RADIUS)) * DEGREES },
      zoom: Math.log2((2 * Math.PI * RADIUS) / 512 / resolution),
      bearing: -rotation * DEGREES,
      size: sizeOf(map.getViewport()),
    };
  };
  const onRender = (listener: () => void): (() => void) => {
    map.on("postrender", listener);
    return () => void map.un("postrender", listener);
  };
  return new LabelLayer(options).attach({
    element: map.getViewport(),
    camera,
    mount: (canvas) => map.getOverlayContainer().before(canvas),
    onRender,
    onMove(listener) {
      let last = JSON.stringify(camera());
      return onRender(() => {
        const now = JSON.stringify(camera());
        if (now !== last) listener();
        last = now;
      });
    },
  });
}
