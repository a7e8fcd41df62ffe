/** Draws a session's tiles. `?daemon=URL&session=NAME` chooses them. */
import * as maplibre from "maplibre-gl";
import { addLabels } from "./layers.js";

const query = new URLSearchParams(location.search);
const daemon = query.get("daemon") ?? "http://127.0.0.1:50051";
const session = encodeURIComponent(query.get("session") ?? "towns");

// With no `glyphs` in the style, MapLibre draws with the page's fonts. This is the one that measured the texts.
document.fonts.add(await new FontFace("labeld", `url(${daemon}/viewer/fonts/0)`).load());

export const map = new maplibre.Map({
  container: "map",
  center: [10, 50],
  zoom: 5,
  hash: true,
  // The labels are placed for a map that is flat and has north up.
  dragRotate: false,
  maxPitch: 0,
  style: {
    version: 8,
    sources: { labeld: { type: "vector", url: `${daemon}/tiles/${session}.json` } },
    layers: [{ id: "paper", type: "background", paint: { "background-color": "#fbfaf7" } }],
  },
});
map.touchZoomRotate.disableRotation();
map.on("load", () => addLabels(map, "labeld"));
