/**
 * Puts `--preset readable` beside MapLibre's own placement, in Chromium. It writes the pairs of pictures to
 * `target/compare/`, and prints their counts as a table. LABELD and CHROMIUM name the two programs.
 */
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, readFileSync } from "node:fs";
import { createInterface } from "node:readline";
import { chromium } from "playwright-core";
import { feature } from "topojson-client";
import type { GeometryCollection, Topology } from "topojson-specification";
import type * as Page from "./compare-page.js";

const BINARY = process.env.LABELD ?? "target/release/labeld";
/** No server listens here: the browser's requests are answered from the files. */
const ORIGIN = "http://127.0.0.1:8000";
const PAGE = `${ORIGIN}/docs/tools/compare-page.js`;
const REGIONS: [string, [number, number]][] = [
  ["Europe", [7.5, 50.2]],
  ["Eastern China", [118.5, 31.8]],
  ["US east coast", [-75.3, 40.2]],
];
const ZOOMS = [3, 4.5, 5.9, 7];

/** The heaviest first, each with the font size that labeld gave it. */
function placesOf(exported: string): Page.Place[] {
  type Exported = { text: string; weight: number; y0: number | null; y1: number | null };
  const { features }: GeoJSON.FeatureCollection<GeoJSON.Point, Exported> = JSON.parse(exported);
  const places = features.map(({ id, geometry, properties: { text, weight, y0, y1 } }): Page.Place => {
    const fontSize = y0 === null || y1 === null ? 11 : (y1 - y0) / 1.2;
    return { type: "Feature", geometry, properties: { id: String(id), text, weight, font_size: fontSize } };
  });
  return places.sort((a, b) => b.properties.weight - a.properties.weight);
}

/** Rings that cross the date line would be drawn across the whole map, so they go on past it. */
function land(): GeoJSON.GeoJSON {
  const atlas: Topology<{ land: GeometryCollection }> = JSON.parse(
    readFileSync("node_modules/world-atlas/land-50m.json", "utf8"),
  );
  const { features } = feature(atlas, atlas.objects.land) as GeoJSON.FeatureCollection<GeoJSON.MultiPolygon>;
  for (const ring of features.flatMap(({ geometry }) => geometry.coordinates.flat())) {
    let last = ring[0]?.[0] ?? 0;
    for (const point of ring) {
      const lon = point[0] ?? 0;
      last = lon - 360 * Math.round((lon - last) / 360);
      point[0] = last;
    }
  }
  return { type: "FeatureCollection", features };
}

async function compare(address: string, ...flags: string[]): Promise<void> {
  const run = (...words: string[]): string =>
    execFileSync(BINARY, [...words, "--session", "towns", "--server", address], {
      encoding: "utf8",
      maxBuffer: 1 << 28,
    });
  run("load", "data/world-cities.csv.gz", "--zoom", "2..9", "--preset", "readable", ...flags);
  const given = { daemon: `http://${address}`, land: land(), all: placesOf(run("export", "--format", "geojson")) };

  const browser = await chromium.launch({
    executablePath: process.env.CHROMIUM ?? "/usr/bin/chromium",
    args: ["--use-angle=swiftshader", "--enable-unsafe-swiftshader"],
    chromiumSandbox: false,
  });
  try {
    const page = await browser.newPage({
      viewport: { width: 1408, height: 560 },
      permissions: ["local-network-access"],
    });
    await page
      .context()
      .route(`${ORIGIN}/**`, (route) => route.fulfill({ path: `.${new URL(route.request().url()).pathname}` }));
    await page.goto(`${ORIGIN}/docs/tools/compare.html`);
    await page.evaluate(async ([url, json]) => (await import(url)).open(JSON.parse(json)), [
      PAGE,
      JSON.stringify(given),
    ] as const);
    mkdirSync("target/compare", { recursive: true });
    console.log("| Region | Zoom | Names | Millions of people | Of the 20 largest | Nearest dots, pixels |");
    console.log("|---|---|---|---|---|---|");
    for (const [region, center] of REGIONS) {
      for (const zoom of ZOOMS) {
        const counts: Page.Counts[] = await page.evaluate(async ([url, camera]) => (await import(url)).look(camera), [
          PAGE,
          { center, zoom },
        ] as const);
        await page.screenshot({ path: `target/compare/${region.toLowerCase().replaceAll(" ", "-")}-${zoom}.png` });
        const both = (figure: (counts: Page.Counts) => number): string =>
          counts.map((one) => figure(one).toFixed(0)).join(" : ");
        const cells = [
          both((one) => one.names),
          both((one) => one.people / 1e6),
          both((one) => one.largest),
          both((one) => one.nearest),
        ];
        console.log(`| ${[region, zoom, ...cells].join(" | ")} |`);
      }
    }
  } finally {
    await browser.close();
  }
}

const flags = ["serve", "--memory", "--listen", "127.0.0.1:0", "--allow-origin", ORIGIN];
const daemon = spawn(BINARY, flags, { stdio: ["ignore", "pipe", "ignore"] });
try {
  const [line] = await once(createInterface(daemon.stdout), "line", { signal: AbortSignal.timeout(60_000) });
  await compare(String(line).replace("listening on ", ""), ...process.argv.slice(2));
} finally {
  daemon.kill();
}
