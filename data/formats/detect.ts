// Reads one file or stream, in the format that its content shows. A new file format gets an entry in one of the two
// tables below. Readers that are large or need a package are imported lazily, to keep start-up short.
import { fail } from "../../grammar/diagnostics/diagnostic.js";
import type { FileFormat } from "../../grammar/schema/data-formats.js";
import { keysOf } from "../../grammar/schema/declare.js";
import type { Batch, ReadOptions } from "../batch.js";
import { Records } from "../cells/records.js";
import { openBytes, type ByteSource, type ByteStream } from "../io/bytes.js";
import { sampleText, type Lines, type SampledText } from "../io/lines.js";
import type { TableReaderState } from "./csv/csv.js";
import { refuseForeign, SNIFFED_BYTES } from "./foreign.js";
import { looksLikeJsonArray, splitJsonArray } from "./json/array.js";
import { looksLikeJson, readJsonRows, splitJsonLines } from "./json/rows.js";
import { looksLikeLibsvm, readLibsvm } from "./libsvm.js";
import { looksLikeIdx, openIdx } from "./tensor/idx.js";
import { looksLikeNpy, openNpy } from "./tensor/npy.js";
import { readTensors, type TensorFile, type TensorFormat } from "./tensor/tensor.js";

/** The formats that are text with a row on each line. All others are read from their bytes. */
type LineFormat = "jsonl" | "libsvm" | "csv" | "tsv";
type ByteFormat = Exclude<FileFormat, LineFormat>;

/** What the readers carry from one part of a folder, or one piece of a file, to the next. */
export interface ReaderState extends TableReaderState {
  /** The format that was detected in the first part that has lines of text. */
  format?: LineFormat;
  records?: Records;
  /** Set if only these row groups of a Parquet file are read. */
  rowGroups?: readonly [first: number, end: number];
}

interface Reader<Sample, Input> {
  /** Whether a file that starts so has this format. The first entry of a table that matches is taken. */
  readonly matches?: (sample: Sample) => boolean;
  read(input: Input, options: ReadOptions, state: ReaderState): AsyncIterable<Batch> | Promise<AsyncIterable<Batch>>;
}

/** `matches` may look at the first 8 bytes only. */
const BYTE_READERS: Readonly<Record<ByteFormat, Reader<Buffer, ByteStream>>> = {
  parquet: {
    matches: (head) => head.toString("latin1", 0, 5) === "PAR1\x15",
    read: async (stream, options, state) =>
      (await import("./parquet/parquet.js")).readParquet(
        stream,
        sharedRecords("parquet", options, state),
        options,
        state.rowGroups,
      ),
  },
  xlsx: {
    // A workbook is a zip archive. Its reader refuses the other zip archives.
    matches: (head) => ["504b0304", "504b0506"].includes(head.toString("hex", 0, 4)),
    read: async (stream, options) => (await import("./xlsx.js")).readXlsx(stream, options),
  },
  npy: { matches: looksLikeNpy, read: readTensorFile },
  idx: { matches: looksLikeIdx, read: readTensorFile },
  // A JSON array is text, but may be one line of any length. `readStream` detects it.
  json: {
    read: (stream, options, state) =>
      readJsonRows(splitJsonArray(stream, options), sharedRecords("json", options, state)),
  },
};

/** Text that matches no entry is read as CSV. */
const LINE_READERS: Readonly<Record<LineFormat, Reader<Lines, SampledText>>> = {
  jsonl: {
    matches: looksLikeJson,
    read: (text, options, state) => readJsonRows(splitJsonLines(text), sharedRecords("jsonl", options, state)),
  },
  libsvm: { matches: looksLikeLibsvm, read: readLibsvm },
  csv: { read: readDelimited },
  tsv: { read: readDelimited },
};

/** The parts of a folder share one `Records`, which remembers each column's kind. */
function sharedRecords(format: FileFormat, { fields }: ReadOptions, state: ReaderState): Records {
  return (state.records ??= new Records(format, fields));
}

async function readDelimited(
  text: SampledText,
  options: ReadOptions,
  state: ReaderState,
): Promise<AsyncIterable<Batch>> {
  return (await import("./csv/csv.js")).readTable(text, options, state);
}

async function readTensorFile(stream: ByteStream): Promise<AsyncIterable<Batch>> {
  return readTensors(...(await openTensor(stream)));
}

async function openTensor(stream: ByteStream): Promise<[TensorFormat, TensorFile]> {
  const format = detectBinaryFormat(await stream.peek(8));
  if (format === "npy" || format === "idx") return [format, await (format === "npy" ? openNpy : openIdx)(stream)];
  return fail(
    "badData",
    "this is neither an IDX nor a .npy file",
    { file: stream.file },
    "a table or a LibSVM file holds its own labels, and is named alone",
  );
}

/** The format that a file's first 8 bytes show. Undefined for text. */
export const detectBinaryFormat = (head: Buffer): FileFormat | undefined =>
  keysOf(BYTE_READERS).find((format) => BYTE_READERS[format].matches?.(head));

const detectLineFormat = (sample: Lines): LineFormat =>
  keysOf(LINE_READERS).find((format) => LINE_READERS[format].matches?.(sample)) ?? "csv";

const isByteFormat = (format: FileFormat): format is ByteFormat => format in BYTE_READERS;

async function* readStream(
  stream: ByteStream,
  options: ReadOptions,
  state: ReaderState,
): AsyncGenerator<Batch, void, undefined> {
  const { file } = stream;
  const head = await stream.peek(SNIFFED_BYTES);
  let format = options.dialect.format ?? detectBinaryFormat(head);
  if (!state.resumes) {
    if (!detectBinaryFormat(head)) refuseForeign(head, file);
    const mayBeJson = format === undefined || format === "jsonl";
    if (mayBeJson && looksLikeJsonArray(head, file)) format = "json";
  }
  if (options.dialect.sheet !== undefined && format !== "xlsx")
    fail("noEffect", "`data.sheet` is for Excel workbooks, and this file is none", { file }, "remove it");
  if (format !== undefined && isByteFormat(format)) {
    yield* await BYTE_READERS[format].read(stream, options, state);
    return;
  }
  const text = await sampleText(stream, options);
  if (text.sample.count === 0) return;
  const lineFormat = format ?? (state.format ??= detectLineFormat(text.sample));
  yield* await LINE_READERS[lineFormat].read(text, options, state);
}

export async function* readOne(
  from: ByteSource,
  options: ReadOptions,
  state: ReaderState,
): AsyncGenerator<Batch, void, undefined> {
  const stream = await openBytes(from, options);
  try {
    yield* readStream(stream, options, state);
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
