// Exact medians by radix selection, without copying or moving a column. Each value's bits are mapped to a key that
// sorts as the values do. The median's key is found a byte at a time: each pass counts the next byte of the keys that
// begin with the bytes found so far.
import type { Floats } from "../../floats.js";
import { addInto, type Ask, type Query } from "../../query.js";
import { eachSpan, evenSample, type LocalRows } from "./statistics.js";

/** The counts of this many searches stay in a second-level cache. */
const SEARCHES_AT_ONCE = 512;

interface Pass {
  /** If set, the pass looks at an even sample of this many rows, and not at all rows. */
  readonly sample?: number;
  readonly byte: number;
  /** For each search, its input. */
  readonly inputs: Int32Array;
  /** For each search, the high and the low word of the key that has been found so far. */
  readonly found: Int32Array;
}

function countBytes(
  values: Floats,
  starts: ArrayLike<number>,
  { byte, inputs, found }: Pass,
  counts: Float64Array,
): void {
  const words = new Int32Array(values.buffer, values.byteOffset, values.byteLength / 4);
  const size = values.BYTES_PER_ELEMENT / 4;
  const shift = 24 - 8 * (byte % 4);
  const known = byte % 4 === 0 ? 0 : -1 << (shift + 8);
  for (let row = 0; row < starts.length; row++) {
    for (let search = 0; search < inputs.length; search++) {
      const at = starts[row] + inputs[search];
      if (values[at] !== values[at]) continue;
      const sign = words[at * size + size - 1] >> 31;
      const high = words[at * size + size - 1] ^ (sign | (1 << 31));
      if (byte >= 4 && high !== found[2 * search]) continue;
      const word = byte < 4 ? high : words[at * size] ^ sign;
      if (((word ^ found[2 * search + (byte >> 2)]) & known) === 0) counts[256 * search + ((word >>> shift) & 255)]++;
    }
  }
}

export const BYTE_COUNTS: Query<LocalRows, Pass, Float64Array> = {
  name: "bytes",
  answer(local, pass) {
    const counts = new Float64Array(256 * pass.inputs.length);
    const { matrix, roles } = local;
    if (pass.sample === undefined)
      eachSpan(matrix, roles, (values, starts) => countBytes(values, starts, pass, counts));
    else
      for (const row of evenSample(local, pass.sample)) countBytes(matrix.span(row, 1), SINGLE_ROW_START, pass, counts);
    return counts;
  },
  merge: addInto,
};

const SINGLE_ROW_START = Uint32Array.of(0);

function decodeSortKey(high: number, low: number, elementBytes: number): number {
  const sign = ~high >> 31;
  const bits = new DataView(new ArrayBuffer(8));
  bits.setInt32(0, high ^ (sign | (1 << 31)));
  bits.setInt32(4, low ^ sign);
  return elementBytes === 4 ? bits.getFloat32(0) : bits.getFloat64(0);
}

/** `present` is how many of the rows, or of the sample, have a value for the input. */
export async function findMedians(
  ask: Ask<LocalRows>,
  wanted: readonly { readonly input: number; readonly present: number }[],
  elementBytes: number,
  sample?: number,
): Promise<number[]> {
  const medians: number[] = [];
  for (let first = 0; first < wanted.length; first += SEARCHES_AT_ONCE / 2) {
    const chunk = wanted.slice(first, first + SEARCHES_AT_ONCE / 2);
    const ranks = chunk.flatMap(({ present }) => [Math.floor((present - 1) / 2), Math.floor(present / 2)]);
    const inputs = Int32Array.from(ranks, (_, i) => chunk[i >> 1].input);
    const found = new Int32Array(2 * ranks.length);
    for (let byte = 0; byte < elementBytes; byte++) {
      const counts = await ask(BYTE_COUNTS, { sample, byte, inputs, found });
      for (let search = 0; search < ranks.length; search++) {
        let digit = 0;
        while (ranks[search] >= counts[256 * search + digit]) ranks[search] -= counts[256 * search + digit++];
        found[2 * search + (byte >> 2)] |= digit << (24 - 8 * (byte % 4));
      }
    }
    const middle = (search: number): number => decodeSortKey(found[2 * search], found[2 * search + 1], elementBytes);
    medians.push(...chunk.map((_, i) => (middle(2 * i) + middle(2 * i + 1)) / 2));
  }
  return medians;
}
