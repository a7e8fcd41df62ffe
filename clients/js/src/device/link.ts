/** Keeps a call of WatchTiles going for an engine, whatever the connection does. */
import { fromBinary, toBinary } from "@bufbuild/protobuf";
import { EmptySchema } from "@bufbuild/protobuf/wkt";
import { Code, ConnectError } from "@connectrpc/connect";
import { type Connection, MOST_MESSAGES, pause, transportOf } from "../api.js";
import { reserveConnection, unanswered } from "../connections.js";
import { LabelService } from "../generated/labeld/v1/service_pb.js";
import type { Arguments, Method, Result, State } from "./engine.js";

/**
 * Milliseconds. A daemon answers at once, and then says something every five seconds. After a longer silence the features
 * may be stale, and after a still longer one the connection is dead.
 */
const SILENCE = { atFirst: 4000, later: 8000, dead: 15_000 };
/** The least between two calls, and the pause after one that has failed or has to take turns with others. */
const CALL_TIME = 100;
const PAUSE = 1000;

/** An empty message keeps the fields that it does not know. So the bytes pass to the engine, and the page decodes none. */
const WATCH_TILES = { ...LabelService.method.watchTiles, input: EmptySchema, output: EmptySchema };

export type Receiver = {
  readonly state: State | undefined;
  /** Resolves after the engine's next call. */
  changed(): Promise<void>;
  call<M extends Method>(method: M, ...parameters: Arguments<M>): Promise<Result<M>>;
  /** With no error after each message. The next attempt waits for it. */
  onLink(error: ConnectError | undefined): void | Promise<void>;
};

/** Goes on until the signal is aborted. Without a connection, any source that is not the device's own is an error. */
export async function supply(
  receiver: Receiver,
  connection: Connection | undefined,
  signal: AbortSignal,
): Promise<void> {
  while (!signal.aborted) {
    let rest = CALL_TIME;
    const began = Date.now();
    try {
      const request = await receiver.call("request");
      if (request && connection) {
        const isKeptOpen = await call(request, receiver, connection, signal);
        if (!isKeptOpen && !receiver.state?.needsRequest) rest = PAUSE;
      } else {
        await receiver.onLink(request && new ConnectError(withoutServer(request), Code.InvalidArgument));
        await untilOutdated(receiver, signal);
      }
    } catch (error) {
      if (!signal.aborted) await receiver.onLink(ConnectError.from(error));
      await pause(PAUSE, signal);
    }
    await pause(began + rest - Date.now(), signal);
  }
}

function withoutServer(request: Uint8Array): string {
  const names = fromBinary(LabelService.method.watchTiles.input, request).sources.map(({ session }) => session);
  return `there is no data for the source ${names.join(", ")}, and no server to ask`;
}

async function untilOutdated(receiver: Receiver, signal: AbortSignal): Promise<void> {
  while (!signal.aborted && !receiver.state?.needsRequest) await receiver.changed();
}

/** Ends when another call is due. Returns whether this one had a connection that it could keep. */
async function call(
  request: Uint8Array,
  receiver: Receiver,
  connection: Connection,
  signal: AbortSignal,
): Promise<boolean> {
  const release = await reserveConnection(connection.server);
  const attempt = new AbortController();
  const stop = (): void => attempt.abort();
  let timers: ReturnType<typeof setTimeout>[] = [];
  let [isDead, messages] = [false, 0];
  const listen = (patience: number): void => {
    timers.forEach(clearTimeout);
    const giveUp = (): void => {
      isDead = true;
      stop();
    };
    timers = [
      setTimeout(() => receiver.onLink(unanswered(connection.server)), patience),
      setTimeout(giveUp, SILENCE.dead),
    ];
  };
  signal.addEventListener("abort", stop);
  try {
    if (signal.aborted) return true;
    listen(SILENCE.atFirst);
    const requests = (async function* () {
      yield fromBinary(EmptySchema, request);
    })();
    const { message: responses } = await transportOf(connection).stream(
      WATCH_TILES,
      attempt.signal,
      undefined,
      undefined,
      requests,
    );
    for await (const response of responses) {
      listen(SILENCE.later);
      await receiver.call("receive", toBinary(EmptySchema, response));
      await receiver.onLink(undefined);
      // A call is not given up before it has brought something, or a slow link would never bring anything.
      if (messages === 0) void untilOutdated(receiver, attempt.signal).then(stop);
      messages += 1;
      if (messages >= MOST_MESSAGES) return true;
      if (!release && receiver.state?.hasTiles && receiver.state.routeShare !== undefined) return false;
    }
    throw new ConnectError("the daemon has ended the call", Code.Unavailable);
  } catch (error) {
    if (isDead) throw unanswered(connection.server);
    if (attempt.signal.aborted) return true;
    throw error;
  } finally {
    stop();
    release?.();
    timers.forEach(clearTimeout);
    signal.removeEventListener("abort", stop);
  }
}
