/** Live labels for a MapLibre map. */
import type { IControl, Map as MapLibreMap } from "maplibre-gl";
import type { Camera } from "./camera.js";
import { Fonts } from "./fonts.js";
import { type Look, Overlay } from "./overlay.js";
import { Screen, type ScreenOptions, type Status } from "./screen.js";

export type LabeldOptions = Omit<ScreenOptions, "camera"> & Look;

/** Shrinks the padding of two opposite sides so that it leaves a pixel between them. */
function fitting(first: number, second: number, length: number): [number, number] {
  const share = Math.min(1, (length - 1) / Math.max(first + second, 1));
  return [first * share, second * share];
}

function cameraOf(map: MapLibreMap): Camera {
  const [{ lng, lat }, { clientWidth, clientHeight }] = [map.getCenter(), map.getCanvas()];
  const size = { width: Math.max(clientWidth, 1), height: Math.max(clientHeight, 1) };
  const pitch = Math.min(map.getPitch(), 85);
  const padding = map.getPadding();
  const [left, right] = fitting(padding.left ?? 0, padding.right ?? 0, size.width);
  const [top, bottom] = fitting(padding.top ?? 0, padding.bottom ?? 0, size.height);
  return {
    center: { x: lng, y: lat },
    zoom: map.getZoom(),
    bearing: map.getBearing(),
    pitch,
    size,
    inset: { top, right, bottom, left },
  };
}

export class Labeld implements IControl {
  /** Both are there while the control is on a map. */
  screen: Screen | undefined;
  overlay: Overlay | undefined;
  private leave: (() => void) | undefined;

  constructor(private readonly options: LabeldOptions) {}

  onAdd(map: MapLibreMap): HTMLElement {
    const { options } = this;
    const fonts = new Fonts(options.server, () => overlay.redraw());
    const overlay = new Overlay(map, fonts, options);
    const screen = new Screen({
      ...options,
      camera: cameraOf(map),
      onChange: (scene) => {
        overlay.show(scene);
        options.onChange?.(scene);
      },
      onStatus: (status) => {
        if (status.isLive) void Promise.allSettled([fonts.load(), this.learnStyles(screen, overlay)]);
        return (options.onStatus ?? warn)(status);
      },
    });
    const [move, close] = [() => screen.setCamera(cameraOf(map)), () => void screen.close()];
    // A page that the browser keeps for the back button resumes like any other that has lost its connection.
    const hide = (event: PageTransitionEvent): void => void (event.persisted || close());
    const subscriptions = [map.on("move", move), map.on("resize", move)];
    addEventListener("pagehide", hide);
    const element = document.createElement("div");
    this.leave = () => {
      for (const subscription of subscriptions) subscription.unsubscribe();
      removeEventListener("pagehide", hide);
      close();
      overlay.remove();
      element.remove();
    };
    Object.assign(this, { screen, overlay });
    return element;
  }

  onRemove(): void {
    this.leave?.();
    Object.assign(this, { screen: undefined, overlay: undefined, leave: undefined });
  }

  private async learnStyles(screen: Screen, overlay: Overlay): Promise<void> {
    const replies = await Promise.all(
      [screen.name, ...this.options.sources].map((session) => screen.api.getSession({ session })),
    );
    const styles = replies.flatMap(({ session }) => Object.values(session?.settings?.styles ?? {}));
    overlay.stylesMayOverlap = styles.some((style) => style.ignores?.labels.length);
  }
}

function warn({ error, missing }: Status): void {
  if (error) console.warn(`labeld: ${error.message}`);
  if (missing.length > 0) console.warn(`labeld: there is no session ${missing.join(", ")}`);
}
