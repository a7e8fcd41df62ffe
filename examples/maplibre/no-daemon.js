import { map as api, Labeld } from "labeld";
import { Map as MapLibreMap } from "maplibre-gl";

// labeld takes a URL too, but MapLibre cannot unpack this file.
const { body } = await fetch("../../data/helsinki.geojson.gz");
const helsinki = await new Response(body?.pipeThrough(new DecompressionStream("gzip"))).json();

export const map = new MapLibreMap({
  container: "map",
  center: [24.945, 60.17],
  zoom: 15.6,
  pitch: 35,
  style: {
    version: 8,
    sources: { city: { type: "geojson", data: helsinki, attribution: "© OpenStreetMap contributors" } },
    layers: [
      {
        id: "parks",
        type: "fill",
        source: "city",
        filter: ["==", "style", "park"],
        paint: { "fill-color": "#d5e6c8" },
      },
      {
        id: "streets",
        type: "line",
        source: "city",
        filter: ["==", "style", "street"],
        paint: { "line-color": "#fff", "line-width": 7 },
      },
    ],
  },
});

// Each feature names its style in the property `style`.
export const labels = new Labeld({
  data: { helsinki },
  settings: {
    styles: {
      street: { color: "#4a4439" },
      shield: { placement: api.Placement.SHIELD, font: "Bold", color: "#fff", appearance: { boxColor: "#1f7a4d" } },
      park: { font: "serif Italic", fontSize: 13, color: "#3d6b35" },
      sight: { color: "#7a3e8c", maxTextWidth: 110 },
      place: { fontSize: 10, color: "#9a5a1c", maxTextWidth: 90 },
    },
  },
});
map.addControl(labels);
