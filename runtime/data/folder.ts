// A folder of part files, as Spark, Flink and Hadoop write them.
import { readdir, stat } from "node:fs/promises";
import { join } from "node:path";
import { fail } from "../../grammar/diagnostic.js";
import { failOnFile, shown } from "../files/disk.js";

export interface Part {
  readonly path: string;
  readonly size: number;
}

/** Markers such as _SUCCESS, checksums, and what the system hides. */
const isBookkeeping = (name: string): boolean => /^[._]|\.crc$/.test(name);

/** part-2 comes before part-10, in every locale. */
const sortKey = (name: string): string => name.replace(/\d+/g, (digits) => digits.padStart(20, "0"));

export interface Entry extends Part {
  readonly name: string;
  readonly isFolder: boolean;
}

/** In order, without the empty ones. */
export function partsAmong(entries: readonly Entry[]): Part[] {
  const parts = entries
    .filter(({ name }) => !isBookkeeping(name))
    .sort((a, b) => (sortKey(a.path) + a.path < sortKey(b.path) + b.path ? -1 : 1));
  for (const { name, path } of parts.filter(({ isFolder }) => isFolder)) {
    const help = name.includes("=")
      ? "write the data without `partitionBy`, which moves a column into folder names"
      : "name the folder that holds the parts";
    fail("badData", "this is a folder inside the folder of parts", { file: shown(path) }, help);
  }
  return parts.filter(({ size }) => size > 0);
}

/** Undefined if the path is no folder. */
export async function partsOf(folder: string): Promise<Part[] | undefined> {
  if (!(await stat(folder).catch(() => undefined))?.isDirectory()) return undefined;
  const names = await readdir(folder).catch((error) => failOnFile(error, "read", folder));
  const entries: Entry[] = [];
  for (const name of names.filter((each) => !isBookkeeping(each))) {
    const path = join(folder, name);
    const found = await stat(path).catch((error) => failOnFile(error, "read", path));
    entries.push({ name, path, size: found.size, isFolder: found.isDirectory() });
  }
  return partsAmong(entries);
}
