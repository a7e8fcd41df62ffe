/** Live labels for a MapLibre map. */
import type { IControl, Map as MapLibreMap } from "maplibre-gl";
import { Basemap, type BasemapOptions } from "./basemap.js";
import { LabelLayer, type LayerOptions } from "./layer.js";
import { limitsOf, surfaceOf } from "./maplibre.js";
import type { OrWithData } from "./screen.js";

export type LabeldOptions = LayerOptions & {
  /** How labels keep clear of the map's own. `false` means that they do not. */
  basemap?: BasemapOptions | false | undefined;
};

export class Labeld extends LabelLayer implements IControl {
  private leave: (() => void) | undefined;

  constructor(private readonly options: OrWithData<LabeldOptions>) {
    super(options);
    this.stylesAboveBasemap = options.basemap ? (options.basemap.givesWayTo ?? []) : [];
  }

  onAdd(map: MapLibreMap): HTMLElement {
    const { screen, overlay } = this.attach(surfaceOf(map));
    const { basemap: options = {} } = this.options;
    const basemap = options && screen && overlay ? new Basemap(map, screen, overlay, options) : undefined;
    this.onDraw = () => basemap?.holdRoom();
    const warned = new Set<string>();
    const idle = map.on("idle", () => {
      for (const limit of limitsOf(map)) {
        if (!warned.has(limit)) console.warn(`labeld: ${limit}`);
        warned.add(limit);
      }
    });
    const element = document.createElement("div");
    this.leave = () => {
      idle.unsubscribe();
      basemap?.remove();
      element.remove();
    };
    return element;
  }

  onRemove(): void {
    this.remove();
  }

  override remove(): void {
    this.leave?.();
    this.leave = undefined;
    super.remove();
  }
}
