// Reads one file or stream. Its content decides the format.
import { fail } from "../../grammar/diagnostics/diagnostic.js";
import type { Batch, Dialect, ReadOptions } from "../batch.js";
import { Records } from "../cells/records.js";
import { openBytes, type ByteSource, type ByteStream } from "../io/bytes.js";
import { sampleText } from "../io/lines.js";
import type { TableSeries } from "./csv/csv.js";
import { refuseForeign, SNIFFED_BYTES } from "./foreign.js";
import { looksLikeJsonArray, splitJsonArray } from "./json/array.js";
import { looksLikeJson, readJsonRows, splitJsonLines } from "./json/rows.js";
import { looksLikeLibsvm, readLibsvm } from "./libsvm.js";
import { looksLikeIdx, openIdx } from "./tensor/idx.js";
import { looksLikeNpy, openNpy } from "./tensor/npy.js";
import { readTensors, type TensorFile } from "./tensor/tensor.js";

type Format = NonNullable<Dialect["format"]>;

/** What the parts of a folder have in common. */
export interface Series extends TableSeries {
  format?: Format;
  records?: Records;
}

export function binaryFormat(head: Buffer): Format | undefined {
  if (head.toString("latin1", 0, 5) === "PAR1\x15") return "parquet";
  // A workbook is a zip archive. Its reader tells it from the others.
  if (["504b0304", "504b0506"].includes(head.toString("hex", 0, 4))) return "xlsx";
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
  const { file } = stream;
  const records = (format: string): Records => (series.records ??= new Records(format, options.fields));
  const head = await stream.peek(SNIFFED_BYTES);
  let format = options.dialect.format ?? binaryFormat(head);
  if (!series.resumes) {
    if (!binaryFormat(head)) refuseForeign(head, file);
    const mayBeJson = format === undefined || format === "jsonl";
    if (mayBeJson && looksLikeJsonArray(head, file)) format = "json";
  }
  if (options.dialect.sheet !== undefined && format !== "xlsx")
    fail("noEffect", "`data.sheet` is for Excel workbooks, and this file is none", { file }, "remove it");
  if (format === "idx" || format === "npy") return yield* readTensors(...(await openTensor(stream)));
  if (format === "parquet")
    return yield* (await import("./parquet/parquet.js")).readParquet(stream, records(format), options);
  if (format === "xlsx") return yield* (await import("./xlsx.js")).readXlsx(stream, options);
  if (format === "json") return yield* readJsonRows(splitJsonArray(stream, options), records(format));

  const text = await sampleText(stream, options);
  if (text.sample.count === 0) return;
  format ??= series.format ??= looksLikeJson(text.sample) ? "jsonl" : looksLikeLibsvm(text.sample) ? "libsvm" : "csv";
  if (format === "jsonl") yield* readJsonRows(splitJsonLines(text), records(format));
  else if (format === "libsvm") yield* readLibsvm(text, options);
  else yield* (await import("./csv/csv.js")).readTable(text, options, series);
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
