/** The page around the map. Whatever a user wrote is only ever set as text. */
import type { Point } from "labeld";
import { readMetrics, setToken } from "./api";

export function element<T extends HTMLElement>(id: string, kind: new () => T): T {
  const found = document.getElementById(id);
  if (found instanceof kind) return found;
  throw new Error(`the page has no ${id}`);
}

export function say(id: string, text: string): void {
  element(id, HTMLElement).textContent = text;
}

export function showLink(state: string): void {
  say("link", state);
  element("link", HTMLElement).dataset.state = state;
}

export function showFigures(totals: { features: number; shown: number; weight: number; shownWeight: number }): void {
  say("shown", `${totals.shown.toLocaleString("en")} / ${totals.features.toLocaleString("en")}`);
  say("share", totals.weight > 0 ? `${((100 * totals.shownWeight) / totals.weight).toFixed(1)}%` : "–");
}

export function milliseconds(seconds: number): string {
  return `${(seconds * 1000).toFixed(seconds < 0.01 ? 2 : 0)} ms`;
}

/** Shows, each second, the means over the batches that the daemon has repaired since the last. */
export async function followMetrics(): Promise<never> {
  let last: Map<string, number> | undefined;
  for (;;) {
    const [before, now] = [last, document.hidden ? undefined : await readMetrics().catch(() => undefined)];
    const growth = (name: string): number => (now?.get(name) ?? Number.NaN) - (before?.get(name) ?? Number.NaN);
    if (growth("batches_total") > 0) {
      say("repair", milliseconds(growth("repair_seconds_sum") / growth("batches_total")));
      say("churn", (growth("changes_per_edit_sum") / growth("batches_total")).toFixed(2));
    }
    last = now;
    await new Promise((resolve) => setTimeout(resolve, 1000));
  }
}

export function showTip(at: Point | undefined, text = ""): void {
  const tip = Object.assign(element("tip", HTMLElement), { hidden: !at, textContent: text });
  if (!at) return;
  tip.style.left = `${Math.max(Math.min(at.x + 14, innerWidth - tip.offsetWidth - 8), 0)}px`;
  tip.style.top = `${Math.max(Math.min(at.y + 22, innerHeight - tip.offsetHeight - 8), 0)}px`;
}

export async function askForToken(): Promise<void> {
  const dialog = element("login", HTMLDialogElement);
  if (!dialog.open) dialog.showModal();
  await new Promise((resolve) => dialog.addEventListener("close", resolve, { once: true }));
  setToken(element("token", HTMLInputElement).value);
}

/** How many pixels a pointer may miss a point by. */
export function pointerReach(): number {
  return matchMedia("(pointer: coarse)").matches ? 16 : 7;
}
