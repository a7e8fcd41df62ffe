/** Edits from the page, and the question why a label is hidden. */
import type { MessageInitShape } from "@bufbuild/protobuf";
import { ConnectError, type change, type map as model, type Point, service } from "labeld";
import type { LngLat, Map as MapLibreMap, MapMouseEvent, MapTouchEvent } from "maplibre-gl";
import { api } from "./api";
import { setFeatures } from "./basemap";
import { element, milliseconds, say, showTip } from "./page";
import type { Stage } from "./stage";

type Edit = NonNullable<MessageInitShape<typeof change.EditSchema>["kind"]>;
type Selectable = { id: string; text: string; weight?: number | undefined; point?: Point | undefined };

const [CHANGED, BLOCKING] = ["#18a06a", "#e4572e"];
/** How long the labels that an edit has changed stay lit, in milliseconds. */
const GLOW = 2000;
const Kind = service.ExplainResponse_Blocker_Kind;
const REASONS: Partial<Record<service.ExplainResponse_Blocker_Kind, string>> = {
  [Kind.FRAME]: "the edge",
  [Kind.REST]: "a short rest",
  [Kind.CAP]: "the cap on labels",
};

const form = element("editor", HTMLFormElement);
const [text, weight] = [element("text", HTMLInputElement), element("weight", HTMLInputElement)];

export class Editor {
  private stage: Stage | undefined;
  private selected: string | undefined;
  private asked: string | undefined;
  private readonly queue: Edit[] = [];

  constructor(private readonly map: MapLibreMap) {
    form.addEventListener("submit", (event) => {
      event.preventDefault();
      const feature = this.stage?.ground.find(this.selected ?? "");
      if (!feature) return;
      if (text.value === text.defaultValue)
        this.send({ case: "setWeight", value: { id: feature.id, weight: weight.valueAsNumber } });
      else this.send({ case: "upsert", value: { ...feature, text: text.value, weight: weight.valueAsNumber } });
      text.defaultValue = text.value;
    });
    element("delete", HTMLButtonElement).addEventListener("click", () => {
      if (this.selected) this.send({ case: "delete", value: this.selected });
      this.select(undefined);
    });
    map.on("click", (event) => this.tap(event));
    map.on("mousedown", (event) => this.grab(event, false));
    map.on("touchstart", (event) => this.grab(event, true));
    map.on("mousemove", ({ point }) => {
      const feature = map.isMoving() ? undefined : this.stage?.ground.pick(point, 7);
      map.getCanvas().style.cursor = feature ? "pointer" : "";
      void this.explain(feature, point);
    });
  }

  use(stage: Stage | undefined): void {
    this.stage = stage;
    this.select(undefined);
    showTip(undefined);
  }

  private select(feature: Selectable | undefined): void {
    this.selected = feature?.id;
    form.hidden = !feature;
    text.value = feature?.text ?? "";
    text.defaultValue = text.value;
    weight.value = String(feature?.weight ?? 1);
    this.ring(feature?.point);
  }

  private ring(point: Point | undefined): void {
    const coordinates = point && this.stage?.chart.place(point);
    setFeatures(
      this.map,
      "selection",
      coordinates ? [{ type: "Feature", properties: {}, geometry: { type: "Point", coordinates } }] : [],
    );
  }

  private tap({ point, lngLat }: MapMouseEvent): void {
    const feature = this.stage?.ground.pick(point, matchMedia("(pointer: coarse)").matches ? 16 : 7);
    if (feature || this.selected) this.select(feature);
    else this.add(point, lngLat);
    void this.explain(feature, point);
  }

