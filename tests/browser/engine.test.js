/** The engine in WebAssembly against the daemon's. */
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { connect, filter, map } from "labeld/core";
import { bothEngines, STYLES, sizedFeatures, TRACK } from "./drive.js";
import { workplace } from "./harness.js";

const moveTo = (camera) => ({ kind: { case: "setScreen", value: camera } });

function assertSame([native, here], frame) {
  assert.deepEqual([here.labels, here.hidden], [native.labels, native.hidden], `frame ${frame}`);
}

test("a whole drive has the same labels natively and in WebAssembly, to the last bit", async (t) => {
  const daemon = await workplace(t).serve("--memory");
  const { scenes, step } = await bothEngines(daemon, sizedFeatures(), {});
  const seen = new Set();
  for (const [frame, { camera, time }] of TRACK.entries()) {
    await step([moveTo(camera)], time);
    assertSame(scenes, frame);
    for (const { id, path } of scenes[1].labels.values()) seen.add(path.length > 0 ? `line ${id}` : id);
  }
  assert.ok(seen.size > 200 && [...seen].filter((id) => id.startsWith("line ")).length > 20, `${seen.size} labels`);
});

/** The widths in ems that the daemon's font gives to some lines. */
async function widths(daemon, lines) {
  const [api, margins] = [connect({ server: daemon.url }), 0.3];
  await api.createSession({ session: "ruler", settings: { fontSize: 1 } });
  const edits = lines.map((text, k) => ({
    kind: { case: "upsert", value: { id: text, text, point: { x: 0, y: 9 * k } } },
  }));
  const { labels } = (await api.apply({ session: "ruler", batch: { edits } })).answer.delta;
  // DejaVu Sans has 2048 units to the em.
  return new Map(labels.map(({ id, box }) => [id, Math.round((box.x1 - box.x0 - margins) * 2048) / 2048]));
}

test("so has a zooming wall of moving vehicles, with piles, leader lines, obstacles, a filter and a cap", async (t) => {
  const daemon = await workplace(t).serve("--memory");
  const ruler = await widths(
    daemon,
    Array.from({ length: 300 }, (_, count) => `${count} cabs`),
  );
  const settings = {
    leader: 40,
    nearness: 2,
    maxLabels: 120,
    positions: { kind: { case: "model", value: map.Model.MODEL_4S } },
    piles: { noun: "cabs" },
    views: { filter: filter(["!=", "kind", "residential"]), textScale: 1.1 },
    styles: { ...STYLES, cab: { priority: 1, marker: { size: 9 } } },
  };
  const cab = (number, frame) => {
    const point = TRACK[(number * 37 + frame * (1 + (number % 3))) % TRACK.length].camera.center;
    return { id: `cab-${number}`, point, style: "cab", size: { width: 30, height: 12 }, mustShow: number === 0 };
  };
  const { scenes, step, edit } = await bothEngines(daemon, sizedFeatures(), settings, (line) => ruler.get(line));
  const route = TRACK.filter((_, k) => k % 20 === 0).map(({ camera }) => camera.center);
  await edit([
    {
      kind: {
        case: "upsertObstacle",
        value: { id: "route", shape: { case: "line", value: { points: route, width: 6 } } },
      },
    },
  ]);
  const seen = new Set();
  for (let frame = 0; frame < 150; frame++) {
    if (frame % 5 === 0)
      await edit(Array.from({ length: 80 }, (_, k) => ({ kind: { case: "upsert", value: cab(k, frame) } })));
    // It stands still for a part of the time.
    const progress = Math.min(frame % 50, 35) + 35 * Math.floor(frame / 50);
    const { camera } = TRACK[3 * progress];
    await step(
      [moveTo({ ...camera, zoom: 13.5 + progress / 30, pitch: progress / 2, size: { width: 1100, height: 700 } })],
      150 * frame,
    );
    assertSame(scenes, frame);
    for (const { leader, feature } of scenes[1].labels.values())
      seen.add(leader ? "leader" : feature.count ? "pile" : "plain");
  }
  assert.deepEqual([...seen].sort(), ["leader", "pile", "plain"]);
});

test("the module has no font, no threads and no classic solver", () => {
  const module = readFileSync("clients/js/dist/device/generated/labeld_bg.wasm").toString("latin1");
  // It names the files in which it could panic.
  assert.ok(module.includes("src/solve/anneal"));
  const unwanted = /DejaVu|rayon|src\/solve\/(exact|force|stabbing|min_conflict)|src\/text\/face/g;
  assert.deepEqual(module.match(unwanted), null);
});
