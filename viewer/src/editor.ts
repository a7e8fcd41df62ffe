/** Edits from the page, and the question why a label is hidden. */
import type { MessageInitShape } from "@bufbuild/protobuf";
import { ConnectError } from "@connectrpc/connect";
import type { EditSchema } from "../generated/labeld/v1/change_pb";
import { ExplainResponse_Blocker_Kind as Kind } from "../generated/labeld/v1/service_pb";
import { api } from "./api";
import { element, milliseconds, say, showTip } from "./page";
import type { Emphasis } from "./paint";
import type { Scene, Sprite } from "./scene";
import type { Point, View } from "./view";

type Edit = NonNullable<MessageInitShape<typeof EditSchema>["kind"]>;

const form = element("editor", HTMLFormElement);
const [text, weight] = [element("text", HTMLInputElement), element("weight", HTMLInputElement)];

export class Editor implements Emphasis {
  session = "";
  selected: string | undefined;
  blockers = new Set<string>();
  private asked: Sprite | undefined;
  private readonly queue: Edit[] = [];

  constructor(
    private readonly view: View,
    private readonly scene: Scene,
    private readonly redraw: () => void,
  ) {
    form.addEventListener("submit", (event) => {
      event.preventDefault();
      const feature = scene.sprites.get(this.selected ?? "")?.feature;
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
  }

  select(feature: { id: string; text: string; weight?: number | undefined } | undefined): void {
    this.selected = feature?.id;
    form.hidden = !feature;
    text.value = feature?.text ?? "";
    text.defaultValue = text.value;
    weight.value = String(feature?.weight ?? 1);
    this.redraw();
  }

  /** The new point is as heavy, and its label as high, as those around it. */
  add(at: Point): void {
    const neighbour = this.scene.pick(at, Number.POSITIVE_INFINITY, (sprite) => sprite.isShown);
    const fontSize = neighbour?.label?.fontSize ?? (neighbour && (neighbour.box.y1 - neighbour.box.y0) / 1.2);
    const id = `point-${Math.random().toString(36).slice(2, 10)}`;
    const point = this.view.fromWorld(this.view.fromScreen(at));
    const feature = { id, point, text: "New point", weight: 2 * (neighbour?.feature.weight ?? 0.5), fontSize };
    this.send({ case: "upsert", value: feature });
    this.select(feature);
  }

  move(id: string, to: Point): void {
    // Of the moves that wait for an answer, only the latest matters.
    if (this.queue.length > 1 && this.queue.at(-1)?.case === "move") this.queue.pop();
    this.send({ case: "move", value: { id, point: this.view.fromWorld(this.view.fromScreen(to)) } });
  }

  private send(edit: Edit): void {
    if (this.queue.push(edit) === 1) void this.drain(this.session);
  }

  private async drain(session: string): Promise<void> {
    for (let kind = this.queue[0]; kind; this.queue.shift(), kind = this.queue[0]) {
      try {
        const { answer } = await api.apply({ session, batch: { edits: [{ kind }] } });
        const ids = [...(answer?.delta?.labels ?? []), ...(answer?.delta?.removed ?? [])].map(({ id }) => id);
        const seconds = Number(answer?.repairTime?.seconds ?? 0) + (answer?.repairTime?.nanos ?? 0) / 1e9;
        say(
          "note",
          `That edit changed ${ids.length} ${ids.length === 1 ? "label" : "labels"} in ${milliseconds(seconds)}.`,
        );
        this.scene.light(ids);
        this.redraw();
      } catch (error) {
        say("note", `Refused: ${ConnectError.from(error).rawMessage}`);
      }
    }
  }

  /** Shows what hides a point's label, or with no point, nothing. */
  async explain(sprite: Sprite | undefined, at: Point | undefined): Promise<void> {
    if (sprite === this.asked) return;
    this.asked = sprite;
    this.blockers = new Set();
    showTip(undefined);
    this.redraw();
    const reply =
      sprite &&
      (await api
        .explain({ session: this.session, id: sprite.feature.id, zoom: this.view.labelZoom })
        .catch(() => undefined));
    if (!sprite || !reply || reply.shown || sprite !== this.asked) return;
    const blockers = reply.positions.flatMap((position) => position.blockers);
    const name = (id: string): string => this.scene.sprites.get(id)?.feature.text || id;
    const names = blockers.map(({ kind, id }) =>
      kind === Kind.FRAME ? "the frame" : kind === Kind.OBSTACLE ? `the obstacle ${id}` : name(id),
    );
    this.blockers = new Set(blockers.filter(({ kind }) => kind !== Kind.OBSTACLE).map(({ id }) => id));
    showTip(
      at,
      `${name(sprite.feature.id)}\n${names.length > 0 ? `is hidden by ${[...new Set(names)].join(", ")}` : "has no label at this zoom"}`,
    );
    this.redraw();
  }
}
