/** A screen on this device, which answers the calls that a daemon would. */
import { create, fromBinary, type MessageInitShape, toBinary } from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import type { Api, Connection } from "../api.js";
import type { Camera, Point } from "../camera.js";
import { BatchSchema, type Delta, DeltaSchema, type EditSchema } from "../generated/labeld/v1/change_pb.js";
import { ScreenSchema, SettingsSchema } from "../generated/labeld/v1/map_pb.js";
import * as service from "../generated/labeld/v1/service_pb.js";
import { featuresOf, fetchGeoJson, type GeoJson, type GeoJsonFeature, TEXTS } from "../geojson.js";
import { type Runner, type RunnerOptions, run } from "../runner.js";
import type { Arguments, Method, Result, State } from "./engine.js";
import { type Receiver, supply } from "./link.js";

/** The least milliseconds between a frame and one that no camera has asked for. */
const FRAME_TIME = 30;

/** Where the labels of a screen are placed. */
export type Host = Pick<Api, "createSession" | "getSession" | "updateSession" | "deleteSession" | "apply" | "explain">;

/** GeoJSON, or its URL. */
export type Data = GeoJson | string | URL;

/** Features that are added or replaced, each with an id, and the ids of those that are removed. */
export type DataEdits = {
  upsert?: readonly GeoJsonFeature[] | undefined;
  delete?: readonly (string | number)[] | undefined;
};

export type DeviceOptions = RunnerOptions & {
  /** Has the labels placed here, and the daemon send only features. They then go on without a connection. */
  onDevice?: boolean | undefined;
  /** Sources that need no daemon, by their names. With any, the labels are placed here. */
  data?: Record<string, Data> | undefined;
  /** Without a server: the URLs of font files, by the names that styles give. The first is for all other texts. */
  fonts?: Record<string, string> | undefined;
  /** About how much memory the daemon's features may take, routes included. Without it, 32 MiB. */
  cacheBytes?: number | undefined;
};

export type DeviceEvents = {
  onDelta(delta: Delta): void;
  /** Runs when there may be something new to say about `isBusy` or `isLive`. */
  onProgress(): void;
  /** Something has gone wrong that no caller waits for. If that is the link, the next attempt waits for this. */
  onError(error: ConnectError): Promise<void>;
  /** The engine cannot be loaded, or has failed. No call works any more. */
  onFailure(error: ConnectError): void;
};

type Edit = MessageInitShape<typeof EditSchema>;

const now = (): number => Math.floor(performance.now());
const batchOf = (edits: Edit[]): Uint8Array => toBinary(BatchSchema, create(BatchSchema, { edits }));

export class Device implements Host, Receiver {
  state: State | undefined;
  /** Why the daemon's features may be stale. */
  linkError: ConnectError | undefined;
  /** Whether the link has worked, and has not failed since. */
  isLive = false;
  private readonly runner: Runner;
  private readonly closing = new AbortController();
  private readonly ownSources = new Set<string>();
  private name = "";
  /** Changes to the data wait for the screen to open, and then for each other. */
  private queue: Promise<unknown>;
  private open: () => void = () => undefined;
  private queued = 0;
  private revision = 0n;
  private lastFrame = 0;
  private timer: ReturnType<typeof setTimeout> | undefined;
  private listeners: (() => void)[] = [];

  constructor(
    private readonly options: DeviceOptions,
    private readonly connection: Connection | undefined,
    private readonly events: DeviceEvents,
  ) {
    this.runner = run(options, () => this.inBackground(this.frame(this.call("measureAgain", now()))));
    this.queue = new Promise<void>((resolve) => {
      this.open = resolve;
    });
  }

  /** Whether the last frame lacks something that is on its way. */
  get isBusy(): boolean {
    const { nextFrame, hasTiles } = this.state ?? {};
    return this.queued > 0 || nextFrame === 0 || (!hasTiles && !this.linkError);
  }

  createSession: Host["createSession"] = async ({ session = "", settings }) => {
    this.name = session;
    const { data = {}, cacheBytes } = this.options;
    this.loadFonts(Object.keys(data).length > 0);
    await this.call("create", toBinary(SettingsSchema, create(SettingsSchema, settings)), cacheBytes);
    for (const name of Object.keys(data)) await this.ensureSource(name);
    await this.frame(this.call("apply", batchOf([]), now()));
    this.open();
    void supply(this, this.connection, this.closing.signal);
    return create(service.CreateSessionResponseSchema, { session: (await this.getSession({ session })).session });
  };

  getSession: Host["getSession"] = async ({ session = "" }) => {
    const described = await this.call("describe", session === this.name ? "" : session);
    if (!described) throw new ConnectError(`the device has no source ${JSON.stringify(session)}`, Code.NotFound);
    return create(service.GetSessionResponseSchema, { session: fromBinary(service.SessionSchema, described) });
  };

  updateSession: Host["updateSession"] = async (request) => {
    const schema = service.UpdateSessionRequestSchema;
    await this.frame(this.call("update", toBinary(schema, create(schema, request)), now()));
    return create(service.UpdateSessionResponseSchema, { session: { revision: this.revision } });
  };

  deleteSession: Host["deleteSession"] = async () => {
    this.close();
    return create(service.DeleteSessionResponseSchema);
  };

  apply: Host["apply"] = async ({ batch }) => {
    await this.frame(this.call("apply", batchOf(batch?.edits ?? []), now()));
    return create(service.ApplyResponseSchema, { answer: { delta: { revision: this.revision } } });
  };

  explain: Host["explain"] = async ({ id = "" }) => {
    const explanation = await this.enqueue(() => this.call("explain", id));
    if (!explanation)
      throw new ConnectError(`the device has no feature with the id ${JSON.stringify(id)}`, Code.NotFound);
    return fromBinary(service.ExplainResponseSchema, explanation);
  };

