#!/usr/bin/env node
// Starts the bundled command line from the V8 bytecode that the build recorded. Parsing the source would be most of a
// short command's time. This file is CommonJS, since Node's loader of ES modules is slow to start too.
import fs = require("node:fs");
import path = require("node:path");
import vm = require("node:vm");
import zlib = require("node:zlib");

type Program = (load: NodeJS.Require, filename: string, module: { exports: unknown }) => void;

const PROGRAM = path.join(__dirname, "program.cjs");
const BYTECODE = path.join(__dirname, "program.bytecode");
const CHECKSUM_BYTES = 4;

/**
 * Ties bytecode to its source and to this build of Node. V8 itself checks only its version without Node's patches,
 * its flags and the source's length, and crashes on bytecode that is damaged or from another build.
 */
function checksum(source: Buffer, bytecode: Buffer): number {
  const { versions, platform, arch, config, execPath } = process;
  const build = JSON.stringify([versions, platform, arch, config, fs.statSync(execPath).size]);
  const parts = [build, source, bytecode];
  // CRC-32 takes a third of SHA-1's time, but only came with Node 20.15 and 22.2.
  if (typeof zlib.crc32 === "function") return parts.reduce((sum: number, part) => zlib.crc32(part, sum), 0);
  const hash = (require("node:crypto") as typeof import("node:crypto")).createHash("sha1");
  for (const part of parts) hash.update(part);
  return hash.digest().readUInt32LE();
}

/** The recorded bytecode, if the checksum that follows it in the file is right. */
function readBytecode(source: Buffer): Buffer | undefined {
  try {
    const file = fs.readFileSync(BYTECODE);
    const bytecode = file.subarray(0, -CHECKSUM_BYTES);
    return file.readUInt32LE(bytecode.length) === checksum(source, bytecode) ? bytecode : undefined;
  } catch {
    // The file is absent, unreadable or too short.
    return undefined;
  }
}

function writeBytecode(script: vm.Script): void {
  const bytecode = script.createCachedData();
  const trailer = Buffer.alloc(CHECKSUM_BYTES);
  trailer.writeUInt32LE(checksum(fs.readFileSync(PROGRAM), bytecode));
  fs.writeFileSync(BYTECODE, Buffer.concat([bytecode, trailer]));
}

function open(): { script: vm.Script; main: typeof import("./main.js").main } {
  const source = fs.readFileSync(PROGRAM);
  const script = new vm.Script(source.toString("latin1"), { filename: PROGRAM, cachedData: readBytecode(source) });
  const bundle = { exports: {} as typeof import("./main.js") };
  (script.runInThisContext() as Program)(require, PROGRAM, bundle);
  return { script, main: bundle.exports.main };
}

if (require.main === module) void open().main(process.argv);

export = { open, writeBytecode };
