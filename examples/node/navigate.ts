/**
 * A navigation back end: the route is an obstacle, the camera turns with the car, and a watch that
 * resumes keeps the car's screen up to date.
 *
 *     npm ci && npm run generate && npx tsx examples/node/navigate.ts [HOST:PORT]
 */
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { credentials, loadPackageDefinition, type ServiceError, status } from "@grpc/grpc-js";
import { loadSync } from "@grpc/proto-loader";
import type { Delta__Output } from "./generated/labeld/v1/Delta.js";
import type { Edit } from "./generated/labeld/v1/Edit.js";
import type { Label__Output } from "./generated/labeld/v1/Label.js";
import type { WatchResponse__Output } from "./generated/labeld/v1/WatchResponse.js";
import type { ProtoGrpcType } from "./generated/service.js";

const includeDirs = [fileURLToPath(new URL("../../proto", import.meta.url))];
const definition = loadSync("labeld/v1/service.proto", {
  includeDirs,
  longs: String,
  enums: String,
  defaults: true,
  oneofs: true,
});
const { LabelService } = (loadPackageDefinition(definition) as unknown as ProtoGrpcType).labeld.v1;
const labeld = new LabelService(process.argv[2] ?? "127.0.0.1:50051", credentials.createInsecure());

const session = `car:${process.pid}`;
const viewport = { area: { x0: 9.98, y0: 48.39, x1: 10.01, y1: 48.41 } };
const screen = new Map<string, Label__Output>();

async function apply(edits: Edit[]): Promise<bigint> {
  const reply = await promisify(labeld.apply).call(labeld, { session, batch: { edits } });
  return BigInt(reply?.answer?.delta?.revision ?? 0);
}

/** Applies each whole delta to the screen, and yields its revision. If the daemon goes away, it resumes where it was. */
async function* follow(): AsyncGenerator<bigint> {
  let resumeToken = "";
  for (let failures = 0; failures < 60; failures++) {
    const watch = labeld.watch({ session, viewport, resumeToken }).on("error", () => {});
    let chunks: Delta__Output[] = [];
    try {
      for await (const reply of watch as AsyncIterable<WatchResponse__Output>) {
        const chunk = reply.snapshot?.delta ?? reply.delta;
        if (chunk) chunks.push(chunk);
        if (chunk?.more) continue;
        if (reply.snapshot) screen.clear();
        for (const { id } of chunks.flatMap(({ removed }) => removed)) screen.delete(id);
        for (const label of chunks.flatMap(({ labels }) => labels)) screen.set(label.id, label);
        [chunks, resumeToken, failures] = [[], reply.resumeToken, 0];
        yield BigInt((chunk ?? reply.progress)?.revision ?? 0);
      }
    } catch (error) {
      if ((error as ServiceError).code !== status.UNAVAILABLE) throw error;
      await new Promise((resolve) => setTimeout(resolve, 1000));
    } finally {
      watch.cancel();
    }
  }
  throw new Error("the daemon stayed away");
}

// A car's screen needs no disk, and goes a minute after the car does.
await promisify(labeld.createSession).call(labeld, {
  session,
  settings: { camera: { zoom: 15 }, gap: 4, padding: 2, marker: { size: 6 } },
  ephemeral: { idleTime: { seconds: 60 } },
});
const route = [
  { x: 9.985, y: 48.3978 },
  { x: 9.992, y: 48.3972 },
  { x: 9.9965, y: 48.3976 },
  { x: 9.996, y: 48.402 },
];
const sights: [string, number, number][] = [
  ["Minster", 9.9925, 48.3985],
  ["Town hall", 9.9933, 48.3968],
  ["Museum", 9.9948, 48.3969],
  ["Library", 9.9925, 48.3966],
  ["Station", 9.9832, 48.3994],
];
await apply([
  { upsertObstacle: { id: "route", line: { points: route, width: 10 } } },
  ...sights.map(([text, x, y]) => ({ upsert: { id: text, text, point: { x, y } } })),
]);

const revisions = follow();
for (let bearing = 0; bearing <= 90; bearing += 15) {
  const before = new Map(screen);
  const turned = await apply([{ setCamera: { zoom: 15, bearing } }]);
  while ((await revisions.next()).value < turned);
  const changed = [...screen.values()].filter((label) => before.get(label.id) !== label);
  console.log(`bearing ${bearing}: ${screen.size} labels, ${changed.length} changed`);
}
await revisions.return(undefined);
await promisify(labeld.deleteSession).call(labeld, { session });
labeld.close();
