/**
 * A navigation back end: a tilted phone screen drives from Essen to Dortmund on the shared session `towns`.
 * The route and the next turn are the screen's own.
 *
 *     npx tsx examples/node/navigate.ts [HOST:PORT]
 */
import { type Camera, map, type Point, project, Screen } from "labeld/core";

const FRAMES_PER_LEG = 40;
const legs = [
  { from: { x: 7.012, y: 51.452 }, to: { x: 7.13, y: 51.471 }, turn: "Keep right for Bochum" },
  { from: { x: 7.13, y: 51.471 }, to: { x: 7.25, y: 51.497 }, turn: "Stay on the A 40" },
  { from: { x: 7.25, y: 51.497 }, to: { x: 7.465, y: 51.499 }, turn: "You have arrived" },
];

/** The car is low on the screen, above a bar of 120 pixels, and heads up. */
function camera(from: Point, to: Point, share: number): Camera {
  const bearing = (Math.atan2((to.x - from.x) * Math.cos((from.y * Math.PI) / 180), to.y - from.y) * 180) / Math.PI;
  const center = { x: from.x + (to.x - from.x) * share, y: from.y + (to.y - from.y) * share };
  return { center, zoom: 9.5, bearing, pitch: 55, size: { width: 390, height: 844 }, inset: { top: 80, bottom: 120 } };
}

const route = legs.flatMap(({ from, to }, leg) => (leg === 0 ? [from, to] : [to]));
const screen = new Screen({
  server: `http://${process.argv[2] ?? "127.0.0.1:50051"}`,
  sources: ["towns"],
  camera: camera({ x: 7.012, y: 51.452 }, { x: 7.13, y: 51.471 }, 0),
  settings: {
    maxLabels: 25,
    styles: {
      turn: {
        font: "DejaVu Sans Bold",
        priority: 1,
        mustShow: true,
        marker: { shape: map.Marker_Shape.PIN, size: 12, height: 18, offset: { y: 9 } },
        ignores: { obstacles: ["route"] },
      },
    },
  },
});

try {
  for (const { from, to, turn } of legs) {
    screen.set({
      features: [{ id: "turn", point: to, text: turn, style: "turn" }],
      obstacles: [{ id: "route", shape: { case: "line", value: { points: route, width: 8 } } }],
    });
    let changes = 0;
    for (let frame = 1; frame <= FRAMES_PER_LEG; frame++) {
      const before = new Map(screen.scene.labels);
      screen.setCamera(camera(from, to, frame / FRAMES_PER_LEG));
      await screen.settled();
      changes += [...screen.scene.labels].filter(([id, label]) => before.get(id) !== label).length;
      await new Promise((resolve) => setTimeout(resolve, 50));
    }
    const labels = [...screen.scene.labels.values()];
    console.log(`${turn}: ${labels.length} labels, and ${changes} sent in ${FRAMES_PER_LEG} frames`);
    // The phone draws each label at its anchor's pixel plus its box, which has y upward.
    for (const { text, anchor, box } of labels.slice(0, 3)) {
      const at = anchor && project(camera(from, to, 1), anchor);
      if (at && box) console.log(`  ${text} at ${Math.round(at.x + box.x0)}, ${Math.round(at.y - box.y1)}`);
    }
  }
} finally {
  await screen.close();
}
