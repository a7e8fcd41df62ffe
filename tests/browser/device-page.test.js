/** Screens on the device, in Chromium. */
import assert from "node:assert/strict";
import { test } from "node:test";
import { connect } from "labeld/core";
import { link, PHONE, TRACK } from "./drive.js";
import { browse, fileServer, helsinki, until } from "./harness.js";

const BUNDLE = "/clients/js/dist/labeld.bundle.js";
const drawn = (page) => page.evaluate(() => window.labels?.overlay.drawn ?? []);

test("the example needs only a plain file server", async (t) => {
  const [{ origin }, page] = [await fileServer(t), await browse(t)];
  await page.goto(`${origin}/examples/maplibre/no-daemon.html`);
  await page.evaluate(async () => void Object.assign(window, await import("./no-daemon.js")));
  await until(async () => (await drawn(page)).length > 60);
  const shown = await page.evaluate(() =>
    [...labels.screen.scene.labels.values()].map(({ text, path, feature, box, fontSize, font, sizeEstimated }) => {
      const canvas = new OffscreenCanvas(1, 1).getContext("2d");
      canvas.font = `${fontSize}px sans-serif`;
      const spare =
        font || path.length > 0 || text.includes("\n")
          ? 0.3
          : (box.x1 - box.x0 - canvas.measureText(text).width) / fontSize;
      return { style: feature.style, isBent: path.length > 0, spare, sizeEstimated };
    }),
  );
  assert.ok(
    shown.some(({ style, isBent }) => style === "street" && isBent) && shown.some(({ style }) => style === "park"),
  );
  assert.deepEqual(
    shown.filter(({ spare, sizeEstimated }) => sizeEstimated || Math.abs(spare - 0.3) > 0.1),
    [],
  );
  assert.ok(page.workers().some((worker) => worker.url().endsWith("/device/worker.js")));

  await page.evaluate(async () => {
    const geometry = { type: "Point", coordinates: map.getCenter().toArray() };
    labels.setFilter(["==", "kind", "meeting"]);
    await labels.setData("mine", {
      type: "Feature",
      id: 1,
      geometry,
      properties: { name: "<b>Meet</b>", kind: "meeting" },
    });
  });
  await until(async () => `${(await drawn(page)).map(({ text }) => text)}` === "<b>Meet</b>");
});

/** A phone's page with a MapLibre map, and `labels` on it. */
async function phone(t, origin, options, bundle = BUNDLE) {
  const page = await browse(t, { viewport: PHONE });
  await page.goto(`${origin}/blank`);
  await page.evaluate(
    async ([options, bundle, { center, zoom, bearing, pitch }]) => {
      const [{ Labeld }, maplibre] = [
        await import(bundle),
        await import("/node_modules/maplibre-gl/dist/maplibre-gl.mjs"),
      ];
      const container = document.body.appendChild(document.createElement("div"));
      container.style = "position: fixed; inset: 0";
      const style = { version: 8, sources: {}, layers: [] };
      window.map = new maplibre.Map({ container, style, center: [center.x, center.y], zoom, bearing, pitch });
      window.statuses = [];
      const onStatus = ({ isLive, isStale, error }) => void statuses.push({ isLive, isStale, message: error?.message });
      window.labels = new Labeld({ ...options, onStatus });
      map.addControl(labels);
    },
    [options, bundle, TRACK[0].camera],
  );
  return page;
}

const status = (page) => page.evaluate(() => statuses.at(-1) ?? {});

