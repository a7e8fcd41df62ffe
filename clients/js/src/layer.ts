/** Live labels over any map: a screen, the canvas that shows it, and what a page asks of both. */
import { create, equals, type MessageInitShape } from "@bufbuild/protobuf";
import type { Camera, Inset, Point } from "./camera.js";
import type { Data, DataEdits } from "./device/host.js";
import { Fonts } from "./fonts.js";
import {
  type Feature,
  type StyleSchema,
  type View,
  View_OverrideSchema,
  ViewSchema,
} from "./generated/labeld/v1/map_pb.js";
import { type Look, Overlay } from "./overlay.js";
import {
  describe,
  featuresAt,
  listenToPointer,
  type Picked,
  type PointerListener,
  ScreenReaderList,
} from "./picking.js";
import { type OrWithData, Screen, type ScreenOptions, type Status, sourcesOf } from "./screen.js";
import type { Surface } from "./surface.js";
import { type Condition, filter } from "./views.js";

type Style = MessageInitShape<typeof StyleSchema>;

/** The colours of whatever has none of its own, and changes to the sources' styles by their names. `*` is for all. */
export type Theme = Look & { styles?: Record<string, Style | "hidden"> | undefined };

export type LayerOptions = Omit<ScreenOptions, "camera"> &
  Look & {
    /** What labels stay out of. Without it that is the map's padding. */
    inset?: Inset | undefined;
    /** Images by the names that styles, or `iconOf`, give. Each is drawn in the box of its feature's marker. */
    icons?: Record<string, CanvasImageSource> | undefined;
    iconOf?: ((feature: Picked) => string | undefined) | undefined;
    colorOf?: ((feature: Picked) => string | undefined) | undefined;
  };

const SELECTED = "#ffb400";
/** The tier of a selected feature, which is above any that a map is likely to use. */
const TOP_TIER = 1_000_000;
/** The ids of the obstacles that stand for a map's own labels begin so. */
export const BASEMAP = "basemap/";

export class LabelLayer {
  /** Both are there while the layer is on a map. */
  screen: Screen | undefined;
  overlay: Overlay | undefined;
  /** The styles whose labels may cover the map's own. */
  protected stylesAboveBasemap: string[] = [];
  /** Runs after each frame of the overlay. */
  protected onDraw: (() => void) | undefined;
  private sources: string[];
  private readonly data: Record<string, Data> | undefined;
  private readonly filters = new Map<string | undefined, Condition>();
  private language: string[] | undefined;
  private textScale: number | undefined;
  private theme: Theme = {};
  private selected: string | undefined;
  private readonly listeners = { click: new Set<PointerListener>(), hover: new Set<PointerListener>() };
  private described = new WeakMap<Feature, Picked>();
  private endings: (() => void)[] = [];

  constructor(private readonly layerOptions: OrWithData<LayerOptions>) {
    this.sources = sourcesOf(layerOptions);
    this.data = layerOptions.data && { ...layerOptions.data };
  }

  /** Opens a screen, and draws it over a map. */
  attach(surface: Surface): this {
    this.remove();
    const options = this.layerOptions;
    const camera = (): Camera => {
      const own = surface.camera();
      return options.inset ? { ...own, padding: own.inset ?? {}, inset: options.inset } : own;
    };
    const fonts = new Fonts(options.server ?? options.fonts ?? {}, () => overlay.redraw());
    const overlay = new Overlay(surface, fonts);
    const screen = new Screen({
      ...(options as LayerOptions),
      data: this.data,
      sources: this.sources,
      settings: { ...options.settings, views: this.views() } as ScreenOptions["settings"],
      camera: camera(),
      onChange: (scene) => {
        overlay.show(scene);
        options.onChange?.(scene);
      },
      onStatus: (status) => {
        if (status.isLive) void Promise.allSettled([fonts.load(), this.learnStyles()]);
        return (options.onStatus ?? warn)(status);
      },
    });
    if (screen.isOnDevice) void fonts.load();
    const list = new ScreenReaderList(overlay);
    overlay.painter = {
      color: (feature) => options.colorOf?.(this.describe(feature)),
      icon: (feature) => this.icon(feature),
    };
    overlay.stylesAboveReserved = this.stylesAboveBasemap;
    overlay.onDraw = () => {
      list.refresh();
      this.onDraw?.();
    };
    // A page that the browser keeps for the back button resumes like any other that has lost its connection.
    const hide = (event: PageTransitionEvent): void => void (event.persisted || screen.close());
    addEventListener("pagehide", hide);
    this.endings = [
      surface.onMove(() => screen.setCamera(camera())),
      listenToPointer(surface.element, (pixel) => this.featuresAt(pixel)[0], this.listeners),
      () => removeEventListener("pagehide", hide),
      () => void screen.close(),
      () => overlay.remove(),
    ];
    Object.assign(this, { screen, overlay });
    this.restyle();
    return this;
  }

  /** Takes the labels off their map, and closes the screen. */
  remove(): void {
    for (const end of this.endings.splice(0)) end();
    Object.assign(this, { screen: undefined, overlay: undefined });
  }

  /** Calls a listener with the feature that was clicked, or that the pointer has come to, or with none. Returns what ends that. */
  on(event: "click" | "hover", listener: PointerListener): () => void {
    this.listeners[event].add(listener);
    return () => void this.listeners[event].delete(listener);
  }

  /** The features whose names or symbols are at a pixel, the nearest first. */
  featuresAt(pixel: Point): Picked[] {
    return featuresAt(this.overlay?.features ?? [], pixel).map((feature) => this.describe(feature));
  }

