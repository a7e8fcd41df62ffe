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

export function transportOf({ server, token }: Connection): Transport {
  const authorize: Interceptor = (next) => (request) => {
    const bearer = typeof token === "function" ? token() : token;
    if (bearer) request.header.set("authorization", `Bearer ${bearer}`);
    return next(request);
  };
  return createGrpcWebTransport({ baseUrl: server, interceptors: [authorize] });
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
