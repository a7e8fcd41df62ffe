import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { project, Screen } from "labeld/core";
import { example, helsinki, ORIGIN, until, workplace } from "./harness.js";

const drawn = (page) => page.evaluate(() => window.labels?.overlay.drawn ?? []);
const middle = ({ x0, y0, x1, y1 }) => [(x0 + x1) / 2, (y0 + y1) / 2];

const LIBRARIES = {
  leaflet: {
    move: () => void map.setView([60.168, 24.947], 17, { animate: false }),
    pixel: ([x, y]) => Object.values(map.latLngToContainerPoint([y, x])),
  },
  openlayers: {
    move: () => map.getView().animate({ rotation: 0.6, zoom: 16.7, duration: 0 }),
    pixel: (place) => map.getPixelFromCoordinate(ol.proj.fromLonLat(place)),
  },
  "deck.gl": { move: () => {}, pixel: (place) => map.getViewports()[0].project(place) },
};

for (const [name, { move, pixel }] of Object.entries(LIBRARIES)) {
  test(`on ${name} the labels are where the map has their points, and take clicks`, async (t) => {
    const { daemon } = await helsinki(t);
    const page = await example(t, `${name}/index.html?daemon=${daemon.url}`);
    await until(async () => (await drawn(page)).filter(({ squares }) => squares).length > 5);
    await page.evaluate(move);
    await page.evaluate(() => void labels.on("click", (event) => Object.assign(window, { clicked: event.feature })));
    await page.waitForTimeout(2500);
    const isCentral = ({ at }) => Math.abs(at.x - 600) < 400 && Math.abs(at.y - 360) < 250;
    const label = (await drawn(page)).find((one) => one.id.startsWith("helsinki/n") && isCentral(one));
    await page.mouse.click(...middle(label.box));
    const clicked = await until(() => page.evaluate(() => window.clicked));
    assert.deepEqual([clicked.key, clicked.source, typeof clicked.properties.kind], [label.id, "helsinki", "string"]);
    const [x, y] = await page.evaluate(pixel, clicked.lngLat);
    assert.ok(Math.hypot(x - label.at.x, y - label.at.y) < 1.5, `${x}, ${y} is not ${JSON.stringify(label.at)}`);
    const { left, top } = await page.evaluate(() => labels.overlay.canvas.getBoundingClientRect().toJSON());
    assert.deepEqual([left, top], [0, 0]);
  });
}

test("a page filters, translates, scales, themes, selects and draws its own icons, each with one call", async (t) => {
  const { daemon } = await helsinki(t);
  const page = await example(t, `leaflet/index.html?daemon=${daemon.url}`);
  await until(async () => (await drawn(page)).length > 50);
  await page.evaluate(async (server) => {
    const { addToLeaflet } = await import("/clients/js/dist/labeld.bundle.js");
    const cup = new OffscreenCanvas(8, 8);
    Object.assign(cup.getContext("2d"), { fillStyle: "#00ff00" }).fillRect(0, 0, 8, 8);
    labels.remove();
    window.labels = addToLeaflet(map, {
      server,
      sources: ["helsinki"],
      compact: true,
      icons: { cafe: cup },
      iconOf: ({ properties }) => properties.kind,
      colorOf: ({ properties }) => (properties.kind === "cafe" ? "#ff0000" : undefined),
    });
    labels.on("hover", (event) => Object.assign(window, { hovered: event.feature?.key }));
    labels.setFilter(["in", "kind", "cafe", "primary"]);
    labels.setLanguage(["swedish"]);
    labels.setTextScale(1.5);
  }, daemon.url);
  const has = async (text) => (await drawn(page)).find((one) => one.text === text);
  assert.match((await until(() => has("Mannerheimvägen"))).font, /16\.50px/);
  const kinds = () =>
    page.evaluate(() =>
      [...new Set(labels.overlay.features.map(({ feature }) => feature.properties.kind.kind.value))].sort(),
    );
  await until(async () => `${await kinds()}` === "cafe,primary");
  const count = (color) =>
    page.evaluate((color) => {
      const { canvas } = labels.overlay;
      return new Uint32Array(
        canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data.buffer,
      ).filter((pixel) => pixel === color).length;
    }, color);
  await until(async () => (await count(0xff00ff00)) > 100 && (await count(0xff0000ff)) > 100);
  await until(async () => (await page.locator("canvas li").allTextContents()).includes("Mannerheimvägen"));

  const cafe = (await drawn(page)).find(({ id }) => id.startsWith("helsinki/n"));
  await page.mouse.move(...middle(cafe.box));
  await until(async () => (await page.evaluate(() => window.hovered)) === cafe.id);
  await page.evaluate(() => labels.setTheme({ halo: "#000", styles: { street: "hidden" } }));
  await until(async () => `${await kinds()}` === "cafe");

  const unnamed = await page.evaluate(async () => {
    const area = { x0: 24.938, y0: 60.168, x1: 24.95, y1: 60.172 };
    for await (const { delta } of labels.screen.api.query({
      session: "helsinki",
      viewport: { area, includeHidden: true },
    })) {
      const keys = delta.hidden
        .filter(({ properties }) => properties.kind.kind.value === "cafe")
        .map(({ id }) => `helsinki/${id}`);
      return keys.find((key) => !labels.screen.scene.labels.has(key));
    }
  });
  await page.evaluate((key) => labels.select(key), unnamed);
  await until(async () => (await drawn(page)).some(({ id }) => id === unnamed));
});

