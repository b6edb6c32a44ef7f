// IDX, the format of MNIST: two zero bytes, the element type, the number of dimensions, each dimension, and the
// elements, all big-endian.
import { fail } from "../../../grammar/diagnostics/diagnostic.js";
import type { ByteStream } from "../../io/bytes.js";
import { elementType, streamedTensor, type ElementType, type TensorFile } from "./tensor.js";

const TYPES: Readonly<Record<number, ElementType | undefined>> = {
  0x08: elementType(Uint8Array),
  0x09: elementType(Int8Array),
  0x0b: elementType(Int16Array),
  0x0c: elementType(Int32Array),
  0x0d: elementType(Float32Array),
  0x0e: elementType(Float64Array),
};

export const looksLikeIdx = (head: Buffer): boolean =>
  head[0] === 0 && head[1] === 0 && head[2] in TYPES && head[3] > 0;

export async function openIdx(stream: ByteStream): Promise<TensorFile> {
  const place = { file: stream.file };
  const magic = await stream.take(4);
  const type = TYPES[magic[2]];
  if (!type) fail("badData", "this is not an IDX file", place, "one starts with two zero bytes and its element type");
  const sizes = await stream.take(4 * magic[3]);
  if (sizes.length < 4 * magic[3])
    fail("badData", "this file is cut short in its header", place, "copy or download it again");
  return streamedTensor(
    stream,
    Array.from({ length: magic[3] }, (_, i) => sizes.readUInt32BE(4 * i)),
    type,
    type.bytes,
  );
}
