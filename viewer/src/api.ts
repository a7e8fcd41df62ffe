/** The daemon that served this page, over gRPC-Web. */
import { createClient, type Interceptor } from "@connectrpc/connect";
import { createGrpcWebTransport } from "@connectrpc/connect-web";
import { LabelService } from "../generated/labeld/v1/service_pb";

const KEY = "labeld-token";

function credentials(): Record<string, string> {
  const token = sessionStorage.getItem(KEY);
  return token ? { authorization: `Bearer ${token}` } : {};
}

export function setToken(token: string): void {
  sessionStorage.setItem(KEY, token.replace(/[^!-~]/g, ""));
}

const authorize: Interceptor = (next) => (request) => {
  for (const [name, value] of Object.entries(credentials())) request.header.set(name, value);
  return next(request);
};

export const api = createClient(
  LabelService,
  createGrpcWebTransport({ baseUrl: new URL(".", location.href).href, interceptors: [authorize] }),
);

/** Loads the fonts that measure texts, and returns them as a CSS font family. */
export async function loadFonts(): Promise<string> {
  const count = Number(await (await fetch("viewer/fonts")).text());
  const faces = Array.from({ length: count }, (_, k) => new FontFace(`labeld${k}`, `url(viewer/fonts/${k})`));
  await Promise.allSettled(faces.map(async (face) => document.fonts.add(await face.load())));
  return [...faces.map((face) => face.family), "sans-serif"].join(",");
}

/** The daemon's metrics, by name without the prefix. */
export async function readMetrics(): Promise<Map<string, number>> {
  const text = await (await fetch("metrics", { headers: credentials() })).text();
  return new Map([...text.matchAll(/^labeld_(\w+) (\S+)$/gm)].map(([, name, value]) => [name ?? "", Number(value)]));
}