  setData(source: string, data: Data): Promise<void> {
    // Files are fetched side by side, and while the engine loads.
    const fetched = typeof data === "string" || data instanceof URL ? fetchGeoJson(data) : Promise.resolve(data);
    fetched.catch(() => undefined);
    return this.enqueue(async () => {
      const geojson = await fetched;
      await this.ensureSource(source);
      await this.editSource(source, [{ kind: { case: "clear", value: {} } }], geojson, false);
    });
  }

  editData(source: string, { upsert = [], delete: ids = [] }: DataEdits): Promise<void> {
    const deletions = ids.map((id): Edit => ({ kind: { case: "delete", value: String(id) } }));
    return this.enqueue(() =>
      this.editSource(source, deletions, { type: "FeatureCollection", features: upsert }, true),
    );
  }

  async prefetch(route: readonly Point[], camera: Camera): Promise<number> {
    const coordinates = Float64Array.from(route.flatMap(({ x, y }) => [x, y]));
    await this.enqueue(() => this.call("setRoute", coordinates, toBinary(ScreenSchema, create(ScreenSchema, camera))));
    while (this.state?.routeShare === undefined) {
      await this.changed();
      this.closing.signal.throwIfAborted();
    }
    return this.state.routeShare;
  }

  /** Lets those fail who wait for it. */
  close(cause = new ConnectError("the screen was closed", Code.Canceled)): void {
    this.closing.abort(cause);
    clearTimeout(this.timer);
    this.runner.close();
    this.open();
    for (const listener of this.listeners.splice(0)) listener();
  }

  private async ensureSource(name: string): Promise<void> {
    if (!this.ownSources.has(name)) await this.call("createSource", name);
    this.ownSources.add(name);
  }

  /** A fault is named by the feature's place in the GeoJSON. */
  private async editSource(source: string, first: Edit[], geojson: GeoJson, needsIds: boolean): Promise<void> {
    let features: ReturnType<typeof featuresOf> = [];
    try {
      features = featuresOf(geojson, needsIds);
      if (!needsIds && features.length > 0 && features.every(({ feature }) => !feature.text))
        console.warn(
          `labeld: no feature of ${source} has a text: it is taken from the property ${TEXTS.join(", or ")}`,
        );
      const upserts = features.map(({ feature }): Edit => ({ kind: { case: "upsert", value: feature } }));
      await this.call("editSource", source, batchOf([...first, ...upserts]), now());
    } catch (cause) {
      const { rawMessage, code } = ConnectError.from(cause);
      const place = (_: string, edit: string): string => `features[${features[Number(edit) - first.length]?.number}]: `;
      throw new ConnectError(`in the source ${source}, ${rawMessage.replace(/edits\[(\d+)\]\.upsert\./, place)}`, code);
    }
  }

  private enqueue<T>(work: () => Promise<T>): Promise<T> {
    this.queued += 1;
    const done = this.queue.then(work);
    // Its caller hears of a fault before anybody is told that all is done.
    this.queue = done
      .catch(() => undefined)
      .then(() => {
        this.queued -= 1;
        setTimeout(() => this.events.onProgress());
      });
    return done;
  }

  private loadFonts(isAwaited: boolean): void {
    this.runner.loadFonts(this.connection?.server ?? this.options.fonts ?? {}, isAwaited);
  }

  async onLink(error: ConnectError | undefined): Promise<void> {
    if (this.closing.signal.aborted) return;
    if (this.linkError && !error) this.loadFonts(false);
    [this.linkError, this.isLive] = [error, !error && (this.isLive || !!this.state?.hasTiles)];
    if (error) await this.events.onError(error);
    this.events.onProgress();
  }

  changed(): Promise<void> {
    return this.closing.signal.aborted ? Promise.resolve() : new Promise((resolve) => this.listeners.push(resolve));
  }

  async call<M extends Method>(method: M, ...parameters: Arguments<M>): Promise<Result<M>> {
    const { signal } = this.closing;
    signal.throwIfAborted();
    const { value, refusal, state } = await this.runner.call(method, parameters).catch(({ message }: Error) => {
      signal.throwIfAborted();
      const problem = this.state ? "has failed" : "cannot be loaded";
      const failure = new ConnectError(`the engine for this device ${problem}: ${message}`, Code.Unimplemented);
      this.close(failure);
      this.events.onFailure(failure);
      throw failure;
    });
    signal.throwIfAborted();
    this.state = state;
    this.scheduleFrame();
    for (const listener of this.listeners.splice(0)) listener();
    if (refusal) throw new ConnectError(refusal.message, refusal.code);
    return value as Result<M>;
  }

  private async frame(answer: Promise<Uint8Array>): Promise<void> {
    this.lastFrame = now();
    const delta = fromBinary(DeltaSchema, await answer);
    this.revision = delta.revision;
    this.scheduleFrame();
    this.events.onDelta(delta);
    this.events.onProgress();
  }

  private scheduleFrame(): void {
    clearTimeout(this.timer);
    const due = this.state?.nextFrame;
    if (due === undefined || this.revision === 0n) return;
    // A timer takes no more than 32 bits.
    const wait = Math.min(Math.max(due, this.lastFrame + FRAME_TIME) - now(), 2 ** 30);
    this.timer = setTimeout(() => this.inBackground(this.frame(this.call("apply", batchOf([]), now()))), wait);
  }

  private inBackground(work: Promise<void>): void {
    work.catch((error: unknown) => {
      if (!this.closing.signal.aborted) void this.events.onError(ConnectError.from(error));
    });
  }
}
