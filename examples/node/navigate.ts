/**
 * Turn-by-turn guidance through Helsinki, on the shared session `helsinki`. The driver misses a turn, and is rerouted.
 *
 *     npx tsx examples/node/navigate.ts [HOST:PORT]
 */
import { readFileSync } from "node:fs";
import { type Camera, type Contents, map, type Point, Screen } from "labeld/core";

/** What a router gives: the car's place and bearing every eight metres, and the turns. */
type Route = {
  steps: [longitude: number, latitude: number, bearing: number][];
  turns: { step: number; text: string }[];
};

/** The two routes are the same up to the step `fork`. */
const { planned, other, fork }: { planned: Route; other: Route; fork: number } = JSON.parse(
  readFileSync(new URL("../../data/helsinki-routes.json", import.meta.url), "utf8"),
);
const STEPS_A_MINUTE = 45;
const FRAME_TIME = 40;

function place({ steps }: Route, step: number): Point {
  const [x = 0, y = 0] = steps[step] ?? [];
  return { x, y };
}

/** The padding puts the car low. The inset keeps labels out of the bars at the top and the bottom. */
function camera(route: Route, step: number): Camera {
  return {
    center: place(route, step),
    bearing: route.steps[step]?.[2],
    zoom: 16.3,
    pitch: 55,
    size: { width: 390, height: 844 },
    padding: { top: 440 },
    inset: { top: 80, bottom: 100 },
  };
}

/** Each route is an obstacle, and has its time at the first place with room, ahead of the car and past the fork. */
function contents(routes: Route[], step: number, turn: Route["turns"][number]): Contents {
  const times = routes.map((route, k) => {
    const ahead = [8, 14, 20, 28, 36]
      .map((lead) => Math.max(step, fork) + lead)
      .filter((at) => at < route.steps.length);
    const [point = place(route, turn.step), ...moreAnchors] = ahead.map((at) => place(route, at));
    const text = `${Math.ceil((route.steps.length - step) / STEPS_A_MINUTE)} min`;
    return { id: `time-${k}`, point, moreAnchors, rankedAnchors: true, text, style: "time" };
  });
  const line = (route: Route): Point[] => route.steps.map((_, at) => place(route, at));
  return {
    features: [{ id: "turn", point: place(routes[0] ?? planned, turn.step), text: turn.text, style: "turn" }, ...times],
    obstacles: routes.map((route, k) => ({
      id: `route-${k}`,
      shape: { case: "line", value: { points: line(route), width: 10 } },
    })),
  };
}

const pin = { shape: map.Marker_Shape.PIN, size: 12, height: 18, offset: { y: 9 } };
const screen = new Screen({
  server: `http://${process.argv[2] ?? "127.0.0.1:50051"}`,
  sources: ["helsinki"],
  camera: camera(planned, 0),
  compact: true,
  settings: {
    maxLabels: 30,
    nearness: 2,
    clearSymbols: true,
    views: { helsinki: { textScale: 1.2, styles: { place: { hidden: true } } } },
    styles: {
      turn: { callout: true, priority: 2, font: "DejaVu Sans Bold", marker: pin, appearance: { boxColor: "#fff" } },
      time: {
        priority: 1,
        marker: { size: 0, withLabel: true },
        gap: 9,
        leader: 40,
        color: "#fff",
        appearance: { boxColor: "#14508c" },
      },
    },
  },
});

const seen = { streets: new Set<string>(), shields: new Set<string>(), times: new Set<string>() };
let [instruction, framesAtEdge] = ["", 0];
try {
  // The driver keeps to the other route. After the fork that becomes the only one.
  for (let step = 0; step < other.steps.length; step++) {
    const isRerouted = step > fork;
    const routes = isRerouted ? [other] : [planned, other];
    const turn = (isRerouted ? other : planned).turns.find((next) => next.step >= step);
    if (!turn) break;
    if (step === fork + 1) console.log("Rerouting");
    if (turn.text !== instruction) console.log(turn.text);
    if (turn.text !== instruction || step % 8 === 0) screen.set(contents(routes, step, turn));
    instruction = turn.text;
    screen.setCamera(camera(other, step));
    await screen.settled();

    // A phone would draw the labels now.
    const { labels } = screen.scene;
    if (!labels.has("turn")) throw new Error(`frame ${step} has no callout`);
    if (labels.get("turn")?.callout) framesAtEdge += 1;
    for (const { id, text, path, feature } of labels.values()) {
      if (path.length > 0) seen.streets.add(text);
      if (feature?.style === "shield") seen.shields.add(text);
      if (feature?.style === "time") seen.times.add(id);
    }
    await new Promise((resolve) => setTimeout(resolve, FRAME_TIME));
  }
} finally {
  await screen.close();
}
console.log(`The turn was in all ${other.steps.length} frames, and in ${framesAtEdge} of them at the edge.`);
console.log(
  `Named: ${seen.streets.size} streets, the shields ${[...seen.shields].join(" and ")}, and the times of ${seen.times.size} routes.`,
);
