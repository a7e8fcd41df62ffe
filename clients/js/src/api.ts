/** The daemon's calls, over gRPC-Web. */
import { type Client, createClient, type Interceptor, type Transport } from "@connectrpc/connect";
import { createGrpcWebTransport } from "@connectrpc/connect-web";
import { LabelService } from "./generated/labeld/v1/service_pb.js";

export type Api = Client<typeof LabelService>;

export type Connection = {
  /** Such as `http://127.0.0.1:50051`. */
  server: string;
  /** A function is asked before each call. */
  token?: string | (() => string | undefined) | undefined;
};

const servers = new WeakMap<Api, string>();

/** The address that `connect` was given. */
export function serverOf(api: Api): string | undefined {
  return servers.get(api);
}

/**
 * Connect holds on to every message of a stream until the call ends. This empties what it holds. A little remains of each,
 * so a stream that runs for days is made anew after `MOST_MESSAGES`.
 */
const releaseMessages: Interceptor = (next) => async (request) => {
  const response = await next(request);
  if (!response.stream) return response;
  const messages = response.message[Symbol.asyncIterator]();
  const take = async (): ReturnType<typeof messages.next> => {
    const held = await messages.next();
    const result = { ...held };
    held.value = undefined;
    return result;
  };
  return { ...response, message: { [Symbol.asyncIterator]: () => ({ next: take }) } };
};
export const MOST_MESSAGES = 10_000;

/** Connect asks for `redirect: "error"`, with which Node 20 leaves an aborted call running. This follows no redirect either. */
const abortableFetch: typeof fetch = (url, options) => fetch(url, { ...options, redirect: "manual" });

export function transportOf({ server, token }: Connection): Transport {
  const authorize: Interceptor = (next) => (request) => {
    const bearer = typeof token === "function" ? token() : token;
    if (bearer) request.header.set("authorization", `Bearer ${bearer}`);
    return next(request);
  };
  return createGrpcWebTransport({ baseUrl: server, interceptors: [authorize, releaseMessages], fetch: abortableFetch });
}

export function connect(connection: Connection): Api {
  const api = createClient(LabelService, transportOf(connection));
  servers.set(api, connection.server);
  return api;
}

/** Ends early if `signal` is aborted. */
export function pause(milliseconds: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const end = (): void => {
      clearTimeout(timer);
      signal.removeEventListener("abort", end);
      resolve();
    };
    const timer = setTimeout(end, signal.aborted ? 0 : milliseconds);
    signal.addEventListener("abort", end);
  });
}
