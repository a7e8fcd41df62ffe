/** Runs the engine: in a worker, or in Node on the calling thread. This file lies where the bundle does, so both find `device/`. */
import type { Arguments, Engine, Method, Reply } from "./device/engine.js";
import type { Measure } from "./device/imports.js";
import type { FromWorker, ToWorker } from "./device/worker.js";
import type { FontSource } from "./fonts.js";

export type Runner = {
  /** Calls are answered in order. One fails only if the engine cannot be loaded, or has itself failed. */
  call<M extends Method>(method: M, parameters: Arguments<M>): Promise<Reply>;
  /** `isAwaited` has the later calls wait a moment for the usual font. */
  loadFonts(fonts: FontSource, isAwaited: boolean): void;
  close(): void;
};

export type RunnerOptions = {
  /** Where the package's `dist/device/worker.js` is served, if a bundler has not taken it along. */
  workerUrl?: string | URL | undefined;
  /** Only in Node, which has no canvas: measures the texts that no daemon has. Without it they are estimated. */
  measure?: Measure | undefined;
};

export function run(options: RunnerOptions, onNewFont: () => void): Runner {
  return typeof location === "undefined" ? onThisThread(options) : inWorker(options, onNewFont);
}

function onThisThread({ measure }: RunnerOptions): Runner {
  const file = "./device/engine.js";
  const loaded: Promise<Engine> = import(/* webpackIgnore: true */ /* @vite-ignore */ file).then((module) =>
    module.Engine.load(measure),
  );
  return {
    call: async (method, parameters) => (await loaded).call(method, parameters),
    loadFonts: () => undefined,
    close: () => void loaded.then((engine) => engine.close()).catch(() => undefined),
  };
}

function startWorker(given: string | URL | undefined): Worker {
  const file = "./device/worker.js";
  const url = given === undefined ? new URL(file, import.meta.url) : new URL(given, location.href);
  if (url.origin !== location.origin) {
    // A worker cannot start from another origin, such as a CDN's, but it can import from there.
    const stub = new Blob([`import ${JSON.stringify(url.href)};`], { type: "text/javascript" });
    return new Worker(URL.createObjectURL(stub), { type: "module" });
  }
  if (given !== undefined) return new Worker(url, { type: "module" });
  // Bundlers find a worker only in these very words.
  return new Worker(new URL("./device/worker.js", import.meta.url), { type: "module" });
}

function inWorker({ workerUrl }: RunnerOptions, onNewFont: () => void): Runner {
  const waiting: { resolve: (reply: Reply) => void; reject: (error: Error) => void }[] = [];
  let failure: Error | undefined;
  let worker: Worker | undefined;
  const fail = (message: string): void => {
    failure ??= new Error(message);
    for (const { reject } of waiting.splice(0)) reject(failure);
    worker?.terminate();
  };
  try {
    worker = startWorker(workerUrl);
    worker.onerror = (event) => {
      event.preventDefault();
      fail(
        event.message || "its worker, device/worker.js, is not served beside the package's script, or is not allowed",
      );
    };
    worker.onmessage = ({ data }: MessageEvent<FromWorker>) => {
      if ("reply" in data) waiting.shift()?.resolve(data.reply);
      else if ("failure" in data) fail(data.failure);
      else onNewFont();
    };
  } catch (error) {
    fail(`no worker can be started: ${error}`);
  }
  const send = (message: ToWorker): void => worker?.postMessage(message);
  return {
    call: (method, parameters) =>
      new Promise((resolve, reject) => {
        if (failure) return reject(failure);
        waiting.push({ resolve, reject });
        send({ method, parameters });
      }),
    loadFonts: (fonts, isAwaited) => {
      const absolute = (path: string): string => new URL(path, globalThis.document?.baseURI ?? location.href).href;
      const files = (files: Record<string, string>): FontSource =>
        Object.fromEntries(Object.entries(files).map(([name, path]) => [name, absolute(path)]));
      send({ fonts: typeof fonts === "string" ? absolute(fonts || "/") : files(fonts), isAwaited });
    },
    close: () => fail("the screen was closed"),
  };
}