  /** Marks one feature, given its `key`, and always shows its name. */
  select(key: string | undefined): void {
    if (this.selected !== undefined) this.overlay?.highlights.delete(this.selected);
    this.selected = key;
    this.changeViews();
  }

  /** Shows only what passes, of one source or of all. Without a condition it shows everything again. */
  setFilter(condition: Condition | undefined, source?: string): void {
    // This throws if the condition is malformed, before it is kept.
    if (condition) filter(condition);
    if (condition) this.filters.set(source, condition);
    else this.filters.delete(source);
    this.changeViews();
  }

  /** Takes each text from the first of these properties that its feature has, such as `["name:sv", "name:en"]`. */
  setLanguage(properties: string[]): void {
    this.language = properties;
    this.changeViews();
  }

  setTextScale(scale: number): void {
    if (!(scale >= 0.1 && scale <= 10)) throw new RangeError(`a text scale is from 0.1 to 10, and not ${scale}`);
    this.textScale = scale;
    this.changeViews();
  }

  setTheme(theme: Theme): void {
    this.theme = theme;
    this.changeViews();
  }

  setSources(sources: string[]): void {
    [this.sources, this.described] = [sources, new WeakMap()];
    this.screen?.configure({ sources, views: this.views() });
    void this.learnStyles().catch(() => undefined);
  }

  /** Replaces the GeoJSON of one source in `data`, or adds a source. Features that stay keep their labels. */
  async setData(source: string, data: Data): Promise<void> {
    if (!this.data) throw new TypeError("only a layer that was given the option data has sources of its own");
    await this.screen?.setData(source, data);
    const isNew = !Object.hasOwn(this.data, source);
    this.data[source] = data;
    if (isNew && !this.sources.includes(source)) this.setSources([...this.sources, source]);
  }

  /** Edits such a source, for as long as the layer is on its map. */
  async editData(source: string, edits: DataEdits): Promise<void> {
    await this.screenOnMap().editData(source, edits);
  }

  /** Fetches a route's features ahead of time, as the screen's `prefetch` says. */
  async prefetch(route: readonly Point[], camera?: Partial<Camera>): Promise<number> {
    return this.screenOnMap().prefetch(route, camera);
  }

  private screenOnMap(): Screen {
    if (!this.screen) throw new Error("add the labels to a map first");
    return this.screen;
  }

  private changeViews(): void {
    this.screen?.configure({ views: this.views() });
    this.restyle();
  }

  private restyle(): void {
    const { overlay, theme, layerOptions: options } = this;
    if (!overlay) return;
    overlay.look = { color: theme.color ?? options.color, halo: theme.halo ?? options.halo };
    if (this.selected !== undefined) overlay.highlights.set(this.selected, SELECTED);
    overlay.redraw();
  }

  /** The views of the options, with what the page has asked for since. */
  private views(): Record<string, View> {
    const views = this.sources.map((source): [string, View] => {
      const given = create(ViewSchema, this.layerOptions.settings?.views?.[source]);
      const [styles, features] = [{ ...given.styles }, { ...given.features }];
      for (const [name, style] of Object.entries(this.theme.styles ?? {}))
        styles[name] = create(View_OverrideSchema, style === "hidden" ? { hidden: true } : { style });
      for (const name of this.stylesAboveBasemap) {
        const style = { ...styles[name]?.style, $typeName: undefined, ignores: { obstacles: [`${BASEMAP}*`] } };
        styles[name] = create(View_OverrideSchema, { hidden: styles[name]?.hidden, style });
      }
      if (this.selected?.startsWith(`${source}/`)) {
        const style = { mustShow: true, priority: TOP_TIER };
        features[this.selected.slice(source.length + 1)] = create(View_OverrideSchema, { style });
      }
      const conditions = [this.filters.get(undefined), this.filters.get(source)].filter((each) => each !== undefined);
      const chosen = conditions.length > 0 ? filter(["all", ...conditions]) : given.filter;
      const [textFrom, textScale] = [this.language ?? given.textFrom, this.textScale ?? given.textScale];
      return [source, { ...given, filter: chosen, textFrom, textScale, styles, features }];
    });
    return Object.fromEntries(views.filter(([, view]) => !equals(ViewSchema, view, create(ViewSchema))));
  }

  private describe(feature: Feature): Picked {
    const picked = this.described.get(feature) ?? describe(feature, this.sources);
    this.described.set(feature, picked);
    return picked;
  }

  private icon(feature: Feature): CanvasImageSource | undefined {
    const { icons, iconOf } = this.layerOptions;
    const name = icons && (iconOf?.(this.describe(feature)) ?? feature.appearance?.icon);
    const icon = icons && name && Object.hasOwn(icons, name) ? icons[name] : undefined;
    if (!(icon instanceof HTMLImageElement) || icon.naturalWidth > 0) return icon;
    icon.onload ??= () => this.overlay?.redraw();
    return undefined;
  }

  private async learnStyles(): Promise<void> {
    const { screen, overlay } = this;
    if (!screen || !overlay) return;
    const sessions = await Promise.all([screen.name, ...this.sources].map((name) => screen.describe(name)));
    const styles = sessions.flatMap((session) => Object.values(session?.settings?.styles ?? {}));
    overlay.stylesMayOverlap = styles.some((style) => style.ignores?.labels.length);
  }
}

function warn({ error, missing, isStale }: Status): void {
  if (error) console.warn(`labeld: ${error.message}${isStale ? ". The labels go on, and may be stale." : ""}`);
  if (missing.length > 0) console.warn(`labeld: there is no session ${missing.join(", ")}`);
}
