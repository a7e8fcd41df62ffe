import assert from "node:assert/strict";
import { resolve } from "node:path";
import { test } from "node:test";
import { project, Screen } from "labeld/core";
import { blankTabs, example, ORIGIN, until, workplace } from "./harness.js";

const [CITIES, SHIPS, STYLES] = ["world-cities.csv.gz", "harbor-ships.csv.gz", "harbor-styles.json"].map((name) =>
  resolve("data", name),
);

const drawn = (page) => page.evaluate(async () => (await import("./map.js")).labels.overlay.drawn);

function overlaps(names) {
  const depth = (a, b) =>
    Math.min(Math.min(a.x1, b.x1) - Math.max(a.x0, b.x0), Math.min(a.y1, b.y1) - Math.max(a.y0, b.y0));
  return names.flatMap((a, k) =>
    names
      .slice(0, k)
      .filter((b) => depth(a.box, b.box) > 1)
      .map((b) => `${a.text} and ${b.text}`),
  );
}

test("ships move with their names on a turned and tilted map, and outlive the daemon", async (t) => {
  const place = workplace(t);
  const flags = ["--allow-origin", ORIGIN];
  const daemon = await place.serve(...flags);
  daemon.run("load", CITIES, "--session", "towns", "--zoom", "10", "--effort", "fast");
  const feed = ["--time-column", "t", "--speed", "20", "--styles", STYLES, "--style", "ship", "--zoom", "12"];
  place.launch("load", SHIPS, "--session", "ships", ...feed, "--server", daemon.address);
  const page = await example(t, `maplibre/index.html?daemon=${daemon.url}`);
  const first = await until(async () => (await drawn(page)).length > 50 && drawn(page));
  await until(async () => {
    const names = await drawn(page);
    assert.deepEqual(overlaps(names), []);
    const hasMoved = ({ id, at }) =>
      first.some((old) => old.id === id && Math.hypot(old.at.x - at.x, old.at.y - at.y) > 10);
    return names.filter(hasMoved).length >= 3 && names.some(({ hasLeader }) => hasLeader);
  });
  assert.match(
    (await drawn(page)).find(({ id }) => id.startsWith("ships/")).font,
    /^italic .*labeld-DejaVu-Sans-Italic/,
  );

  await page.evaluate(
    async () => void (await import("./map.js")).map.easeTo({ bearing: 120, pitch: 60, zoom: 12.5, duration: 2000 }),
  );
  for (let look = 0; look < 20; look++) {
    assert.deepEqual(overlaps(await drawn(page)), []);
    await page.waitForTimeout(100);
  }

  await daemon.kill();
  await place.start("serve", "--listen", daemon.address, ...flags);
  place.write("buoy.csv", "id,name,lon,lat,priority\nbuoy,A new buoy,-74.04,40.67,5\n");
  daemon.run("load", "buoy.csv", "--session", "towns");
  await until(async () => (await drawn(page)).some(({ text }) => text === "A new buoy"));
});

