/** The map under the labels: land and water, obstacles, points, wakes, and MapLibre's own labels. */
import { type GeoJSONSource, Map as MapLibreMap, NavigationControl, setWorkerUrl } from "maplibre-gl";
import { feature } from "topojson-client";
import type { GeometryCollection, Topology } from "topojson-specification";

const [WATER, LAND] = ["#cfe2f0", "#f7f5f0"];
const NOTHING: GeoJSON.FeatureCollection = { type: "FeatureCollection", features: [] };

export type Source = "land" | "shore" | "shapes" | "obstacles" | "wakes" | "points" | "selection";

export async function createMap(families: string[]): Promise<MapLibreMap> {
  setWorkerUrl(new URL("viewer/worker.js", location.href).href);
  const empty = { type: "geojson", data: NOTHING } as const;
  const map = new MapLibreMap({
    container: "map",
    maxPitch: 70,
    attributionControl: false,
    style: {
      version: 8,
      sources: {
        land: { ...empty, maxzoom: 9 },
        shore: empty,
        shapes: empty,
        obstacles: empty,
        wakes: empty,
        points: empty,
        selection: empty,
      },
      layers: [
        { id: "water", type: "background", paint: { "background-color": WATER } },
        { id: "land", type: "fill", source: "land", paint: { "fill-color": LAND } },
        {
          id: "shore",
          type: "fill",
          source: "shore",
          minzoom: 8,
          paint: { "fill-color": ["case", ["get", "isWater"], WATER, LAND], "fill-antialias": false },
        },
        {
          id: "grounds",
          type: "fill",
          source: "shapes",
          filter: ["get", "isArea"],
          paint: { "fill-color": ["match", ["get", "style"], "water", WATER, "square", "#ebe7dd", "#dfebd0"] },
        },
        {
          id: "streets",
          type: "line",
          source: "shapes",
          filter: ["!", ["get", "isArea"]],
          layout: { "line-join": "round", "line-cap": "round" },
          paint: {
            "line-color": "#e2dccd",
            "line-width": ["interpolate", ["exponential", 1.6], ["zoom"], 12, 1, 17, 12],
          },
        },
        {
          id: "areas",
          type: "fill",
          source: "obstacles",
          filter: ["!", ["has", "width"]],
          paint: { "fill-color": "#4a7fb5", "fill-opacity": 0.3 },
        },
        {
          id: "lines",
          type: "line",
          source: "obstacles",
          filter: ["has", "width"],
          layout: { "line-join": "round", "line-cap": "round" },
          paint: { "line-color": "#4a7fb5", "line-opacity": 0.5, "line-width": ["max", ["get", "width"], 1] },
        },
        {
          id: "wakes",
          type: "line",
          source: "wakes",
          // Dotted, so that nobody takes one for a leader line.
          paint: { "line-color": "#14508c", "line-opacity": 0.3, "line-width": 1.5, "line-dasharray": [1, 2] },
        },
        {
          id: "points",
          type: "circle",
          source: "points",
          filter: ["get", "isBare"],
          paint: { "circle-color": "#e09a3e", "circle-radius": 1.4, "circle-opacity": 0.7 },
        },
        {
          id: "own-points",
          type: "circle",
          source: "points",
          filter: ["!", ["get", "isBare"]],
          layout: { visibility: "none" },
          paint: { "circle-color": ["get", "color"], "circle-radius": ["get", "radius"] },
        },
        {
          id: "own-names",
          type: "symbol",
          source: "points",
          layout: {
            visibility: "none",
            "text-field": ["get", "text"],
            "text-font": families,
            "text-size": ["get", "size"],
            "text-variable-anchor": [
              "left",
              "right",
              "bottom",
              "top",
              "bottom-left",
              "top-left",
              "bottom-right",
              "top-right",
            ],
            "text-radial-offset": 0.5,
            "symbol-sort-key": ["get", "order"],
          },
          paint: { "text-color": ["get", "color"], "text-halo-color": "#ffffffcc", "text-halo-width": 1.2 },
        },
        {
          id: "selection",
          type: "circle",
          source: "selection",
          paint: {
            "circle-opacity": 0,
            "circle-radius": 8,
            "circle-stroke-width": 1.5,
            "circle-stroke-color": "#23282f",
          },
        },
      ],
    },
  });
  map.addControl(new NavigationControl({ visualizePitch: true }));
  await map.once("style.load");
  return map;
}

export function setFeatures(map: MapLibreMap, source: Source, features: GeoJSON.Feature[]): void {
  void map.getSource<GeoJSONSource>(source)?.setData({ type: "FeatureCollection", features });
}

export function setVisible(map: MapLibreMap, layers: string[], isVisible: boolean): void {
  for (const layer of layers) map.setLayoutProperty(layer, "visibility", isVisible ? "visible" : "none");
}

/** A ring of the file may step across the date line, or go round the south pole. MapLibre takes neither. */
function flattened(ring: GeoJSON.Position[]): GeoJSON.Position[] {
  let last = ring[0]?.[0] ?? 0;
  const flat = ring.map(([longitude = 0, latitude = 0]) => {
    last = longitude - 360 * Math.round((longitude - last) / 360);
    return [last, latitude];
  });
  const [first = 0, latitude = 0] = flat[0] ?? [];
  return Math.abs(last - first) > 180 ? [...flat, [last, -90], [first, -90], [first, latitude]] : flat;
}

async function loadLand(map: MapLibreMap): Promise<void> {
  const world: Topology<{ land: GeometryCollection }> = await (await fetch("viewer/land.json")).json();
  const { features } = feature(world, world.objects.land);
  const polygons = features.flatMap(({ geometry }) => (geometry.type === "MultiPolygon" ? geometry.coordinates : []));
  const polygon = (rings: GeoJSON.Position[][]): GeoJSON.Polygon => ({
    type: "Polygon",
    coordinates: rings.map(flattened),
  });
  setFeatures(
    map,
    "land",
    polygons.map((rings) => ({ type: "Feature", properties: {}, geometry: polygon(rings) })),
  );
  // That land is too coarse for the demo's harbour.
  const shore: GeoJSON.FeatureCollection = await (await fetch("viewer/shore.json")).json();
  setFeatures(map, "shore", shore.features);
}

let hasLand = false;

/** A plane has no geography, and north is always up on it. */
export function setGeographic(map: MapLibreMap, isGeographic: boolean): void {
  setVisible(map, ["land", "shore"], isGeographic);
  map.setPaintProperty("water", "background-color", isGeographic ? WATER : LAND);
  map.setRenderWorldCopies(isGeographic);
  map.jumpTo({ bearing: 0, pitch: 0 }).setMaxPitch(isGeographic ? 70 : 0);
  map.dragRotate[isGeographic ? "enable" : "disable"]();
  for (const handler of [map.touchZoomRotate, map.keyboard])
    handler[isGeographic ? "enableRotation" : "disableRotation"]();
  if (isGeographic && !hasLand) {
    hasLand = true;
    loadLand(map).catch(() => {
      hasLand = false;
    });
  }
}
