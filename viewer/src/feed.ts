/** Keeps a watch on what the screen shows, and resumes it when the connection breaks. */
import { Code, ConnectError } from "@connectrpc/connect";
import type { Delta, Totals } from "../generated/labeld/v1/change_pb";
import { api } from "./api";
import type { Scene } from "./scene";
import type { Box, View } from "./view";

/** Milliseconds. A daemon says something every five seconds, so a longer silence is a dead connection. */
const SILENCE = 15_000;
const PAUSE = 1000;
/** The screens to each side that are watched too, so that a short pan needs no new snapshot. */
const MARGIN = 0.35;

export type Listener = {
  changed(totals: Totals | undefined): void;
  failed(error: ConnectError): Promise<void>;
};

/** An area as the API takes it. */
function wrapped(area: Box, isGeographic: boolean): Box {
  if (!isGeographic) return area;
  const wrap = (x: number): number => x - 360 * Math.round(x / 360);
  return area.x1 - area.x0 >= 360 ? { ...area, x0: -180, x1: 180 } : { ...area, x0: wrap(area.x0), x1: wrap(area.x1) };
}

export class Feed {
  private watched: { session: string; area: Box; level: number | undefined; stop: AbortController } | undefined;

  constructor(
    private readonly view: View,
    private readonly scene: Scene,
    private readonly listener: Listener,
  ) {}

  stop(): void {
    this.watched?.stop.abort();
    this.watched = undefined;
  }

  /** Starts a new watch, unless the present one covers the screen. */
  follow(session: string): void {
    const [old, seen, level] = [this.watched, this.view.area(0), this.view.level];
    const covers = ({ x0, y0, x1, y1 }: Box): boolean =>
      x0 <= seen.x0 && y0 <= seen.y0 && x1 >= seen.x1 && y1 >= seen.y1;
    if (
      old?.session === session &&
      old.level === level &&
      covers(old.area) &&
      old.area.x1 - old.area.x0 < 5 * (seen.x1 - seen.x0)
    )
      return;
    this.stop();
    this.watched = { session, area: this.view.area(MARGIN), level, stop: new AbortController() };
    void this.watch(session, wrapped(this.watched.area, this.view.isGeographic), level, this.watched.stop.signal);
  }

  private async watch(session: string, area: Box, zoom: number | undefined, stopped: AbortSignal): Promise<void> {
    let resumeToken = "";
    while (!stopped.aborted) {
      const silence = new AbortController();
      let timer = setTimeout(() => silence.abort(), SILENCE);
      let chunks: Delta[] = [];
      try {
        const request = { session, viewport: { area, zoom, includeHidden: true }, resumeToken };
        for await (const { event, resumeToken: token } of api.watch(request, {
          signal: AbortSignal.any([stopped, silence.signal]),
        })) {
          if (stopped.aborted) return;
          clearTimeout(timer);
          timer = setTimeout(() => silence.abort(), SILENCE);
          const chunk =
            event.case === "snapshot" ? event.value.delta : event.case === "delta" ? event.value : undefined;
          if (chunk) chunks.push(chunk);
          if (chunk?.more) continue;
          this.scene.apply(chunks, event.case === "snapshot");
          [chunks, resumeToken] = [[], token];
          this.listener.changed(event.case === "progress" ? event.value.totals : chunk?.totals);
        }
        throw new ConnectError("the watch ended", Code.Unavailable);
      } catch (error) {
        if (!stopped.aborted) await this.listener.failed(ConnectError.from(error));
        await new Promise((resolve) => setTimeout(resolve, PAUSE));
      } finally {
        clearTimeout(timer);
      }
    }
  }
}
