/** Compiles the engine to WebAssembly, and puts it into the JavaScript package. It needs Rust. */
import { execFileSync } from "node:child_process";
import { cpSync, existsSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const TARGET = "wasm32-unknown-unknown";
const root = fileURLToPath(new URL("../..", import.meta.url));

/** @type {(program: string, ...words: string[]) => string} */
const run = (program, ...words) =>
  execFileSync(program, words, { cwd: root, encoding: "utf8", stdio: ["ignore", "pipe", "inherit"] }).trim();

try {
  if (!existsSync(run("rustc", "--print", "target-libdir", "--target", TARGET))) run("rustup", "target", "add", TARGET);
} catch {
  console.error(`The package's build needs Rust with its target ${TARGET}: run \`rustup target add ${TARGET}\`.`);
  process.exit(1);
}
// This is given to this one build, so that it reaches nobody else who compiles the crate.
const flags = ["-Ctarget-feature=+simd128"];
const config = `target.${TARGET}.rustflags=${JSON.stringify(flags)}`;
run(
  "cargo",
  "build",
  "--locked",
  "--package",
  "labeld-wasm",
  "--target",
  TARGET,
  "--profile",
  "wasm",
  "--config",
  config,
);

const { target_directory: targets } = JSON.parse(run("cargo", "metadata", "--no-deps", "--format-version", "1"));
const [sources, built] = ["src", "dist"].map((folder) => join(root, "clients/js", folder, "device/generated"));
run(
  "cargo",
  "run",
  "--locked",
  "--package",
  "labeld-bindgen",
  join(targets, TARGET, "wasm/labeld_wasm.wasm"),
  `${sources}`,
);
cpSync(`${sources}`, `${built}`, { recursive: true });
