/** One screen in the WebAssembly module, on the thread that runs it. A worker loads this as it is, so it imports no package. */
import initialize, { Device } from "./generated/labeld.js";
import { current, type Measure, Refusal } from "./imports.js";

type Methods = Pick<Device, Exclude<keyof Device & string, "free">> & {
  create(settings: Uint8Array, cacheBytes: number | undefined): void;
};
export type Method = keyof Methods;
export type Arguments<M extends Method> = Parameters<Methods[M]>;
export type Result<M extends Method> = ReturnType<Methods[M]>;

/** What the engine wants after a call. */
export type State = {
  nextFrame: number | undefined;
  needsRequest: boolean;
  hasTiles: boolean;
  routeShare: number | undefined;
  cacheBytes: number;
};

export type Reply = { value?: unknown; refusal?: { code: number; message: string }; state?: State | undefined };

let loading: Promise<unknown> | undefined;

async function readModule(): Promise<BufferSource | Response> {
  const url = new URL("./generated/labeld_bg.wasm", import.meta.url);
  if (url.protocol === "file:") {
    // Bundlers for browsers leave a module alone whose name is in a variable.
    const files = "node:fs/promises";
    return (await import(/* webpackIgnore: true */ /* @vite-ignore */ files)).readFile(url);
  }
  const response = await fetch(url);
  if (!response.ok) throw new Error(`${url} is answered with ${response.status}`);
  return response;
}

export class Engine {
  private device: Device | undefined;

  private constructor(private readonly measure: Measure | undefined) {}

  static async load(measure?: Measure): Promise<Engine> {
    if (typeof WebAssembly === "undefined") throw new Error("WebAssembly is turned off");
    loading ??= readModule().then((module) => initialize({ module_or_path: module }));
    await loading;
    return new Engine(measure);
  }

  /** It throws only if the engine itself has failed. */
  call<M extends Method>(method: M, parameters: Arguments<M>): Reply {
    current.measure = this.measure;
    try {
      return { value: this.run(method, parameters), state: this.state() };
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      return { refusal: { code: error.code, message: error.message }, state: this.state() };
    }
  }

  close(): void {
    this.device?.free();
    this.device = undefined;
  }

  private run(method: Method, parameters: unknown[]): unknown {
    if (method === "create") {
      this.device = new Device(...(parameters as Arguments<"create">));
      return undefined;
    }
    if (!this.device) throw new Error("the screen is not open");
    return Reflect.apply(this.device[method], this.device, parameters);
  }

  private state(): State | undefined {
    const { device } = this;
    return (
      device && {
        nextFrame: device.nextFrame(),
        needsRequest: device.needsRequest(),
        hasTiles: device.hasTiles(),
        routeShare: device.routeShare(),
        cacheBytes: device.cacheBytes(),
      }
    );
  }
}
