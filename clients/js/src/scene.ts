/** What a watch has told, and the watch that keeps it so. */
import type { MessageInitShape } from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import { type Api, MOST_MESSAGES, pause, serverOf } from "./api.js";
import { complete, updatedFeature, updatedLabel } from "./compact.js";
import { reserveConnection, unanswered } from "./connections.js";
import type { Delta, Totals, Update, ViewportSchema } from "./generated/labeld/v1/change_pb.js";
import type { Feature, Label, Marker, Obstacle, Settings } from "./generated/labeld/v1/map_pb.js";

/** Milliseconds. A daemon says something every five seconds, so a longer silence is a dead connection. */
const SILENCE = 15_000;
const PAUSE = 1000;
/** A watch that takes turns hangs up after this much silence or this much time, and asks again after a pause. */
const TURN = { silence: 20, longest: 250, pause: 300 };

export class Scene {
  readonly labels = new Map<string, Label>();
  /** The features without a label. Of a screen's sources, only those whose symbols are drawn. */
  readonly hidden = new Map<string, Feature>();
  readonly obstacles = new Map<string, Obstacle>();
  settings: Settings | undefined;
  totals: Totals | undefined;
  revision = -1n;
  /** The ids that the handles of a compact watch stand for. */
  private readonly handles = new Map<number, string>();

  /** Takes all chunks of one delta, or of a snapshot. */
  apply(chunks: Delta[], isSnapshot: boolean): void {
    if (isSnapshot)
      for (const collection of [this.labels, this.hidden, this.obstacles, this.handles]) collection.clear();
    for (const { id } of chunks.flatMap((chunk) => chunk.removed)) {
      const handle = (this.labels.get(id)?.feature ?? this.hidden.get(id))?.handle ?? 0;
      if (this.handles.get(handle) === id) this.handles.delete(handle);
      this.labels.delete(id);
      this.hidden.delete(id);
    }
    for (const chunk of chunks) {
      for (const label of chunk.labels) {
        complete(label);
        if (label.feature?.handle) this.handles.set(label.feature.handle, label.id);
        this.hidden.delete(label.id);
        this.labels.set(label.id, label);
      }
      for (const feature of chunk.hidden) {
        if (feature.handle) this.handles.set(feature.handle, feature.id);
        this.hidden.set(feature.id, feature);
      }
      for (const update of chunk.updates) this.update(update);
      for (const id of chunk.removedObstacles) this.obstacles.delete(id);
      for (const obstacle of chunk.obstacles) this.obstacles.set(obstacle.id, obstacle);
      this.settings = chunk.settings ?? this.settings;
      this.totals = chunk.totals ?? this.totals;
      this.revision = chunk.revision;
    }
  }

  private update(update: Update): void {
    const id = this.handles.get(update.handle) ?? "";
    const [label, feature] = [this.labels.get(id), this.hidden.get(id)];
    if (label) this.labels.set(id, updatedLabel(label, update));
    else if (feature) this.hidden.set(id, updatedFeature(feature, update));
  }

  /** Every feature, labelled or not, but not the further copies that come with the labels of a line or an area. */
  *features(): Generator<Feature> {
    for (const { feature, repeat } of this.labels.values()) if (feature && repeat === undefined) yield feature;
    yield* this.hidden.values();
  }

  /** A feature's own marker, or its style's, or the session's. */
  markerOf(feature: Feature): Marker | undefined {
    const styles = this.settings?.styles ?? {};
    const style = Object.hasOwn(styles, feature.style) ? styles[feature.style] : undefined;
    return feature.marker ?? style?.marker ?? this.settings?.marker;
  }
}

export type Following = {
  session: string;
  viewport?: MessageInitShape<typeof ViewportSchema>;
  /** For a screen: whether deltas leave out what the scene has. */
  compact?: boolean | undefined;
  signal: AbortSignal;
  /** Runs before the first attempt to watch, and again after each error. */
  prepare?: () => Promise<void>;
  /** Runs after each message. `isNews` says whether the scene has taken in a snapshot or a delta with anything in it. */
  onMessage: (isNews: boolean) => void;
  /** Whether news is known to be waiting, so that a watch that takes turns should not pause. */
  isBehind?: () => boolean;
  /** The next attempt waits for it. */
  onError: (error: ConnectError) => void | Promise<void>;
};

export function isEmpty({ labels, removed, hidden, obstacles, removedObstacles, updates, settings }: Delta): boolean {
  return (
    !settings && [labels, removed, hidden, obstacles, removedObstacles, updates].every((list) => list.length === 0)
  );
}

/** Keeps a scene equal to a session until the signal is aborted, and resumes whenever the connection breaks. */
export async function follow(api: Api, scene: Scene, following: Following): Promise<void> {
  const { session, viewport, compact, signal } = following;
  const server = serverOf(api);
  let [resumeToken, isPrepared] = ["", false];
  while (!signal.aborted) {
    const release = server === undefined ? () => undefined : await reserveConnection(server);
    let [hasCaughtUp, turnEnds]: [boolean, number | undefined] = [false, undefined];
    const attempt = new AbortController();
    const stop = (): void => attempt.abort();
    signal.addEventListener("abort", stop);
    let timer = setTimeout(stop, SILENCE);
    let chunks: Delta[] = [];
    let messages = 0;
    try {
      if (signal.aborted) return;
      if (!isPrepared) await following.prepare?.();
      isPrepared = true;
      for await (const reply of api.watch({ session, viewport, resumeToken, compact }, { signal: attempt.signal })) {
        if (signal.aborted) return;
        clearTimeout(timer);
        timer = setTimeout(stop, SILENCE);
        const { event } = reply;
        const chunk = event.case === "snapshot" ? event.value.delta : event.case === "delta" ? event.value : undefined;
        if (chunk) chunks.push(chunk);
        messages += 1;
        const staysOpen = release !== undefined && messages < MOST_MESSAGES;
        hasCaughtUp = !chunk?.more && !staysOpen;
        if (chunk?.more) continue;
        scene.apply(chunks, event.case === "snapshot");
        if (event.case === "progress")
          Object.assign(scene, { revision: event.value.revision, totals: event.value.totals });
        const isNews = !chunks.every(isEmpty);
        [chunks, resumeToken] = [[], reply.resumeToken || resumeToken];
        following.onMessage(isNews);
        if (staysOpen) continue;
        turnEnds ??= Date.now() + TURN.longest;
        clearTimeout(timer);
        timer = setTimeout(stop, TURN.silence);
        if (Date.now() > turnEnds) stop();
      }
      throw new ConnectError("the watch ended", Code.Unavailable);
    } catch (error) {
      if (hasCaughtUp && attempt.signal.aborted) {
        const next = Date.now() + TURN.pause;
        while (Date.now() < next && !signal.aborted && !following.isBehind?.()) await pause(TURN.silence, signal);
        continue;
      }
      isPrepared = false;
      const isSilent = attempt.signal.aborted || ConnectError.from(error).code === Code.DeadlineExceeded;
      if (!signal.aborted)
        await following.onError(isSilent && server !== undefined ? unanswered(server) : ConnectError.from(error));
      await pause(PAUSE, signal);
    } finally {
      release?.();
      clearTimeout(timer);
      signal.removeEventListener("abort", stop);
    }
  }
}
