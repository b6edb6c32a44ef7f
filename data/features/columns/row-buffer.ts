// Holds an array until it is taken, and then gives its memory straight back to the system. Waiting for the
// garbage collector would keep the whole data set twice while it moves into the kernels' memory.
import type { Numbers } from "../../batch.js";

/** Below this, a mapping of its own costs more than it saves. */
const WORTH_MAPPING = 1 << 15;
const WORTH_RETURNING = 1 << 23;

interface Resizable extends ArrayBuffer {
  resize(bytes: number): void;
}

const ResizableBuffer = ArrayBuffer as unknown as new (bytes: number, options: { maxByteLength: number }) => Resizable;

/** The function that it returns can be called once. */
export function bufferRows<T extends Numbers>(values: T): () => T {
  const Type = values.constructor as new (buffer: ArrayBuffer) => T;
  const bytes = new Uint8Array(values.buffer, values.byteOffset, values.byteLength);
  const { length } = bytes;
  if (length < WORTH_MAPPING) return taker(Type, bytes.slice().buffer);
  const buffer = new ResizableBuffer(length, { maxByteLength: length });
  new Uint8Array(buffer).set(bytes);
  return taker(Type, buffer);
}

// A function of its own, so that the closure does not keep the original array alive.
function taker<T>(Type: new (buffer: ArrayBuffer) => T, buffer: ArrayBuffer | Resizable): () => T {
  return () => {
    if (buffer.byteLength < WORTH_MAPPING || !("resize" in buffer)) return new Type(buffer);
    // Arrays on a resizable buffer are slow to index, so the caller gets an ordinary copy.
    const copy = new Uint8Array(buffer.byteLength);
    copy.set(new Uint8Array(buffer));
    buffer.resize(0);
    return new Type(copy.buffer);
  };
}

/** Lends an array for the length of `use`. A large one is given straight back to the system. */
export function withScratchIndices(length: number, use: (words: Uint32Array) => void): void {
  // Only when it matters, since code that has met a resizable array is slower from then on.
  if (length < WORTH_RETURNING) return use(new Uint32Array(length));
  const buffer = new ResizableBuffer(4 * length, { maxByteLength: 4 * length });
  use(new Uint32Array(buffer));
  buffer.resize(0);
}
