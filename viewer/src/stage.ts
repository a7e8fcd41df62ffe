/** One session on the map, with labeld's labels or MapLibre's own. */
import { create } from "@bufbuild/protobuf";
import {
  type Condition,
  type Fonts,
  Labeld,
  map as model,
  Overlay,
  propertiesOf,
  type Scene,
  type service,
} from "labeld";
import type { Map as MapLibreMap } from "maplibre-gl";
import { api, connection } from "./api";
import { setVisible } from "./basemap";
import type { Chart } from "./chart";
import { Ground, type Listener } from "./ground";
import { element, showFigures } from "./page";

/** In pixels, for a session that has no length of its own. */
const LEADER = 60;

/** The milliseconds that the camera takes to catch up with a vehicle. */
const CHASE = 260;

export type Choices = { isMapLibre: boolean; hasLeaders: boolean; hasPiles: boolean };

/** What the viewer's cards cover, in pixels. */
function panels(): model.Rect[] {
  const cards = [
    element("top", HTMLElement),
    element("bottom", HTMLElement),
    ...document.querySelectorAll(".maplibregl-ctrl-group"),
  ];
  return cards
    .map((card) => card.getBoundingClientRect())
    .map(({ left, top, right, bottom }) => create(model.RectSchema, { x0: left, y0: top, x1: right, y1: bottom }));
}

export class Stage {
  readonly ground: Ground;
  /** A geographic session is seen through a screen. A plane has no camera, so its own labels are drawn. */
  private control: Labeld | undefined;
  private planeOverlay: Overlay | undefined;
  private isMapLibre = false;
  private filter: Condition | undefined;
  /** The vehicle that the camera follows, and where that was last. */
  private followed: { id: string; point?: model.Point } | undefined;
  /** The page is live only while both the session's watch and the screen are. */
  private isScreenFailing = false;

  constructor(
    private readonly map: MapLibreMap,
    readonly chart: Chart,
    readonly session: string,
    private readonly settings: model.Settings,
    fonts: Fonts,
    private readonly listener: Omit<Listener, "changed">,
  ) {
    this.planeOverlay = chart.isPlane ? new Overlay(map, fonts, {}, chart) : undefined;
    if (this.planeOverlay) this.planeOverlay.stylesMayOverlap = true;
    this.ground = new Ground(map, chart, session, {
      failed: listener.failed,
      live: () => void (this.isScreenFailing || listener.live()),
      changed: () => {
        this.planeOverlay?.show(this.ground.scene);
        this.chase();
      },
    });
  }

  get overlay(): Overlay | undefined {
    return this.planeOverlay ?? this.control?.overlay;
  }

  /** What the overlay shows. */
  get scene(): Scene {
    return (this.control?.screen ?? this.ground).scene;
  }

  /** What the overlay and Explain call a feature of the session. */
  labelId(id: string): string {
    return this.chart.isPlane ? id : `${this.session}/${id}`;
  }

  featureId(labelId: string): string {
    return this.chart.isPlane ? labelId : labelId.slice(this.session.length + 1);
  }

  isLabelled(id: string): boolean {
    return this.scene.labels.has(this.labelId(id));
  }

  explain(id: string): Promise<service.ExplainResponse> {
    return this.control?.screen?.explain(this.labelId(id)) ?? api.explain({ session: this.session, id });
  }

  choose({ isMapLibre, hasLeaders, hasPiles }: Choices): void {
    if (this.control) this.map.removeControl(this.control);
    [this.control, this.isMapLibre, this.isScreenFailing] = [undefined, isMapLibre, false];
    setVisible(this.map, ["own-names", "own-points"], isMapLibre);
    if (this.planeOverlay) this.planeOverlay.canvas.hidden = isMapLibre;
    if (isMapLibre || this.chart.isPlane) return;
    const leader = hasLeaders ? this.settings.leader || LEADER : 0;
    const { continuous: _, ...settings } = this.settings;
    this.control = new Labeld({
      ...connection,
      sources: [this.session],
      basemap: false,
      settings: {
        ...settings,
        leader,
        panels: panels(),
        piles: hasPiles ? create(model.PilesSchema) : undefined,
        timeToLive: undefined,
        sourceOnly: false,
      },
      onStatus: ({ error }) => {
        const wasFailing = this.isScreenFailing;
        this.isScreenFailing = error !== undefined;
        if (error) return this.listener.failed(error);
        return void (wasFailing && this.listener.live());
      },
    });
    this.control.setFilter(this.filter);
    this.map.addControl(this.control);
  }

  setFilter(filter: Condition | undefined): void {
    this.filter = filter;
    this.control?.setFilter(filter);
  }

  /** Has the camera follow the feature with a heading that is nearest to the middle. Returns whether there is one. */
  startFollowing(): boolean {
    const middle = this.map.project(this.map.getCenter());
    const vehicle = this.ground.pick(middle, Number.POSITIVE_INFINITY, ({ properties }) => "heading" in properties);
    this.followed = vehicle && { id: vehicle.id };
    if (vehicle)
      this.map.jumpTo({
        zoom: Math.max(this.map.getZoom(), 16.5),
        pitch: 50,
        center: vehicle.point && this.chart.place(vehicle.point),
      });
    return vehicle !== undefined;
  }

  stopFollowing(): void {
    this.followed = undefined;
  }

  private chase(): void {
    const vehicle = this.followed && this.ground.find(this.followed.id);
    if (!this.followed || !vehicle?.point || vehicle.point === this.followed.point) return;
    this.followed.point = vehicle.point;
    const bearing = Number(propertiesOf(vehicle).heading) || 0;
    this.map.easeTo({ center: this.chart.place(vehicle.point), bearing, duration: CHASE, easing: (share) => share });
  }

  /** Counts the names in view against the points in view. */
  count(): void {
    const named = new Set(
      this.isMapLibre
        ? this.map.queryRenderedFeatures({ layers: ["own-names"] }).map(({ properties }) => String(properties.id))
        : this.overlay?.drawn.map(({ id }) => this.featureId(id)),
    );
    const figures = { features: 0, shown: 0, weight: 0, shownWeight: 0 };
    for (const [{ id, weight = 1 }] of this.ground.inView()) {
      figures.features += 1;
      figures.weight += weight;
      figures.shown += Number(named.has(id));
      figures.shownWeight += named.has(id) ? weight : 0;
    }
    showFigures(figures);
  }

  /** Gives a colour to these labels, and takes it from all others. */
  light(ids: string[], color: string): void {
    const { overlay } = this;
    for (const [id, own] of overlay?.highlights ?? []) if (own === color) overlay?.highlights.delete(id);
    for (const id of ids) overlay?.highlights.set(id, color);
    overlay?.redraw();
  }

  close(): void {
    if (this.control) this.map.removeControl(this.control);
    this.planeOverlay?.remove();
    this.ground.stop();
  }
}
