// Cuts data files into pieces that workers read independently, each giving the rows that a single reader would.
import type { Batch, ReadOptions } from "../../../data/batch.js";
import { detectBinaryFormat, readOne, readPair, type ReaderState } from "../../../data/formats/detect.js";
import { readPart, type Part } from "../../../data/formats/folder/part.js";
import { readFrame } from "../../../data/formats/frame/frame.js";
import { ByteStream, openBytes, streamBytes, type ByteSource } from "../../../data/io/bytes.js";
import { displayPathOrUrl, type FileSystem } from "../../../data/io/filesystem.js";
import { LF, sampleText } from "../../../data/io/lines.js";
import { sourcePaths } from "../../../data/io/sources.js";
import { isSource, type Batches, type Data } from "../../../data/read.js";
import { fail, MlspecError, type Place } from "../../../grammar/diagnostics/diagnostic.js";
import { cutLines, cutRowGroups, type Cuts } from "./cuts.js";

/** A piece of fewer bytes is not worth a task. */
const MIN_PIECE_BYTES = 1 << 19;
/** Opening a piece and finding its columns takes about as long as reading this many bytes. */
const OPENING_BYTES = 1 << 16;

/** The file system that a cluster's data lies on. */
export interface Storage extends Pick<FileSystem, "read"> {
  /** The file at a path, or the parts of the folder there. */
  list(path: string, mention?: Place): Promise<Part[]>;
}

export interface DataFile extends Part, Cuts {
  /** What diagnostics call the file. */
  readonly name: string;
  /** The file of labels, if the data is a pair of files. */
  readonly labels?: { readonly path: string; readonly name: string };
  /** Set for text that is cut: its start as UTF-8. */
  readonly sample?: Uint8Array;
}

/** How a data set is cut into pieces. */
export interface Layout {
  readonly files: readonly DataFile[];
  /** How many readers the data repays. The default is 1. */
  readonly readers?: number;
  /** The start of the first file as UTF-8, if it is text. Every piece's reader takes its dialect and header from it. */
  readonly firstText?: Uint8Array;
  /** The same as `firstText`, but absent where folder names add columns that the text does not show. */
  readonly lead?: Uint8Array;
}

export interface PieceId {
  readonly file: number;
  /** Counted within its file. */
  readonly part: number;
}

export interface Piece extends PieceId {
  /** One source, or two for a pair. */
  readonly sources: readonly ByteSource[];
}

