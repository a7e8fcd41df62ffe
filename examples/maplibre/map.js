/** Draws a session's tiles, with MapLibre's own collision detection off. `?daemon=URL&session=NAME` chooses them. */
import * as maplibre from "maplibre-gl";

const query = new URLSearchParams(location.search);
const daemon = query.get("daemon") ?? "http://127.0.0.1:50051";
const session = encodeURIComponent(query.get("session") ?? "towns");

/** No label's middle is farther from its point than this, in ems. */
const FAR = 1000;

/**
 * A tile's property cannot be an array, so this builds `[text_dx, text_dy]` by interpolating between four corners.
 * @returns {maplibre.ExpressionSpecification}
 */
function textOffset() {
  /** @type {(x: number) => maplibre.ExpressionSpecification} */
  const column = (x) => [
    "interpolate",
    ["linear"],
    ["get", "text_dy"],
    -FAR,
    ["literal", [x, -FAR]],
    FAR,
    ["literal", [x, FAR]],
  ];
  return ["interpolate", ["linear"], ["get", "text_dx"], -FAR, column(-FAR), FAR, column(FAR)];
}

// With no `glyphs` in the style, MapLibre draws with the page's fonts. This is the one that measured the texts.
document.fonts.add(await new FontFace("labeld", `url(${daemon}/viewer/fonts/0)`).load());

const labels = { source: "labeld", "source-layer": "labels" };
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
    layers: [
      { id: "paper", type: "background", paint: { "background-color": "#fbfaf7" } },
      { id: "points", type: "circle", ...labels, paint: { "circle-radius": 2, "circle-color": "#7fb2e5" } },
      {
        id: "names",
        type: "symbol",
        ...labels,
        layout: {
          "text-field": ["get", "text"],
          "text-font": ["labeld"],
          "text-size": ["get", "font_size"],
          "text-offset": textOffset(),
          "text-max-width": FAR,
          "text-allow-overlap": true,
          "text-ignore-placement": true,
        },
      },
    ],
  },
});
map.touchZoomRotate.disableRotation();
