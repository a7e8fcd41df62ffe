import assert from "node:assert/strict";
import { test } from "node:test";
import { browse, until, workplace } from "./harness.js";

/** Opens the viewer. `texts` gives what its last frame drew, with the place and the font of each. */
async function view(t, url, options) {
  const page = await browse(t, options);
  await page.addInitScript(() => {
    const { fillText, setTransform } = CanvasRenderingContext2D.prototype;
    CanvasRenderingContext2D.prototype.setTransform = function (...rest) {
      window.texts = {};
      setTransform.apply(this, rest);
    };
    CanvasRenderingContext2D.prototype.fillText = function (text, x, y, ...rest) {
      if (this.canvas.className === "labeld-overlay") window.texts[text] = { x, y, font: this.font };
      fillText.call(this, text, x, y, ...rest);
    };
  });
  await page.goto(url);
  return { page, texts: () => page.evaluate(() => window.texts ?? {}) };
}

const SCRIPT = "</text><script>alert(1)</script>";
const MAP = `id,x,y,text,weight\nA,0,0,${SCRIPT},9\nB,30,0,Hidden,1\nC,0,-100,Other,1\n`;

async function withMap(t, flags = [], access = []) {
  const place = workplace(t);
  place.write("map.csv", MAP);
  place.write("tokens", "0123456789abcdef write");
  const daemon = await place.serve(...flags);
  daemon.run("load", "map.csv", "--session", "map", "--model", "1p", ...access);
  return { place, daemon };
}

