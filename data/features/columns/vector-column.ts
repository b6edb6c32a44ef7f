// A column of vectors in the training data, and the writing of vectors into rows of inputs.
import { fail, type Place } from "../../../grammar/diagnostics/diagnostic.js";
import { quote } from "../../../grammar/diagnostics/wording.js";
import type { Batch, Numbers, SparseVectors, Vectors } from "../../batch.js";
import type { Floats } from "../../floats.js";
import { bufferRows, Outlet } from "./row-buffer.js";

const isFloats = (values: Numbers): values is Floats =>
  values instanceof Float32Array || values instanceof Float64Array;

function selectRows(vectors: Vectors, total: number, rows: Uint32Array): Vectors {
  if (rows.length === total) return vectors;
  const width = vectors.values.length / total;
  const range = (row: number): [number, number] =>
    vectors.kind === "dense" ? [row * width, (row + 1) * width] : [vectors.starts[row], vectors.starts[row + 1]];
  const starts = new Uint32Array(rows.length + 1);
  rows.forEach((row, i) => (starts[i + 1] = starts[i] + range(row)[1] - range(row)[0]));
  const gather = <T extends Numbers>(from: T): T => {
    const to = from.slice(0, starts[rows.length]) as T;
    rows.forEach((row, i) => to.set(from.subarray(...range(row)), starts[i]));
    return to;
  };
  const values = gather(vectors.values);
  return vectors.kind === "dense"
    ? { ...vectors, values }
    : { ...vectors, values, starts, indices: gather(vectors.indices) };
}

/** This and `sparseTaker` are separate functions, so that their closures keep nothing of the batch alive. */
const denseTaker = (name: string, shape: readonly number[], values: () => Numbers) => (): Vectors => ({
  kind: "dense",
  name,
  shape,
  values: values(),
});
const sparseTaker =
  (
    name: string,
    size: number | undefined,
    starts: () => Uint32Array,
    indices: () => Uint32Array,
    values: () => Numbers,
  ) =>
  (): Vectors => ({
    kind: "sparse",
    name,
    size,
    starts: starts(),
    indices: indices(),
    values: values(),
  });

/** The indices at which `flags` is 1. */
export function indicesOfOnes(flags: Uint8Array): Uint32Array {
  const positions = new Uint32Array(flags.reduce((total, flag) => total + flag, 0));
  for (let i = 0, found = 0; i < flags.length; i++) if (flags[i]) positions[found++] = i;
  return positions;
}

/** A `VectorColumn`'s counts as plain data, which a worker sends to the driver. */
export type VectorSurvey = Pick<VectorColumn, "shape" | "isSparse" | "isWhole" | "entries" | "lowest" | "highest"> & {
  readonly indices: Uint32Array;
};

export class VectorColumn {
  /** One row's shape, if the data states it. LibSVM does not. */
  shape?: readonly number[];
  isSparse = true;
  /** Whether all values are stored as integers, of which none can be missing. */
  isWhole = true;
  entries = 0;
  /** The lowest index in sparse rows, from which LibSVM's index base is inferred. */
  lowest = Infinity;
  /** The highest index in sparse rows, from which LibSVM's width is inferred. */
  highest = -1;
  /** 1 at each index that sparse rows have. */
  seen = new Uint8Array();
  /** Unset by a reader that wants only the counts, and never takes the rows. */
  keepsRows = true;
  private readonly outlet = new Outlet();

  /** With `narrows`, f64 values are stored as f32. */
  constructor(
    readonly name: string,
    private readonly narrows: boolean,
  ) {}

  survey(): VectorSurvey {
    const { shape, isSparse, isWhole, entries, lowest, highest, seen } = this;
    return { shape, isSparse, isWhole, entries, lowest, highest, indices: indicesOfOnes(seen) };
  }

  /** Merges the survey of some rows of `file`. */
  absorb(next: VectorSurvey, file: string): void {
    this.checkShape(next.shape, () => ({ file }));
    this.isSparse &&= next.isSparse;
    this.isWhole &&= next.isWhole;
    this.entries += next.entries;
    this.lowest = Math.min(this.lowest, next.lowest);
    this.highest = Math.max(this.highest, next.highest);
    this.mark(next.indices);
  }

  private checkShape(shape: readonly number[] | undefined, place: () => Place): void {
    if (shape && this.shape && shape.join() !== this.shape.join()) {
      fail(
        "badData",
        `${quote(this.name)} has the shape [${shape.join(", ")}] here, but [${this.shape.join(", ")}] before`,
        place(),
      );
    }
    this.shape ??= shape;
  }

  private mark(indices: Uint32Array): void {
    if (this.highest >= this.seen.length) {
      const longer = new Uint8Array(2 * this.highest + 1);
      longer.set(this.seen);
      this.seen = longer;
    }
    const { seen } = this;
    for (let i = 0; i < indices.length; i++) seen[indices[i]] = 1;
  }

  /** The vectors that the returned function gives are valid until those of another batch are asked for. */
  take(batch: Batch, given: Vectors, rows: Uint32Array): () => Vectors {
    const vectors = selectRows(given, batch.rows, rows);
    const shape = vectors.kind === "dense" ? vectors.shape : vectors.size === undefined ? undefined : [vectors.size];
    this.checkShape(shape, () => batch.place(0));
    this.entries += vectors.values.length;
    this.isWhole &&= !isFloats(vectors.values);
    const kept = this.keepsRows ? vectors.values : new Uint8Array();
    const values = bufferRows(
      this.narrows && kept instanceof Float64Array ? new Float32Array(kept) : kept,
      this.outlet,
    );
    if (vectors.kind === "dense") {
      this.isSparse = false;
      return denseTaker(this.name, vectors.shape, values);
    }
    const { starts, indices } = vectors;
    for (let row = 0; row < rows.length; row++) {
      if (starts[row] === starts[row + 1]) continue;
      this.lowest = Math.min(this.lowest, indices[starts[row]]);
      this.highest = Math.max(this.highest, indices[starts[row + 1] - 1]);
    }
    this.mark(indices);
    return sparseTaker(this.name, vectors.size, bufferRows(starts), bufferRows(indices), values);
  }
}

/** Where a column's values go: row `i` of those written starts at `start + i * stride`. */
export interface Destination {
  readonly into: Floats | Float64Array;
  readonly start: number;
  readonly stride: number;
  readonly width: number;
}

/** The index of a sparse vector's first value: `indexBase` for LibSVM, and 0 where the format states the size. */
export const firstIndex = ({ size }: SparseVectors, indexBase: number): number => (size === undefined ? indexBase : 0);

/**
 * Writes rows `from` up to `to`, and returns how many sparse entries lay beyond the width. Precondition: the
 * destination holds zeros.
 */
export function writeVectors(
  vectors: Vectors,
  from: number,
  to: number,
  { into, start, stride, width }: Destination,
  indexBase: number,
): number {
  const { values } = vectors;
  if (vectors.kind === "dense") {
    if (stride === width) into.set(values.subarray(from * width, to * width), start);
    else
      for (let row = from; row < to; row++)
        into.set(values.subarray(row * width, (row + 1) * width), start + (row - from) * stride);
    return 0;
  }
  const { starts, indices } = vectors;
  const base = firstIndex(vectors, indexBase);
  let beyond = 0;
  for (let row = from; row < to; row++) {
    const first = start + (row - from) * stride - base;
    for (let entry = starts[row]; entry < starts[row + 1]; entry++) {
      if (indices[entry] - base < width) into[first + indices[entry]] = values[entry];
      else beyond++;
    }
  }
  return beyond;
}
