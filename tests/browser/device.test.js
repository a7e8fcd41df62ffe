/** Screens on the device, in Node. */
import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { Code, connect, filter, Screen } from "labeld/core";
import { CITY, link, places, STYLES, TRACK } from "./drive.js";
import { helsinki, until, workplace } from "./harness.js";

const { camera } = TRACK[0];
const ROUTE = TRACK.map(({ camera }) => camera.center);

function open(t, options) {
  const statuses = [];
  const screen = new Screen({ camera, onStatus: (status) => void statuses.push(status), ...options });
  t.after(() => screen.close());
  return Object.assign(screen, { statuses });
}

const point = (id, east, properties = {}) => ({
  type: "Feature",
  id,
  properties: { name: id, ...properties },
  geometry: { type: "Point", coordinates: [camera.center.x + east / 1e4, camera.center.y] },
});
const collection = (...features) => ({ type: "FeatureCollection", features });
const texts = ({ scene }) => [...scene.labels.values()].map(({ text }) => text).sort();

test("GeoJSON is labelled, edited, filtered and piled up with no daemon", async (t) => {
  const shops = collection(point("Bakery", -6, { sv: "Bageri" }), point("Library", 6, { quiet: true }));
  const settings = { styles: { cab: { marker: { size: 10 } } }, piles: { noun: "cabs" } };
  const screen = open(t, { data: { shops }, settings, measure: (line) => line.length / 2 });
  await screen.settled();
  assert.deepEqual(
    [texts(screen), screen.statuses],
    [["Bakery", "Library"], [{ isLive: true, error: undefined, missing: [] }]],
  );
  const { box, sizeEstimated } = screen.scene.labels.get("shops/Bakery");
  assert.deepEqual([(box.x1 - box.x0).toFixed(6), sizeEstimated], [(11 * 3.3).toFixed(6), false]);

  const before = places(screen.scene).get("shops/Bakery");
  await screen.editData("shops", {
    upsert: ["a", "b", "c"].map((id) => point(id, 15, { style: "cab" })),
    delete: ["Library"],
  });
  await screen.settled();
  assert.deepEqual(texts(screen), ["3 cabs", "Bakery"]);
  assert.deepEqual((await screen.explain("shops/b")).members, ["shops/a", "shops/b", "shops/c"]);
  await screen.setData("shops", shops);
  await until(() => `${texts(screen)}` === "Bakery,Library");
  assert.equal(places(screen.scene).get("shops/Bakery"), before);

  screen.configure({ views: { shops: { filter: filter(["!", ["has", "quiet"]]), textFrom: ["sv"] } }, fontSize: 15 });
  screen.set({ features: [{ id: "here", text: "You", point: camera.center }] });
  await screen.settled();
  assert.deepEqual(texts(screen), ["Bageri", "You"]);
  assert.equal(screen.scene.labels.get("shops/Bakery").fontSize, 15);
});