test("labels go on while the link is cut and the daemon restarts in mid-drive, and then catch up with no jump", async (t) => {
  const { origin } = await fileServer(t);
  const flags = ["--allow-origin", origin];
  const { place, daemon } = await helsinki(t, flags);
  const wire = await link(t, daemon);
  const page = await phone(t, origin, { server: wire.url, sources: ["helsinki"], onDevice: true });
  await until(async () => (await status(page)).isLive);
  assert.equal(
    await page.evaluate(
      (route) => labels.prefetch(route),
      TRACK.map(({ camera }) => camera.center),
    ),
    1,
  );

  const seen = new Set();
  const drive = async (from, to) => {
    for (let number = from; number < to; number += 3) {
      const { center, bearing } = TRACK[number].camera;
      await page.evaluate((camera) => void map.jumpTo(camera), { center: [center.x, center.y], bearing });
      await page.waitForTimeout(60);
      const ids = await page.evaluate(() => [...labels.screen.scene.labels.keys()]);
      assert.ok(ids.length >= 5, `${ids.length} labels at ${number}`);
      for (const id of ids) seen.add(id);
    }
  };
  await drive(0, 90);
  const seenBefore = seen.size;
  wire.cut();
  await drive(90, 240);
  await daemon.kill();
  const restarted = await place.serve(...flags);
  wire.port = Number(restarted.address.split(":")[1]);
  await drive(240, 390);
  await until(async () => (await status(page)).isStale);
  assert.ok(seen.size > seenBefore + 50, `${seenBefore} labels before the cut, and ${seen.size} in all`);

  await page.waitForTimeout(2500);
  const boxes = () =>
    page.evaluate(() => [...labels.screen.scene.labels.values()].map(({ id, anchor, box }) => ({ id, anchor, box })));
  const before = await boxes();
  const gone = before.find(({ id }) => /^helsinki\/n\d+$/.test(id)).id;
  const edits = [{ kind: { case: "delete", value: gone.slice("helsinki/".length) } }];
  await connect({ server: restarted.url }).apply({ session: "helsinki", batch: { edits } });
  assert.deepEqual(await boxes(), before);
  wire.mend();
  await until(async () => (await status(page)).isLive && (await boxes()).every(({ id }) => id !== gone));
  await page.waitForTimeout(1500);
  const after = new Map((await boxes()).map((label) => [label.id, label]));
  const others = before.filter(({ id }) => id !== gone);
  assert.deepEqual(
    others.map(({ id }) => after.get(id)),
    others,
  );
});

test("only a page that asks loads the engine, and one that cannot gets the daemon's screen or a clear error", async (t) => {
  const { origin, requested } = await fileServer(t, (path) => !path.endsWith(".wasm"));
  const { daemon } = await helsinki(t, ["--memory", "--allow-origin", origin]);
  const options = { server: daemon.url, sources: ["helsinki"] };
  const plain = await phone(t, origin, options);
  await until(async () => (await drawn(plain)).length > 5);
  assert.deepEqual(
    requested.filter((path) => path.includes("/device/")),
    [],
  );

  const page = await phone(t, origin, { ...options, onDevice: true });
  await until(async () => (await drawn(page)).length > 5);
  assert.deepEqual(await page.evaluate(async () => [labels.screen.isOnDevice, await labels.prefetch([])]), [false, 0]);

  const alone = await phone(t, origin, { data: { city: "/data/helsinki.geojson.gz" } });
  assert.match(
    await until(async () => (await status(alone)).message),
    /engine for this device cannot be loaded: .*labeld_bg.wasm is answered with 404/,
  );
});

test("Leaflet takes data by its URL and a font of the page's, with the package on another origin", async (t) => {
  const [{ origin }, cdn, page] = [await fileServer(t), await fileServer(t), await browse(t)];
  const { daemon } = await helsinki(t, ["--memory", "--allow-origin", origin]);
  const { faces } = await (await fetch(`${daemon.url}/fonts`)).json();
  await page.goto(`${origin}/blank`);
  await page.addScriptTag({ url: "/node_modules/leaflet/dist/leaflet.js" });
  await page.evaluate(
    async ([bundle, font]) => {
      const container = document.body.appendChild(document.createElement("div"));
      container.style = "position: fixed; inset: 0";
      const map = L.map(container).setView([60.17, 24.945], 16);
      window.labels = (await import(bundle)).addToLeaflet(map, {
        data: { city: "data/helsinki.geojson.gz" },
        fonts: { Wide: font },
      });
    },
    [cdn.origin + BUNDLE, `${daemon.url}/${faces.find(({ name }) => name === "DejaVu Sans Bold").path}`],
  );
  await until(async () => (await drawn(page)).filter(({ font }) => font.includes("labeld-Wide")).length > 30);
  const spares = await page.evaluate(() => {
    const canvas = Object.assign(new OffscreenCanvas(1, 1).getContext("2d"), { font: "100px labeld-Wide" });
    const level = [...labels.screen.scene.labels.values()].filter(
      ({ path, text }) => path.length === 0 && !text.includes("\n"),
    );
    return level.map(({ box, fontSize, text }) =>
      ((box.x1 - box.x0) / fontSize - canvas.measureText(text).width / 100).toFixed(2),
    );
  });
  assert.deepEqual([...new Set(spares)], ["0.30"]);
});
