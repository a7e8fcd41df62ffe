/** Says why the label of the point under the pointer is hidden. */
import { type map as model, type Point, service } from "labeld";
import type { Map as MapLibreMap } from "maplibre-gl";
import { pointerReach, showTip } from "./page";
import type { Stage } from "./stage";

const BLOCKING = "#e4572e";
const Kind = service.ExplainResponse_Blocker_Kind;
const REASONS: Partial<Record<service.ExplainResponse_Blocker_Kind, string>> = {
  [Kind.FRAME]: "the edge",
  [Kind.REST]: "a short rest",
  [Kind.CAP]: "the cap on labels",
  [Kind.LIMIT]: "the limit on how many take part",
};

export class Explainer {
  private stage: Stage | undefined;
  private asked: string | undefined;

  constructor(map: MapLibreMap) {
    for (const event of ["mousemove", "click"] as const) {
      map.on(event, ({ point }) => {
        const feature = map.isMoving() ? undefined : this.stage?.ground.pick(point, pointerReach());
        map.getCanvas().style.cursor = feature ? "pointer" : "";
        void this.explain(feature, point);
      });
    }
    // An answer holds for one picture only.
    map.on("movestart", () => this.forget());
    setInterval(() => this.asked !== undefined && this.stage?.isLabelled(this.asked) && this.forget(), 250);
  }

  use(stage: Stage | undefined): void {
    this.forget();
    this.stage = stage;
  }

  private forget(): void {
    this.asked = undefined;
    showTip(undefined);
    this.stage?.light([], BLOCKING);
  }

  private async explain(feature: model.Feature | undefined, at: Point): Promise<void> {
    const { stage } = this;
    const id = feature && stage?.overlay && !stage.isLabelled(feature.id) ? feature.id : undefined;
    if (id === this.asked || !stage) return;
    this.forget();
    this.asked = id;
    const reply = id === undefined ? undefined : await stage.explain(id).catch(() => undefined);
    if (!reply || id !== this.asked) return;
    const title = feature?.text || id;
    if (reply.members.length > 1) return showTip(at, `${title}\nis one of a pile of ${reply.members.length}`);
    if (reply.shown) return;
    const blockers = reply.positions.flatMap((position) => position.blockers);
    const name = (labelId: string): string =>
      stage.scene.labels.get(labelId)?.text || stage.ground.find(stage.featureId(labelId))?.text || labelId;
    const names = blockers.map(
      ({ kind, id }) => REASONS[kind] ?? (kind === Kind.OBSTACLE ? `the obstacle ${id}` : name(id)),
    );
    stage.light(
      blockers.filter(({ kind }) => kind !== Kind.OBSTACLE && kind !== Kind.LIMIT).map(({ id }) => id),
      BLOCKING,
    );
    const reason = names.length > 0 ? `is hidden by ${[...new Set(names)].join(", ")}` : "has no label at this zoom";
    showTip(at, `${title}\n${reason}`);
  }
}
