// Finds the part files of a folder, as Spark, Hive, Flink and Hadoop write them.
import { fail } from "../../../grammar/diagnostics/diagnostic.js";
import { groupDigits } from "../../../grammar/diagnostics/wording.js";
import {
  displayPathOrUrl,
  localFileSystem,
  parentPath,
  sortNaturally,
  type Entry,
  type FileSystem,
} from "../../io/filesystem.js";
import { addKey, checkSameKeys, isKeyFolder } from "./hive.js";
import type { Part, PartitionKey } from "./part.js";
import { checkOutsideTables, DELTA, findTableFormat, isTableMarker, refuseTable } from "./table-formats.js";

/** Counts files and folders together. The list of parts is held in memory, and sent to every worker. */
const MAX_ENTRIES = 1_000_000;

/** Markers such as _SUCCESS, unfinished work such as _temporary, checksums, and what the system hides. */
const isBookkeeping = (name: string): boolean => /^[._]|\.crc$|\._COPYING_$/.test(name);

/** A `key=value` folder can look like bookkeeping: its key may start with `_`, and its value may end in anything. */
const mayBeKey = (name: string): boolean => /^[^.].*=/s.test(name);

const mayMatter = (name: string): boolean => !isBookkeeping(name) || mayBeKey(name) || isTableMarker(name);

/** The files among some entries and in the `key=value` folders below them: in order, without the empty ones. */
async function walk(system: FileSystem, top: readonly Entry[]): Promise<Part[]> {
  const parts: Part[] = [];
  let seen = 0;
  async function visit(entries: readonly Entry[], keys: readonly PartitionKey[]): Promise<void> {
    for (const entry of sortNaturally(entries)) {
      const { name, path, size, realPath } = entry;
      if (isBookkeeping(name) && !(entry.isFolder && mayBeKey(name))) continue;
      const refuse = (message: string, help: string): never =>
        fail("badData", message, { file: displayPathOrUrl(path) }, help);
      if (++seen > MAX_ENTRIES) {
        const message = `a folder of parts may hold ${groupDigits(MAX_ENTRIES)} files and folders, and this is one more`;
        fail("tooLarge", message, { file: displayPathOrUrl(path) }, "write the data in fewer, larger parts");
      }
      if (!entry.isFolder) {
        if (size > 0) parts.push({ path, size, ...(keys.length > 0 && { keys }) });
        continue;
      }
      if (!isKeyFolder(entry))
        refuse(
          "this is a folder inside the folder of parts, and it is not named `key=value`",
          "name the folder that holds the parts, or move this one out",
        );
      const inner = addKey(keys, entry);
      const children = await system.list(path, mayMatter);
      const format = children.some((child) => isTableMarker(child.name)) && (await findTableFormat(system, path));
      if (format === DELTA) refuse("this is a Delta table inside the folder of parts", "name one table alone");
      if (format) refuseTable(format, path);
      if (realPath !== undefined) await checkOutsideTables(system, path, realPath);
      await visit(children, inner);
    }
  }
  await visit(top, []);
  checkSameKeys(parts);
  return parts;
}

/** The part files of a folder or a Delta table, in the order of their rows. */
export async function listParts(system: FileSystem, { path, realPath = path }: Entry): Promise<Part[]> {
  const format = await findTableFormat(system, path);
  if (format === DELTA) return (await import("../delta/delta.js")).listDeltaParts(system, path);
  if (format) refuseTable(format, path);
  await checkOutsideTables(system, path, realPath);
  return walk(system, await system.list(path, mayMatter));
}

/** The parts among what a pattern has matched, which are taken as the entries of one folder. */
export async function listMatchedParts(system: FileSystem, matches: readonly Entry[]): Promise<Part[]> {
  const oneInEachFolder = new Map(matches.map(({ path }) => [parentPath(path), path]));
  for (const path of oneInEachFolder.values()) await checkOutsideTables(system, path, path);
  const folder = matches.find(isKeyFolder);
  if (folder && oneInEachFolder.size > 1) {
    const message = "the pattern matches this folder and others elsewhere, so the keys above them would be lost";
    fail("badData", message, { file: displayPathOrUrl(folder.path) }, "name the folder above all the keys");
  }
  return walk(system, matches);
}

/** The part files of a folder on this machine. Undefined if the path is not a folder. */
export async function findLocalParts(folder: string): Promise<Part[] | undefined> {
  const found = await localFileSystem.find(folder);
  return found?.isFolder ? listParts(localFileSystem, found) : undefined;
}
