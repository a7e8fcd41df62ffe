/** The drive through Helsinki in Node, for the tests and the benchmark of screens on a device. */
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer, connect as dial } from "node:net";
import { gunzipSync } from "node:zlib";
import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import { change, connect, map, Scene } from "labeld/core";
import { Engine } from "../../clients/js/dist/device/engine.js";
import { featuresOf } from "../../clients/js/dist/geojson.js";

export const CITY = JSON.parse(gunzipSync(readFileSync("data/helsinki.geojson.gz")));
export const PHONE = { width: 390, height: 844 };

/** Five cameras a second, each with its time in milliseconds. */
export const TRACK = readFileSync("data/helsinki-drive.csv", "utf8")
  .trim()
  .split("\n")
  .slice(1)
  .map((line) => line.split(",").map(Number))
  .map(([t, x, y, zoom, bearing, pitch]) => ({
    time: Math.round(t * 1000),
    camera: { center: { x, y }, zoom, bearing, pitch, size: PHONE },
  }));

export const STYLES = {
  street: { placement: map.Placement.LINE },
  shield: { placement: map.Placement.SHIELD, repeatDistance: 320 },
  place: { marker: { size: 5, withLabel: true } },
};

/** Sizes that depend on no font. */
export function sizedFeatures(geojson = CITY) {
  return featuresOf(geojson, false).map(({ feature }) => ({
    ...feature,
    size: { width: 4 + 6.3 * feature.text.length, height: 13.2 },
    shortTexts:
      feature.text.length > 14 ? [{ text: feature.text.slice(0, 6), size: { width: 41.5, height: 13.2 } }] : [],
  }));
}

const upserts = (features) => features.map((value) => ({ kind: { case: "upsert", value } }));
const encoded = (schema, message) => toBinary(schema, create(schema, message));
let pairs = 0;

/**
 * The same screen twice: in a daemon, and in WebAssembly on this thread. `step` gives both a batch, and returns the
 * milliseconds that each engine took. Nobody watches the daemon's screen, so it makes no frames of its own accord.
 */
export async function bothEngines(daemon, features, settings, measure) {
  const [api, source] = [connect({ server: daemon.url }), `twin-${pairs++}`];
  const [session, scenes] = [`screen/${source}`, [new Scene(), new Scene()]];
  const { views, piles, nearness, maxLabels, ...shared } = {
    preset: map.Preset.READABLE,
    alongLines: true,
    insideAreas: true,
    styles: STYLES,
    ...settings,
  };
  const space = { case: "screen", value: TRACK[0].camera };
  const ofScreen = {
    ...shared,
    piles,
    nearness,
    maxLabels,
    space,
    sources: [source],
    views: views && { [source]: views },
  };
  await api.createSession({
    session: source,
    settings: { ...shared, sourceOnly: true, space: { case: "camera", value: {} } },
  });
  await api.createSession({ session, settings: ofScreen });

  const engine = await Engine.load(measure);
  const call = (method, ...parameters) => {
    const { value, refusal } = engine.call(method, parameters);
    if (refusal) throw new Error(refusal.message);
    return value;
  };
  call("create", encoded(map.SettingsSchema, ofScreen));
  call("createSource", source);
  const edit = async (edits) => {
    await api.apply({ session: source, batch: { edits } });
    call("editSource", source, encoded(change.BatchSchema, { edits }), 0);
  };
  await edit(upserts(features));

  const step = async (edits, time) => {
    const { answer } = await api.apply({ session, batch: { edits, time: BigInt(time), includeHidden: true } });
    const [batch, began] = [encoded(change.BatchSchema, { edits }), performance.now()];
    const delta = call("apply", batch, time);
    const here = performance.now() - began;
    scenes[0].apply([answer.delta], false);
    scenes[1].apply([fromBinary(change.DeltaSchema, delta)], false);
    return { native: Number(answer.repairTime.seconds) * 1e3 + answer.repairTime.nanos / 1e6, here };
  };
  return { scenes, step, edit, close: () => engine.close() };
}

/** A link to a daemon that counts what it carries. Once it is cut, it loses all that is sent, as a tunnel does. */
export async function link(t, daemon) {
  const sockets = new Set();
  const state = { isCut: false, received: 0, port: Number(daemon.address.split(":")[1]) };
  const server = createServer((near) => {
    const far = dial(state.port, "127.0.0.1");
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from);
      from.on("data", (bytes) => {
        if (state.isCut) return;
        if (from === far) state.received += bytes.length;
        to.write(bytes);
      });
      from.on("error", () => undefined);
      from.on("close", () => {
        sockets.delete(from);
        if (!state.isCut) to.destroy();
      });
    }
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const breakAll = () => {
    for (const socket of sockets) socket.destroy();
  };
  t.after(() => {
    breakAll();
    server.close();
  });
  return Object.assign(state, {
    url: `http://127.0.0.1:${server.address().port}`,
    cut: () => Object.assign(state, { isCut: true }),
    mend: () => {
      breakAll();
      state.isCut = false;
    },
  });
}

/** Where each label stands, by its id. */
export function places({ labels }) {
  return new Map([...labels].map(([id, { anchor, box }]) => [id, `${anchor.x} ${anchor.y} ${box.x0} ${box.y0}`]));
}
