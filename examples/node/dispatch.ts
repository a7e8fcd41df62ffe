/**
 * A dispatcher's wall on the shared sessions `vessels` and `ports`: piles, a filter, a followed vessel and a dark theme.
 *
 *     npx tsx examples/node/dispatch.ts [HOST:PORT]
 */
import { filter, Screen } from "labeld/core";

const camera = { center: { x: -74.06, y: 40.66 }, zoom: 11, size: { width: 1920, height: 1080 } };
const screen = new Screen({
  server: `http://${process.argv[2] ?? "127.0.0.1:50051"}`,
  sources: ["vessels"],
  camera,
  compact: true,
  settings: { piles: { noun: "vessels" }, leader: 60 },
});

async function show(title: string): Promise<void> {
  await screen.settled();
  const labels = [...screen.scene.labels.values()];
  const piles = labels.filter(({ feature }) => feature?.count);
  console.log(`${title}: ${labels.length} labels, of which ${piles.length} are piles`);
}

try {
  await show("The harbour");
  const [largest] = [...screen.scene.labels.values()].sort((a, b) => (b.feature?.count ?? 0) - (a.feature?.count ?? 0));
  if (!largest?.anchor) throw new Error("the session vessels has no vessels in view");
  const { members } = await screen.explain(largest.id);
  console.log(`"${largest.text}" are ${members.join(", ")}`);

  screen.setCamera({ ...camera, center: largest.anchor, zoom: 17 });
  await show("Close to that pile");

  // One vessel stays named wherever it goes, and the others turn pale for a dark map.
  const followed = largest.id.replace("vessels/", "");
  const dark = { color: "#cfe3ff", appearance: { haloColor: "#101820" } };
  const view = {
    styles: { "*": { style: dark } },
    features: { [followed]: { style: { callout: true, color: "#ffd24a" } } },
  };
  screen.configure({ sources: ["vessels", "ports"], views: { vessels: view } });
  screen.setCamera({ ...camera, center: { x: -73.8, y: 40.8 }, zoom: 13 });
  await show("Far from it, with the ports");
  const label = screen.scene.labels.get(largest.id);
  console.log(`${label?.text || followed} is called out at the edge, towards ${label?.callout?.direction}°`);

  screen.configure({ views: { ports: { filter: filter([">=", "population", 1_000_000]) } } });
  screen.setCamera(camera);
  await show("With only the largest cities");
} finally {
  await screen.close();
}
