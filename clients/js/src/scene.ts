/** What a watch has told, and the watch that keeps it so. */
import type { MessageInitShape } from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import { type Api, pause } from "./api.js";
import type { Delta, Totals, ViewportSchema } from "./generated/labeld/v1/change_pb.js";
import type { Feature, Label, Marker, Obstacle, Settings } from "./generated/labeld/v1/map_pb.js";

/** Milliseconds. A daemon says something every five seconds, so a longer silence is a dead connection. */
const SILENCE = 15_000;
const PAUSE = 1000;

export class Scene {
  readonly labels = new Map<string, Label>();
  /** The features without a label. Of a screen's sources, only those whose symbols are drawn. */
  readonly hidden = new Map<string, Feature>();
  readonly obstacles = new Map<string, Obstacle>();
  settings: Settings | undefined;
  totals: Totals | undefined;
  revision = -1n;

  /** Takes all chunks of one delta, or of a snapshot. */
  apply(chunks: Delta[], isSnapshot: boolean): void {
    if (isSnapshot) for (const collection of [this.labels, this.hidden, this.obstacles]) collection.clear();
    for (const { id } of chunks.flatMap((chunk) => chunk.removed)) {
      this.labels.delete(id);
      this.hidden.delete(id);
    }
    for (const chunk of chunks) {
      for (const label of chunk.labels) {
        this.hidden.delete(label.id);
        this.labels.set(label.id, label);
      }
      for (const feature of chunk.hidden) this.hidden.set(feature.id, feature);
      for (const id of chunk.removedObstacles) this.obstacles.delete(id);
      for (const obstacle of chunk.obstacles) this.obstacles.set(obstacle.id, obstacle);
      this.settings = chunk.settings ?? this.settings;
      this.totals = chunk.totals;
      this.revision = chunk.revision;
    }
  }

  /** Every feature, labelled or not. */
  *features(): Generator<Feature> {
    for (const { feature } of this.labels.values()) if (feature) yield feature;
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
  signal: AbortSignal;
  /** Runs before each attempt to watch. */
  prepare?: () => Promise<void>;
  /** Runs after each message. `isNews` says whether the scene has taken in a snapshot or a delta with anything in it. */
  onMessage: (isNews: boolean) => void;
  /** The next attempt waits for it. */
  onError: (error: ConnectError) => void | Promise<void>;
};

function isEmpty({ labels, removed, hidden, obstacles, removedObstacles, settings }: Delta): boolean {
  return !settings && [labels, removed, hidden, obstacles, removedObstacles].every((list) => list.length === 0);
}

/** Keeps a scene equal to a session until the signal is aborted, and resumes whenever the connection breaks. */
export async function follow(api: Api, scene: Scene, following: Following): Promise<void> {
  const { session, viewport, signal } = following;
  let resumeToken = "";
  while (!signal.aborted) {
    const attempt = new AbortController();
    const stop = (): void => attempt.abort();
    signal.addEventListener("abort", stop);
    let timer = setTimeout(stop, SILENCE);
    let chunks: Delta[] = [];
    try {
      await following.prepare?.();
      for await (const reply of api.watch({ session, viewport, resumeToken }, { signal: attempt.signal })) {
        if (signal.aborted) return;
        clearTimeout(timer);
        timer = setTimeout(stop, SILENCE);
        const { event } = reply;
        const chunk = event.case === "snapshot" ? event.value.delta : event.case === "delta" ? event.value : undefined;
        if (chunk) chunks.push(chunk);
        if (chunk?.more) continue;
        scene.apply(chunks, event.case === "snapshot");
        if (event.case === "progress")
          Object.assign(scene, { revision: event.value.revision, totals: event.value.totals });
        const isNews = !chunks.every(isEmpty);
        [chunks, resumeToken] = [[], reply.resumeToken];
        following.onMessage(isNews);
      }
      throw new ConnectError("the watch ended", Code.Unavailable);
    } catch (error) {
      if (!signal.aborted) await following.onError(ConnectError.from(error));
      await pause(PAUSE, signal);
    } finally {
      clearTimeout(timer);
      signal.removeEventListener("abort", stop);
    }
  }
}
