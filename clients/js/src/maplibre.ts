/** A MapLibre map as a surface for labels. */
import type { Map as MapLibreMap } from "maplibre-gl";
import type { Camera } from "./camera.js";
import { type Surface, sizeOf } from "./surface.js";

/** From this zoom on MapLibre draws its globe flat. */
const FLAT_GLOBE = 12;

/** Shrinks the padding of two opposite sides so that it leaves a pixel between them. */
function fitting(first: number, second: number, length: number): [number, number] {
  const share = Math.min(1, (length - 1) / Math.max(first + second, 1));
  return [first * share, second * share];
}

function cameraOf(map: MapLibreMap): Camera {
  const [{ lng, lat }, size, padding] = [map.getCenter(), sizeOf(map.getCanvas()), map.getPadding()];
  const [left, right] = fitting(padding.left ?? 0, padding.right ?? 0, size.width);
  const [top, bottom] = fitting(padding.top ?? 0, padding.bottom ?? 0, size.height);
  return {
    center: { x: lng, y: lat },
    zoom: map.getZoom(),
    bearing: map.getBearing(),
    pitch: Math.min(map.getPitch(), 85),
    roll: map.getRoll(),
    fieldOfView: map.getVerticalFieldOfView(),
    size,
    inset: { top, right, bottom, left },
  };
}

export function surfaceOf(map: MapLibreMap): Surface {
  return {
    element: map.getCanvas(),
    camera: () => cameraOf(map),
    project: (place) => map.project(place),
    mount: (canvas) => map.getCanvas().after(canvas),
    // MapLibre moves when it is resized, too.
    onMove: (listener) => map.on("move", listener).unsubscribe,
    onRender: (listener) => map.on("render", listener).unsubscribe,
  };
}

/** What keeps labels from being right on the map as it is now. */
export function limitsOf(map: MapLibreMap): string[] {
  const projection = map.getProjection()?.type ?? "mercator";
  const isGlobe = projection !== "mercator" && (projection !== "globe" || map.getZoom() < FLAT_GLOBE);
  const hasCopies = !isGlobe && map.getRenderWorldCopies() && map.getCanvas().clientWidth > 512 * 2 ** map.getZoom();
  return [
    ...(isGlobe ? ["labels are placed for a flat map, so on the globe some are missing or show through it"] : []),
    ...(map.getTerrain() ? ["labels are placed for level ground, so on terrain some are missing"] : []),
    ...(hasCopies ? ["only the copy of the world that is nearest to the centre has labels"] : []),
  ];
}
