/** Filters and properties in plain JavaScript values. */
import { create, type MessageInitShape } from "@bufbuild/protobuf";
import { type Feature, type Filter, FilterSchema, type ValueSchema } from "./generated/labeld/v1/map_pb.js";

type Plain = string | number | boolean;

/** Written like MapLibre's filters: `["all", ["==", "kind", "cafe"], [">=", "stars", 4]]`. */
export type Condition =
  | ["==" | "!=", string, Plain]
  | [">=" | "<=", string, number]
  | ["in", string, ...Plain[]]
  | ["has", string]
  | ["all" | "any", ...Condition[]]
  | ["!", Condition];

function value(plain: Plain): MessageInitShape<typeof ValueSchema> {
  if (typeof plain === "string") return { kind: { case: "text", value: plain } };
  return { kind: typeof plain === "number" ? { case: "number", value: plain } : { case: "boolean", value: plain } };
}

function kindOf(condition: Condition): MessageInitShape<typeof FilterSchema>["kind"] {
  switch (condition[0]) {
    case "==":
      return { case: "equals", value: { property: condition[1], value: value(condition[2]) } };
    case "!=":
      return { case: "not", value: filter(["==", condition[1], condition[2]]) };
    case ">=":
      return { case: "range", value: { property: condition[1], min: condition[2] } };
    case "<=":
      return { case: "range", value: { property: condition[1], max: condition[2] } };
    case "in": {
      const [, property, ...values] = condition;
      return { case: "oneOf", value: { property, values: values.map(value) } };
    }
    case "has":
      return { case: "has", value: condition[1] };
    case "all":
    case "any": {
      const [name, ...parts] = condition;
      return { case: name, value: { filters: parts.map(filter) } };
    }
    case "!":
      return { case: "not", value: filter(condition[1]) };
    default:
      throw new TypeError(`a filter begins with ==, !=, >=, <=, in, has, all, any or !, and not with ${condition[0]}`);
  }
}

/** A condition as a view takes it. */
export function filter(condition: Condition): Filter {
  return create(FilterSchema, { kind: kindOf(condition) });
}

/** A feature's properties as JSON would have them. A whole number that is too large for that stays a `bigint`. */
export function propertiesOf(feature: Feature): Record<string, unknown> {
  const entries = Object.entries(feature.properties).map(([name, { kind }]): [string, unknown] => {
    if (kind.case === "json") return [name, JSON.parse(kind.value)];
    if (kind.case === "integer" && Number.isSafeInteger(Number(kind.value))) return [name, Number(kind.value)];
    return [name, kind.value ?? null];
  });
  return Object.fromEntries(entries);
}
