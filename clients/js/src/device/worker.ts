/** The engine in a worker. It measures texts on a canvas, in the fonts that the page draws them in. */
import { type FontSource, Fonts } from "../fonts.js";
import { type Arguments, Engine, type Method, type Reply } from "./engine.js";

/** The worker answers each call, in order. */
export type ToWorker = { fonts: FontSource; isAwaited: boolean } | { method: Method; parameters: Arguments<Method> };
export type FromWorker = { reply: Reply } | { failure: string } | { hasNewFont: true };

/** Texts are measured at this many pixels, so that hinting does not count. */
const SIZE = 100;
/** The milliseconds that the first frame waits for its font. */
const FONT_PATIENCE = 2000;

const send: (message: FromWorker) => void = (message) => postMessage(message);
let fonts: Fonts | undefined;
let canvas: OffscreenCanvasRenderingContext2D | null | undefined;
let lastFont: string | undefined;
let hasMeasured = false;

function measure(line: string, font: string): number | undefined {
  canvas ??= typeof OffscreenCanvas === "undefined" ? null : new OffscreenCanvas(1, 1).getContext("2d");
  if (!canvas || !fonts) return undefined;
  if (font !== lastFont) canvas.font = fonts.css(font, SIZE);
  [lastFont, hasMeasured] = [font, true];
  return canvas.measureText(line).width / SIZE;
}

function takeFont(): void {
  // A canvas keeps the face that stood in.
  [canvas, lastFont] = [undefined, undefined];
  if (hasMeasured) send({ hasNewFont: true });
  hasMeasured = false;
}

async function answer(engine: Engine, message: ToWorker): Promise<void> {
  if ("method" in message) return send({ reply: engine.call(message.method, message.parameters) });
  fonts ??= new Fonts(message.fonts, takeFont);
  const loading = fonts.load();
  if (message.isAwaited) await Promise.race([loading, new Promise((resolve) => setTimeout(resolve, FONT_PATIENCE))]);
}

const loaded = Engine.load(measure);
let queue: Promise<unknown> = loaded.catch(() => undefined);
addEventListener("message", ({ data }: MessageEvent<ToWorker>) => {
  queue = queue
    .then(async () => answer(await loaded, data))
    .catch((error: unknown) => send({ failure: error instanceof Error ? error.message : String(error) }));
});
