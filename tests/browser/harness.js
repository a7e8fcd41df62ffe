/** The real binary and a real Chromium. LABELD and CHROMIUM name them if they are not in the usual places. */
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { extname, join, resolve } from "node:path";
import { createInterface } from "node:readline";
import { chromium } from "playwright-core";

const binary = resolve(process.env.LABELD ?? "target/debug/labeld");

export function workplace(t) {
  const cwd = mkdtempSync(join(tmpdir(), "labeld-"));
  const children = [];
  t.after(() => {
    for (const child of children) child.kill("SIGKILL");
    rmSync(cwd, { recursive: true, maxRetries: 5 });
  });
  const run = (...words) => execFileSync(binary, words, { cwd, encoding: "utf8", stdio: "pipe", maxBuffer: 1 << 28 });
  const start = async (...words) => {
    const child = spawn(binary, words, { cwd, stdio: ["ignore", "pipe", "pipe"] });
    children.push(child);
    const [closed, log] = [once(child, "close"), []];
    child.stderr.on("data", (text) => log.push(text));
    const announced = once(createInterface(child.stdout), "line", { signal: AbortSignal.timeout(120_000) });
    const [line] = await Promise.race([announced, closed.then(() => [])]);
    if (line === undefined) throw new Error(`labeld ${words.join(" ")} did not start: ${log.join("")}`);
    // Its port and its store are free only once it has gone.
    const kill = async () => {
      child.kill("SIGKILL");
      await closed;
    };
    const address = line.replace("listening on ", "");
    return {
      kill,
      pid: child.pid,
      address,
      url: `http://${address}`,
      run: (...words) => run(...words, "--server", address),
    };
  };
  return {
    run,
    start,
    launch: (...words) => children.push(spawn(binary, words, { cwd, stdio: "ignore" })),
    path: (name) => join(cwd, name),
    write: (name, text) => writeFileSync(join(cwd, name), text),
    serve: (...flags) => start("serve", "--listen", "127.0.0.1:0", ...flags),
  };
}

/** A page that fails its test on any error, and on any request beyond loopback. */
export async function browse(t, options = {}) {
  const args = ["--use-angle=swiftshader", "--enable-unsafe-swiftshader"];
  const browser = await chromium.launch({
    executablePath: process.env.CHROMIUM ?? "/usr/bin/chromium",
    args,
    chromiumSandbox: false,
  });
  const context = await browser.newContext({ viewport: { width: 1200, height: 720 }, ...options });
  const page = await context.newPage();
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("dialog", (dialog) => faults.push(`a dialog: ${dialog.message()}`));
  await page.route(
    (url) => url.protocol.startsWith("http") && url.hostname !== "127.0.0.1",
    (route) => faults.push(route.request().url()) && route.abort(),
  );
  t.after(async () => {
    await browser.close();
    if (faults.length > 0) throw new Error(faults.join("\n"));
  });
  return page;
}

/** A page that is served from the project's files, as if from this origin. */
export const ORIGIN = "http://127.0.0.1:8000";

async function atOrigin(t) {
  const page = await browse(t, { permissions: ["local-network-access"] });
  await page
    .context()
    .route(`${ORIGIN}/**`, (route) => route.fulfill({ path: fileAt(new URL(route.request().url()).pathname) }));
  return page;
}

/** Empty pages of that origin, which share the browser's connections. */
export async function blankTabs(t, count) {
  const tabs = [await atOrigin(t)];
  const context = tabs[0].context();
  await context.route(`${ORIGIN}/blank`, (route) => route.fulfill({ contentType: "text/html", body: "" }));
  while (tabs.length < count) tabs.push(await context.newPage());
  for (const tab of tabs) await tab.goto(`${ORIGIN}/blank`);
  return tabs;
}

let installed;

/** The package as a user gets it: packed, and unpacked elsewhere. Returns its folder `dist`. */
function installedPackage() {
  if (!installed) {
    const folder = mkdtempSync(join(tmpdir(), "labeld-package-"));
    process.on("exit", () => rmSync(folder, { recursive: true }));
    const archive = execFileSync("npm", ["pack", "--silent", resolve("clients/js")], { cwd: folder, encoding: "utf8" });
    execFileSync("tar", ["-xzf", archive.trim()], { cwd: folder });
    installed = join(folder, "package/dist");
  }
  return installed;
}

/** The file for a URL's path: the project's, or the installed package's. */
function fileAt(path) {
  const [, inPackage] = path.split("/clients/js/dist/");
  return inPackage === undefined ? `.${path}` : join(installedPackage(), inPackage);
}

/** A server that does nothing but send files, and knows no type for WebAssembly. `requested` has the paths. */
export async function fileServer(t, isServed = () => true) {
  const types = { ".html": "text/html", ".js": "text/javascript", ".mjs": "text/javascript", ".css": "text/css" };
  const requested = [];
  const server = createServer(({ url }, response) => {
    const { pathname } = new URL(url, ORIGIN);
    requested.push(pathname);
    if (pathname === "/blank") return response.writeHead(200, { "content-type": "text/html" }).end();
    if (!isServed(pathname) || !existsSync(fileAt(pathname))) return response.writeHead(404).end();
    const type = types[extname(pathname)] ?? "application/octet-stream";
    response
      .writeHead(200, { "content-type": type, "access-control-allow-origin": "*" })
      .end(readFileSync(fileAt(pathname)));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => server.close().closeAllConnections());
  return { origin: `http://127.0.0.1:${server.address().port}`, requested };
}

/** `prepare` gets the page before it loads. */
export async function example(t, path, prepare = () => {}) {
  const page = await atOrigin(t);
  await prepare(page);
  await page.goto(`${ORIGIN}/examples/${path}`);
  return page;
}

export async function until(check) {
  for (let attempt = 0; attempt < 600; attempt++) {
    const result = await check();
    if (result) return result;
    await new Promise((resolve) => setTimeout(resolve, 100));
  }
  throw new Error(`this never held: ${check}`);
}

/** A daemon with the session `helsinki`. */
export async function helsinki(t, serving = ["--memory", "--allow-origin", ORIGIN]) {
  const place = workplace(t);
  const daemon = await place.serve(...serving);
  const flags = [
    "--styles",
    resolve("data/helsinki-styles.json"),
    "--zoom",
    "15",
    "--source-only",
    "--along-lines",
    "--inside-areas",
  ];
  daemon.run("load", resolve("data/helsinki.geojson.gz"), "--session", "helsinki", ...flags);
  return { place, daemon };
}
