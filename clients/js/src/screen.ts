/** One screen, on a daemon or on this device. It outlives connections and the daemon itself. */
import { clone, create, type MessageInitShape } from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import { type Api, type Connection, connect, pause } from "./api.js";
import type { Camera, Point } from "./camera.js";
import { unanswered } from "./connections.js";
import { type Data, type DataEdits, Device, type DeviceOptions, type Host } from "./device/host.js";
import type { EditSchema } from "./generated/labeld/v1/change_pb.js";
import {
  type FeatureSchema,
  type ObstacleSchema,
  Preset,
  ScreenSchema,
  SettingsSchema,
} from "./generated/labeld/v1/map_pb.js";
import type { ExplainResponse, Session, UnusedSetting } from "./generated/labeld/v1/service_pb.js";
import { follow, isEmpty, Scene } from "./scene.js";

/** Milliseconds: the least between two frames, when a call counts as hanging, and the most that it may take. */
const FRAME_TIME = 30;
const HANGING = 4000;
const TIMEOUT = 10_000;
/** Trying again will not mend these. */
const REFUSALS = [Code.InvalidArgument, Code.PermissionDenied, Code.Unauthenticated, Code.ResourceExhausted];

type Edit = MessageInitShape<typeof EditSchema>;
type Obstacle = MessageInitShape<typeof ObstacleSchema>;
export type ScreenSettings = MessageInitShape<typeof SettingsSchema>;

/** What a screen has apart from its sources. Ids have no slash. */
export type Contents = {
  features?: MessageInitShape<typeof FeatureSchema>[];
  obstacles?: Obstacle[];
};

export type Status = {
  isLive: boolean;
  /** Why it is not. The screen keeps trying. */
  error?: ConnectError;
  /** The sources that are deleted or not geographic now. */
  missing: string[];
  /** Set if the screen is on this device, and goes on without its daemon from features that may be out of date. */
  isStale?: boolean;
};

export type ScreenOptions = Connection &
  DeviceOptions & {
    sources: string[];
    camera: Camera;
    /** They are laid over the `readable` preset, unless they have a `preset` of their own. */
    settings?: ScreenSettings | undefined;
    /** Whether to ask for deltas that are far smaller. A label's `offset` and the weights in `totals` are then not kept up. */
    compact?: boolean | undefined;
    onChange?: ((scene: Scene) => void) | undefined;
    /** The next attempt waits for it, so it may ask the user for a token. */
    onStatus?: ((status: Status) => void | Promise<void>) | undefined;
  };

/** Options that have `data` need no server. Without `sources`, those are the names in `data`. */
export type OrWithData<Options> =
  Options | (Omit<Options, "server" | "sources"> & { data: Record<string, Data>; server?: string; sources?: string[] });

export function sourcesOf({ sources, data }: { sources?: string[] } & DeviceOptions): string[] {
  return sources ?? Object.keys(data ?? {});
}

/** Whether a call should be given up. One that lacks a token is tried again with the next. */
function isRefusal({ code }: ConnectError): boolean {
  return REFUSALS.includes(code) && code !== Code.Unauthenticated;
}

function randomName(): string {
  const bytes = crypto.getRandomValues(new Uint8Array(16));
  return `screen/${Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("")}`;
}

export class Screen {
  readonly scene = new Scene();
  /** Whoever knows it and has the same token can use the screen. */
  readonly name = randomName();
  /** The daemon's calls. */
  readonly api: Api;
  /** The settings that have no effect on this screen, as the daemon said when it opened. */
  unusedSettings: UnusedSetting[] = [];
  /** Set while the labels are placed here. */
  private device: Device | undefined;
  /** Why the screen will never open. */
  private failure: ConnectError | undefined;
  private camera: Camera;
  private contents: Contents = {};
  /** The ids of the obstacles that the daemon may have. */
  private obstacles = new Set<string>();
  /** Those of `keepClear`, and the ids of them that the daemon has or, if false, may have. */
  private avoided: Obstacle[] = [];
  private readonly avoidedThere = new Map<string, boolean>();
  /** The settings that the daemon has accepted, and changes that it has yet to get. */
  private settings: ScreenSettings;
  private changes: ScreenSettings[] = [];
  private readonly unsent = { camera: false, contents: false, avoided: false };
  private isOpen = false;
  private isSending = false;
  /** Whether the last call hangs, or has failed on the way. */
  private isCutOff = false;
  private answered = 0n;
  private lastStatus = "";
  private waiting: { resolve: () => void; reject: (error: ConnectError) => void }[] = [];
  private readonly closing = new AbortController();

