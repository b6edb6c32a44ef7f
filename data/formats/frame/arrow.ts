// Reads one of Arrow's RecordBatch messages, uncompressed, in place. The reader knows the columns' types, so there is
// no Schema message. The bytes come from mlspec's own writers and from PyArrow, and never from a user's file.
import { bug } from "../../../grammar/diagnostics/diagnostic.js";
import { viewOf } from "../../io/bytes.js";

export type ArrowType = "float64" | "int32" | "int64" | "utf8" | { readonly list: ArrowType };

const RECORD_BATCH = 3;

export class ArrowArray {
  constructor(
    readonly length: number,
    /** A bit for each slot that is not null. Absent if none is null. */
    private readonly validity: Uint8Array | undefined,
    /** Where each string or list starts, and then where the last one ends. */
    readonly offsets: Int32Array,
    /** The numbers' bytes, or the strings'. */
    readonly bytes: Uint8Array,
    private readonly child?: ArrowArray,
  ) {}

  get hasNulls(): boolean {
    return this.validity !== undefined;
  }

  get items(): ArrowArray {
    return this.child ?? bug("this array has no lists");
  }

  isNull(slot: number): boolean {
    return this.validity !== undefined && (this.validity[slot >> 3] & (1 << (slot & 7))) === 0;
  }

  /** How many items a list has. */
  count(slot: number): number {
    return this.isNull(slot) ? 0 : this.offsets[slot + 1] - this.offsets[slot];
  }

  numbers<T>(Type: new (buffer: ArrayBufferLike, offset: number, length: number) => T): T {
    return new Type(this.bytes.buffer, this.bytes.byteOffset, this.length);
  }

  /** Writes NaN over the nulls. */
  doubles(): Float64Array {
    const values = this.numbers<Float64Array>(Float64Array);
    if (this.hasNulls) for (let slot = 0; slot < this.length; slot++) if (this.isNull(slot)) values[slot] = NaN;
    return values;
  }
}

/** The arrays are views of `message`, which must start at a multiple of 8 bytes. */
export function readRecordBatch(
  message: Uint8Array,
  types: readonly ArrowType[],
): { rows: number; columns: ArrowArray[] } {
  // After a marker and its length, the metadata is a FlatBuffer. The body follows it.
  const view = viewOf(message);
  const body = 8 + view.getInt32(4, true);
  const follow = (at: number): number => at + view.getUint32(at, true);
  const long = (at: number): number => Number(view.getBigInt64(at, true));
  /** The position of a table's field, or 0 if it is left at its default. */
  function find(table: number, field: number): number {
    const vtable = table - view.getInt32(table, true);
    const offset = 4 + 2 * field < view.getUint16(vtable, true) ? view.getUint16(vtable + 4 + 2 * field, true) : 0;
    return offset && table + offset;
  }
  /** Takes the elements of a vector of pairs of longs in turn. */
  function pairsIn(field: number): () => [number, number] {
    let at = follow(field) + 4;
    return () => [long((at += 16) - 16), long(at - 8)];
  }
  const root = follow(8);
  if (view.getUint8(find(root, 1)) !== RECORD_BATCH) bug("an Arrow message is not a record batch");
  const batch = follow(find(root, 2));
  const nextNode = pairsIn(find(batch, 1));
  const nextExtent = pairsIn(find(batch, 2));
  function nextBuffer(): Uint8Array {
    const [offset, length] = nextExtent();
    return message.subarray(body + offset, body + offset + length);
  }
  function read(type: ArrowType): ArrowArray {
    const [length, nulls] = nextNode();
    const validity = nextBuffer();
    const isList = typeof type === "object";
    const starts = isList || type === "utf8" ? nextBuffer() : message.subarray(0, 0);
    const offsets = new Int32Array(starts.buffer, starts.byteOffset, starts.length >> 2);
    const bytes = isList ? message.subarray(0, 0) : nextBuffer();
    return new ArrowArray(
      length,
      nulls > 0 ? validity : undefined,
      offsets,
      bytes,
      isList ? read(type.list) : undefined,
    );
  }
  return { rows: find(batch, 0) && long(find(batch, 0)), columns: types.map(read) };
}
