// The paths in a spec's `data.train` or `data.test`.
import { isAbsolute, relative, resolve, sep } from "node:path";
import type { DataSource } from "../../grammar/schema/vocabulary.js";

/** The same source with `change` applied to each of its paths. */
export function mapPaths(source: DataSource, change: (path: string) => string): DataSource {
  if (typeof source === "string") return change(source);
  if (source.kind === "idx") return { ...source, images: change(source.images), labels: change(source.labels) };
  return { ...source, features: change(source.features), labels: change(source.labels) };
}

export function sourcePaths(source: DataSource | undefined): string[] {
  const paths: string[] = [];
  if (source !== undefined) mapPaths(source, (path) => paths[paths.push(path) - 1]);
  return paths;
}

export const isUrl = (path: string): boolean => /^([a-z][a-z\d+.-]+:\/|file:)\//i.test(path);

/** Backslashes separate folders on every system, so that a spec from Windows works elsewhere. */
export const resolveSource = (source: DataSource, directory: string): DataSource =>
  mapPaths(source, (path) => (isUrl(path) ? path : resolve(directory, path.replaceAll("\\", "/"))));

/** The path from the folder `to` of the file that `path` names from the folder `from`. An absolute path stays. */
export const rebasePath = (path: string, from: string, to: string): string =>
  isAbsolute(path) || isUrl(path)
    ? path
    : relative(to, resolve(from, path.replaceAll("\\", "/"))).replaceAll(sep, "/") || ".";