test("the demo's ships glide in the font that measured them, and its world can be explored", async (t) => {
  const demo = await workplace(t).start("demo", "--listen", "127.0.0.1:0");
  const { page, texts } = await view(t, `${demo.url}/#harbor/9/-74.02/40.69`);
  await until(async () => (await texts())["New York City"]);
  assert.match(page.url(), /#harbor\/9.00\/-74.02/);
  await page.goto(`${demo.url}/#harbor/11/-74.02/40.69/20/40`);
  const first = await until(async () => Object.keys(await texts()).length > 40 && texts());
  await until(async () => Object.entries(await texts()).some(([name, { x }]) => Math.abs(first[name]?.x - x) > 5));
  // The first labels may arrive before the list of fonts does.
  await until(async () => /labeld-DejaVu-Sans/.test(Object.values(await texts())[0]?.font));
  assert.ok(await page.evaluate(() => [...document.fonts].some((face) => face.status === "loaded")));
  await until(async () => /ms/.test(await page.textContent("#repair")));

  await page.selectOption("#placer", "maplibre");
  await until(
    async () =>
      (await page.locator(".labeld-overlay").count()) === 0 && /^[1-9]\d+ \//.test(await page.textContent("#shown")),
  );
  await page.selectOption("#placer", "labeld");

  await page.selectOption("#sessions", "world");
  await until(async () => (await texts()).Lagos);
  await page.goto(`${demo.url}/#world/6/9.99/48.4`);
  await until(async () => (await texts()).Stuttgart && !(await texts()).Lagos);
  await page.mouse.move(600, 360);
  await until(async () => (await texts())["Neu-Ulm"] || page.mouse.wheel(0, -200));
});

test("a point can be explained, added, dragged, reweighted and deleted", async (t) => {
  const { daemon } = await withMap(t);
  const { page, texts } = await view(t, `${daemon.url}/#map/0/0/0`);
  await until(async () => (await texts())[SCRIPT]);
  await until(async () => (await page.textContent("#shown")) === "2 / 3");
  await page.mouse.move(630, 360);
  await until(async () => (await page.textContent("#tip")) === `Hidden\nis hidden by ${SCRIPT}`);

  await page.check("#editing");
  await page.mouse.click(630, 360);
  await page.fill("#weight", "50");
  await page.click("#editor [type=submit]");
  await until(async () => (await texts()).Hidden && !(await texts())[SCRIPT]);
  await until(async () => /changed 2 labels/.test(await page.textContent("#note")));
  await page.click("#delete");
  await until(async () => (await page.textContent("#shown")) === "2 / 2");

  await page.mouse.click(400, 200);
  await until(async () => (await texts())["New point"]);
  await page.mouse.down();
  await page.mouse.move(450, 260, { steps: 5 });
  await page.mouse.up();
  await until(() => /^point-\w+,-1(50|49.99)[.\d]*,(100|99.99)/m.test(daemon.run("export", "--session", "map")));
});

test("a lost connection shows, and the watch resumes", async (t) => {
  const { place, daemon } = await withMap(t);
  const { page, texts } = await view(t, `${daemon.url}/#map/0/0/0`);
  await until(async () => (await page.textContent("#link")) === "live");
  await daemon.kill();
  await until(async () => (await page.textContent("#link")) === "reconnecting");
  await place.start("serve", "--listen", daemon.address);
  place.write("more.csv", "id,x,y,text\nD,-200,100,Later\n");
  daemon.run("load", "more.csv", "--session", "map");
  await until(async () => (await texts()).Later && (await texts()).Other);
  assert.equal(await page.textContent("#link"), "live");
});

test("on a phone it asks for a token, fits the screen and takes taps", async (t) => {
  const { daemon } = await withMap(t, ["--tokens", "tokens"], ["--token", "0123456789abcdef"]);
  const { page, texts } = await view(t, `${daemon.url}/#map/0/0/0`, {
    viewport: { width: 360, height: 700 },
    hasTouch: true,
    isMobile: true,
  });
  await page.fill("#token", "0123456789abcdef");
  await page.press("#token", "Enter");
  await until(async () => (await texts()).Other);
  await page.check("#editing");
  await page.touchscreen.tap(212, 352);
  await until(() => page.isVisible("#tip"));
  for (const part of ["header", "footer", "#editor", "#tip"]) {
    const { x, width } = await page.locator(part).boundingBox();
    assert.ok(x >= 0 && x + width <= 360, part);
  }
  const form = await page.locator("#editor").boundingBox();
  assert.ok(form.y + form.height < 352 || form.y > 352);
  await page.tap("#close");
  assert.ok(await page.isHidden("#editor"));
});

test("looking never edits, and an edit can be undone", async (t) => {
  const { daemon } = await withMap(t);
  const { page, texts } = await view(t, `${daemon.url}/#map/0/0/0`);
  const stored = () => daemon.run("export", "--session", "map");
  const original = stored();
  const drag = async (x, y, by) => {
    await page.mouse.move(x, y);
    await page.mouse.down();
    await page.mouse.move(x + by, y, { steps: 3 });
    await page.waitForTimeout(300);
    await page.mouse.up();
    await page.waitForTimeout(600);
  };
  await until(async () => (await texts()).Other);
  await page.mouse.click(300, 200);
  await drag(600, 460, 60);
  await page.goto(`${daemon.url}/#map/0/0/0`);
  await page.check("#editing");
  await until(async () => Math.abs((await texts()).Other?.x - 620) < 20);
  await drag(600, 460, 2);
  assert.equal(stored(), original);
  await drag(600, 460, 60);
  assert.notEqual(stored(), original);
  await page.click("#undo");
  await until(() => stored() === original);
  await page.mouse.dblclick(300, 200);
  await page.waitForTimeout(800);
  assert.equal(stored(), original);
});

test("the form stores what it shows, or says why not", async (t) => {
  const { place, daemon } = await withMap(t);
  const { page, texts } = await view(t, `${daemon.url}/#map/0/0/0`);
  const says = (words) => until(async () => words.test(await page.textContent("#note")));
  await until(async () => (await texts()).Other);
  await page.check("#editing");
  await page.mouse.click(600, 460);
  await page.fill("#text", "Renamed");
  await daemon.kill();
  await page.click("#editor [type=submit]");
  await says(/^Not saved/);
  await place.start("serve", "--listen", daemon.address);
  place.write("more.csv", "id,x,y,text,weight\nC,0,-100,Other,7\n");
  daemon.run("load", "more.csv", "--session", "map");
  await page.click("#editor [type=submit]");
  await until(async () => (await texts()).Renamed);
  const stored = JSON.parse(daemon.run("export", "--session", "map", "--format", "geojson"));
  assert.equal(stored.features.find(({ id }) => id === "C").properties.weight, 7);

  await page.goto(`${daemon.url}/#wrong`);
  await until(async () => /wrong/.test(await page.textContent("#link")));
  await page.mouse.click(300, 300);
  await page.waitForTimeout(800);
  assert.doesNotMatch(daemon.run("export", "--session", "map"), /New point/);
});

test("a session that is loaded later is listed and framed, and the address keeps the switches", async (t) => {
  const place = workplace(t);
  const daemon = await place.serve("--memory");
  const { page, texts } = await view(t, daemon.url);
  await until(async () => (await page.textContent("#link")) === "no sessions yet");
  place.write("fiji.csv", "name,lon,lat,kind\nSuva,178.4,-18.1,port\nNadi,177.4,-17.8,town\nApia,-171.8,-13.8,port\n");
  for (const name of ["fiji", "later"]) daemon.run("load", "fiji.csv", "--session", name, "--zoom", "8..10");
  await until(async () => `${Object.keys(await texts()).sort()}` === "Apia,Nadi,Suva");
  await until(async () => (await page.locator("#sessions option").count()) === 2);
  await page.fill("#filter", "kind=port");
  await page.press("#filter", "Enter");
  await page.reload();
  await until(async () => `${Object.keys(await texts()).sort()}` === "Apia,Suva");
});
