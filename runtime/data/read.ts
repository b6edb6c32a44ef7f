// The one way in for data. The content decides the format.
import { stat } from "node:fs/promises";
import { fail } from "../../grammar/diagnostic.js";
import type { DataSource } from "../../grammar/vocabulary.js";
import { shown } from "../files/disk.js";
import { pathsOf } from "../files/spec.js";
import { memoryBatch, type MemoryData } from "./arrays.js";
import type { Batch, ReadOptions } from "./batch.js";
import { openBytes, type ByteStream } from "./bytes.js";
import { looksLikeIdx, openIdx } from "./idx.js";
import { looksLikeLibsvm, readLibsvm } from "./libsvm.js";
import { sampleText } from "./lines.js";
import { readTensors } from "./tensor.js";

/** A path, a pair of files, a stream of a file's bytes, or rows in memory. */
export type Data = DataSource | AsyncIterable<Uint8Array> | MemoryData;

export const isSource = (data: Data): data is DataSource => typeof data === "string" || "kind" in data;
export const isStream = (data: Data): data is AsyncIterable<Uint8Array> =>
  typeof data === "object" && Symbol.asyncIterator in data;

/** What diagnostics call the data. */
export const nameOf = (data: Data): string =>
  isSource(data) ? shown(pathsOf(data)[0]) : isStream(data) ? "<stdin>" : "<arrays>";

/** 0 for data that is not in a file. */
export async function bytesOnDisk(data: Data): Promise<number> {
  return isSource(data) ? (await stat(pathsOf(data)[0])).size : 0;
}

/** Files that people will try, by their first bytes. */
const FOREIGN: readonly [magic: string, what: string, help: string][] = [
  ["PK\x03\x04", "a zip archive or a spreadsheet", "unpack it, or save the sheet as CSV"],
  ["\xd0\xcf\x11\xe0", "an old Excel workbook", "save the sheet as CSV"],
  ["BZh91AY", "compressed with bzip2", "unpack it; gzip is read directly"],
  ["\xfd7zXZ", "compressed with xz", "unpack it; gzip is read directly"],
  ["\x28\xb5\x2f\xfd", "compressed with zstd", "unpack it; gzip is read directly"],
  ["version https://git-lfs", "a Git LFS pointer, not the data", "run `git lfs pull`"],
  ["<!DOCTYPE", "a web page", "download the raw file"],
];

async function* readStream(stream: ByteStream, options: ReadOptions): AsyncGenerator<Batch, void, undefined> {
  const { format } = options.dialect;
  const head = await stream.peek(32);
  const foreign = FOREIGN.find(([magic]) => head.toString("latin1").startsWith(magic));
  if (foreign) fail("badData", `this file is ${foreign[1]}`, { file: stream.file }, foreign[2]);
  if (format ? format === "idx" : looksLikeIdx(head)) return yield* readTensors("idx", await openIdx(stream));
  const text = await sampleText(stream, options);
  if (format ? format === "libsvm" : looksLikeLibsvm(text.sample)) return yield* readLibsvm(text, options);
  yield* (await import("./table.js")).readTable(text, options);
}

export async function* readBatches(data: Data, options: ReadOptions): AsyncGenerator<Batch, void, undefined> {
  if (typeof data !== "string" && (typeof data !== "object" || data === null)) {
    fail("badOption", "the data must be a path, a stream or rows in memory");
  }
  if (!isSource(data) && !isStream(data)) return yield memoryBatch(data);
  const streams: ByteStream[] = [];
  const open = async (from: string | AsyncIterable<Uint8Array>, how = options): Promise<ByteStream> =>
    streams[streams.push(await openBytes(from, how)) - 1];
  try {
    if (typeof data === "string" || isStream(data)) yield* readStream(await open(data), options);
    else
      yield* readTensors(
        data.kind,
        await openIdx(await open(data.images)),
        await openIdx(await open(data.labels, { ...options, onRead: undefined })),
      );
  } finally {
    await Promise.all(streams.map((stream) => stream.close()));
  }
}
