// Sparse rows of test or prediction data, from a batch to the buffers that the kernels read.
import type { Batch, Vectors } from "../../batch.js";
import type { Floats } from "../../floats.js";
import type { Csr } from "../prepare/sparse.js";
import type { Scaling } from "../scaling/scaling.js";
import type { ColumnBinding } from "./column-mapping.js";
import { failTooLarge, findBinding } from "./row-writer.js";

/** A batch's unscaled inputs, with every index inside the model's width. */
export interface SparseInputs extends Csr {
  readonly batch: Batch;
  readonly bindings: readonly ColumnBinding[];
}

/**
 * `vectors` is set if one column has all the inputs, and `base` is the index of its first. Unless they are sparse, each
 * row is read by `unscaled`. `beyond` counts the entries that lie outside the model's width.
 */
export function gatherNonzeros(
  rows: number,
  width: number,
  vectors: Vectors | undefined,
  base: number,
  unscaled: (row: number) => Float64Array,
): Csr & { beyond: number } {
  const starts: Uint32Array = new Uint32Array(rows + 1);
  const indices: number[] = [];
  const values: number[] = [];
  let beyond = 0;
  for (let row = 0; row < rows; row++) {
    if (vectors?.kind === "sparse") {
      for (let at = vectors.starts[row]; at < vectors.starts[row + 1]; at++) {
        const input = vectors.indices[at] - base;
        if (input >= 0 && input < width) values[indices.push(input) - 1] = vectors.values[at];
        else beyond++;
      }
    } else unscaled(row).forEach((value, input) => value === 0 || (values[indices.push(input) - 1] = value));
    starts[row + 1] = indices.length;
  }
  return { starts, indices: new Uint32Array(indices), values: new Float64Array(values), beyond };
}

type SparseScaling = Pick<Scaling, "fill" | "spread">;

/** One value of a sparse row, as the network takes it. */
export const scaleEntry = (value: number, input: number, { fill, spread }: SparseScaling): number =>
  (value === value ? value : fill[input % fill.length]) / spread[0];

/** Views of the kernels' memory. `features` and `indices` have room for a full row at least. */
export interface SparseBuffers {
  readonly features: Floats;
  readonly starts: Uint32Array;
  readonly indices: Uint32Array;
}

/** Scales as many of the rows `from` up to `limit` as fit the buffers, and returns where it stopped. */
export function stageSparse(
  { batch, bindings, starts, indices, values }: SparseInputs,
  from: number,
  limit: number,
  scaling: SparseScaling,
  into: SparseBuffers,
): number {
  const { features } = into;
  let to = from + 1;
  while (to < limit && starts[to + 1] - starts[from] <= features.length) to++;
  // The rows that pad a short call are empty.
  for (let row = 0; row < into.starts.length; row++) into.starts[row] = starts[Math.min(to, from + row)] - starts[from];
  into.indices.set(indices.subarray(starts[from], starts[to]));
  for (let at = starts[from], i = 0; at < starts[to]; at++, i++) {
    features[i] = scaleEntry(values[at], indices[at], scaling);
    if (Number.isFinite(features[i])) continue;
    const row = starts.findIndex((start) => start > at) - 1;
    failTooLarge(values[at], findBinding(bindings, indices[at]).column, batch.place(row));
  }
  return to;
}
