// V8 crashes on bytecode that is not its own, so the launcher must pass it no other.
import { spawnSync } from "node:child_process";
import { copyFileSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, it } from "vitest";
import { readLicences } from "../../scripts/licences.js";
import { file, folder } from "../support/files.js";

function copyOfBuild(): string {
  const dist = folder();
  for (const name of ["cli.cjs", "program.cjs", "program.bytecode"]) copyFileSync(join("dist", name), join(dist, name));
  return dist;
}

/** Runs `check` after the statement `prelude`, and tells what the program was started from. */
function start(dist: string, prelude = ""): string {
  const script = `${prelude};
    const { script, main } = require(${JSON.stringify(join(dist, "cli.cjs"))}).open();
    console.log({ undefined: "source", false: "bytecode", true: "refused by V8" }[script.cachedDataRejected]);
    main(["node", "mlspec", "check", "specs/iris.mlspec"]);`;
  const { status, stdout, stderr } = spawnSync(process.execPath, ["-e", script], { encoding: "utf8" });
  expect([status, stdout + stderr]).toEqual([0, expect.stringContaining("0 errors")]);
  return stdout.split("\n")[0];
}

const edit = (path: string, change: (bytes: Buffer) => Uint8Array | string): void =>
  writeFileSync(path, change(readFileSync(path)));

it("starts from bytecode under the Node that made it, wherever the package lies", () => {
  expect(start(copyOfBuild())).toBe("bytecode");
});

it.each([
  ["version", `Object.defineProperty(process.versions, "node", { value: "20.99.0" })`],
  ["patch of V8", `Object.defineProperty(process.versions, "v8", { value: process.versions.v8 + "1" })`],
  ["architecture", `Object.defineProperty(process, "arch", { value: "other" })`],
  ["platform", `Object.defineProperty(process, "platform", { value: "sunos" })`],
  ["configuration", `Object.defineProperty(process, "config", { value: {} })`],
  ["binary", `process.execPath = "package.json"`],
])("parses the source under a Node of another %s", (_, prelude) => {
  expect(start(copyOfBuild(), prelude)).toBe("source");
});

it.each<[string, (path: string) => void]>([
  ["absent", (path) => rmSync(path)],
  ["empty", (path) => edit(path, () => "")],
  ["cut short", (path) => edit(path, (bytes) => bytes.subarray(0, 100_000))],
  ["overwritten in the middle", (path) => edit(path, (bytes) => bytes.fill(7, 100_000, 100_100))],
])("parses the source when the bytecode is %s", (_, damage) => {
  const dist = copyOfBuild();
  damage(join(dist, "program.bytecode"));
  expect(start(dist)).toBe("source");
});

it("parses a source that was changed, even to one of the same length", () => {
  const dist = copyOfBuild();
  edit(join(dist, "program.cjs"), (bytes) => bytes.toString().replace("Compiles a short", "Compiles a small"));
  expect(start(dist)).toBe("source");
});

it("keeps large packages out of the program, and lists their licences", () => {
  const program = readFileSync("dist/program.cjs", "utf8");
  const notices = readFileSync("dist/THIRD-PARTY-LICENSES.txt", "utf8");
  for (const name of ["@observablehq/plot", "linkedom", "read-excel-file", "saxen", "vscode-languageserver"]) {
    expect(program.includes(`node_modules/${name}/`), name).toBe(false);
    expect(notices.includes(`== ${name} ==`), name).toBe(true);
  }
});

it("takes a package's licence from its package.json if it has no licence file, and refuses one with neither", () => {
  const read = (manifest: object): string[] => readLicences(dirname(file("package.json", JSON.stringify(manifest))));
  for (const author of ["Ann", { name: "Ann" }])
    expect(read({ license: "MIT", author })).toEqual(["Licence: MIT\nAuthor: Ann\n"]);
  expect(() => read({ author: "Ann" })).toThrow("no licence");
});
