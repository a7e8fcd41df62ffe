/** Two maps of the same places in the same font: one placed by MapLibre, and one by labeld. */
import * as maplibre from "maplibre-gl";
import { addLabels } from "./layers.js";

/** @typedef {{ names: number, people: number, largest: number, nearest: number }} Counts */
/** @typedef {GeoJSON.Feature<GeoJSON.Point, { id: string, text: string, weight: number, font_size: number }>} Place */

const INK = "#2b323c";
const LAND = "#f7f5f0";
const LARGEST = 20;
/** Only places this many pixels inside the map count, so that no name is cut off. */
const BORDER = 30;

/** @type {Map<string, maplibre.Map>} */
const maps = new Map();
/** @type {Place[]} */
let places = [];

function dot() {
  const pen = new OffscreenCanvas(16, 16).getContext("2d");
  if (!pen) throw new Error("this browser cannot draw on a canvas");
  pen.fillStyle = INK;
  pen.arc(8, 8, 8, 0, 2 * Math.PI);
  pen.fill();
  return pen.getImageData(0, 0, 16, 16);
}

/**
 * MapLibre at its best: the largest places first, eight positions, and dots that come and go with their names.
 * @param {maplibre.Map} map
 */
function addOwnPlacement(map) {
  map.addImage("dot", dot(), { pixelRatio: 4 });
  map.addSource("places", { type: "geojson", data: { type: "FeatureCollection", features: places } });
  const sides = /** @type {const} */ (["left", "right", "bottom", "top"]);
  map.addLayer({
    id: "names",
    type: "symbol",
    source: "places",
    layout: {
      "icon-image": "dot",
      "symbol-sort-key": ["-", ["get", "weight"]],
      "text-field": ["get", "text"],
      "text-font": ["labeld"],
      "text-size": ["get", "font_size"],
      "text-max-width": 1000,
      "text-radial-offset": 0.45,
      "text-variable-anchor": [...sides, "bottom-left", "top-left", "bottom-right", "top-right"],
    },
  });
}

/** @param {{ daemon: string, land: GeoJSON.GeoJSON, all: Place[] }} given */
export async function open({ daemon, land, all }) {
  places = all;
  document.fonts.add(await new FontFace("labeld", `url(${daemon}/viewer/fonts/0)`).load());
  for (const container of ["MapLibre", "labeld"]) {
    const map = new maplibre.Map({ container, attributionControl: false, fadeDuration: 0 });
    map.setStyle({
      version: 8,
      sources: { land: { type: "geojson", data: land } },
      layers: [
        { id: "sea", type: "background", paint: { "background-color": "#d3e3ee" } },
        { id: "land", type: "fill", source: "land", paint: { "fill-color": LAND } },
      ],
    });
    await map.once("load");
    if (container === "labeld") {
      map.addSource("labeld", { type: "vector", url: `${daemon}/tiles/towns.json` });
      addLabels(map, "labeld");
      map.setPaintProperty("points", "circle-color", INK);
      map.setPaintProperty("points", "circle-radius", 2.5);
    } else {
      addOwnPlacement(map);
    }
    map.setPaintProperty("names", "text-color", INK);
    map.setPaintProperty("names", "text-halo-color", LAND);
    map.setPaintProperty("names", "text-halo-width", 1);
    maps.set(container, map);
  }
}

/**
 * @param {maplibre.Map} map
 * @returns {Counts}
 */
function count(map) {
  const { clientWidth, clientHeight } = map.getContainer();
  const pixel = (
    /** @type {Place} */ {
      geometry: {
        coordinates: [lon = 0, lat = 0],
      },
    },
  ) => map.project([lon, lat]);
  const inView = places.filter((place) => {
    const { x, y } = pixel(place);
    return Math.min(x, y, clientWidth - x, clientHeight - y) >= BORDER;
  });
  const ids = new Set(map.queryRenderedFeatures({ layers: ["names"] }).map(({ properties }) => String(properties.id)));
  const isNamed = (/** @type {Place} */ place) => ids.has(place.properties.id);
  const named = inView.filter(isNamed);
  const dots = named.map(pixel);
  const gaps = dots.flatMap((one, k) => dots.slice(k + 1).map((other) => one.dist(other)));
  return {
    names: named.length,
    people: named.reduce((sum, { properties }) => sum + properties.weight, 0),
    largest: inView.slice(0, LARGEST).filter(isNamed).length,
    nearest: gaps.reduce((least, gap) => Math.min(least, gap), Number.POSITIVE_INFINITY),
  };
}

/**
 * Returns MapLibre's counts, then labeld's.
 * @param {{ center: [number, number], zoom: number }} camera
 */
export async function look(camera) {
  const counts = [];
  for (const [name, map] of maps) {
    await map.jumpTo(camera).once("idle");
    const own = count(map);
    const caption = document.getElementById(`${name}-caption`);
    if (caption) caption.textContent = `${name}: ${own.names} names, ${own.largest} of the ${LARGEST} largest places`;
    counts.push(own);
  }
  return counts;
}
