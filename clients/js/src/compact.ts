/** Restores what a compact watch leaves out. */
import { create } from "@bufbuild/protobuf";
import type { Update } from "./generated/labeld/v1/change_pb.js";
import { type Feature, type Label, ValueSchema } from "./generated/labeld/v1/map_pb.js";

/** Moves are counted in this share of a degree. */
const UNIT = 1e-7;

/** Gives a label's feature the id, the point and the text that only the label has. */
export function complete(label: Label): void {
  const { feature } = label;
  if (!feature?.handle) return;
  feature.id ||= label.id;
  feature.point ??= label.anchor;
  feature.text ||= label.text;
}

export function updatedFeature(feature: Feature, { east, north, heading }: Update): Feature {
  const { point } = feature;
  const properties = { ...feature.properties };
  if (heading !== undefined) properties.heading = create(ValueSchema, { kind: { case: "number", value: heading } });
  return { ...feature, properties, point: point && { ...point, x: point.x + east * UNIT, y: point.y + north * UNIT } };
}

export function updatedLabel(label: Label, update: Update): Label {
  const [feature, { box }, { right, up }] = [label.feature && updatedFeature(label.feature, update), label, update];
  const shifted = box && { ...box, x0: box.x0 + right, y0: box.y0 + up, x1: box.x1 + right, y1: box.y1 + up };
  return { ...label, feature, anchor: feature?.point, box: shifted };
}