test("the daemon projects as MapLibre does, across the date line and with the horizon in view", async (t) => {
  const place = workplace(t);
  const daemon = await place.serve("--memory", "--allow-origin", ORIGIN);
  const rows = Array.from(
    { length: 4000 },
    (_, k) => `${k},${((Math.sin(k * 7.3) * 3 + 360) % 360) - 180},${-17 + Math.cos(k * 11.9) * 3},30,10`,
  );
  place.write("reef.csv", `id,lon,lat,width,height\n${rows.join("\n")}`);
  daemon.run("load", "reef.csv", "--session", "reef", "--zoom", "8", "--effort", "fast");
  const page = await example(t, `maplibre/index.html?daemon=${daemon.url}`);
  const [size, inset] = [
    { width: 1200, height: 720 },
    { top: 90, right: 200, bottom: 30, left: 10 },
  ];
  for (const [x, zoom, bearing, pitch] of [
    [179.9, 8, 0, 0],
    [-179.8, 8.6, 250, 55],
    [179.5, 9, 80, 80],
  ]) {
    const camera = { center: { x, y: -17 }, zoom, bearing, pitch, size, inset };
    const screen = new Screen({ server: daemon.url, sources: ["reef"], camera, settings: { preset: 0 } });
    await screen.settled();
    const labels = [...screen.scene.labels.values()];
    await screen.close();
    const pixels = await page.evaluate(
      async ({ camera: { center, zoom, bearing, pitch, inset }, places }) => {
        const { map } = await import("./map.js");
        map.setMaxPitch(85).jumpTo({ center: [center.x, center.y], zoom, bearing, pitch, padding: inset });
        return places.map(([x, y]) => map.project([x - 360 * Math.round((x - center.x) / 360), y]));
      },
      { camera, places: labels.map(({ anchor }) => [anchor.x, anchor.y]) },
    );
    assert.ok(
      labels.some(({ anchor }) => anchor.x < 0) && labels.some(({ anchor }) => anchor.x > 0) && labels.length > 100,
    );
    // Sliders touch each other and the inset, so a daemon that was off by a hundredth of a pixel would fail here.
    const boxes = labels.map(({ anchor, box }, k) => {
      const [at, own] = [pixels[k], project(camera, anchor)];
      assert.ok(Math.hypot(at.x - own.x, at.y - own.y) < 0.005, `${at.x}, ${at.y} is not ${own.x}, ${own.y}`);
      const [x0, y0, x1, y1] = [at.x + box.x0, at.y - box.y1, at.x + box.x1, at.y - box.y0];
      assert.ok(
        Math.min(x0 - inset.left, y0 - inset.top, size.width - inset.right - x1, size.height - inset.bottom - y1) >
          -0.01,
      );
      return { text: k, box: { x0: x0 - 0.495, y0: y0 - 0.495, x1: x1 + 0.495, y1: y1 + 0.495 } };
    });
    assert.deepEqual(overlaps(boxes), []);
  }
});

const CAMERA = { center: { x: 10, y: 50 }, zoom: 8, size: { width: 400, height: 400 } };

test("twenty screens in two tabs follow a session over plain HTTP", async (t) => {
  const place = workplace(t);
  const daemon = await place.serve("--memory", "--allow-origin", ORIGIN);
  const put = (name) => {
    place.write("towns.csv", `id,name,lon,lat\n1,${name},10,50\n`);
    daemon.run("load", "towns.csv", "--session", "towns", "--zoom", "8");
  };
  put("Old");
  const tabs = await blankTabs(t, 2);
  for (const tab of tabs) {
    await tab.evaluate(
      async ({ server, camera }) => {
        const { Screen } = await import("/clients/js/dist/labeld.bundle.js");
        window.screens = Array.from({ length: 10 }, () => new Screen({ server, sources: ["towns"], camera }));
        for (const screen of screens) screen.setCamera({ ...camera, zoom: 9 });
        await Promise.all(screens.map((screen) => screen.settled()));
      },
      { server: daemon.url, camera: CAMERA },
    );
  }
  put("New");
  for (const tab of tabs) {
    await until(() => tab.evaluate(() => screens.every(({ scene }) => scene.labels.get("towns/1")?.text === "New")));
  }
});

test("a screen loses nothing to a refused camera, repeats no old ids, and is not live while its calls hang", async (t) => {
  const daemon = await workplace(t).serve("--memory");
  const statuses = [];
  const screen = new Screen({
    server: daemon.url,
    sources: [],
    camera: CAMERA,
    onStatus: (status) => void statuses.push(status),
  });
  t.after(() => screen.close());
  await screen.settled();
  const [apply, sizes] = [screen.api.apply, []];
  screen.api.apply = (request, options) => sizes.push(request.batch.edits.length) && apply(request, options);

  // While this one is on its way, the next camera and the contents wait for one batch.
  screen.setCamera(CAMERA);
  screen.setCamera({ ...CAMERA, inset: { left: 900 } });
  screen.set({ features: [{ id: "car", point: CAMERA.center, text: "Car" }] });
  await until(() => screen.scene.labels.has("car"));
  assert.ok(statuses.some(({ error }) => error?.message.includes("inset")));

  for (let number = 0; number < 10; number++) {
    const points = [CAMERA.center, { x: 11, y: 50 }];
    screen.set({ obstacles: [{ id: `route-${number}`, shape: { case: "line", value: { points, width: 2 } } }] });
    await screen.settled();
  }
  assert.equal(sizes.at(-1), 3);

  let release;
  const held = new Promise((resolve) => {
    release = resolve;
  });
  screen.api.apply = (request, options) => held.then(() => apply(request, options));
  screen.setCamera(CAMERA);
  await until(() => statuses.at(-1).error?.message.includes("does not answer"));
  release();
  await until(() => statuses.at(-1).isLive);
});
