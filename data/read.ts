// The one way in for data: a file, a folder, a stream or rows in memory.
import { stat } from "node:fs/promises";
import { fail } from "../grammar/diagnostics/diagnostic.js";
import type { DataSource } from "../grammar/schema/vocabulary.js";
import type { Batch, ReadOptions } from "./batch.js";
import { readOne, readPair } from "./formats/detect.js";
import { findLocalParts } from "./formats/folder/folder.js";
import { readPart } from "./formats/folder/part.js";
import { memoryBatch, type MemoryData } from "./formats/memory.js";
import { displayPath } from "./io/disk.js";
import { sourcePaths } from "./io/sources.js";

/** A file's or a folder's path, a pair of files, a stream of a file's bytes, or rows in memory. */
export type Data = DataSource | AsyncIterable<Uint8Array> | MemoryData;

/** Data with its own reader, such as a worker's piece of a data set. */
export interface Batches {
  readonly name: string;
  /** The size of the whole data set, and not of the piece. */
  readonly bytes: number;
  batches(options: ReadOptions): AsyncIterable<Batch, void, undefined>;
}

export type Readable = Data | Batches;

const isBatches = (data: Readable): data is Batches => typeof data === "object" && "batches" in data;

export const isSource = (data: Readable): data is DataSource => typeof data === "string" || "kind" in data;
export const isStream = (data: Readable): data is AsyncIterable<Uint8Array> =>
  typeof data === "object" && Symbol.asyncIterator in data;

/** What diagnostics call the data. */
export const dataName = (data: Readable): string =>
  isBatches(data)
    ? data.name
    : isSource(data)
      ? displayPath(sourcePaths(data)[0])
      : isStream(data)
        ? "<stdin>"
        : "<arrays>";

/** 0 for data that is not in a file. */
export async function bytesOnDisk(data: Readable): Promise<number> {
  if (isBatches(data)) return data.bytes;
  if (!isSource(data)) return 0;
  const [path] = sourcePaths(data);
  return (await findLocalParts(path))?.reduce((sum, { size }) => sum + size, 0) ?? (await stat(path)).size;
}

export async function* readBatches(data: Readable, options: ReadOptions): AsyncGenerator<Batch, void, undefined> {
  if (typeof data !== "string" && (typeof data !== "object" || data === null)) {
    fail("badOption", "the data must be a path, a stream or rows in memory");
  }
  if (isBatches(data)) return yield* data.batches(options);
  if (isStream(data)) return yield* readOne(data, options, {});
  if (!isSource(data)) return yield memoryBatch(data, options.fields);
  if (typeof data !== "string") return yield* readPair(sourcePaths(data), options);
  const parts = await findLocalParts(data);
  if (!parts) return yield* readOne(data, options, {});
  const state = {};
  const total = parts.reduce((sum, { size }) => sum + size, 0);
  let before = 0;
  for (const part of parts) {
    const onRead = (bytes: number): void => options.onRead?.(before + bytes, total);
    yield* readPart(part, part.path, { ...options, onRead }, state);
    before += part.size;
  }
}
