// Cuts data into pieces that workers read apart, each as the one reader would have read it in its turn.

import type { Batch, ReadOptions } from "../../../data/batch.js";
import { binaryFormat, readOne, readPair, type Series } from "../../../data/formats/detect.js";
import { readPart, type Part } from "../../../data/formats/folder/part.js";
import { ByteStream, openBytes, streamBytes, type ByteSource } from "../../../data/io/bytes.js";
import { displayPathOrUrl } from "../../../data/io/filesystem.js";
import { LF, sampleText } from "../../../data/io/lines.js";
import { sourcePaths } from "../../../data/io/sources.js";
import { isSource, type Batches, type Data } from "../../../data/read.js";
import { fail, MlspecError, type Place } from "../../../grammar/diagnostics/diagnostic.js";

/** Less than this is not worth a task. */
const MIN_PIECE = 1 << 19;

export interface DataFile extends Part {
  /** What diagnostics call it. */
  readonly name: string;
  /** The other file of a pair. */
  readonly labels?: { readonly path: string; readonly name: string };
  /** Set for text that is read by lines: into how many pieces it should be cut, and its start as UTF-8. */
  readonly lines?: { readonly pieces: number; readonly sample: Uint8Array };
}

export interface Layout {
  readonly files: readonly DataFile[];
  /** The start of the first file as UTF-8, if it is text. A reader settles much by it. */
  readonly firstText?: Uint8Array;
  /** `firstText`, if it shows all the columns: it does not where folders' names add some. */
  readonly lead?: Uint8Array;
}

export interface Piece {
  readonly file: number;
  /** Counted within its file. */
  readonly part: number;
  /** One source, or two for a pair. */
  readonly sources: readonly ByteSource[];
}

/** A JSON array or a workbook, neither of which can be read from a part of its bytes. NULs are UTF-16's. */
const isOneDocument = (head: Buffer): boolean =>
  /^(?:\xef\xbb\xbf|\xff\xfe|\xfe\xff)?[\s\0]*\[/.test(head.toString("latin1")) ||
  head.toString("latin1", 0, 4) === "PK\x03\x04";

/** Undefined unless the file is text that is read by lines. */
async function startOf(
  storage: Storage,
  file: DataFile,
  options: ReadOptions,
): Promise<{ lead: Buffer; sample: Buffer; packed: Buffer } | undefined> {
  const raw = new ByteStream(file.name, storage.read(file.path));
  const packed = Buffer.from(await raw.peek(1 << 16));
  const stream = await openBytes({ file: file.name, chunks: raw.rest() }, {});
  try {
    const head = await stream.peek(1 << 16);
    if (binaryFormat(head.subarray(0, 8)) || isOneDocument(head)) return undefined;
    const { sample, chunks } = await sampleText(stream, { ...options, warn: () => {} });
    for await (const { bytes } of chunks) return { lead: bytes, sample: sample.bytes, packed };
  } catch (error) {
    // Whoever reads the file meets the fault again, and tells it better.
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
  const share = Math.max(MIN_PIECE, parts.reduce((sum, { size }) => sum + size, 0) / workers);
  const files: DataFile[] = [];
  let firstText: Buffer | undefined;
  for (const [i, file] of parts.entries()) {
    const isLarge = file.size >= Math.min(share, 32 * MIN_PIECE) && file.size >= 2 * MIN_PIECE;
    const start = !file.schema && (i === 0 || isLarge) ? await startOf(storage, file, options) : undefined;
    if (i === 0) firstText = start?.lead;
    const isGzip = start?.packed[0] === 0x1f;
    const isWide = /^utf-?16/i.test(options.dialect.encoding ?? "") || (!isGzip && start?.packed.includes(0));
    // Hadoop unpacks by a file's name, and a cut is made at an LF.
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

/** The first batch of some text that is known to be UTF-8. Reading it leaves in `series` what the reader has settled. */
export async function readFirstBatch(
  file: string,
  text: Uint8Array,
  options: ReadOptions,
  series: Series,
): Promise<Batch | undefined> {
  const quiet = { ...options, dialect: { ...options.dialect, encoding: "utf-8" }, warn: () => {} };
  for await (const batch of readOne({ file, chunks: streamBytes(text) }, quiet, series)) return batch;
  return undefined;
}

export function readPiece({ files, firstText }: Layout, { file, part, sources }: Piece): Batches {
  const { name, lines } = files[file];
  async function* batches(given: ReadOptions): AsyncGenerator<Batch, void, undefined> {
    const options = { ...given, threads: 1 };
    if (sources.length > 1) return yield* readPair(sources, options);
    const series: Series = {};
    if (firstText && file + part > 0) await readFirstBatch(files[0].name, firstText, options, series);
    if (lines && file > 0 && part > 0) await readFirstBatch(name, lines.sample, options, series);
    series.resumes = part > 0;
    yield* readPart(files[file], sources[0], options, series);
  }
  return { name, bytes: files.reduce((sum, { size }) => sum + size, 0), batches };
}

export interface Storage {
  /** The file at a path, or the parts of the folder. */
  list(path: string, mention?: Place): Promise<Part[]>;
  read(path: string): AsyncIterable<Uint8Array>;
}
