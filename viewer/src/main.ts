/** The viewer: a client of the API like any other. The address's fragment holds the session and the view. */
import { Code, ConnectError, type change, Fonts } from "labeld";
import { LngLatBounds } from "maplibre-gl";
import { api, connection } from "./api";
import { createMap, setGeographic } from "./basemap";
import { type Chart, GLOBE, plane } from "./chart";
import { Editor } from "./editor";
import { askForToken, element, followMetrics, say, showLink } from "./page";
import { Stage } from "./stage";

/** On a map of up to so many features each name matters, so leader lines are on at first. */
const FEW = 2000n;

const [picker, placer] = [element("sessions", HTMLSelectElement), element("placer", HTMLSelectElement)];
const leaders = element("leaders", HTMLInputElement);
let stage: Stage | undefined;
const fonts = new Fonts(connection.server, () => stage?.overlay?.redraw());
await fonts.load();
const map = await createMap(fonts.families);
const editor = new Editor(map);

async function failed(error: ConnectError): Promise<void> {
  if (error.code === Code.Unauthenticated) return askForToken();
  const isRefusal = [Code.NotFound, Code.PermissionDenied, Code.InvalidArgument, Code.ResourceExhausted].includes(
    error.code,
  );
  showLink(isRefusal || error.code === Code.DeadlineExceeded ? error.rawMessage : "reconnecting");
}

function choose(): void {
  const isMapLibre = placer.value === "maplibre";
  leaders.disabled = isMapLibre || Boolean(stage?.chart.isPlane);
  stage?.choose({ isMapLibre, hasLeaders: leaders.checked });
}

/** The first chunk of a session's labels at its lowest zoom, or of the features of one that is only a source. */
async function sample(session: string): Promise<change.Delta | undefined> {
  const settings = (await api.getSession({ session })).session?.settings;
  const space = settings?.space;
  const viewport = { zoom: space?.case === "zooms" ? space.value.min : undefined, includeHidden: settings?.sourceOnly };
  const stop = new AbortController();
  const first = await api.query({ session, viewport }, { signal: stop.signal })[Symbol.asyncIterator]().next();
  stop.abort();
  return first.value?.delta;
}

/** Looks at a zoom and a place, with a bearing and a pitch, or else at where the first labels are. */
function frame(
  chart: Chart,
  { labels, hidden, settings }: change.Delta,
  [zoom, x, y, bearing = 0, pitch = 0]: number[],
): void {
  if (zoom !== undefined && x !== undefined && y !== undefined && Number.isFinite(zoom + x + y + bearing + pitch)) {
    map.jumpTo({
      zoom: zoom - chart.zoomShift,
      center: chart.place({ x, y: chart.isPlane ? y : Math.min(Math.max(y, -85), 85) }),
      bearing,
      pitch,
    });
    return;
  }
  const bounds = new LngLatBounds();
  for (const { anchor } of labels) if (anchor) bounds.extend(chart.place(anchor));
  for (const { point } of hidden) if (point) bounds.extend(chart.place(point));
  const space = settings?.space;
  if (!bounds.isEmpty()) map.fitBounds(bounds, { padding: 40, maxZoom: chart.isPlane ? 12 : 16, animate: false });
  if (space?.case === "zooms") map.setZoom(Math.max(map.getZoom(), space.value.min));
  if (space?.case === "camera") map.jumpTo({ zoom: space.value.zoom, bearing: space.value.bearing });
}

async function open(session: string, view: number[]): Promise<void> {
  const delta = await sample(session);
  if (picker.value !== session || !delta?.settings) return;
  stage?.close();
  stage = undefined;
  const typical = delta.labels[delta.labels.length >> 1];
  const isPlane = delta.settings.space.case === "plane";
  const chart = isPlane
    ? plane(map, typical?.anchor ?? { x: 0, y: 0 }, typical?.box ? typical.box.y1 - typical.box.y0 : 14)
    : GLOBE;
  setGeographic(map, !isPlane);
  frame(chart, delta, view);
  stage = new Stage(map, chart, session, delta.settings, fonts, { live: () => showLink("live"), failed });
  editor.use(stage);
  leaders.checked = delta.settings.leader > 0 || (!isPlane && (delta.totals?.features ?? 0n) <= FEW);
  choose();
  viewChanged();
}

function viewChanged(): void {
  if (!stage) return;
  stage.ground.follow();
  const { x, y } = stage.chart.point(map.getCenter());
  const angles = map.getBearing() || map.getPitch() ? [map.getBearing().toFixed(1), map.getPitch().toFixed(1)] : [];
  const view = [(map.getZoom() + stage.chart.zoomShift).toFixed(2), x.toPrecision(10), y.toPrecision(10), ...angles];
  history.replaceState(null, "", `#${[stage.session, ...view].join("/")}`);
}

/** Fills the picker, and opens the session that the address names or else the first. Tries until that works. */
async function start(): Promise<void> {
  const [wanted = "", ...view] = location.hash.slice(1).split("/");
  try {
    const names = (await api.listSessions({})).sessions.map(({ name }) => name);
    picker.replaceChildren(...[...new Set([...names, wanted])].filter(Boolean).map((name) => new Option(name)));
    if (wanted) picker.value = wanted;
    if (picker.value) return await open(picker.value, view.map(Number));
    showLink("no sessions yet");
    say("note", "Put a file into a session: labeld load FILE --session NAME");
  } catch (error) {
    await failed(ConnectError.from(error));
  }
  setTimeout(start, 700);
}

map.on("moveend", viewChanged);
// The cards that labels keep clear of move with the window's size.
let resizing: ReturnType<typeof setTimeout> | undefined;
addEventListener("resize", () => {
  clearTimeout(resizing);
  resizing = setTimeout(choose, 300);
});
for (const choice of [placer, leaders]) choice.addEventListener("change", choose);
picker.addEventListener("change", () => location.assign(`#${picker.value}`));
addEventListener("hashchange", start);
setInterval(() => document.hidden || map.isMoving() || stage?.count(), 500);
void followMetrics();
await start();
