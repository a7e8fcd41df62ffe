/** The switches at the top of the page. The address keeps them, except for editing, which a link must not turn on. */
import type { Condition } from "labeld";
import { element } from "./page";

export const placer = element("placer", HTMLSelectElement);
export const filter = element("filter", HTMLInputElement);
export const [leaders, piles, follow] = [
  element("leaders", HTMLInputElement),
  element("piles", HTMLInputElement),
  element("follow", HTMLInputElement),
];

/** Sets the switches as the address says. Where it is silent, leader lines are as given. */
export function restoreSwitches(hasLeaders: boolean): void {
  const query = new URLSearchParams(location.search);
  placer.value = query.get("placer") === "maplibre" ? "maplibre" : "labeld";
  filter.value = query.get("filter") ?? "";
  leaders.checked = query.has("leaders") ? query.get("leaders") === "on" : hasLeaders;
  for (const box of [piles, follow]) box.checked = query.get(box.id) === "on";
}

export function keepSwitch(input: HTMLInputElement | HTMLSelectElement): void {
  const url = new URL(location.href);
  const isBox = input instanceof HTMLInputElement && input.type === "checkbox";
  const value = isBox ? (input.checked ? "on" : "off") : input.value;
  if (value) url.searchParams.set(input.id, value);
  else url.searchParams.delete(input.id);
  history.replaceState(null, "", url);
}

/** What the filter's field says: `PROPERTY=VALUE,VALUE`, or a property that has to be there. */
export function condition(): Condition | undefined {
  const [, name = "", values] = /^([^=]*)(?:=(.*))?$/s.exec(filter.value.trim()) ?? [];
  if (!name) return undefined;
  if (values === undefined) return ["has", name];
  const meanings = (text: string): (string | number)[] =>
    text && Number.isFinite(Number(text)) ? [text, Number(text)] : [text];
  return ["in", name.trim(), ...values.split(",").flatMap((text) => meanings(text.trim()))];
}
