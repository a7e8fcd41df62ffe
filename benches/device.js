/**
 * Measures the figures in `docs/device.md`: `LABELD=target/release/labeld node benches/device.js [SECTION...]`.
 * Processor time is read from Linux's `/proc`.
 */
import { readdirSync, readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { gzipSync } from "node:zlib";
import { connect, Screen } from "labeld/core";
import { bothEngines, link, sizedFeatures, TRACK } from "../tests/browser/drive.js";
import { helsinki } from "../tests/browser/harness.js";

const endings = [];
const t = { after: (end) => endings.push(end) };
const { place, daemon } = await helsinki(t);
const open = (options) =>
  new Screen({ server: daemon.url, sources: ["helsinki"], camera: TRACK[0].camera, ...options });

/** Calls `step` with the cameras of a part of the track, at their times, and with so many in each second. */
async function drive(from, seconds, rate, step) {
  const began = performance.now();
  for (let frame = 0; frame < seconds * rate; frame++) {
    const row = 5 * (from + frame / rate);
    const [a, b] = [Math.floor(row), Math.floor(row) + 1].map((number) => TRACK[number].camera);
    const between = (first, second) => first + (second - first) * (row % 1);
    const turn = ((b.bearing - a.bearing + 540) % 360) - 180;
    const center = { x: between(a.center.x, b.center.x), y: between(a.center.y, b.center.y) };
    await step({ ...a, center, bearing: a.bearing + between(0, turn) }, frame);
    await sleep(began + ((frame + 1) * 1000) / rate - performance.now());
  }
}

function size() {
  const module = readFileSync("clients/js/dist/device/generated/labeld_bg.wasm");
  console.log(
    `the module: ${Math.round(module.length / 1e3)} kB, gzipped ${Math.round(gzipSync(module, { level: 9 }).length / 1e3)} kB`,
  );
}

/** Both engines take each frame in turn. The first round also has V8 compile the module. */
async function frames() {
  for (const round of [1, 2, 3]) {
    const { step, close } = await bothEngines(daemon, sizedFeatures(), {});
    const sums = { native: 0, here: 0 };
    for (const { camera, time } of TRACK) {
      const { native, here } = await step([{ kind: { case: "setScreen", value: camera } }], time);
      Object.assign(sums, { native: sums.native + native, here: sums.here + here });
    }
    close();
    const [native, here] = [sums.native, sums.here].map((sum) => (sum / TRACK.length).toFixed(2));
    console.log(
      `round ${round}: a frame takes ${native} ms natively and ${here} ms in Node, ${(here / native).toFixed(2)} times`,
    );
  }
}

/** In milliseconds. A thread that ends takes its time with it, so each is remembered. */
const threads = new Map();
function processorTime() {
  for (const thread of readdirSync(`/proc/${daemon.pid}/task`)) {
    try {
      threads.set(
        thread,
        Number(readFileSync(`/proc/${daemon.pid}/task/${thread}/schedstat`, "utf8").split(" ")[0]) / 1e6,
      );
    } catch {
      // It has just ended.
    }
  }
  return [...threads.values()].reduce((sum, time) => sum + time, 0);
}

/** A minute of the drive in real time, less what the daemon takes for that minute without any phone. */
async function processor() {
  const api = connect({ server: daemon.url });
  const car = ({ center }) => ({ kind: { case: "upsert", value: { id: "car", point: center, style: "car" } } });
  for (const [rate, hasCar] of [
    [30, false],
    [5, false],
    [30, true],
  ]) {
    const minute = async (options) => {
      const [wire, before] = [await link(t, daemon), processorTime()];
      const screen = options && open({ server: wire.url, ...options });
      await drive(0, 60, rate, async (camera, frame) => {
        screen?.setCamera(camera);
        if (frame % rate > 0) return;
        processorTime();
        if (hasCar) await api.apply({ session: "helsinki", batch: { edits: [car(camera)] } });
      });
      await screen?.close();
      return [processorTime() - before, wire.received];
    };
    const [[idle], [there, sent], [here, supplied]] = [
      await minute(),
      await minute({ compact: true }),
      await minute({ onDevice: true }),
    ];
    console.log(
      `${rate} cameras a second${hasCar ? ", and a car that moves in the source each second" : ""}: ` +
        `${Math.round(there - idle)} ms and ${Math.round(sent / 1e3)} kB for a screen in the daemon, ${Math.round(here - idle)} ms and ` +
        `${Math.round(supplied / 1e3)} kB for one on the device, ${((here - idle) / (there - idle)).toFixed(3)} times`,
    );
  }
}

/** Makes a source of places that lie evenly around a point, within so many degrees. */
function scatter(session, count, { x, y }, [width, height]) {
  const spread = (number, step) => ((number * step) % 1) - 0.5;
  const row = (_, k) =>
    `Place ${k},${x + width * spread(k, 0.754877666)},${y + height * spread(k, 0.569840291)},${1e6 / (k + 1)}`;
  place.write("places.csv", `name,lon,lat,weight\n${Array.from({ length: count }, row).join("\n")}\n`);
  daemon.run("load", "places.csv", "--session", session, "--zoom", "3", "--source-only");
}

/** Ninety seconds in real time, beside a screen in the daemon that keeps its link. */
async function withoutLink(source, route, cameraAt) {
  const [wire, start] = [await link(t, daemon), { sources: [source], camera: cameraAt(TRACK[50].camera, 0) }];
  const onDevice = { ...start, server: wire.url, onDevice: true };
  const screens = { connected: open(start), "fetched ahead": open(onDevice), "not fetched": open(onDevice) };
  await Promise.all(Object.values(screens).map((screen) => screen.settled()));
  await screens["fetched ahead"].prefetch(route);
  wire.cut();
  const counts = Object.fromEntries(Object.keys(screens).map((name) => [name, 0]));
  await drive(10, 90, 10, (camera, frame) => {
    for (const [name, screen] of Object.entries(screens)) {
      counts[name] += screen.scene.labels.size;
      screen.setCamera(cameraAt(camera, frame / 10));
    }
  });
  for (const [name, count] of Object.entries(counts))
    console.log(
      `${source}, ${name}: ${(count / 900).toFixed(1)} labels, ${((100 * count) / counts.connected).toFixed(1)}%`,
    );
  console.log(`${source}: the route takes ${(screens["fetched ahead"].cacheBytes / 1e6).toFixed(1)} MB`);
  await Promise.all(Object.values(screens).map((screen) => screen.close()));
}

/** Helsinki is so small that the first tiles have most of it. So there is a larger city too, crossed at 108 km/h. */
async function tunnel() {
  const { center } = TRACK[0].camera;
  const north = (seconds) => ({ x: center.x, y: center.y + (30 * seconds) / 111_320 });
  await withoutLink(
    "helsinki",
    TRACK.map(({ camera }) => camera.center),
    (camera) => camera,
  );
  scatter("city", 100_000, center, [0.2, 0.1]);
  await withoutLink("city", [north(0), north(90)], (camera, seconds) => ({
    ...camera,
    center: north(seconds),
    bearing: 0,
  }));
}

/** The whole world on a laptop, with places all over it. */
async function world() {
  for (const count of [100_000, 1_000_000]) {
    scatter(`world-${count}`, count, { x: 0, y: 0 }, [360, 160]);
    const [wire, camera] = [
      await link(t, daemon),
      { center: { x: 10, y: 30 }, zoom: 3, size: { width: 1280, height: 720 } },
    ];
    const screen = open({ server: wire.url, sources: [`world-${count}`], camera, onDevice: true });
    await screen.settled();
    const [sent, held] = [wire.received, screen.cacheBytes].map((bytes) => (bytes / 1e6).toFixed(2));
    console.log(`${count} places at zoom 3: ${sent} MB sent, ${held} MB of tiles, ${screen.scene.labels.size} labels`);
    await screen.close();
  }
}

const sections = { size, frames, processor, tunnel, world };
try {
  for (const name of process.argv.length > 2 ? process.argv.slice(2) : Object.keys(sections)) {
    if (!Object.hasOwn(sections, name)) throw new Error(`the sections are ${Object.keys(sections).join(", ")}`);
    console.log(`## ${name}`);
    await sections[name]();
  }
} finally {
  for (const end of endings) end();
}