  constructor(private readonly options: OrWithData<ScreenOptions>) {
    const { server, token, data, onDevice } = options;
    if (server === undefined && !data) throw new TypeError("a screen needs a server, or data");
    const connection = server === undefined ? undefined : { server, token };
    this.api = connect(connection ?? { server: "" });
    this.camera = options.camera;
    const forData = data && { alongLines: true, insideAreas: true };
    this.settings = { ...forData, ...options.settings, sources: sourcesOf(options) } as ScreenSettings;
    if (data || onDevice) this.openOnDevice(connection);
    else this.openOnDaemon();
  }

  /** Whether the labels are placed on this device. That ends if the engine cannot be loaded, and the daemon takes over. */
  get isOnDevice(): boolean {
    return this.device !== undefined;
  }

  private get host(): Host {
    return this.device ?? this.api;
  }

  private openOnDevice(connection: Connection | undefined): void {
    const { options, scene } = this;
    const device = new Device(options, connection, {
      onDelta: (delta) => {
        scene.apply([delta], false);
        if (!isEmpty(delta)) options.onChange?.(scene);
      },
      onProgress: () => {
        if (device.isLive && !device.isBusy) void this.report(undefined);
        this.wake();
      },
      onError: (error) => this.report(error),
      onFailure: (error) => {
        if (!connection || options.data) return this.giveUp(error);
        console.warn(`labeld: ${error.rawMessage}. The daemon places the labels instead.`);
        [this.device, this.isOpen] = [undefined, false];
        this.openOnDaemon();
      },
    });
    this.device = device;
    for (const [name, data] of Object.entries(options.data ?? {}))
      device.setData(name, data).catch((error: ConnectError) => {
        if (isRefusal(error) && !this.failure) void this.report(error);
      });
    this.open().catch((cause: unknown) => {
      const error = ConnectError.from(cause);
      if (this.device !== device || this.closing.signal.aborted) return;
      device.close(error);
      this.giveUp(error);
    });
  }

  private giveUp(error: ConnectError): void {
    if (this.failure) return;
    [this.failure, this.isOpen] = [error, false];
    void this.report(error);
    this.wake();
  }

  private openOnDaemon(): void {
    const { options } = this;
    void follow(this.api, this.scene, {
      session: this.name,
      viewport: { includeHidden: true },
      compact: options.compact,
      signal: this.closing.signal,
      prepare: () => this.open(),
      onMessage: (isNews) => {
        if (isNews) options.onChange?.(this.scene);
        if (!this.isCutOff) void this.report(undefined);
        this.wake();
      },
      isBehind: () => this.scene.revision < this.answered,
      onError: (error) => {
        // A source that is missing when the screen opens is as likely a wrong name as one that is yet to be made.
        if (!this.isOpen && error.code === Code.NotFound) this.refuse(error);
        this.isOpen = false;
        return this.report(error);
      },
    });
  }

  setCamera(camera: Camera): void {
    this.camera = camera;
    this.unsent.camera = true;
    void this.send();
  }

  /** Replaces the screen's own features and obstacles. */
  set(contents: Contents): void {
    this.contents = contents;
    this.unsent.contents = true;
    void this.send();
  }

  /** Replaces a second list of obstacles, of which only those with new ids are sent. */
  keepClear(obstacles: Obstacle[]): void {
    this.avoided = obstacles;
    this.unsent.avoided = true;
    void this.send();
  }

  /** Changes the settings that are named, such as `sources` or `views`. A change that the daemon refuses is dropped. */
  configure(change: ScreenSettings): void {
    // A page may make many changes of one kind, of which only the last counts.
    const names = Object.keys(change).join();
    const waiting = this.changes.at(-1);
    if (this.changes.length > 1 && waiting && Object.keys(waiting).join() === names) this.changes.pop();
    this.changes.push(change);
    void this.send();
  }

  /** Waits until the scene shows the last camera, contents and settings. It fails if the daemon refuses them or the screen. */
  settled(): Promise<void> {
    return new Promise((resolve, reject) => {
      this.waiting.push({ resolve, reject });
      this.wake();
    });
  }

  /** What is in the way of a label. A source's feature has the id `SOURCE/ID`. */
  explain(id: string): Promise<ExplainResponse> {
    return this.host.explain({ session: this.name, id });
  }

  /** The screen itself, or one of its sources. */
  async describe(name = this.name): Promise<Session | undefined> {
    return (await this.host.getSession({ session: name })).session;
  }

