/** Draws a session's tiles. `?daemon=URL&session=NAME` chooses them. */
import { Map as MapLibreMap } from "maplibre-gl";

const query = new URLSearchParams(location.search);
const daemon = query.get("daemon") ?? "http://127.0.0.1:50051";
const style = `${daemon}/tiles/${encodeURIComponent(query.get("session") ?? "towns")}/style.json`;

// The labels in tiles are placed for a map that is flat and has north up.
export const map = new MapLibreMap({
  container: "map",
  style,
  center: [10, 50],
  zoom: 5,
  hash: true,
  dragRotate: false,
  maxPitch: 0,
});
map.touchZoomRotate.disableRotation();
