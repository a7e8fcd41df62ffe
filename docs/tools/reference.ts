/** Prints the API reference: `buf build -o - | tsx docs/tools/reference.ts`. */
import { readFileSync } from "node:fs";
import {
  createFileRegistry,
  type DescEnum,
  type DescField,
  type DescFile,
  type DescMessage,
  fromBinary,
  ScalarType,
} from "@bufbuild/protobuf";
import { FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";

/** The numbers that descriptors give their lists, which make the path to a comment. */
const PATH = {
  service: 6,
  method: 2,
  message: 4,
  enum: 5,
  field: 2,
  nestedMessage: 3,
  nestedEnum: 4,
  oneof: 8,
  value: 2,
};

function comment(file: DescFile, path: number[]): string {
  const found = file.proto.sourceCodeInfo?.location.find((location) => location.path.join() === path.join());
  return (found?.leadingComments ?? "").trim().replace(/\s*\n\s*/g, " ");
}

const short = ({ typeName }: DescMessage | DescEnum): string => typeName.replace("labeld.v1.", "");

function link(type: DescMessage | DescEnum): string {
  return type.typeName.startsWith("labeld.")
    ? `[${short(type)}](#${short(type).replaceAll(".", "").toLowerCase()})`
    : type.typeName;
}

function typeOf(field: DescField): string {
  const named = field.message ?? field.enum;
  const type = named ? link(named) : ScalarType[field.scalar ?? ScalarType.STRING].toLowerCase();
  if (field.fieldKind === "map") return `map of string to ${type}`;
  return `${field.fieldKind === "list" ? "repeated " : field.proto.proto3Optional ? "optional " : ""}${type}`;
}

function table(header: string[], rows: string[][]): void {
  if (rows.length > 0)
    console.log([header, header.map(() => "---"), ...rows].map((cells) => `| ${cells.join(" | ")} |\n`).join(""));
}

function describe(type: DescMessage | DescEnum, path: number[]): void {
  const about = (...rest: number[]): string => comment(type.file, [...path, ...rest]);
  console.log(`### ${short(type)}\n\n${about()}\n`);
  if (type.kind === "enum") {
    table(
      ["Value", "Number", "Meaning"],
      type.values.map((value, k) => [`\`${value.name}\``, `${value.number}`, about(PATH.value, k)]),
    );
    return;
  }
  table(
    ["Field", "Number", "Type", "Meaning"],
    type.fields.map((field, k) => [`\`${field.name}\``, `${field.number}`, typeOf(field), about(PATH.field, k)]),
  );
  for (const [k, { name, fields }] of type.oneofs.entries()) {
    console.log(
      `\`${name}\` is one of ${fields.map((field) => `\`${field.name}\``).join(", ")}. ${about(PATH.oneof, k)}\n`,
    );
  }
  for (const nested of type.nestedMessages)
    describe(nested, [...path, PATH.nestedMessage, type.proto.nestedType.indexOf(nested.proto)]);
  for (const [k, nested] of type.nestedEnums.entries()) describe(nested, [...path, PATH.nestedEnum, k]);
}

console.log(
  "# API reference\n\nMade from `proto/labeld/v1/` by `npm run build`. [The API's guarantees](api.md) say how the calls work together.\n",
);
const files = [...createFileRegistry(fromBinary(FileDescriptorSetSchema, readFileSync(0))).files];
for (const file of files.filter(({ name }) => name.startsWith("labeld/")).reverse()) {
  console.log(`## ${file.name}.proto\n\n${comment(file, [12])}\n`);
  for (const [s, service] of file.services.entries()) {
    const rows = service.methods.map(({ name, input, output, proto }, k) => [
      name,
      `${proto.clientStreaming ? "stream of " : ""}${link(input)}`,
      `${proto.serverStreaming ? "stream of " : ""}${link(output)}`,
      comment(file, [PATH.service, s, PATH.method, k]),
    ]);
    table([`Call of \`${service.typeName}\``, "Takes", "Gives", "Meaning"], rows);
  }
  for (const [k, message] of file.messages.entries()) describe(message, [PATH.message, k]);
  for (const [k, type] of file.enums.entries()) describe(type, [PATH.enum, k]);
}
