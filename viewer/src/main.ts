/** The viewer: a client of the API like any other. The address's fragment holds the session and the view. */
import { Code, ConnectError } from "@connectrpc/connect";
import { api, loadFonts } from "./api";
import { Editor } from "./editor";
import { Feed } from "./feed";
import { listen } from "./gestures";
import { askForToken, element, followMetrics, say, showLink, showTotals } from "./page";
import { Painter } from "./paint";
import { Scene } from "./scene";
import { View } from "./view";

const [canvas, picker] = [element("map", HTMLCanvasElement), element("sessions", HTMLSelectElement)];
const view = new View();
const scene = new Scene(view);
const painter = new Painter(canvas, view, await loadFonts());
const editor = new Editor(view, scene, redraw);
const feed = new Feed(view, scene, {
  changed(totals) {
    if (totals) showTotals(totals);
    showLink("live");
    redraw();
  },
  failed,
});

let lastFrame: number | undefined;
function redraw(): void {
  if (lastFrame !== undefined) return;
  lastFrame = performance.now();
  requestAnimationFrame(() => {
    const isMoving = scene.advance(performance.now() - (lastFrame ?? 0) + 1);
    lastFrame = undefined;
    if (isMoving) redraw();
    painter.paint(scene, editor);
  });
}

async function failed(error: ConnectError): Promise<void> {
  if (error.code === Code.Unauthenticated) return askForToken();
  const isRefusal = [Code.NotFound, Code.PermissionDenied, Code.InvalidArgument, Code.ResourceExhausted].includes(
    error.code,
  );
  showLink(isRefusal ? error.rawMessage : "reconnecting");
}

let isSettling = false;
function viewChanged(): void {
  redraw();
  if (isSettling) return;
  isSettling = true;
  setTimeout(() => {
    isSettling = false;
    if (!editor.session) return;
    feed.follow(editor.session);
    const { x, y } = view.fromWorld(view.centre);
    history.replaceState(
      null,
      "",
      `#${[editor.session, Math.log2(view.scale).toFixed(2), x.toPrecision(10), y.toPrecision(10)].join("/")}`,
    );
  }, 150);
}

/** Looks at a session: at a zoom and a place, or else at where its first labels are. */
async function open(session: string, [zoom, x, y]: number[] = []): Promise<void> {
  feed.stop();
  editor.session = "";
  editor.select(undefined);
  const space = (await api.getSession({ session })).session?.settings?.space;
  const stop = new AbortController();
  const query = api.query(
    { session, viewport: { zoom: space?.case === "zooms" ? space.value.min : undefined } },
    { signal: stop.signal },
  );
  const delta = (await query[Symbol.asyncIterator]().next()).value?.delta;
  stop.abort();
  if (picker.value !== session || !delta?.settings) return;
  scene.clear();
  scene.adopt(delta.settings);
  const box = delta.labels[delta.labels.length >> 1]?.box;
  view.frame(
    delta.labels.flatMap((label: { anchor?: { x: number; y: number } }) => label.anchor ?? []),
    box ? box.y1 - box.y0 : 15,
  );
  if (zoom !== undefined && x !== undefined && y !== undefined && Number.isFinite(zoom + x + y)) {
    view.scale = 2 ** zoom;
    view.centre = view.toWorld({ x, y });
    view.zoom(1, { x: 0, y: 0 });
  }
  editor.session = session;
  viewChanged();
}

/** Fills the picker, and opens the session that the address names or else the first. Tries until that works. */
async function start(): Promise<void> {
  const [wanted = "", ...place] = location.hash.slice(1).split("/");
  try {
    const names = (await api.listSessions({})).sessions.map(({ name }) => name);
    picker.replaceChildren(...[...new Set([...names, wanted])].filter(Boolean).map((name) => new Option(name)));
    if (wanted) picker.value = wanted;
    if (picker.value) return await open(picker.value, place.map(Number));
    showLink("no sessions yet");
    say("note", "Put a file into a session: labeld load FILE --session NAME");
  } catch (error) {
    await failed(ConnectError.from(error));
  }
  setTimeout(start, 700);
}

function zoom(factor: number, at = { x: view.width / 2, y: view.height / 2 }): void {
  view.zoom(factor, at);
  viewChanged();
}

listen(canvas, {
  grab(at, isFinger) {
    // A finger is too blunt to tell a point from the map, so it drags only the selected one.
    const sprite = scene.pick(
      at,
      isFinger ? 24 : 7,
      ({ feature, isShown }) => feature.id === editor.selected || (isShown && !isFinger),
    );
    return sprite && ((to) => editor.move(sprite.feature.id, to));
  },
  pan(by) {
    view.centre = { x: view.centre.x - by.x / view.scale, y: view.centre.y + by.y / view.scale };
    viewChanged();
  },
  zoom,
  tap(at, isFinger) {
    const sprite = scene.pick(at, isFinger ? 16 : 7);
    if (sprite || editor.selected) editor.select(sprite?.feature);
    else if (editor.session) editor.add(at);
    void editor.explain(sprite?.isShown ? undefined : sprite, at);
  },
  hover(at) {
    const sprite = at && scene.pick(at, 7);
    canvas.style.cursor = sprite ? "pointer" : "";
    void editor.explain(sprite?.isShown ? undefined : sprite, at);
  },
});
element("zoom-in", HTMLButtonElement).addEventListener("click", () => zoom(Math.SQRT2));
element("zoom-out", HTMLButtonElement).addEventListener("click", () => zoom(Math.SQRT1_2));
picker.addEventListener("change", () => location.assign(`#${picker.value}`));
addEventListener("hashchange", start);
addEventListener("resize", () => {
  Object.assign(view, { width: innerWidth, height: innerHeight });
  viewChanged();
});
void followMetrics();
await start();
