// The spec that `tune` writes.
import { dirname, resolve } from "node:path";
import { rebasePath } from "../../data/io/sources.js";
import { bug } from "../../grammar/diagnostics/diagnostic.js";
import { detectSyntax } from "../../grammar/parse.js";
import type { Point } from "../../grammar/search/space.js";
import type { ParsedSpec } from "./spec.js";

/**
 * The spec's own text with a point's values and its `--set` changes put in. Given the path that it will be saved at, the
 * text has that file's syntax, and its relative data paths start from that file's folder.
 */
export async function writePoint({ search, directory }: ParsedSpec, point: Point, output?: string): Promise<string> {
  const { origin } = search ?? bug("a spec without holes has no points");
  // Loaded only here, since it needs the formatter and both parsers.
  const { writeFilled } = await import("../../grammar/search/write.js");
  if (output === undefined) return writeFilled(origin, point);
  const folder = dirname(resolve(output));
  const changePath = folder === directory ? undefined : (path: string): string => rebasePath(path, directory, folder);
  return writeFilled(origin, point, { to: detectSyntax(output), changePath });
}
