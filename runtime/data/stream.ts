// Reads one file or stream. Its content decides the format.
import { fail } from "../../grammar/diagnostic.js";
import type { Batch, Dialect, ReadOptions } from "./batch.js";
import { openBytes, type ByteSource, type ByteStream } from "./bytes.js";
import { looksLikeIdx, openIdx } from "./idx.js";
import { looksLikeJson, readJsonLines } from "./jsonl.js";
import { looksLikeLibsvm, readLibsvm } from "./libsvm.js";
import { sampleText } from "./lines.js";
import { looksLikeNpy, openNpy } from "./npy.js";
import { Records } from "./records.js";
import type { TableSeries } from "./table.js";
import { readTensors, type TensorFile } from "./tensor.js";

/** Files that people will try, by their first bytes. */
const FOREIGN: readonly [magic: string, what: string, help: string][] = [
  ["PK\x03\x04", "a zip archive or a spreadsheet", "unpack it (an .npz too), or save the sheet as CSV"],
  ["\xd0\xcf\x11\xe0", "an old Excel workbook", "save the sheet as CSV"],
  ["BZh91AY", "compressed with bzip2", "unpack it; gzip is read directly"],
  ["\xfd7zXZ", "compressed with xz", "unpack it; gzip is read directly"],
  ["\x28\xb5\x2f\xfd", "compressed with zstd", "unpack it; gzip is read directly"],
  ["version https://git-lfs", "a Git LFS pointer, not the data", "run `git lfs pull`"],
  ["<!DOCTYPE", "a web page", "download the raw file"],
];

type Format = NonNullable<Dialect["format"]>;

/** What the parts of a folder have in common. */
export interface Series extends TableSeries {
  format?: Format;
  records?: Records;
}

export function binaryFormat(head: Buffer): Format | undefined {
  if (head.toString("latin1", 0, 5) === "PAR1\x15") return "parquet";
  return looksLikeNpy(head) ? "npy" : looksLikeIdx(head) ? "idx" : undefined;
}

async function openTensor(stream: ByteStream): Promise<[format: string, TensorFile]> {
  const format = binaryFormat(await stream.peek(8));
  if (format === "npy" || format === "idx") return [format, await (format === "npy" ? openNpy : openIdx)(stream)];
  return fail(
    "badData",
    "this is neither an IDX nor a .npy file",
    { file: stream.file },
    "a table or a LibSVM file holds its own labels, and is named alone",
  );
}

async function* readStream(
  stream: ByteStream,
  options: ReadOptions,
  series: Series,
): AsyncGenerator<Batch, void, undefined> {
  const head = await stream.peek(32);
  const foreign = FOREIGN.find(([magic]) => head.toString("latin1").startsWith(magic));
  if (foreign && !series.resumes) fail("badData", `this file is ${foreign[1]}`, { file: stream.file }, foreign[2]);
  let format = options.dialect.format ?? binaryFormat(head);
  if (format === "idx" || format === "npy") return yield* readTensors(...(await openTensor(stream)));
  if (format === "parquet")
    return yield* (await import("./parquet.js")).readParquet(stream, (series.records ??= new Records(format)), options);

  const text = await sampleText(stream, options);
  if (text.sample.count === 0) return;
  format ??= series.format ??= looksLikeJson(text.sample) ? "jsonl" : looksLikeLibsvm(text.sample) ? "libsvm" : "csv";
  if (format === "jsonl") yield* readJsonLines(text, (series.records ??= new Records(format)));
  else if (format === "libsvm") yield* readLibsvm(text, options);
  else yield* (await import("./table.js")).readTable(text, options, series);
}

export async function* readOne(
  from: ByteSource,
  options: ReadOptions,
  series: Series,
): AsyncGenerator<Batch, void, undefined> {
  const stream = await openBytes(from, options);
  try {
    yield* readStream(stream, options, series);
  } finally {
    await stream.close();
  }
}

export async function* readPair(
  [features, labels]: readonly ByteSource[],
  options: ReadOptions,
): AsyncGenerator<Batch, void, undefined> {
  const streams: ByteStream[] = [];
  try {
    streams.push(await openBytes(features, options));
    streams.push(await openBytes(labels, { mention: options.mention }));
    yield* readTensors(...(await openTensor(streams[0])), (await openTensor(streams[1]))[1]);
  } finally {
    await Promise.all(streams.map((stream) => stream.close()));
  }
}