  /** A finger is too blunt to tell a point from the map, so it drags only the selected one. */
  private grab(event: MapMouseEvent | MapTouchEvent, isFinger: boolean): void {
    const { map, stage } = this;
    const mayDrag = ({ id }: model.Feature): boolean =>
      id === this.selected || (!isFinger && Boolean(stage?.isLabelled(id)));
    const feature = stage?.ground.pick(event.point, isFinger ? 24 : 7, mayDrag);
    if (!feature || !stage) return;
    map.dragPan.disable();
    const moves = map.on(isFinger ? "touchmove" : "mousemove", ({ lngLat }: MapMouseEvent | MapTouchEvent) => {
      // Of the moves that wait for an answer, only the latest matters.
      if (this.queue.length > 1 && this.queue.at(-1)?.case === "move") this.queue.pop();
      this.send({ case: "move", value: { id: feature.id, point: stage.chart.point(lngLat) } });
      if (feature.id === this.selected) this.ring(stage.chart.point(lngLat));
    });
    const drop = (): void => {
      moves.unsubscribe();
      map.dragPan.enable();
    };
    addEventListener(isFinger ? "touchend" : "mouseup", drop, { once: true });
  }

  /** The new point is heavier than the nearest that has a label, and its label as high. */
  private add(pixel: Point, place: LngLat): void {
    const { stage } = this;
    if (!stage) return;
    const neighbour = stage.ground.pick(pixel, Number.POSITIVE_INFINITY, ({ id }) => stage.isLabelled(id));
    const fontSize = neighbour?.size ? neighbour.size.height / 1.2 : neighbour?.fontSize;
    const id = `point-${Math.random().toString(36).slice(2, 10)}`;
    const feature = {
      id,
      point: stage.chart.point(place),
      text: "New point",
      weight: 2 * (neighbour?.weight ?? 0.5),
      fontSize,
    };
    this.send({ case: "upsert", value: feature });
    this.select(feature);
  }

  private send(edit: Edit): void {
    if (this.stage && this.queue.push(edit) === 1) void this.drain(this.stage);
  }

  private async drain(stage: Stage): Promise<void> {
    for (let kind = this.queue[0]; kind; this.queue.shift(), kind = this.queue[0]) {
      try {
        const { answer } = await api.apply({ session: stage.session, batch: { edits: [{ kind }] } });
        const ids = [...(answer?.delta?.labels ?? []), ...(answer?.delta?.removed ?? [])].map(({ id }) =>
          stage.labelId(id),
        );
        const seconds = Number(answer?.repairTime?.seconds ?? 0) + (answer?.repairTime?.nanos ?? 0) / 1e9;
        say(
          "note",
          `That edit changed ${ids.length} ${ids.length === 1 ? "label" : "labels"} in ${milliseconds(seconds)}.`,
        );
        this.light(ids, CHANGED);
        setTimeout(() => this.light([], CHANGED), GLOW);
      } catch (error) {
        say("note", `Refused: ${ConnectError.from(error).rawMessage}`);
      }
    }
  }

  /** Gives a colour to these labels, and takes it from all others. */
  private light(ids: string[], color: string): void {
    const overlay = this.stage?.overlay;
    for (const [id, own] of overlay?.highlights ?? []) if (own === color) overlay?.highlights.delete(id);
    for (const id of ids) overlay?.highlights.set(id, color);
    overlay?.redraw();
  }

  /** Shows what hides a feature's label, if it is hidden. */
  private async explain(feature: model.Feature | undefined, at: Point): Promise<void> {
    const { stage } = this;
    const id = feature && stage?.overlay && !stage.isLabelled(feature.id) ? feature.id : undefined;
    if (id === this.asked || !stage) return;
    this.asked = id;
    showTip(undefined);
    this.light([], BLOCKING);
    const reply = id === undefined ? undefined : await stage.explain(id).catch(() => undefined);
    if (!reply || reply.shown || id !== this.asked) return;
    const blockers = reply.positions.flatMap((position) => position.blockers);
    const name = (labelId: string): string => stage.ground.find(stage.featureId(labelId))?.text || labelId;
    const names = blockers.map(
      ({ kind, id }) => REASONS[kind] ?? (kind === Kind.OBSTACLE ? `the obstacle ${id}` : name(id)),
    );
    this.light(
      blockers.filter(({ kind }) => kind !== Kind.OBSTACLE).map(({ id }) => id),
      BLOCKING,
    );
    showTip(
      at,
      `${feature?.text || id}\n${names.length > 0 ? `is hidden by ${[...new Set(names)].join(", ")}` : "has no label at this zoom"}`,
    );
  }
}
