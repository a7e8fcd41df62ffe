import { Labeld } from "labeld";
import { Map as MapLibreMap } from "maplibre-gl";

const server = new URLSearchParams(location.search).get("daemon") ?? "http://127.0.0.1:50051";
export const map = new MapLibreMap({ container: "map", center: [-74.04, 40.67], zoom: 12, bearing: 30, pitch: 50 });
map.setStyle({ version: 8, sources: {}, layers: [] }); // Any style will do.
export const labels = new Labeld({ server, sources: ["towns", "ships"], settings: { leader: 60 } });
map.addControl(labels);
