/** The daemon that served this page. */
import { connect } from "labeld";

const KEY = "labeld-token";

export const connection = {
  server: new URL(".", location.href).href,
  token: (): string | undefined => sessionStorage.getItem(KEY) ?? undefined,
};

export const api = connect(connection);

export function setToken(token: string): void {
  sessionStorage.setItem(KEY, token.replace(/[^!-~]/g, ""));
}

/** The daemon's metrics, by name without the prefix. */
export async function readMetrics(): Promise<Map<string, number>> {
  const token = connection.token();
  const text = await (await fetch("metrics", { headers: token ? { authorization: `Bearer ${token}` } : {} })).text();
  return new Map([...text.matchAll(/^labeld_(\w+) (\S+)$/gm)].map(([, name, value]) => [name ?? "", Number(value)]));
}
