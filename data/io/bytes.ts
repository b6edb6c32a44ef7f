// A file or a stream as chunks of bytes, gunzipped if it is gzip.
import { open, stat } from "node:fs/promises";
import { Readable } from "node:stream";
import { fail } from "../../grammar/diagnostics/diagnostic.js";
import { quote } from "../../grammar/diagnostics/wording.js";
import type { ReadOptions } from "../batch.js";
import { displayPath, failOnFile } from "./disk.js";
import { gunzip } from "./gunzip.js";
import { isUrl } from "./sources.js";

export const CHUNK_BYTES = 1 << 20;

/**
 * For each chunk, the free list of the reader that made it. Chunks are reused, since a new one costs page faults, and
 * every few dozen cost a full garbage collection.
 */
const freeLists = new WeakMap<ArrayBufferLike, Buffer[]>();

/** Gives the chunk that holds these bytes back to its file's reader. Precondition: nothing else refers to the chunk. */
export function recycle({ buffer }: Buffer): void {
  freeLists.get(buffer)?.push(Buffer.from(buffer));
  freeLists.delete(buffer);
}

export type ByteRange = readonly [start: number, end: number];

export interface Seekable {
  readonly size: number;
  /** Returns fewer than `length` bytes if the file ends first. */
  read(start: number, length: number): Promise<Buffer<ArrayBuffer>>;
}

export class ByteStream {
  private readonly peeked: Buffer[] = [];
  private readonly closers: (() => Promise<void>)[] = [];
  private readonly source: AsyncIterator<Uint8Array>;

  constructor(
    readonly file: string,
    chunks: AsyncIterable<Uint8Array>,
    /** Set if these are the bytes of a plain file. */
    readonly path?: string,
    /** The file's size, or 0 if that is not known. */
    readonly size = 0,
    /** Set if the bytes are reached through this, and the chunks are only their start. */
    readonly seekable?: Seekable,
  ) {
    this.source = chunks[Symbol.asyncIterator]();
  }

  private async pull(): Promise<Buffer | undefined> {
    const next = await this.source.next();
    return next.done ? undefined : Buffer.from(next.value.buffer, next.value.byteOffset, next.value.byteLength);
  }

  /** The next `length` bytes, or fewer at the end, without using them up. */
  async peek(length: number): Promise<Buffer> {
    let have = this.peeked.reduce((sum, chunk) => sum + chunk.length, 0);
    for (let chunk; have < length && (chunk = await this.pull()); have += chunk.length) this.peeked.push(chunk);
    if (this.peeked.length !== 1) this.peeked.push(Buffer.concat(this.peeked.splice(0)));
    return this.peeked[0].subarray(0, length);
  }

  async take(length: number): Promise<Buffer> {
    const bytes = await this.peek(length);
    this.peeked[0] = this.peeked[0].subarray(bytes.length);
    return bytes;
  }

  /** Copies the next bytes, and returns how many there were. Precondition: nothing refers to any earlier bytes. */
  async fill(into: Buffer): Promise<number> {
    let filled = 0;
    for (let chunk; filled < into.length && (chunk = this.peeked.shift() ?? (await this.pull()));) {
      const copied = chunk.copy(into, filled);
      filled += copied;
      if (copied < chunk.length) this.peeked.unshift(chunk.subarray(copied));
      else recycle(chunk);
    }
    return filled;
  }

  async *rest(): AsyncGenerator<Buffer> {
    for (let chunk; (chunk = this.peeked.shift() ?? (await this.pull()));) yield chunk;
  }

  onClose(closer: () => Promise<void>): void {
    this.closers.unshift(closer);
  }

  async close(): Promise<void> {
    for (const closer of this.closers.splice(0)) await closer();
    await this.source.return?.();
  }
}

async function* readChunks(
  path: string,
  { mention, onRead }: Pick<ReadOptions, "mention" | "onRead">,
): AsyncGenerator<Buffer> {
  const cannotRead = (error: unknown): never =>
    failOnFile(error, "read", path, mention, mention && "a path in a spec is relative to the spec's folder");
  const file = await open(path).catch(cannotRead);
  const freeList: Buffer[] = [];
  const read = (): Promise<{ buffer: Buffer; bytesRead: number }> =>
    // Before Node 20.12, a read that is given no length reads nothing.
    file.read(freeList.pop() ?? Buffer.allocUnsafeSlow(CHUNK_BYTES), 0, CHUNK_BYTES, null);
  // The next chunk is read while this one is parsed.
  let next = read();
  try {
    for (let total = 0, size = -1; ;) {
      const { buffer, bytesRead } = await next.catch(cannotRead);
      if (bytesRead === 0) return;
      (next = read()).catch(() => {});
      if (size < 0) ({ size } = await file.stat());
      onRead?.((total += bytesRead), size || undefined);
      freeLists.set(buffer.buffer, freeList);
      yield buffer.subarray(0, bytesRead);
    }
  } finally {
    await file.close();
  }
}

async function* decompress(packed: ByteStream, size: number): AsyncGenerator<Buffer> {
  try {
    yield* gunzip({ file: packed.file, size, chunks: packed.rest(), release: recycle }, CHUNK_BYTES);
  } finally {
    await packed.close();
  }
}

/** A file's path, standard input, or bytes that stand for a file. */
export type ByteSource =
  | string
  | AsyncIterable<Uint8Array>
  | {
      readonly file: string;
      readonly chunks: AsyncIterable<Uint8Array>;
      readonly seekable?: Seekable;
      /** The file's size. With it, gzip is unpacked into the same chunks as from a path. */
      readonly packedSize?: number;
    };

export async function openBytes(
  from: ByteSource,
  options: Pick<ReadOptions, "mention" | "onRead">,
): Promise<ByteStream> {
  if (typeof from === "string" && isUrl(from))
    fail(
      "file",
      `only Spark reads ${quote(from)}`,
      options.mention,
      "train with `engine = spark`, or give a file on this machine",
    );
  const found = typeof from === "string" ? await stat(from).catch(() => undefined) : undefined;
  const stream =
    typeof from === "string"
      ? new ByteStream(displayPath(from), readChunks(from, options), found?.isFile() ? from : undefined, found?.size)
      : "chunks" in from
        ? new ByteStream(from.file, from.chunks, undefined, 0, from.seekable)
        : new ByteStream("<stdin>", from);
  const packedSize = typeof from === "object" && "chunks" in from ? from.packedSize : undefined;
  const magic = await stream.peek(2);
  return magic[0] === 0x1f && magic[1] === 0x8b
    ? new ByteStream(stream.file, decompress(stream, packedSize ?? stream.size), undefined, stream.size)
    : stream;
}

export const streamBytes = (bytes: Uint8Array): AsyncIterable<Uint8Array> => Readable.from([bytes]);

export const viewOf = (bytes: Uint8Array): DataView => new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
