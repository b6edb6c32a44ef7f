// The safetensors container: the length of a JSON header in 8 bytes, the header, then the tensors' bytes.
import * as v from "valibot";
import { countElements } from "../../compiler/graph/view.js";
import type { Floats } from "../../data/floats.js";

export interface Tensor {
  readonly shape: readonly number[];
  readonly values: Floats;
}

export interface Container {
  readonly metadata: Readonly<Record<string, string>>;
  readonly tensors: ReadonlyMap<string, Tensor>;
}

export const asBytes = (values: Floats): Uint8Array =>
  new Uint8Array(values.buffer, values.byteOffset, values.byteLength);

export function encodeContainer({ metadata, tensors }: Container): Uint8Array[] {
  // Wider elements first, so that every tensor is aligned.
  const ordered = [...tensors].sort(([, a], [, b]) => b.values.BYTES_PER_ELEMENT - a.values.BYTES_PER_ELEMENT);
  let offset = 0;
  const entries = ordered.map(([name, { shape, values }]): [string, object] => [
    name,
    {
      dtype: values instanceof Float32Array ? "F32" : "F64",
      shape,
      data_offsets: [offset, (offset += values.byteLength)],
    },
  ]);
  const json = Buffer.from(JSON.stringify({ __metadata__: metadata, ...Object.fromEntries(entries) }));
  const header = Buffer.alloc(8 + Math.ceil(json.length / 8) * 8, " ");
  header.writeBigUInt64LE(BigInt(header.length - 8));
  json.copy(header, 8);
  return [header, ...ordered.map(([, { values }]) => asBytes(values))];
}

export const looksLikeContainer = (bytes: Buffer): boolean =>
  bytes.length > 8 && bytes.readUInt32LE(4) === 0 && bytes[8] === 0x7b;

const natural = v.pipe(v.number(), v.safeInteger(), v.minValue(0));
const headerSchema = v.looseObject({ __metadata__: v.optional(v.record(v.string(), v.string())) });
const entrySchema = v.object({
  dtype: v.string(),
  shape: v.array(natural),
  data_offsets: v.strictTuple([natural, natural]),
});

/** The container, or a phrase that says what is wrong with the bytes. Tensors that are not F32 or F64 are skipped. */
export function decodeContainer(bytes: Buffer): Container | string {
  if (!looksLikeContainer(bytes)) return "it is not a safetensors file";
  const start = 8 + bytes.readUInt32LE(0);
  if (start > bytes.length) return "it is cut short";
  let header: unknown;
  try {
    header = JSON.parse(bytes.toString("utf8", 8, start));
  } catch {
    return "its header is damaged";
  }
  if (!v.is(headerSchema, header)) return "its header is damaged";
  const { __metadata__: metadata = {}, ...entries } = header;
  const tensors = new Map<string, Tensor>();
  let claimed = start;
  for (const [name, entry] of Object.entries(entries)) {
    if (!v.is(entrySchema, entry)) return "its header is damaged";
    const [from, to] = entry.data_offsets;
    claimed += to - from;
    if (Math.max(start + to, claimed) > bytes.length) return "it is cut short";
    if (entry.dtype !== "F32" && entry.dtype !== "F64") continue;
    const Type = entry.dtype === "F32" ? Float32Array : Float64Array;
    if (to - from !== countElements(entry.shape) * Type.BYTES_PER_ELEMENT) return "a tensor's size is not its shape's";
    const values = new Type(countElements(entry.shape));
    asBytes(values).set(bytes.subarray(start + from, start + to));
    tensors.set(name, { shape: entry.shape, values });
  }
  return claimed < bytes.length ? "it has bytes after its last tensor" : { metadata, tensors };
}
