// Runs the common commands once, and saves V8's bytecode of every function that they called. cli/launch.cts starts from
// that bytecode.
import fs = require("node:fs");
import os = require("node:os");
import path = require("node:path");
import v8 = require("node:v8");

async function record(): Promise<void> {
  const launcher = require(path.resolve("dist/cli.cjs")) as typeof import("../cli/launch.cjs");
  const { script, main } = launcher.open();
  const flagsAtStart = v8.cachedDataVersionTag();
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), "mlspec-record-"));
  const model = path.join(folder, "model");
  const commands = [
    ["check", "specs/iris.mlspec"],
    ["train", "specs/iris.mlspec", "-o", model],
    ["predict", model, "specs/data/iris.csv"],
  ];
  for (const args of commands) await main([process.execPath, "mlspec", ...args]);
  fs.rmSync(folder, { recursive: true });
  // V8 accepts bytecode only under the flags that it was recorded with. On Node 20 the WebAssembly back end has set
  // this flag, which is off at start-up.
  if (v8.cachedDataVersionTag() !== flagsAtStart) v8.setFlagsFromString("--no-experimental-wasm-relaxed-simd");
  launcher.writeBytecode(script);
}

void record();
