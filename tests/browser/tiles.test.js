import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import { test } from "node:test";
import { VectorTile } from "@mapbox/vector-tile";
import { PbfReader } from "pbf";
import { PMTiles } from "pmtiles";
import { example, ORIGIN, until, workplace } from "./harness.js";

const CITIES = resolve("data/world-cities.csv.gz");

function decode(bytes, z, x, y) {
  const layer = new VectorTile(new PbfReader(new Uint8Array(bytes))).layers.labels;
  return Array.from({ length: layer?.length ?? 0 }, (_, k) => layer.feature(k).toGeoJSON(x, y, z));
}

test("an independent decoder finds every label, alike in neighbouring tiles and in the archive", async (t) => {
  const place = workplace(t);
  const daemon = await place.serve("--memory");
  const flags = [CITIES, "--zoom", "2..3", "--effort", "fast", "--gap", "3"];
  daemon.run("load", ...flags, "--session", "world");
  place.run("place", ...flags, "--out", "world.pmtiles");
  const file = readFileSync(place.path("world.pmtiles"));
  const getBytes = async (offset, length) => ({ data: new Uint8Array(file.subarray(offset, offset + length)).buffer });
  const archive = new PMTiles({ getKey: () => "world", getBytes });
  const template = (await (await fetch(`${daemon.url}/tiles/world.json`)).json()).tiles[0];

  const found = new Map();
  let repeats = 0;
  for (let k = 0; k < 64; k++) {
    const [z, x, y] = [3, k % 8, k >> 3];
    const features = decode(
      await (await fetch(template.replace("{z}/{x}/{y}", `${z}/${x}/${y}`))).arrayBuffer(),
      z,
      x,
      y,
    );
    assert.deepEqual(decode((await archive.getZxy(z, x, y))?.data ?? [], z, x, y), features);
    for (const feature of features) {
      const earlier = found.get(feature.properties.id);
      if (earlier) assert.deepEqual(feature.properties, earlier.properties, `repeat ${++repeats}`);
      found.set(feature.properties.id, feature);
    }
  }
  const exported = JSON.parse(daemon.run("export", "--session", "world", "--format", "geojson")).features;
  const shown = exported.filter(({ properties }) => typeof properties.x0 === "number");
  assert.ok(repeats > 50 && shown.length > 1000);
  assert.equal(found.size, shown.length);
  for (const { id, geometry, properties } of shown) {
    const tiled = found.get(String(id));
    for (const name of ["x0", "y1", "min_zoom", "text", "country"])
      assert.equal(tiled.properties[name], properties[name] ?? undefined);
    assert.ok(Math.abs(tiled.geometry.coordinates[1] - geometry.coordinates[1]) < 0.01);
  }
});

test("MapLibre draws the names where labeld put them", async (t) => {
  const place = workplace(t);
  const rows = Array.from(
    { length: 60 },
    (_, k) => `${k},${k % 2 ? "Mühlheim" : "WAY AVATAR"} ${k},${10 + Math.sin(k * 7) * 2.5},${50 + Math.cos(k * 11)}`,
  );
  place.write("towns.csv", `id,name,lon,lat\n${rows.join("\n")}`);
  const daemon = await place.serve("--memory", "--allow-origin", ORIGIN);
  daemon.run(
    "load",
    "towns.csv",
    "--session",
    "towns",
    "--zoom",
    "6..6",
    "--gap",
    "3",
    "--font-size",
    "14",
    "--no-kerning",
  );
  const page = await example(t, `maplibre/tiles.html?daemon=${daemon.url}#6/50/10`);
  const labels = JSON.parse(daemon.run("export", "--session", "towns", "--format", "geojson")).features.filter(
    ({ properties }) => typeof properties.x0 === "number",
  );
  await until(() =>
    page.evaluate(async () =>
      (await import("./tiles.js")).map.queryRenderedFeatures({}).some(({ layer }) => layer.type === "symbol"),
    ),
  );
  await page.waitForTimeout(1000);

  const count = async ({ labels, picture }) => {
    const { map } = await import("./tiles.js");
    const image = await createImageBitmap(new Blob([Uint8Array.from(atob(picture), (c) => c.charCodeAt(0))]));
    const pen = new OffscreenCanvas(image.width, image.height).getContext("2d");
    pen.drawImage(image, 0, 0);
    const ink = (...area) => pen.getImageData(...area).data.filter((value, k) => k % 4 === 2 && value < 110).length;
    const boxes = labels.map(({ geometry, properties: { x0, y0, x1, y1 } }) => {
      const { x, y } = map.project(geometry.coordinates);
      return [x + x0 - 1, y - y1 - 1, x1 - x0 + 3, y1 - y0 + 3];
    });
    const inside = boxes.map((box) => ink(...box));
    pen.fillStyle = "white";
    for (const box of boxes) pen.fillRect(...box);
    return { inside, outside: ink(0, 0, image.width, image.height - 40) };
  };
  const { inside, outside } = await page.evaluate(count, {
    labels,
    picture: (await page.screenshot()).toString("base64"),
  });
  assert.ok(inside.length > 30 && inside.every((pixels) => pixels > 80), `${inside}`);
  assert.equal(outside, 0);
});
