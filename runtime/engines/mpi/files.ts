// Files on a file system that every rank sees, and which rank reads which bytes.
import { stat } from "node:fs/promises";
import { resolve } from "node:path";
import { findLocalParts } from "../../../data/formats/folder/folder.js";
import { openBytes } from "../../../data/io/bytes.js";
import { displayPath } from "../../../data/io/disk.js";
import { readRange } from "../../../data/io/filesystem.js";
import { fail } from "../../../grammar/diagnostics/diagnostic.js";
import { dividePieces, type Layout, type Piece, type Storage } from "../cluster/pieces.js";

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
  read: readRange,
};

export function* piecesOfRank(layout: Layout, rank: number, size: number): Generator<Piece> {
  for (const { file, part } of dividePieces(layout, size)[rank]) {
    const { path, name, labels, cuts } = layout.files[file];
    const lines = cuts?.[part].rowGroups ? undefined : cuts?.[part].ranges[0];
    const source = lines ? { file: name, chunks: readRange(path, ...lines) } : path;
    yield { file, part, sources: labels ? [source, labels.path] : [source] };
  }
}
