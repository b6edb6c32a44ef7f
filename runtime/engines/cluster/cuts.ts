// Where a large file is cut: text at line ends, and Parquet between row groups.
import { ByteStream, type ByteRange } from "../../../data/io/bytes.js";
import type { FileSystem } from "../../../data/io/filesystem.js";
import { LF } from "../../../data/io/lines.js";

/** A line's end is looked for in this many bytes at a time. */
const WINDOW_BYTES = 1 << 14;

/** One piece of a file. */
export interface Cut {
  /** Of text, its lines. Of Parquet, the footer and then each row group. */
  readonly ranges: readonly ByteRange[];
  /** Of Parquet, the number of its first row group, and of the one after its last. */
  readonly rowGroups?: readonly [first: number, end: number];
}

export interface Cuts {
  /** Set if the file has several pieces. */
  readonly cuts?: readonly Cut[];
  /** Set for Parquet in which a piece may lack the shapes or the keys that earlier rows show. */
  readonly isNested?: boolean;
}

type Reader = Pick<FileSystem, "read">;
type SizedFile = Readonly<{ path: string; size: number }>;

async function readBytes(storage: Reader, path: string, start: number, length: number): Promise<Buffer<ArrayBuffer>> {
  const stream = new ByteStream(path, storage.read(path, start, start + length));
  return Buffer.from(new Uint8Array(await stream.peek(length).finally(() => stream.close())).buffer);
}

/** The offset of the first line that starts at or after `offset`. */
async function findLineStart(storage: Reader, { path, size }: SizedFile, offset: number): Promise<number> {
  for (let at = offset - 1, length = WINDOW_BYTES; at < size; at += length, length = Math.min(2 * length, 1 << 24)) {
    const found = (await readBytes(storage, path, at, length)).indexOf(LF);
    if (found >= 0) return at + found + 1;
  }
  return size;
}

/** The stretches between 0, the rising `edges` and `end`, without the empty ones. */
function between(edges: readonly number[], end: number): [number, number][] {
  const all = [...new Set([0, ...edges, end])];
  return all.slice(1).map((edge, i) => [all[i], edge]);
}

export async function cutLines(storage: Reader, file: SizedFile, offsets: readonly number[]): Promise<Cuts> {
  const starts: number[] = [];
  for (const offset of offsets) starts.push(await findLineStart(storage, file, offset));
  const cuts = between(starts, file.size).map((range) => ({ ranges: [range] }));
  return cuts.length > 1 ? { cuts } : {};
}

/** Cuts at the row groups' edges that are nearest to `offsets`. */
export async function cutRowGroups(
  storage: Reader,
  { path, size }: SizedFile,
  offsets: readonly number[],
): Promise<Cuts> {
  const { findRowGroups } = await import("../../../data/formats/parquet/row-groups.js");
  const found = await findRowGroups({ size, read: (start, length) => readBytes(storage, path, start, length) });
  if (!found) return {};
  const { footer, groups, isNested } = found;
  let passed = 0;
  const middles = groups.map(([start, end]) => (passed += end - start) - (end - start) / 2);
  const edges = offsets.map((offset) => middles.findLastIndex((middle) => middle < offset) + 1);
  const cuts = between(edges, groups.length).map((rowGroups) => ({
    ranges: [footer, ...groups.slice(...rowGroups)],
    rowGroups,
  }));
  return cuts.length > 1 ? { cuts, isNested } : {};
}
