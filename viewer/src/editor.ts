/** The editing mode: points are added, dragged, changed and deleted. While it is off, nothing here does anything. */
import type { Point } from "labeld";
import type { LngLat, Map as MapLibreMap, MapMouseEvent, MapTouchEvent } from "maplibre-gl";
import { setFeatures } from "./basemap";
import { Edits, sayNotSaved } from "./edits";
import { element, pointerReach, say } from "./page";
import type { Stage } from "./stage";

type Selectable = { id: string; text: string; weight?: number | undefined; point?: Point | undefined };

/** A point is dragged only once the pointer has gone this many pixels. */
const THRESHOLD = 6;
/** A click adds a point only if no second one follows within this many milliseconds. */
const DOUBLE_CLICK = 350;

const [form, mode] = [element("editor", HTMLFormElement), element("editing", HTMLInputElement)];
const [text, weight] = [element("text", HTMLInputElement), element("weight", HTMLInputElement)];

export class Editor {
  private stage: Stage | undefined;
  private edits: Edits | undefined;
  private selected: string | undefined;
  private adding: ReturnType<typeof setTimeout> | undefined;

  constructor(private readonly map: MapLibreMap) {
    form.addEventListener("submit", (event) => {
      event.preventDefault();
      this.save().catch(sayNotSaved);
    });
    element("delete", HTMLButtonElement).addEventListener("click", () => this.delete().catch(sayNotSaved));
    element("close", HTMLButtonElement).addEventListener("click", () => this.select(undefined));
    element("undo", HTMLButtonElement).addEventListener("click", () => {
      this.select(undefined);
      void this.edits?.undo();
    });
    mode.addEventListener("change", () => {
      this.select(undefined);
      say("note", mode.checked ? "Click to add or change a point, and drag to move it. Everyone sees your edits." : "");
    });
    map.on("click", (event) => this.tap(event));
    for (const event of ["dblclick", "movestart"] as const) map.on(event, () => clearTimeout(this.adding));
    map.on("mousedown", (event) => event.originalEvent.button === 0 && this.grab(event, false));
    map.on("touchstart", (event) => event.points.length === 1 && this.grab(event, true));
  }

  use(stage: Stage | undefined): void {
    clearTimeout(this.adding);
    [this.stage, this.edits] = [stage, stage && new Edits(stage)];
    this.select(undefined);
  }

  /** Stores the fields that were changed in the form, and leaves the rest as the daemon has it now. */
  private async save(): Promise<void> {
    const { edits, selected } = this;
    if (!edits || selected === undefined) return;
    const [newText, newWeight] = [text.value, weight.value];
    const old = await edits.fetch(selected);
    const feature = { ...old, weight: newWeight === weight.defaultValue ? old.weight : Number(newWeight) };
    // A size that was given for the old text would squeeze the new one.
    const renamed = {
      text: newText,
      size: undefined,
      shortTexts: [],
      fontSize: old.fontSize ?? (old.size && old.size.height / 1.2),
    };
    const value = newText === text.defaultValue ? feature : { ...feature, ...renamed };
    const isStored = await edits.send({ case: "upsert", value }, { case: "upsert", value: old });
    if (isStored && this.selected === selected) this.select(value);
  }

  private async delete(): Promise<void> {
    const { edits, selected } = this;
    if (!edits || selected === undefined) return;
    const old = await edits.fetch(selected);
    if (await edits.send({ case: "delete", value: selected }, { case: "upsert", value: old })) this.select(undefined);
  }

  private select(feature: Selectable | undefined): void {
    this.selected = feature?.id;
    form.hidden = !feature;
    [text.defaultValue, weight.defaultValue] = [feature?.text ?? "", String(feature?.weight ?? 1)];
    form.reset();
    this.ring(feature?.point);
    if (feature?.point && this.stage) this.uncover(this.map.project(this.stage.chart.place(feature.point)));
  }

  /** Puts the form under the header, or above the footer if it would cover this pixel there. */
  private uncover({ y }: Point): void {
    const [header, footer] = [element("top", HTMLElement), element("bottom", HTMLElement)];
    const top = header.offsetTop + header.offsetHeight + 8;
    const isCovering = y < top + form.offsetHeight + 24;
    form.style.top = `${isCovering ? footer.offsetTop - form.offsetHeight - 8 : top}px`;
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
    clearTimeout(this.adding);
    if (!mode.checked) return;
    const feature = this.stage?.ground.pick(point, pointerReach());
    if (feature || this.selected) this.select(feature);
    else this.adding = setTimeout(() => void this.add(point, lngLat), DOUBLE_CLICK);
  }

  /** A finger is too blunt to tell a point from the map, so it drags only the selected one. */
  private grab(event: MapMouseEvent | MapTouchEvent, isFinger: boolean): void {
    const { map, stage, edits } = this;
    if (!mode.checked || !stage || !edits) return;
    const mayDrag = ({ id }: Selectable): boolean => id === this.selected || (!isFinger && stage.isLabelled(id));
    const feature = stage.ground.pick(event.point, isFinger ? 24 : 7, mayDrag);
    if (!feature) return;
    const { id } = feature;
    let [isDragging, isSending] = [false, false];
    let goal: Point | undefined;
    // Of the moves that wait for an answer, only the latest matters. The first is the one to take back.
    const sendMoves = async (isFirst: boolean): Promise<void> => {
      isSending = true;
      let opposite = isFirst ? { case: "move" as const, value: { id, point: feature.point } } : undefined;
      for (let point = goal; point; point = goal) {
        goal = undefined;
        await edits.send({ case: "move", value: { id, point } }, opposite);
        opposite = undefined;
      }
      isSending = false;
    };
    map.dragPan.disable();
    const moves = map.on(isFinger ? "touchmove" : "mousemove", (move: MapMouseEvent | MapTouchEvent) => {
      const isPinch = "points" in move && move.points.length > 1;
      if (isPinch || (!isDragging && move.point.dist(event.point) < THRESHOLD)) return;
      goal = stage.chart.point(move.lngLat);
      if (id === this.selected) this.ring(goal);
      if (!isSending) void sendMoves(!isDragging);
      isDragging = true;
    });
    const drop = (): void => {
      moves.unsubscribe();
      map.dragPan.enable();
    };
    addEventListener(isFinger ? "touchend" : "mouseup", drop, { once: true });
  }

  /** The new point is heavier than the nearest that has a label, and its label as high. */
  private async add(pixel: Point, place: LngLat): Promise<void> {
    const { stage, edits } = this;
    if (!stage || !edits) return;
    const neighbour = stage.ground.pick(pixel, Number.POSITIVE_INFINITY, ({ id }) => stage.isLabelled(id));
    const fontSize = neighbour?.size ? neighbour.size.height / 1.2 : neighbour?.fontSize;
    const id = `point-${Math.random().toString(36).slice(2, 10)}`;
    const value = {
      id,
      point: stage.chart.point(place),
      text: "New point",
      weight: 2 * (neighbour?.weight ?? 0.5),
      fontSize,
    };
    if (await edits.send({ case: "upsert", value }, { case: "delete", value: id })) this.select(value);
  }
}
