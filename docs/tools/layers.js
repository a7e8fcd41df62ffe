/** The layers that draw labeld's tiles, with MapLibre's own collision detection off. */
/** @import * as maplibre from "maplibre-gl" */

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

/**
 * Adds the layers `points` and `names`, for a source of labeld's tiles.
 * @param {maplibre.Map} map
 * @param {string} source
 */
export function addLabels(map, source) {
  const labels = { source, "source-layer": "labels" };
  map.addLayer({ id: "points", type: "circle", ...labels, paint: { "circle-radius": 2, "circle-color": "#7fb2e5" } });
  map.addLayer({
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
  });
  // MapLibre evaluates a filter only at whole zooms. So the filter is set again at each tenth, for continuous zoom.
  const followZoom = () => {
    const zoom = Math.floor(map.getZoom() * 10 + 1e-6) / 10;
    for (const layer of ["points", "names"]) map.setFilter(layer, ["<=", ["coalesce", ["get", "from_zoom"], 0], zoom]);
  };
  map.on("zoom", followZoom);
  followZoom();
}
