import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { gunzipSync } from "node:zlib";
import { example, helsinki, until } from "./harness.js";

const { features } = JSON.parse(gunzipSync(readFileSync("data/helsinki.geojson.gz")));

/** Joins the pieces of each street, as tile makers do. */
function streets() {
  const lines = [];
  for (const { properties, geometry } of features.filter(({ properties }) => properties.style === "street")) {
    let points = geometry.coordinates;
    for (const isAfter of [true, false]) {
      const meets = (line) =>
        `${isAfter ? line.points.at(-1) : line.points[0]}` === `${isAfter ? points[0] : points.at(-1)}`;
      const k = lines.findIndex((line) => line.text === properties.text && meets(line));
      const [other] = k < 0 ? [] : lines.splice(k, 1);
      if (other) points = isAfter ? [...other.points, ...points.slice(1)] : [...points, ...other.points.slice(1)];
    }
    lines.push({ text: properties.text, points });
  }
  return lines.map(({ text, points }, id) => ({
    type: "Feature",
    id,
    properties: { text },
    geometry: { type: "LineString", coordinates: points },
  }));
}

const layout = { "text-field": ["get", "text"], "text-size": 12, "text-font": ["DejaVu Sans"] };
const data = { type: "FeatureCollection", features: streets() };
const styleWith = (placement) => ({
  version: 8,
  sources: { streets: { type: "geojson", data } },
  layers: [{ id: "streets", type: "symbol", source: "streets", layout: { ...layout, "symbol-placement": placement } }],
});

const VERSIONS = {
  5: async () => {
    const script = Object.assign(document.createElement("script"), {
      src: "/node_modules/maplibre-gl-5/dist/maplibre-gl.js",
    });
    await new Promise((onload) => document.head.append(Object.assign(script, { onload })));
  },
  6: async () => {
    window.maplibregl = await import("/node_modules/maplibre-gl/dist/maplibre-gl.mjs");
  },
};

for (const [version, onDevice] of [
  [5, false],
  [6, false],
  [6, true],
]) {
  test(`on MapLibre ${version}${onDevice ? ", with the screen on the device," : ""} no label covers a street's name, and the map comes to rest`, async (t) => {
    const { daemon } = await helsinki(t);
    const body = '<body style="margin:0"><div id="map" style="width:1200px;height:720px;position:relative"></div>';
    const page = await example(t, "blank.html", (page) =>
      page.route("**/blank.html", (route) => route.fulfill({ contentType: "text/html", body })),
    );
    await page.evaluate(VERSIONS[version]);
    const add = (basemap) =>
      page.evaluate(
        async ({ server, basemap, onDevice }) => {
          const { Labeld } = await import("/clients/js/dist/labeld.bundle.js");
          if (window.labels) map.removeControl(labels);
          window.lastChange = Number.POSITIVE_INFINITY;
          const onChange = () => Object.assign(window, { lastChange: performance.now() });
          window.labels = new Labeld({ server, sources: ["helsinki"], basemap, onDevice, onChange });
          labels.setFilter(["in", "style", "place", "sight"]);
          map.addControl(labels);
        },
        { server: daemon.url, basemap, onDevice },
      );
    const look = async () => {
      await page.waitForTimeout(1000);
      await until(() => page.evaluate(() => map.loaded() && !map.isMoving() && performance.now() - lastChange > 3000));
      return page.evaluate(() => {
        const under = ({ box: { x0, y0, x1, y1 } }) =>
          map.queryRenderedFeatures(
            [
              [x0 + 1, y0 + 1],
              [x1 - 1, y1 - 1],
            ],
            { layers: ["streets"] },
          );
        const { drawn } = labels.overlay;
        return {
          labels: drawn.length,
          covering: drawn.filter((name) => under(name).length > 0).map(({ text }) => text),
          streets: map.queryRenderedFeatures({ layers: ["streets"] }).length,
        };
      });
    };
    await page.evaluate((style) => {
      window.map = new maplibregl.Map({
        container: "map",
        style,
        center: [24.945, 60.169],
        zoom: 15.5,
        attributionControl: false,
      });
    }, styleWith("line"));

    await add(false);
    const careless = await look();
    await add(undefined);
    const careful = await look();
    t.diagnostic(JSON.stringify({ careless: { ...careless, covering: careless.covering.length }, careful }));
    assert.equal(await page.evaluate(() => labels.screen.isOnDevice), onDevice);
    assert.ok(careless.covering.length > 5 && careful.labels > 0.85 * careless.labels);
    assert.deepEqual([careful.covering, careful.streets], [[], careless.streets]);
    const countFrames = () =>
      new Promise((resolve) => {
        let frames = 0;
        labels.overlay.onDraw = () => frames++;
        setTimeout(() => resolve(frames), 1000);
      });
    assert.equal(await page.evaluate(countFrames), 0);

    await page.evaluate(() => void map.easeTo({ bearing: 50, pitch: 40, zoom: 16, duration: 800 }));
    assert.deepEqual((await look()).covering, []);
    await page.evaluate((style) => void map.setStyle(style, { diff: false }), styleWith("point"));
    const restyled = await look();
    assert.deepEqual(restyled.covering, []);

    await add({ givesWayTo: ["place"] });
    const yielding = await look();
    assert.ok(
      yielding.streets < restyled.streets && yielding.labels > restyled.labels,
      JSON.stringify([yielding, restyled]),
    );
    assert.deepEqual(yielding.covering, []);
  });
}
