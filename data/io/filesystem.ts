// The file system operations that reading a folder needs. The local implementation is here; the Spark engine has one
// that goes through Hadoop.
import { createReadStream } from "node:fs";
import { readdir, realpath, stat } from "node:fs/promises";
import { basename, join } from "node:path";
import { CHUNK_BYTES } from "./bytes.js";
import { displayPath, errorCode, failOnFile } from "./disk.js";
import { isUrl } from "./sources.js";

export interface Entry {
  readonly path: string;
  readonly name: string;
  readonly size: number;
  readonly isFolder: boolean;
  /** The absolute path without symbolic links. Set where it may differ from `path`. */
  readonly realPath?: string;
}

export interface FileSystem {
  /** Undefined if nothing can be seen at the path. */
  find(path: string): Promise<Entry | undefined>;
  /** The entries of a folder whose names are wanted, in any order. */
  list(folder: string, isWanted: (name: string) => boolean): Promise<Entry[]>;
  /** From the byte `start` up to `end`, or the file's end. */
  read(path: string, start?: number, end?: number): AsyncIterable<Uint8Array>;
}

/** A path or a URL as messages show it. */
export const displayPathOrUrl = (path: string): string =>
  path.startsWith("file:/") ? displayPath(path.replace(/^file:\/+/, "/")) : isUrl(path) ? path : displayPath(path);

export const childPath = (folder: string, name: string): string => `${folder.replace(/\/$/, "")}/${name}`;

/** The scheme and host of a URL; empty for a plain path. */
export const originOf = (path: string): string => /^[a-z][a-z\d+.-]+:(\/\/[^/]*)?(?=\/)/i.exec(path)?.[0] ?? "";

/** The parent folder of an absolute path or a URL. Undefined at the root. */
export function parentPath(path: string): string | undefined {
  const origin = originOf(path);
  const parent = /^(.*[\\/])[^\\/]+[\\/]?$/s.exec(path.slice(origin.length))?.[1];
  return parent && origin + parent;
}

/** part-2 comes before part-10, in every locale. */
export function sortNaturally<T extends { readonly path: string }>(items: readonly T[]): T[] {
  return items
    .map((item) => ({ item, key: item.path.replace(/\d+/g, (digits) => digits.padStart(20, "0")) + item.path }))
    .sort((a, b) => (a.key < b.key ? -1 : 1))
    .map(({ item }) => item);
}

export async function* readRange(path: string, start = 0, end = Infinity): AsyncGenerator<Buffer> {
  try {
    if (start < end)
      yield* createReadStream(path, { start, end: end - 1, highWaterMark: CHUNK_BYTES }) as AsyncIterable<Buffer>;
  } catch (error) {
    failOnFile(error, "read", path);
  }
}

async function statEntry(path: string, mayBeLink: boolean): Promise<Entry> {
  const found = await stat(path);
  const isFolder = found.isDirectory();
  const realPath = isFolder && mayBeLink ? await realpath(path) : undefined;
  return { path, name: basename(path), size: found.size, isFolder, realPath };
}

export const localFileSystem: FileSystem = {
  find: (path) =>
    statEntry(path, true).catch((error: unknown) => {
      if (errorCode(error) === undefined) throw error;
      return undefined;
    }),
  async list(folder, isWanted) {
    const found = await readdir(folder, { withFileTypes: true }).catch((error) => failOnFile(error, "read", folder));
    const entries: Entry[] = [];
    for (const child of found.filter(({ name }) => isWanted(name))) {
      const path = join(folder, child.name);
      entries.push(await statEntry(path, child.isSymbolicLink()).catch((error) => failOnFile(error, "read", path)));
    }
    return entries;
  },
  read: readRange,
};
