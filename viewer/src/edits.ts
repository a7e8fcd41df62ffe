/** Sends the page's edits one after the other, says what each did, and can take them back. */
import type { MessageInitShape } from "@bufbuild/protobuf";
import { ConnectError, type change, type map as model } from "labeld";
import { api } from "./api";
import { element, milliseconds, say } from "./page";
import type { Stage } from "./stage";

export type Edit = NonNullable<MessageInitShape<typeof change.EditSchema>["kind"]>;

const CHANGED = "#18a06a";
/** In milliseconds: how long the screen gets to show an edit, how long what changed stays lit, and how long a call may take. */
const SHOWING = 400;
const GLOW = 2000;
const TIMEOUT = 8000;

const undoButton = element("undo", HTMLButtonElement);

export class Edits {
  /** What takes each edit back, the latest last. */
  private readonly opposites: Edit[] = [];
  private last: Promise<unknown> = Promise.resolve();

  constructor(private readonly stage: Stage) {
    undoButton.disabled = true;
  }

  /** A feature as the daemon has it now. Others may have changed or deleted it. */
  async fetch(id: string): Promise<model.Feature> {
    const request = { session: this.stage.session, ids: [id], viewport: { includeHidden: true } };
    for await (const { delta } of api.query(request, { timeoutMs: TIMEOUT })) {
      const feature = delta?.labels[0]?.feature ?? delta?.hidden[0];
      if (feature) return feature;
    }
    throw new Error("the point has been deleted");
  }

  /** Returns whether the edit is stored. If it is not, the page says why. */
  send(edit: Edit, opposite?: Edit): Promise<boolean> {
    const sending = this.last.then(() => this.apply(edit, opposite));
    this.last = sending;
    return sending;
  }

  async undo(): Promise<void> {
    const opposite = this.opposites.pop();
    if (opposite && !(await this.send(opposite))) this.opposites.push(opposite);
    undoButton.disabled = this.opposites.length === 0;
  }

  private async apply(kind: Edit, opposite: Edit | undefined): Promise<boolean> {
    const before = this.picture();
    try {
      const request = { session: this.stage.session, batch: { edits: [{ kind }], omitDelta: true } };
      const { answer } = await api.apply(request, { timeoutMs: TIMEOUT });
      const seconds = Number(answer?.repairTime?.seconds ?? 0) + (answer?.repairTime?.nanos ?? 0) / 1e9;
      setTimeout(() => this.report(before, seconds), SHOWING);
    } catch (error) {
      sayNotSaved(error);
      return false;
    }
    if (opposite) this.opposites.push(opposite);
    undoButton.disabled = this.opposites.length === 0;
    return true;
  }

  /** What each label on this screen says, and where it stands on its point. */
  private picture(): Map<string, string> {
    return new Map([...this.stage.scene.labels].map(([id, { text, box }]) => [id, `${text} ${box?.x0} ${box?.y0}`]));
  }

  private report(before: Map<string, string>, seconds: number): void {
    const after = this.picture();
    const ids = [...new Set([...before.keys(), ...after.keys()])].filter((id) => before.get(id) !== after.get(id));
    const labels = `${ids.length} ${ids.length === 1 ? "label" : "labels"}`;
    say("note", `That edit took ${milliseconds(seconds)}, and changed ${labels} on this screen.`);
    this.stage.light(ids, CHANGED);
    setTimeout(() => this.stage.light([], CHANGED), GLOW);
  }
}

export function sayNotSaved(error: unknown): void {
  say("note", `Not saved: ${ConnectError.from(error).rawMessage}`);
}
