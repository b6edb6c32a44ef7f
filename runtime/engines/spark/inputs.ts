// How files reach an executor's Node process. A task reads some pieces: the JVM sends their byte ranges one after the
// other, each as some frames and then an empty one. Nothing on the way decodes them, or holds a whole file. A
// DataFrame's partition comes as one range, with an Arrow batch in each frame.
import { streamBytes, type ByteRange, type ByteSource, type Seekable } from "../../../data/io/bytes.js";
import { bug, fail } from "../../../grammar/diagnostics/diagnostic.js";
import { dividePieces, type DataFile, type Layout, type Piece, type PieceId } from "../cluster/pieces.js";
import type { PieceJob } from "../cluster/scan.js";

/** A range without an end goes to the end of the file. */
type FileRange = readonly [path: string, start: number, end?: number];

/** It reads byte ranges of files, or else partitions of a DataFrame. */
export type ReadingTask = { readonly pieces: readonly PieceId[] } & (
  { readonly ranges: readonly FileRange[] } | { readonly partitions: readonly number[] }
);

function listRanges({ path, labels, cuts }: DataFile, part: number): FileRange[] {
  if (cuts) return cuts[part].ranges.map((range) => [path, ...range]);
  return [...(labels ? [labels.path] : []), path].map((whole) => [whole, 0]);
}

export function toTask({ files }: Layout, pieces: readonly PieceId[]): ReadingTask {
  return files[0].frame
    ? { pieces, partitions: pieces.flatMap(({ file }) => files[file].frame?.index ?? []) }
    : { pieces, ranges: pieces.flatMap(({ file, part }) => listRanges(files[file], part)) };
}

/** For files, a task for each reader, since a task costs something however little it reads. A frame's are its own. */
export function planTasks({ layout, isFirstOnly }: Pick<PieceJob, "layout" | "isFirstOnly">): ReadingTask[] {
  const shares = layout.files[0].frame
    ? dividePieces(layout, 1, isFirstOnly)[0].map((piece) => [piece])
    : dividePieces(layout, layout.readers ?? 1, isFirstOnly);
  return shares.filter((pieces) => pieces.length > 0).map((pieces) => toTask(layout, pieces));
}

/** The ranges that a task receives. */
class Ranges {
  /** How many have been received to their ends. */
  ended = 0;

  constructor(private readonly frames: AsyncIterator<Buffer, void>) {}

  /** The frames of a range. What is left of earlier ones is skipped. */
  async *read(range: number, file: string): AsyncGenerator<Buffer, void> {
    while (this.ended <= range) {
      const { value: frame } = await this.frames.next();
      if (!frame) fail("file", "Spark stopped reading this file", { file }, "it may be damaged, or have been removed");
      if (frame.length === 0) this.ended++;
      else if (this.ended === range) yield frame;
    }
  }
}

async function gather(chunks: AsyncIterable<Buffer>): Promise<Buffer> {
  const all: Buffer[] = [];
  for await (const chunk of chunks) all.push(chunk);
  return Buffer.concat(all);
}

/** A Parquet file of which only the footer and one row group are held. The groups must be read in their order. */
function slideOver(
  size: number,
  ranges: readonly ByteRange[],
  receive: (range: number) => AsyncIterable<Buffer>,
): Seekable {
  const held = new Map<number, Promise<Buffer>>();
  let latest = 1;
  async function load(range: number): Promise<Buffer> {
    const [start, end] = ranges[range];
    const bytes = Buffer.allocUnsafeSlow(end - start);
    let length = 0;
    for await (const chunk of receive(range)) length += chunk.copy(bytes, length);
    return bytes.subarray(0, length);
  }
  return {
    size,
    async read(start, length) {
      const range = ranges.findIndex(
        ([first, end], i) => (i === 0 || i >= latest) && first <= start && start + length <= end,
      );
      if (range < 0) throw new Error("a column lies outside its row group");
      if (range > latest) {
        held.delete(latest);
        latest = range;
      }
      const bytes = held.get(range) ?? load(range);
      held.set(range, bytes);
      const from = start - ranges[range][0];
      return Buffer.from(new Uint8Array((await bytes).subarray(from, from + length)).buffer);
    },
  };
}

/** The start of a Parquet file, by which its format is recognized. */
const PARQUET_HEAD = Buffer.from("PAR1\x15", "latin1");

/** Each piece must be done with before the next is asked for. */
export async function* receivePieces(
  pieces: readonly PieceId[],
  { files }: Layout,
  frames: AsyncIterator<Buffer, void>,
): AsyncGenerator<Piece, void> {
  const ranges = new Ranges(frames);
  let next = 0;
  for (const { file, part } of pieces) {
    const { name, size, labels, cuts } = files.at(file) ?? bug("a task names no file");
    const first = next;
    next += listRanges(files[file], part).length;
    const receive = (range: number): AsyncIterable<Buffer> => ranges.read(first + range, name);
    const cut = cuts?.[part];
    const sources: ByteSource[] = cut?.rowGroups
      ? [{ file: name, chunks: streamBytes(PARQUET_HEAD), seekable: slideOver(size, cut.ranges, receive) }]
      : [{ file: name, chunks: receive(labels ? 1 : 0) }];
    if (labels) sources.push({ file: labels.name, chunks: streamBytes(await gather(receive(0))) });
    yield { file, part, sources };
  }
}
