/** From GeoJSON to features. Properties have the roles that they have in the daemon's files. */
import type { MessageInitShape } from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import type { Point } from "./camera.js";
import type { FeatureSchema, ValueSchema } from "./generated/labeld/v1/map_pb.js";

/** Loose enough for the types of any GeoJSON library. It is checked when it is read. */
export type GeoJsonFeature = {
  type: string;
  id?: string | number | undefined;
  geometry: object | null;
  properties?: object | null | undefined;
};
export type GeoJson = GeoJsonFeature | { type: string; features: readonly GeoJsonFeature[] };

type Feature = MessageInitShape<typeof FeatureSchema>;
type Fields = Record<string, unknown>;
type Parts = { points: Point[]; lines: Point[][]; rings: Point[][] };

export const TEXTS = ["text", "name", "label", "title"];
const POPULATIONS = ["population", "pop_max"];
/** How deeply collections of geometries may nest. */
const DEEPEST = 16;

function isObject(value: unknown): value is Fields {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

function list(value: unknown): unknown[] {
  if (!Array.isArray(value)) throw new TypeError('needs "coordinates" with longitude and latitude as numbers');
  return value;
}

function point(position: unknown): Point {
  const [x, y] = list(position);
  if (typeof x !== "number" || typeof y !== "number") return point(undefined);
  return { x, y };
}

function addParts(geometry: unknown, parts: Parts, depth: number): void {
  if (!isObject(geometry)) throw new TypeError('needs a "geometry"');
  const { type, coordinates, geometries } = geometry;
  const path = (positions: unknown): Point[] => list(positions).map(point);
  if (type === "GeometryCollection") {
    if (!Array.isArray(geometries) || depth === 0)
      throw new TypeError('needs an array "geometries", not too deeply nested');
    for (const member of geometries) addParts(member, parts, depth - 1);
    return;
  }
  const kind = String(type).replace(/^Multi/, "");
  if (!["Point", "LineString", "Polygon"].includes(kind))
    throw new TypeError(`has ${JSON.stringify(type)}, which is no GeoJSON geometry`);
  for (const part of kind === type ? [coordinates] : list(coordinates)) {
    if (list(part).length === 0) continue;
    if (kind === "Point") parts.points.push(point(part));
    else if (kind === "LineString") parts.lines.push(path(part));
    else for (const ring of list(part)) parts.rings.push(path(ring));
  }
}

/** Its polygons, or else its lines, or else its points. Unset if it is empty. */
function place(geometry: unknown): Feature | undefined {
  const parts: Parts = { points: [], lines: [], rings: [] };
  addParts(geometry, parts, DEEPEST);
  const paths = (all: Point[][]): { points: Point[] }[] => all.map((points) => ({ points }));
  if (parts.rings.length > 0) return { geometry: { case: "area", value: { rings: paths(parts.rings) } } };
  if (parts.lines.length > 0) return { geometry: { case: "lines", value: { parts: paths(parts.lines) } } };
  const [first, ...moreAnchors] = parts.points;
  return first && { point: first, moreAnchors };
}

function value(given: unknown): MessageInitShape<typeof ValueSchema> {
  if (given === null || given === undefined) return {};
  if (typeof given === "string") return { kind: { case: "text", value: given } };
  if (typeof given === "boolean") return { kind: { case: "boolean", value: given } };
  if (typeof given === "bigint") return { kind: { case: "integer", value: given } };
  if (typeof given !== "number") return { kind: { case: "json", value: JSON.stringify(given) } };
  if (!Number.isFinite(given)) return {};
  return {
    kind: Number.isSafeInteger(given) ? { case: "integer", value: BigInt(given) } : { case: "number", value: given },
  };
}

/** What the properties say about the label. Their names may be in capitals. */
function roles(properties: Fields): Feature {
  const given = Object.entries(properties).filter(([, value]) => value !== null && value !== undefined && value !== "");
  const byName = new Map(given.map(([name, value]) => [name.toLowerCase(), value]));
  const first = (...names: string[]): unknown =>
    names.map((name) => byName.get(name)).find((value) => value !== undefined);
  const text = (...names: string[]): string => String(first(...names) ?? "");
  const number = (name: string): number | undefined => {
    const value = first(name);
    if (value === undefined) return undefined;
    if (Number.isFinite(Number(value))) return Number(value);
    throw new TypeError(`has the ${name} ${JSON.stringify(value)}, which is no number`);
  };
  // A population that is negative or no number stands for an unknown one.
  const population = Number(first(...POPULATIONS));
  // A priority such as "high" is a plain property.
  const priority = Number(first("priority"));
  return {
    text: text(...TEXTS),
    weight: number("weight") ?? (population >= 0 ? population : undefined),
    priority: (priority | 0) === priority ? priority : 0,
    style: text("style"),
    lowestZoom: number("lowest_zoom"),
    fontSize: number("font_size"),
    shortTexts: text("short_text") ? [{ text: text("short_text") }] : [],
    mustShow: ["true", "1", "yes"].includes(text("must_show").toLowerCase()),
    properties: Object.fromEntries(Object.entries(properties).map(([name, given]) => [name, value(given)])),
  };
}

function ownId(feature: unknown): string | undefined {
  if (!isObject(feature)) return undefined;
  const id = feature.id ?? (isObject(feature.properties) ? feature.properties.id : undefined);
  if (typeof id === "object" && id !== null) throw new TypeError("has an id that is neither a string nor a number");
  return id === undefined || id === null || id === "" ? undefined : String(id);
}

/**
 * The features of a collection, each with its place there. Those without a geometry are left out. One without an id gets its
 * number from 1, unless `needsIds`.
 */
export function featuresOf(geojson: GeoJson, needsIds: boolean): { number: number; feature: Feature }[] {
  const given: unknown = geojson;
  const members = isObject(given) && (given.type === "Feature" ? [given] : given.features);
  if (!Array.isArray(members))
    throw new ConnectError(
      'GeoJSON must be a Feature, or a FeatureCollection with an array "features"',
      Code.InvalidArgument,
    );
  const named = <T>(read: (member: unknown, number: number) => T): T[] =>
    Array.from(members, (member, number) => {
      try {
        return read(member, number);
      } catch (error) {
        throw new ConnectError(`features[${number}] ${(error as Error).message}`, Code.InvalidArgument);
      }
    });
  const ids = named(ownId);
  const [taken, used] = [new Set(ids), new Map<string, number>()];
  return named((member, number) => {
    if (!isObject(member) || member.type !== "Feature") throw new TypeError('needs the "type" "Feature"');
    const where = member.geometry === null ? undefined : place(member.geometry);
    if (!where) return [];
    if (needsIds && ids[number] === undefined) throw new TypeError("needs an id");
    let id = ids[number] ?? String(number + 1);
    while (ids[number] === undefined && taken.has(id)) id = `#${id}`;
    if (used.has(id)) throw new TypeError(`has the id ${JSON.stringify(id)}, which features[${used.get(id)}] has too`);
    used.set(id, number);
    const properties = member.properties ?? {};
    if (!isObject(properties)) throw new TypeError('has "properties" that are no object');
    return [{ number, feature: { ...roles(properties), ...where, id } as Feature }];
  }).flat();
}

/** Fetches GeoJSON, which may be gzipped. */
export async function fetchGeoJson(url: string | URL): Promise<GeoJson> {
  try {
    const response = await fetch(url);
    if (!response.ok) throw new Error(`it is answered with ${response.status}`);
    const file = await response.blob();
    const [first, second] = new Uint8Array(await file.slice(0, 2).arrayBuffer());
    const isGzipped = first === 0x1f && second === 0x8b;
    return await new Response(isGzipped ? file.stream().pipeThrough(new DecompressionStream("gzip")) : file).json();
  } catch (error) {
    throw new ConnectError(`${url} cannot be read: ${(error as Error).message}`, Code.InvalidArgument);
  }
}