test("a vehicle that reports once a second never stands, and a compact scene is the true one", async (t) => {
  const place = workplace(t);
  const daemon = await place.serve("--memory", "--allow-origin", ORIGIN);
  place.write("van.csv", "id,name,lon,lat\nvan,Van,24.94,60.17\n");
  daemon.run("load", "van.csv", "--session", "helsinki", "--zoom", "15");
  const page = await example(t, `leaflet/index.html?daemon=${daemon.url}`);
  await until(async () => (await drawn(page)).length === 1);
  const camera = { center: { x: 24.945, y: 60.17 }, zoom: 15, size: { width: 1200, height: 720 } };
  const compact = new Screen({ server: daemon.url, sources: ["helsinki"], camera, compact: true });
  t.after(() => compact.close());
  await compact.settled();
  const places = await page.evaluate(async () => {
    const places = [];
    for (let second = 1; second <= 8; second++) {
      const value = { id: "van", point: { x: 24.94 + second / 1000, y: 60.17 }, heading: second };
      void labels.screen.api.apply({ session: "helsinki", batch: { edits: [{ kind: { case: "move", value } }] } });
      for (let look = 0; look < 4; look++) {
        await new Promise((resolve) => setTimeout(resolve, 250));
        if (second > 3) places.push(labels.overlay.features[0].at.x);
      }
    }
    return places;
  });
  assert.ok(places.slice(1).filter((x, k) => x > places[k]).length >= 16, `${places}`);
  await until(() => compact.scene.labels.get("helsinki/van").feature.properties.heading?.kind.value === 8);
  const { anchor, feature } = compact.scene.labels.get("helsinki/van");
  assert.deepEqual([anchor.x.toFixed(6), feature.id, feature.text], ["24.948000", "helsinki/van", "Van"]);
});

test("with padding, roll and another field of view the daemon still projects as MapLibre does", async (t) => {
  const { daemon } = await helsinki(t);
  const page = await example(t, `maplibre/index.html?daemon=${daemon.url}`);
  const camera = await page.evaluate(async () => {
    const { map, labels } = await import("./map.js");
    map.setVerticalFieldOfView(55);
    map.jumpTo({ center: [24.945, 60.17], zoom: 16, bearing: 40, pitch: 45, roll: 25, padding: { top: 300 } });
    return labels.screen.camera;
  });
  const screen = new Screen({
    server: daemon.url,
    sources: ["helsinki"],
    camera: { ...camera, padding: camera.inset, inset: {} },
  });
  await screen.settled();
  const labels = [...screen.scene.labels.values()].filter(({ path }) => path.length === 0);
  await screen.close();
  const pixels = await page.evaluate(
    async (places) => Promise.all(places.map(async (place) => (await import("./map.js")).map.project(place))),
    labels.map(({ anchor }) => [anchor.x, anchor.y]),
  );
  assert.ok(pixels.filter(({ y }) => y < 300).length > 10);
  for (const [k, { anchor, box }] of labels.entries()) {
    const [at, own] = [pixels[k], project(camera, anchor)];
    assert.ok(Math.hypot(at.x - own.x, at.y - own.y) < 0.01, `${at.x}, ${at.y} is not ${own.x}, ${own.y}`);
    assert.ok(Math.min(at.x + box.x0, at.y - box.y1, 1200 - at.x - box.x1, 720 - at.y + box.y0) > -0.02);
  }
});

test("an archive, its style and its fonts draw from a plain file server", async (t) => {
  const place = workplace(t);
  place.write("towns.csv", "name,lon,lat,weight\nFulda,10,50,2\nNeighbour,10.01,50,1\nKassel,9.5,51.3,1\n");
  place.run("place", "towns.csv", "--zoom", "2..12", "--preset", "readable", "--out", "towns.pmtiles");
  assert.equal(JSON.parse(readFileSync(place.path("towns.style.json"))).layers.length, 9);
  const asked = [];
  const page = await example(t, "maplibre/static.html", (page) =>
    page.context().route("**/maplibre/towns.*{,/*}", (route) => {
      const name = route.request().url().split("/maplibre/")[1];
      const whole = readFileSync(place.path(name));
      const [, from = 0, to = whole.length] = /(\d+)-(\d+)/.exec(route.request().headers().range ?? "") ?? [];
      asked.push(name);
      return route.fulfill({ body: whole.subarray(Number(from), Number(to) + 1) });
    }),
  );
  const names = () =>
    page.evaluate(() => window.map?.queryRenderedFeatures().map(({ properties }) => properties.text) ?? []);
  await until(async () => (await names()).includes("Kassel") && asked.includes("towns.fonts/DejaVu-Sans.ttf"));
});
