// Files on a file system that every rank sees, and which rank reads which bytes.
import { stat } from "node:fs/promises";
import { resolve } from "node:path";
import { findLocalParts } from "../../../data/formats/folder/folder.js";
import { openBytes } from "../../../data/io/bytes.js";
import { displayPath } from "../../../data/io/disk.js";
import { readRange } from "../../../data/io/filesystem.js";
import { LF } from "../../../data/io/lines.js";
import { fail } from "../../../grammar/diagnostics/diagnostic.js";
import type { Layout, Piece, Storage } from "../cluster/pieces.js";

export const sharedStorage: Storage = {
  async list(path, mention) {
    const parts = await findLocalParts(path);
    if (parts) return parts;
    // Opened only so that a missing or unreadable file gets the usual diagnostic.
    await (await openBytes(path, { mention })).close();
    const found = await stat(path);
    if (!found.isFile())
      fail("file", "the ranks cannot share a pipe or a device", { file: displayPath(path) }, "give a file");
    return [{ path: resolve(path), size: found.size }];
  },
  read: (path) => readRange(path),
};

/** The offset of the first line that starts at or after `offset`. */
async function findLineStart(path: string, offset: number): Promise<number> {
  if (offset === 0) return 0;
  let at = offset - 1;
  for await (const chunk of readRange(path, at)) {
    if (chunk.includes(LF)) return at + chunk.indexOf(LF) + 1;
    at += chunk.length;
  }
  return at;
}

/** Each rank takes the pieces whose middles lie in its share of all the bytes. */
export function* piecesOfRank({ files }: Layout, rank: number, size: number): Generator<Piece> {
  const total = files.reduce((sum, file) => sum + file.size, 0);
  let before = 0;
  for (const [file, { path, name, size: bytes, labels, lines }] of files.entries()) {
    const parts = lines?.pieces ?? 1;
    for (let part = 0; part < parts; part++) {
      const start = Math.floor((bytes * part) / parts);
      const end = Math.floor((bytes * (part + 1)) / parts);
      if (Math.floor(((before + (start + end) / 2) * size) / (total + 1)) !== rank) continue;
      async function* chunks(): AsyncGenerator<Buffer> {
        yield* readRange(path, await findLineStart(path, start), await findLineStart(path, end));
      }
      yield {
        file,
        part,
        sources: parts > 1 ? [{ file: name, chunks: chunks() }] : labels ? [path, labels.path] : [path],
      };
    }
    before += bytes;
  }
}
