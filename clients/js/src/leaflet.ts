/** Live labels for a Leaflet map. */
import { LabelLayer, type LayerOptions } from "./layer.js";
import type { OrWithData } from "./screen.js";
import { sizeOf } from "./surface.js";

/** What is used of `L.Map`. */
export type LeafletMap = {
  options: { crs?: { code?: string | undefined } | undefined };
  getContainer(): HTMLElement;
  getPane(name: string): HTMLElement | undefined;
  getZoom(): number;
  containerPointToLatLng(pixel: [number, number]): { lng: number; lat: number };
  containerPointToLayerPoint(pixel: [number, number]): { x: number; y: number };
  on(events: string, listener: () => void): unknown;
  off(events: string, listener: () => void): unknown;
};

/** Adds labels to a map in Web Mercator that has a view. They lie above its shapes, and below its markers and popups. */
export function addToLeaflet(map: LeafletMap, options: OrWithData<LayerOptions>): LabelLayer {
  const code = map.options.crs?.code;
  if (code !== "EPSG:3857" && code !== "EPSG:900913")
    throw new Error(`labeld needs a map in EPSG:3857, and not in ${code}`);
  const element = map.getContainer();
  const listen = (events: string, listener: () => void): (() => void) => {
    map.on(events, listener);
    return () => void map.off(events, listener);
  };
  let canvas: HTMLCanvasElement | undefined;
  // Leaflet pans by shifting its panes, and the canvas has to stay.
  const align = (): void => {
    const { x, y } = map.containerPointToLayerPoint([0, 0]);
    if (canvas) Object.assign(canvas.style, { transform: `translate(${x}px, ${y}px)`, visibility: "" });
  };
  return new LabelLayer(options).attach({
    element,
    camera() {
      const size = sizeOf(element);
      const { lng, lat } = map.containerPointToLatLng([size.width / 2, size.height / 2]);
      // Leaflet's world is 256 pixels wide at zoom 0, and MapLibre's 512.
      return { center: { x: lng, y: lat }, zoom: map.getZoom() - 1, size };
    },
    mount(own) {
      canvas = own;
      own.style.zIndex = "300";
      map.getPane("overlayPane")?.append(own);
      align();
    },
    onMove: (listener) => listen("move resize viewreset", listener),
    onRender(listener) {
      // An animated zoom stretches a picture of the map, and says nothing of its frames.
      let isZooming = false;
      const draw = (): void => {
        if (isZooming) return;
        align();
        listener();
      };
      const endings = [
        listen("zoomanim", () => {
          isZooming = true;
          canvas?.style.setProperty("visibility", "hidden");
        }),
        listen("zoomend", () => {
          isZooming = false;
          draw();
        }),
        listen("move resize viewreset", draw),
      ];
      return () => {
        for (const end of endings) end();
      };
    },
  });
}
