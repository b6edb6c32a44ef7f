// Cuts data files into pieces that workers read independently, each giving the rows that a single reader would.
import type { Batch, ReadOptions } from "../../../data/batch.js";
import { detectBinaryFormat, readOne, readPair, type ReaderState } from "../../../data/formats/detect.js";
import { readPart, type Part } from "../../../data/formats/folder/part.js";
import { ByteStream, openBytes, streamBytes, type ByteSource } from "../../../data/io/bytes.js";
import { displayPathOrUrl } from "../../../data/io/filesystem.js";
import { LF, sampleText } from "../../../data/io/lines.js";
import { sourcePaths } from "../../../data/io/sources.js";
import { isSource, type Batches, type Data } from "../../../data/read.js";
import { fail, MlspecError, type Place } from "../../../grammar/diagnostics/diagnostic.js";

/** A piece of fewer bytes is not worth a task. */
const MIN_PIECE_BYTES = 1 << 19;

/** The file system that a cluster's data lies on. */
export interface Storage {
  /** The file at a path, or the parts of the folder there. */
  list(path: string, mention?: Place): Promise<Part[]>;
  read(path: string): AsyncIterable<Uint8Array>;
}

export interface DataFile extends Part {
  /** What diagnostics call the file. */
  readonly name: string;
  /** The file of labels, if the data is a pair of files. */
  readonly labels?: { readonly path: string; readonly name: string };
  /** Set for text that is read by lines: into how many pieces it should be cut, and its start as UTF-8. */
  readonly lines?: { readonly pieces: number; readonly sample: Uint8Array };
}

/** How a data set is cut into pieces. */
export interface Layout {
  readonly files: readonly DataFile[];
  /** The start of the first file as UTF-8, if it is text. Every piece's reader takes its dialect and header from it. */
  readonly firstText?: Uint8Array;
  /** The same as `firstText`, but absent where folder names add columns that the text does not show. */
  readonly lead?: Uint8Array;
}

export interface Piece {
  readonly file: number;
  /** Counted within its file. */
  readonly part: number;
  /** One source, or two for a pair. */
  readonly sources: readonly ByteSource[];
}

/** Detects a JSON array or a workbook, neither of which can be read in pieces. The NULs allow for UTF-16. */
const isOneDocument = (head: Buffer): boolean =>
  /^(?:\xef\xbb\xbf|\xff\xfe|\xfe\xff)?[\s\0]*\[/.test(head.toString("latin1")) ||
  head.toString("latin1", 0, 4) === "PK\x03\x04";

/**
 * A file's first bytes: decoded (`lead`, `sample`) and as stored (`packed`). Undefined unless it is text that is read
 * by lines.
 */
async function readStart(
  storage: Storage,
  file: DataFile,
  options: ReadOptions,
): Promise<{ lead: Buffer; sample: Buffer; packed: Buffer } | undefined> {
  const raw = new ByteStream(file.name, storage.read(file.path));
  const packed = Buffer.from(await raw.peek(1 << 16));
  const stream = await openBytes({ file: file.name, chunks: raw.rest() }, {});
  try {
    const head = await stream.peek(1 << 16);
    if (detectBinaryFormat(head.subarray(0, 8)) || isOneDocument(head)) return undefined;
    const { sample, chunks } = await sampleText(stream, { ...options, warn: () => {} });
    for await (const { bytes } of chunks) return { lead: bytes, sample: sample.bytes, packed };
  } catch (error) {
    // The worker that reads the file meets the same error, and reports it better.
    if (!(error instanceof MlspecError)) throw error;
  } finally {
    await stream.close();
    await raw.close();
  }
  return undefined;
}

export async function planSplits(storage: Storage, data: Data, workers: number, options: ReadOptions): Promise<Layout> {
  if (!isSource(data))
    fail("badOption", "a cluster reads its data from files", undefined, "give a path that every worker can read");
  const [first, second] = sourcePaths(data);
  const named = (part: Part): DataFile => ({ ...part, name: displayPathOrUrl(part.path) });
  const parts = (await storage.list(first, options.mention)).map(named);
  if (second !== undefined) {
    const [labels] = (await storage.list(second, options.mention)).map(named);
    return { files: parts.slice(0, 1).map((file) => ({ ...file, labels })) };
  }
  const share = Math.max(MIN_PIECE_BYTES, parts.reduce((sum, { size }) => sum + size, 0) / workers);
  const files: DataFile[] = [];
  let firstText: Buffer | undefined;
  for (const [i, file] of parts.entries()) {
    const isLarge = file.size >= Math.min(share, 32 * MIN_PIECE_BYTES) && file.size >= 2 * MIN_PIECE_BYTES;
    const start = !file.schema && (i === 0 || isLarge) ? await readStart(storage, file, options) : undefined;
    if (i === 0) firstText = start?.lead;
    const isGzip = start?.packed[0] === 0x1f;
    const isWide = /^utf-?16/i.test(options.dialect.encoding ?? "") || (!isGzip && start?.packed.includes(0));
    // Hadoop decompresses by a file's extension, and cuts only at an LF.
    const hasLines = isGzip
      ? file.path.endsWith(".gz")
      : start?.packed.includes(LF) && !/\.(gz|bz2|zst|lz4|snappy|deflate)$/.test(file.path);
    if (!start || !isLarge || isWide || !hasLines) files.push(file);
    else {
      // The first piece must hold all of the sample.
      const pieces = isGzip ? 1 : Math.max(1, Math.round(file.size / Math.max(share, 4 * start.sample.length)));
      files.push({ ...file, lines: { pieces, sample: start.sample } });
    }
  }
  return { files, firstText, lead: files.at(0)?.keys ? undefined : firstText };
}

/** The first batch of some UTF-8 text. Reading it records in `series` the dialect and header that the reader found. */
export async function readFirstBatch(
  file: string,
  text: Uint8Array,
  options: ReadOptions,
  series: ReaderState,
): Promise<Batch | undefined> {
  const quiet = { ...options, dialect: { ...options.dialect, encoding: "utf-8" }, warn: () => {} };
  for await (const batch of readOne({ file, chunks: streamBytes(text) }, quiet, series)) return batch;
  return undefined;
}

/** A piece's batches. The start of the data is read first, so that the piece gets the dialect of the whole. */
export function readPiece({ files, firstText }: Layout, { file, part, sources }: Piece): Batches {
  const { name, lines } = files[file];
  async function* batches(given: ReadOptions): AsyncGenerator<Batch, void, undefined> {
    const options = { ...given, threads: 1 };
    if (sources.length > 1) return yield* readPair(sources, options);
    const series: ReaderState = {};
    if (firstText && file + part > 0) await readFirstBatch(files[0].name, firstText, options, series);
    if (lines && file > 0 && part > 0) await readFirstBatch(name, lines.sample, options, series);
    series.resumes = part > 0;
    yield* readPart(files[file], sources[0], options, series);
  }
  return { name, bytes: files.reduce((sum, { size }) => sum + size, 0), batches };
}