  /** Replaces all features of a source on this device, or makes one. Those that stay keep their labels. */
  async setData(source: string, data: Data): Promise<void> {
    await this.deviceForData().setData(source, data);
  }

  /** Edits such a source. If one edit is refused, all are. */
  async editData(source: string, edits: DataEdits): Promise<void> {
    await this.deviceForData().editData(source, edits);
  }

  /**
   * Fetches what this device needs to follow a route without a connection, in place of the last route. `camera` has what will
   * differ from the present one, such as the zoom. It waits out a broken connection, and returns the share of the route that it
   * has. That is below 1 if `cacheBytes` is used up: the rest then comes on the way. On a daemon's screen it is 0.
   */
  async prefetch(route: readonly Point[], camera: Partial<Camera> = {}): Promise<number> {
    try {
      return (await this.device?.prefetch(route, { ...this.camera, ...camera })) ?? 0;
    } catch (error) {
      if (this.device) throw error;
      return 0;
    }
  }

  /** About how much memory the daemon's features take on this device. */
  get cacheBytes(): number {
    return this.device?.state?.cacheBytes ?? 0;
  }

  private deviceForData(): Device {
    if (this.device && this.options.data) return this.device;
    throw new ConnectError(
      "only a screen that was given the option data has sources of its own",
      Code.FailedPrecondition,
    );
  }

  /** A screen that is not closed ends by itself, a minute after its last watcher has gone. */
  async close(): Promise<void> {
    this.closing.abort();
    this.refuse(new ConnectError("the screen was closed", Code.Canceled));
    await this.host.deleteSession({ session: this.name }, { timeoutMs: TIMEOUT }).catch(() => undefined);
  }

  private async open(): Promise<void> {
    const settings = clone(SettingsSchema, create(SettingsSchema, this.settings));
    settings.preset = this.settings.preset ?? Preset.READABLE;

    settings.space = { case: "screen", value: create(ScreenSchema, this.camera) };
    try {
      const { session } = await this.host.createSession({ session: this.name, settings }, { timeoutMs: TIMEOUT });
      this.warnOfUnused(session?.unusedSettings ?? []);
      this.answered = 0n;
      if (!this.device) this.scene.revision = -1n;
      this.unsent.contents = Object.keys(this.contents).length > 0;
      this.unsent.avoided = this.avoided.length > 0;
      this.avoidedThere.clear();
    } catch (error) {
      if (ConnectError.from(error).code !== Code.AlreadyExists) throw error;
    }
    this.isOpen = true;
    void this.send();
  }

  /** Warns once of each that the page or a source has set. What the preset brings suits every kind of session. */
  private warnOfUnused(unused: UnusedSetting[]): void {
    const given = Object.keys(this.options.settings ?? {}).map((name) => name.toLowerCase());
    for (const { field, reason } of unused) {
      const name = field.replace(/\..*/s, "").replaceAll("_", "");
      const isKnown = this.unusedSettings.some((known) => known.field === field);
      if (!isKnown && (name.startsWith("sources[") || given.includes(name))) {
        console.warn(`labeld: the setting ${field} ${reason}`);
      }
    }
    this.unusedSettings = unused;
  }

  /** A batch has the whole camera, the whole contents or both, so one that arrives twice does no harm. */
  private takeEdits(): Edit[] {
    const edits: Edit[] = this.unsent.camera ? [{ kind: { case: "setScreen", value: this.camera } }] : [];
    if (this.unsent.contents) {
      const { features = [], obstacles = [] } = this.contents;
      edits.push({ kind: { case: "clear", value: {} } });
      for (const value of this.obstacles) edits.push({ kind: { case: "deleteObstacle", value } });
      for (const value of features) edits.push({ kind: { case: "upsert", value } });
      for (const value of obstacles) edits.push({ kind: { case: "upsertObstacle", value } });
      for (const { id } of obstacles) this.obstacles.add(id ?? "");
    }
    if (this.unsent.avoided) {
      const wanted = new Set(this.avoided.map(({ id }) => id ?? ""));
      for (const value of this.avoidedThere.keys()) {
        if (wanted.has(value)) continue;
        edits.push({ kind: { case: "deleteObstacle", value } });
        this.avoidedThere.set(value, false);
      }
      for (const value of this.avoided) {
        if (this.avoidedThere.get(value.id ?? "")) continue;
        edits.push({ kind: { case: "upsertObstacle", value } });
        this.avoidedThere.set(value.id ?? "", false);
      }
    }
    Object.assign(this.unsent, { camera: false, contents: false, avoided: false });
    return edits;
  }

