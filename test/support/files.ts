// Temporary files, runs of the built command line, and the diagnostics of calls that must fail.
import { spawnSync } from "node:child_process";
import { mkdirSync, mkdtempSync, writeFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { expect } from "vitest";
import { MlspecError } from "../../api/index.js";

export const CLI = resolve("dist/cli.cjs");

export const folder = () => mkdtempSync(join(process.env.MLSPEC_TEST_FOLDER, "case-"));

/** Writes a file in a new folder, or in `into`. */
export function file(name, content, into = folder()) {
  mkdirSync(dirname(join(into, name)), { recursive: true });
  writeFileSync(join(into, name), content);
  return join(into, name);
}

export function mlspec(args, { env, ...options } = {}) {
  return spawnSync(process.execPath, [CLI, ...args], {
    encoding: "utf8",
    maxBuffer: 1 << 28,
    env: { ...process.env, NO_COLOR: "1", ...env },
    ...options,
  });
}

/** The standard output of a command that must succeed. */
export function output(args, options) {
  const { status, stdout, stderr } = mlspec(args, options);
  expect(status, stderr).toBe(0);
  return stdout;
}

/** The diagnostics that a call must reject with. */
export async function faultsOf(promise) {
  const error = await promise.then(
    () => expect.unreachable("it did not fail"),
    (reason) => reason,
  );
  if (!(error instanceof MlspecError)) throw error;
  return error.diagnostics;
}

export const faultOf = async (promise) => (await faultsOf(promise))[0];
