// Runs the common commands once, and keeps the bytecode of all that they called.
import fs = require("node:fs");
import os = require("node:os");
import path = require("node:path");
import v8 = require("node:v8");

async function record(): Promise<void> {
  const { script, main } = (require(path.resolve("dist/cli.cjs")) as typeof import("../cli/launch.cjs")).open();
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), "mlspec-record-"));
  const model = path.join(folder, "model");
  const commands = [
    ["check", "specs/iris.mlspec"],
    ["train", "specs/iris.mlspec", "-o", model],
    ["predict", model, "specs/data/iris.csv"],
  ];
  for (const args of commands) await main([process.execPath, "mlspec", ...args]);
  fs.rmSync(folder, { recursive: true });
  // Bytecode is only taken under the flags that it was recorded with, and the WebAssembly back end sets this one.
  v8.setFlagsFromString("--no-experimental-wasm-relaxed-simd");
  fs.writeFileSync("dist/program.bytecode", script.createCachedData());
}

void record();
