// The pipe to an executor's JVM, whose part a blocking Node process takes here.
import { spawnSync } from "node:child_process";
import { resolve } from "node:path";
import { expect, it } from "vitest";
import { file } from "../../support/files.js";

/** It always has the next frame asked for, and replies to a request with the first two. */
const EXECUTOR = `
import { Pipe } from ${JSON.stringify(resolve("runtime/engines/spark/pipe.ts"))};
const pipe = new Pipe();
for (let header = await pipe.request(); String(header) !== "stop"; header = await pipe.end()) {
  const frames = pipe.frames();
  for (let i = 0, next = frames.next(); i < 2; i++) {
    const { value } = await next;
    next = frames.next();
    await pipe.send([header, value]);
  }
  frames.next();
}
process.exit();`;

/** As java/NodeProcess.java does, it reads nothing while it writes. Prints each reply's frames in short. */
const JVM = `
import { readSync, writeSync } from "node:fs";
function write(bytes) {
  const all = Buffer.concat([new Uint8Array(BigInt64Array.of(BigInt(bytes.length)).buffer), bytes]);
  for (let at = 0; at < all.length; ) at += writeSync(1, all, at);
}
function read(length) {
  const bytes = Buffer.alloc(length);
  for (let at = 0; at < length; ) at += readSync(0, bytes, at, length - at) || process.exit(1);
  return bytes;
}
for (const header of ["a", "b"]) {
  write(Buffer.from(header));
  for (let sent = 0, length; (length = Number(read(8).readBigInt64LE())) !== -1; )
    if (length === -3) write(Buffer.alloc(1 << 20, String(sent++)));
    else console.error(read(length).toString("latin1", 0, 2), length);
}
write(Buffer.from("stop"));`;

it.runIf(process.platform === "linux")("neither blocks nor mixes requests up when a reader runs ahead", () => {
  const script = 'mkfifo "$3.in" && "$1" "$2" < "$3.in" | timeout 20 "$1" --import tsx "$3" > "$3.in"';
  const args = [process.execPath, file("jvm.mjs", JVM), file("executor.mts", EXECUTOR)];
  const { stderr, status } = spawnSync("sh", ["-c", script, "sh", ...args], { encoding: "utf8" });
  expect([status, stderr]).toEqual([0, ["a0", "a1", "b0", "b1"].map((start) => `${start} ${2 ** 20 + 1}\n`).join("")]);
});
