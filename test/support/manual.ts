// For tests that run the commands in the docs as a reader would.
import { mkdirSync, readFileSync, symlinkSync } from "node:fs";
import { join, resolve } from "node:path";
import { CLI, folder } from "./files.js";

/** The lines of a page's shell blocks. */
export const commandsIn = (page) =>
  [...readFileSync(page, "utf8").matchAll(/```sh\n([^]*?)\n```/g)].flatMap(([, block]) => block.split("\n"));

/** A folder with the examples, in which `npx mlspec` is this build. */
export function clone() {
  const root = folder();
  mkdirSync(join(root, "node_modules/.bin"), { recursive: true });
  symlinkSync(CLI, join(root, "node_modules/.bin/mlspec"));
  symlinkSync(resolve("specs"), join(root, "specs"));
  return root;
}
