#!/usr/bin/env node
// Starts the bundled command line from V8's bytecode of it, which the build recorded. Parsing the source would be
// most of a short command's time. Another V8 refuses the bytecode, and parses. This is CommonJS since Node's loader
// of ES modules is slow to start too.
import fs = require("node:fs");
import path = require("node:path");
import vm = require("node:vm");

type Program = (load: NodeJS.Require, filename: string, module: { exports: unknown }) => void;

function open(): { script: vm.Script; main: typeof import("./main.js").main } {
  const [filename, bytecode] = ["program.cjs", "program.bytecode"].map((name) => path.join(__dirname, name));
  const cachedData = fs.existsSync(bytecode) ? fs.readFileSync(bytecode) : undefined;
  const script = new vm.Script(fs.readFileSync(filename, "latin1"), { filename, cachedData });
  const bundle = { exports: {} as typeof import("./main.js") };
  (script.runInThisContext() as Program)(require, filename, bundle);
  return { script, main: bundle.exports.main };
}

if (require.main === module) void open().main(process.argv);

export = { open };