  private get hasUnsent(): boolean {
    return this.changes.length > 0 || Object.values(this.unsent).includes(true);
  }

  private async send(): Promise<void> {
    if (this.isSending) return;
    this.isSending = true;
    const { signal } = this.closing;
    while (this.isOpen && !signal.aborted && this.hasUnsent) {
      const began = Date.now();
      await (this.changes[0] ? this.sendSettings(this.changes[0]) : this.sendBatch());
      // Whoever waits for this frame wants no pause after it.
      if (this.waiting.length === 0) await pause(began + FRAME_TIME - Date.now(), signal);
    }
    this.isSending = false;
    this.wake();
  }

  private async sendSettings(change: ScreenSettings): Promise<void> {
    const { signal } = this.closing;
    const paths = Object.keys(change).map((name) => name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`));
    try {
      const request = { session: this.name, settings: change, updateMask: { paths } };
      const { session } = await this.host.updateSession(request, { signal, timeoutMs: TIMEOUT });
      this.answered = session?.revision ?? this.answered;
      this.settings = { ...this.settings, ...change } as ScreenSettings;
      this.changes.shift();
    } catch (cause) {
      const error = ConnectError.from(cause);
      if (signal.aborted) return;
      // What is not found may be a new source, or else the screen itself, which its watch opens again.
      const isWrongSource = error.code === Code.NotFound && !error.rawMessage.includes(this.name);
      if (!isWrongSource && !isRefusal(error)) return pause(1000, signal);
      this.changes.shift();
      this.refuse(error);
      return this.report(error);
    }
  }

  private async sendBatch(): Promise<void> {
    const { avoided } = this;
    const [{ signal }, sent, { obstacles = [] }] = [this.closing, { ...this.unsent }, this.contents];
    const { server = "" } = this.options;
    const hanging = this.device ? undefined : setTimeout(() => void this.cutOff(unanswered(server)), HANGING);
    const request = { session: this.name, batch: { edits: this.takeEdits(), omitDelta: true } };
    try {
      const reply = await this.host.apply(request, { signal, timeoutMs: TIMEOUT }).finally(() => clearTimeout(hanging));
      this.answered = reply.answer?.delta?.revision ?? 0n;
      if (sent.contents) this.obstacles = new Set(obstacles.map(({ id }) => id ?? ""));
      if (sent.avoided) {
        this.avoidedThere.clear();
        for (const { id } of avoided) this.avoidedThere.set(id ?? "", true);
      }
      if (this.isCutOff) void this.report(undefined);
      this.isCutOff = false;
    } catch (cause) {
      const error = ConnectError.from(cause);
      if (signal.aborted) return;
      if (error.code === Code.Unimplemented && !this.isOpen) return;
      if (isRefusal(error) || this.device) {
        // The camera may be what was refused, so the contents get a batch of their own.
        this.unsent.contents ||= sent.contents && (sent.camera || sent.avoided);
        this.isCutOff = false;
        return this.report(error);
      }
      this.unsent.camera ||= sent.camera;
      this.unsent.avoided ||= sent.avoided;
      this.unsent.contents ||= sent.contents;
      // A screen that is gone is opened again by its watch.
      if (error.code !== Code.NotFound)
        await this.cutOff(error.code === Code.DeadlineExceeded ? unanswered(server) : error);
      await pause(1000, signal);
    }
  }

  private cutOff(error: ConnectError): Promise<void> {
    this.isCutOff = true;
    return this.report(error);
  }

  private wake(): void {
    if (this.failure) this.refuse(this.failure);
    const isBusy = !this.isOpen || this.isSending || this.hasUnsent || this.device?.isBusy;
    if (!isBusy && this.scene.revision >= this.answered) for (const { resolve } of this.waiting.splice(0)) resolve();
  }

  private refuse(error: ConnectError): void {
    for (const { reject } of this.waiting.splice(0)) reject(error);
  }

  private async report(error: ConnectError | undefined): Promise<void> {
    if (error && REFUSALS.includes(error.code)) this.refuse(error);
    const missing = (this.scene.totals?.missingSources ?? []).flatMap(
      (number) => this.settings.sources?.[number] ?? [],
    );
    const summary = error ? "" : `live ${missing}`;
    if (!error && summary === this.lastStatus) return;
    this.lastStatus = summary;
    const isStale = this.options.server !== undefined && this.device?.linkError !== undefined;
    await this.options.onStatus?.({ isLive: !error, error, missing, ...(isStale && { isStale }) });
  }
}