test("bad data and settings are refused by name, and lose nothing", async (t) => {
  const screen = open(t, { data: { shops: collection(point("Bakery", 0)) } });
  const swapped = { ...point("x", 0), geometry: { type: "Point", coordinates: [60, 124] } };
  const nowhere = { ...point("y", 0), geometry: null };
  const faults = [
    [collection(nowhere, point("a", 3), swapped), /shops, features\[2\]: point.y is a latitude of 124/],
    [collection(point("a", 3), point("a", 6)), /features\[1\] has the id "a", which features\[0\] has too/],
    [collection(point("a", 3, { weight: "heavy" })), /features\[0\] has the weight "heavy"/],
    [
      collection({ ...swapped, geometry: { type: "LineString", coordinates: [[1, "2"]] } }),
      /features\[0\] needs "coordinates"/,
    ],
    [{ type: "Topology" }, /must be a Feature, or a FeatureCollection/],
    ["no-such-scheme:towns", /no-such-scheme:towns cannot be read/],
  ];
  for (const [data, message] of faults)
    await assert.rejects(screen.setData("shops", data), { code: Code.InvalidArgument, message });
  await assert.rejects(screen.editData("shops", { upsert: [point(undefined, 0)] }), /needs an id/);
  await assert.rejects(screen.editData("other", {}), /"other" is none of the device's own/);
  screen.configure({ nearness: -1 });
  await assert.rejects(screen.settled(), /nearness/);
  await screen.settled();
  assert.deepEqual(texts(screen), ["Bakery"]);

  await assert.rejects(open(t, { data: { shops: { type: "Topology" } } }).settled(), /must be a Feature/);
  await assert.rejects(
    open(t, { data: {}, sources: ["towns"] }).settled(),
    /no data for the source towns, and no server/,
  );
  const unfit = open(t, { data: {}, settings: { gap: -1 } });
  for (let again = 0; again < 2; again++) await assert.rejects(unfit.settled(), /settings.gap/);
});

test("a daemon's features come with its sizes, follow their edits, and mix with the device's own", async (t) => {
  const { daemon } = await helsinki(t);
  const options = { server: daemon.url, sources: ["helsinki"] };
  const [there, here] = [open(t, options), open(t, { ...options, onDevice: true })];
  await Promise.all([there.settled(), here.settled()]);
  const shared = [...here.scene.labels.values()].filter(({ id, text }) => there.scene.labels.get(id)?.text === text);
  assert.ok(
    here.isOnDevice && !there.isOnDevice && shared.length > 0.6 * there.scene.labels.size,
    `${shared.length} are shared`,
  );
  const width = ({ box }) => (box.x1 - box.x0).toFixed(6);
  for (const label of shared.filter(({ path }) => path.length === 0))
    assert.equal(width(label), width(there.scene.labels.get(label.id)));

  const mixed = open(t, {
    ...options,
    sources: ["helsinki", "mine", "later"],
    data: { mine: point("Home", 2, { priority: 9 }) },
  });
  await mixed.settled();
  assert.deepEqual([mixed.scene.labels.has("mine/Home"), mixed.statuses.at(-1).missing], [true, ["later"]]);
  const api = connect(options);
  await api.createSession({ session: "later", settings: { space: { case: "camera", value: { zoom: 9 } } } });
  const value = { id: "tram", text: "Tram", point: TRACK[20].camera.center, priority: 9 };
  await api.apply({ session: "later", batch: { edits: [{ kind: { case: "upsert", value } }] } });
  await until(() => mixed.scene.labels.has("later/tram") && mixed.statuses.at(-1).missing.length === 0);
  await api.deleteSession({ session: "later" });
  await until(() => !mixed.scene.labels.has("later/tram") && mixed.statuses.at(-1).missing.length === 1);
});

test("a route that was fetched ahead keeps its labels without a link, and the return of that moves none", async (t) => {
  const { daemon } = await helsinki(t);
  const wire = await link(t, daemon);
  const options = { server: wire.url, sources: ["helsinki"], onDevice: true };
  const [connected, prepared, unprepared] = [
    open(t, { ...options, server: daemon.url }),
    open(t, options),
    open(t, options),
  ];
  const screens = [connected, prepared, unprepared];
  await unprepared.settled();
  assert.equal(await prepared.prefetch(ROUTE), 1);
  wire.cut();
  const counts = [0, 0, 0];
  for (const { camera } of TRACK.filter((_, number) => number % 40 === 39)) {
    for (const screen of screens) screen.setCamera(camera);
    await Promise.all(screens.map((screen) => screen.settled()));
    for (const [k, screen] of screens.entries()) counts[k] += screen.scene.labels.size;
  }
  assert.ok(counts[1] >= 0.95 * counts[0] && counts[2] < counts[1], `${counts}`);
  assert.deepEqual([prepared.statuses.at(-1).isLive, prepared.statuses.at(-1).isStale], [false, true]);

  await Promise.all([connected.close(), unprepared.close(), sleep(2500)]);
  const [before, received] = [places(prepared.scene), wire.received];
  wire.mend();
  await until(() => prepared.statuses.at(-1).isLive);
  await sleep(1500);
  assert.deepEqual(places(prepared.scene), before);
  assert.ok(wire.received - received < 20_000, `${wire.received - received} bytes were sent again`);
});

test("a token is asked for again, and one that may not read the source is refused", async (t) => {
  const place = workplace(t);
  place.write(
    "tokens",
    "admin-0123456789abcdef write\nreader-0123456789abcdef read\nother-0123456789abcdef read other\n",
  );
  const { url: server } = await place.serve("--memory", "--tokens", "tokens");
  const settings = { space: { case: "camera", value: { zoom: 9 } } };
  await connect({ server, token: "admin-0123456789abcdef" }).createSession({ session: "city", settings });
  const options = { server, sources: ["city"], onDevice: true };
  await assert.rejects(open(t, { ...options, token: "other-0123456789abcdef" }).settled(), {
    code: Code.PermissionDenied,
  });
  let token;
  const screen = open(t, { ...options, token: () => token });
  await assert.rejects(screen.settled(), { code: Code.Unauthenticated });
  token = "reader-0123456789abcdef";
  await until(() => screen.statuses.at(-1).isLive);
});

test("a screen that stands still makes no frames", async (t) => {
  const screen = open(t, { data: { city: CITY }, settings: { styles: STYLES } });
  await screen.settled();
  await sleep(2500);
  const { revision, labels } = screen.scene;
  await sleep(500);
  assert.deepEqual([screen.scene.revision, [...labels.values()].some(({ path }) => path.length > 0)], [revision, true]);
});

test("calls that have ended are gone from the daemon, and one that runs holds on to no message", async (t) => {
  setFlagsFromString("--expose-gc");
  const collectGarbage = runInNewContext("gc");
  const { daemon } = await helsinki(t);
  const options = { server: daemon.url, sources: ["helsinki"] };
  const screen = open(t, { ...options, onDevice: true });
  for (const zoom of [12, 14, 16, 18]) {
    screen.setCamera({ ...camera, zoom });
    await screen.settled();
    collectGarbage();
  }
  await until(async () => (await (await fetch(`${daemon.url}/metrics`)).text()).includes("labeld_watchers 1\n"));

  const watch = connect(options).watch(
    { session: "helsinki", viewport: { includeHidden: true } },
    { signal: t.signal },
  );
  const messages = watch[Symbol.asyncIterator]();
  const snapshot = new WeakRef((await messages.next()).value);
  await connect(options).apply({ session: "helsinki", batch: { edits: [{ kind: { case: "clear", value: {} } }] } });
  await messages.next();
  await sleep(0);
  collectGarbage();
  assert.ok(snapshot.deref() === undefined);
});
