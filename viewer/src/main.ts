/** The viewer: a client of the API like any other. The address's fragment holds the session and the view. */
import { Code, ConnectError, Fonts } from "labeld";
import { api, connection } from "./api";
import { createMap, setGeographic } from "./basemap";
import { GLOBE, plane } from "./chart";
import { Editor } from "./editor";
import { Explainer } from "./explainer";
import { frame, sample } from "./framing";
import { askForToken, element, followMetrics, say, showLink } from "./page";
import { Stage } from "./stage";
import { condition, filter, follow, keepSwitch, leaders, piles, placer, restoreSwitches } from "./switches";

/** On a map of up to so many features each name matters, so leader lines are on at first. */
const FEW = 2000n;
/** The milliseconds between two looks at the list of sessions. */
const LISTING = 1500;

const picker = element("sessions", HTMLSelectElement);
let stage: Stage | undefined;
/** Counts the times that the address has named a session, so that a late answer opens no earlier one. */
let opening = 0;
let isOpening = false;
const fonts = new Fonts(connection.server, () => stage?.overlay?.redraw());
await fonts.load();
const map = await createMap(fonts.families);
const [editor, explainer] = [new Editor(map), new Explainer(map)];

async function failed(error: ConnectError): Promise<void> {
  if (error.code === Code.Unauthenticated) return askForToken();
  const isRefusal = [Code.NotFound, Code.PermissionDenied, Code.InvalidArgument, Code.ResourceExhausted].includes(
    error.code,
  );
  showLink(isRefusal || error.code === Code.DeadlineExceeded ? error.rawMessage : "reconnecting");
}

function choose(): void {
  const isMapLibre = placer.value === "maplibre";
  for (const input of [leaders, piles, filter]) input.disabled = isMapLibre || Boolean(stage?.chart.isPlane);
  follow.disabled = Boolean(stage?.chart.isPlane);
  stage?.setFilter(condition());
  stage?.choose({ isMapLibre, hasLeaders: leaders.checked, hasPiles: piles.checked });
}

function setFollowing(): void {
  stage?.stopFollowing();
  if (!follow.checked) return;
  follow.checked = stage?.startFollowing() ?? false;
  if (!follow.checked) say("note", "Nothing in view has a heading to follow.");
}

function use(next: Stage | undefined): void {
  stage?.close();
  stage = next;
  editor.use(next);
  explainer.use(next);
}

async function open(session: string, view: number[]): Promise<void> {
  const attempt = opening;
  const found = await sample(session);
  if (attempt !== opening || !found) return;
  const { settings, labels, features } = found;
  const typical = labels[labels.length >> 1];
  const isPlane = settings.space.case === "plane";
  const chart = isPlane
    ? plane(map, typical?.anchor ?? { x: 0, y: 0 }, typical?.box ? typical.box.y1 - typical.box.y0 : 14)
    : GLOBE;
  setGeographic(map, !isPlane);
  frame(map, chart, found, view);
  restoreSwitches(settings.leader > 0 || (!isPlane && !settings.alongLines && features <= FEW));
  let isNew = true;
  const live = (): void => {
    showLink("live");
    if (isNew && follow.checked && (stage?.ground.scene.revision ?? -1n) >= 0n) setFollowing();
    isNew &&= (stage?.ground.scene.revision ?? -1n) < 0n;
  };
  use(new Stage(map, chart, session, settings, fonts, { live, failed }));
  choose();
  viewChanged();
}

function viewChanged(): void {
  if (!stage) return;
  stage.ground.follow();
  const { x, y } = stage.chart.point(map.getCenter());
  const angles = map.getBearing() || map.getPitch() ? [map.getBearing().toFixed(1), map.getPitch().toFixed(1)] : [];
  const view = [(map.getZoom() + stage.chart.zoomShift).toFixed(2), x.toPrecision(10), y.toPrecision(10), ...angles];
  // Browsers limit how often a page may change its address.
  if (!follow.checked) history.replaceState(null, "", `#${[stage.session, ...view].join("/")}`);
}

/** Fills the picker. If nothing is open, it opens the session that the address names, or else the first. */
async function refresh(): Promise<void> {
  if (isOpening) return;
  const [wanted = "", ...view] = location.hash.slice(1).split("/");
  const attempt = opening;
  isOpening = true;
  try {
    const listed = (await api.listSessions({})).sessions.map(({ name }) => name);
    const names = [...new Set([...listed, wanted])].filter(Boolean);
    if (names.join() !== [...picker.options].map(({ value }) => value).join())
      picker.replaceChildren(...names.map((name) => new Option(name)));
    if (wanted && document.activeElement !== picker) picker.value = wanted;
    if (stage || attempt !== opening) return;
    if (picker.value) return await open(wanted || picker.value, view.map(Number));
    showLink("no sessions yet");
    say("note", "Put a file into a session: labeld load FILE --session NAME");
  } catch (error) {
    if (!stage) await failed(ConnectError.from(error));
  } finally {
    isOpening = false;
    if (attempt !== opening) void refresh();
  }
}

map.on("moveend", viewChanged);
map.on("dragstart", () => follow.checked && follow.click());
// The cards that labels keep clear of move with the window's size.
let resizing: ReturnType<typeof setTimeout> | undefined;
addEventListener("resize", () => {
  clearTimeout(resizing);
  resizing = setTimeout(choose, 300);
});
for (const input of [placer, leaders, piles, filter, follow]) input.addEventListener("change", () => keepSwitch(input));
for (const input of [placer, leaders, piles]) input.addEventListener("change", choose);
filter.addEventListener("input", () => stage?.setFilter(condition()));
follow.addEventListener("change", setFollowing);
picker.addEventListener("change", () => location.assign(`#${picker.value}`));
addEventListener("hashchange", () => {
  opening += 1;
  use(undefined);
  void refresh();
});
setInterval(() => document.hidden || (map.isMoving() && !follow.checked) || stage?.count(), 500);
setInterval(() => document.hidden || refresh(), LISTING);
void followMetrics();
await refresh();
