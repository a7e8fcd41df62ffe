/**
 * On plain HTTP a browser has six connections to a host, for all its tabs together, and a watch takes one for as long as
 * it runs. So only a few watches stay open there. The others ask for what is new, and hang up.
 */
import { Code, ConnectError } from "@connectrpc/connect";

/** The rest is for calls, and for the watches that take turns. */
const OPEN_WATCHES = 3;
/** The places that this page holds, where there are no locks between tabs. */
const held = new Set<string>();

function isScarce(server: string): boolean {
  return typeof document !== "undefined" && new URL(server, document.baseURI).protocol === "http:";
}

/** Returns the function that gives the place back, or nothing if it is taken. */
function take(place: string): Promise<(() => void) | undefined> {
  const inPage = (): (() => void) | undefined => {
    if (held.has(place)) return undefined;
    held.add(place);
    return () => void held.delete(place);
  };
  // A page that is neither on HTTPS nor on loopback has no locks, and a sandboxed one is refused them.
  if (!navigator.locks) return Promise.resolve(inPage());
  return new Promise((resolve) => {
    navigator.locks
      .request(place, { ifAvailable: true }, (lock) =>
        lock ? new Promise<void>((release) => resolve(release)) : resolve(undefined),
      )
      .catch(() => resolve(inPage()));
  });
}

/** Asks whether a watch may stay open. If so, returns the function to call when it has ended. */
export async function reserveConnection(server: string): Promise<(() => void) | undefined> {
  if (!isScarce(server)) return () => undefined;
  for (let number = 0; number < OPEN_WATCHES; number++) {
    const release = await take(`labeld ${new URL(server, document.baseURI).host} ${number}`);
    if (release) return release;
  }
  return undefined;
}

/** For a call that has had no answer for too long. */
export function unanswered(server: string): ConnectError {
  const cause = isScarce(server)
    ? ": on plain HTTP a browser has six connections to a host, so close other tabs or use HTTPS"
    : "";
  return new ConnectError(`the daemon does not answer${cause}`, Code.DeadlineExceeded);
}