/** Detects a JSON array or a workbook, neither of which can be read in pieces. The NULs allow for UTF-16. */
const isOneDocument = (head: Buffer): boolean =>
  /^(?:\xef\xbb\xbf|\xff\xfe|\xfe\xff)?[\s\0]*\[/.test(head.toString("latin1")) ||
  head.toString("latin1", 0, 4) === "PK\x03\x04";

/** A file's first bytes. */
interface Start {
  /** As they are stored. */
  readonly packed: Buffer;
  /** Decoded. Set for text that is read by lines. */
  readonly text?: { readonly lead: Buffer; readonly sample: Buffer };
}

async function readStart(storage: Storage, file: DataFile, options: ReadOptions): Promise<Start> {
  const raw = new ByteStream(file.name, storage.read(file.path));
  const packed = Buffer.from(await raw.peek(1 << 16));
  const stream = await openBytes({ file: file.name, chunks: raw.rest() }, {});
  try {
    const head = await stream.peek(1 << 16);
    if (detectBinaryFormat(head.subarray(0, 8)) || isOneDocument(head)) return { packed };
    const { sample, chunks } = await sampleText(stream, { ...options, warn: () => {} });
    for await (const { bytes } of chunks) return { packed, text: { lead: bytes, sample: sample.bytes } };
  } catch (error) {
    // The worker that reads the file meets the same error, and reports it better.
    if (!(error instanceof MlspecError)) throw error;
  } finally {
    await stream.close();
    await raw.close();
  }
  return { packed };
}

/** Cuts a file near some offsets, if its format allows. */
async function cutFile(
  storage: Storage,
  file: DataFile,
  { packed, text }: Start,
  offsets: readonly number[],
  { dialect }: ReadOptions,
): Promise<DataFile> {
  if (detectBinaryFormat(packed) === "parquet" && (dialect.format ?? "parquet") === "parquet")
    return { ...file, ...(await cutRowGroups(storage, file, offsets)) };
  const isGzip = packed[0] === 0x1f;
  const isWide = /^utf-?16/i.test(dialect.encoding ?? "") || packed.includes(0);
  if (!text || isGzip || isWide || !packed.includes(LF)) return file;
  // The first piece must hold all of the sample, whose lines may have been longer by a CR.
  const { cuts } = await cutLines(
    storage,
    file,
    offsets.filter((offset) => offset > 3 * text.sample.length),
  );
  return cuts ? { ...file, cuts, sample: text.sample } : file;
}

/** `countWorkers` is given the size of the data. */
export async function planSplits(
  storage: Storage,
  data: Data,
  countWorkers: (bytes: number) => Promise<number>,
  options: ReadOptions,
): Promise<Layout> {
  if (!isSource(data))
    fail("badOption", "a cluster reads its data from files", undefined, "give a path that every worker can read");
  const [first, second] = sourcePaths(data);
  const named = (part: Part): DataFile => ({ ...part, name: displayPathOrUrl(part.path) });
  const parts = (await storage.list(first, options.mention)).map(named);
  const total = parts.reduce((sum, { size }) => sum + size, 0);
  const workers = await countWorkers(total);
  if (parts.at(0)?.frame) return { files: parts };
  if (second !== undefined) {
    const [labels] = (await storage.list(second, options.mention)).map(named);
    return { files: parts.slice(0, 1).map((file) => ({ ...file, labels })) };
  }
  const readers = Math.max(1, Math.min(workers, Math.floor((total + parts.length * OPENING_BYTES) / MIN_PIECE_BYTES)));
  // A file is cut where it spans the edge between two readers' equal shares.
  const edges = Array.from({ length: readers - 1 }, (_, i) => Math.floor(((i + 1) * total) / readers));
  const files: DataFile[] = [];
  let firstText: Buffer | undefined;
  let before = 0;
  for (const [i, file] of parts.entries()) {
    const offsets = edges
      .map((edge) => edge - before)
      .filter((offset) => Math.min(offset, file.size - offset) >= MIN_PIECE_BYTES / 2);
    const start = (i === 0 && !file.schema) || offsets.length > 0 ? await readStart(storage, file, options) : undefined;
    if (i === 0) firstText = start?.text?.lead;
    files.push(start && offsets.length > 0 ? await cutFile(storage, file, start, offsets, options) : file);
    before += file.size;
  }
  return { files, readers, firstText, lead: files.at(0)?.keys ? undefined : firstText };
}

/** For each reader, the pieces whose middles lie in its share of all the bytes. */
export function dividePieces({ files }: Layout, readers: number, isFirstOnly = false): PieceId[][] {
  const pieces = files.flatMap(({ size, cuts }, file) =>
    (cuts?.map(({ ranges }) => ranges.reduce((sum, [start, end]) => sum + end - start, 0)) ?? [size]).map(
      (bytes, part) => ({ file, part, bytes: bytes + OPENING_BYTES }),
    ),
  );
  const total = pieces.reduce((sum, { bytes }) => sum + bytes, 0);
  const shares = Array.from({ length: readers }, (): PieceId[] => []);
  let before = 0;
  for (const { bytes, ...piece } of isFirstOnly ? pieces.slice(0, 1) : pieces) {
    shares[Math.floor(((before + bytes / 2) * readers) / total)].push(piece);
    before += bytes;
  }
  return shares;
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
  const { name, size, sample, cuts, frame } = files[file];
  async function* batches(given: ReadOptions): AsyncGenerator<Batch, void, undefined> {
    const options = { ...given, threads: 1 };
    const [source] = sources;
    const isStream = typeof source === "object" && "chunks" in source;
    if (frame && isStream) return yield* readFrame(source.chunks, frame, name);
    if (sources.length > 1) return yield* readPair(sources, options);
    const series: ReaderState = { rowGroups: cuts?.[part].rowGroups };
    if (firstText && file + part > 0) await readFirstBatch(files[0].name, firstText, options, series);
    if (sample && file > 0 && part > 0) await readFirstBatch(name, sample, options, series);
    series.resumes = part > 0;
    yield* readPart(files[file], isStream && !cuts ? { ...source, packedSize: size } : source, options, series);
  }
  return { name, bytes: files.reduce((sum, { size }) => sum + size, 0), batches };
}

export const readPieces = (layout: Layout, pieces: AsyncIterable<Piece>): Batches => ({
  name: layout.files[0].name,
  bytes: layout.files.reduce((sum, { size }) => sum + size, 0),
  async *batches(options) {
    for await (const piece of pieces) yield* readPiece(layout, piece).batches(options);
  },
});
