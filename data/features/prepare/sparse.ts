// Sparse rows stay sparse from the file to the kernels. Training renumbers the inputs that occur, so a width of
// millions costs nothing until the model's weights are written out.
import { acceptsSparseRows } from "../../../compiler/network/ends.js";
import { bug, diagnose, fail, type Diagnostic } from "../../../grammar/diagnostics/diagnostic.js";
import { count } from "../../../grammar/diagnostics/wording.js";
import type { Spec } from "../../../grammar/schema/vocabulary.js";
import type { SparseVectors } from "../../batch.js";
import { isAllFinite, type Floats } from "../../floats.js";
import { firstIndex, indicesOfOnes, type VectorColumn } from "../columns/vector-column.js";
import type { InputFit } from "../scaling/scaling.js";
import { Collection } from "./collect.js";
import type { PreparedData, Sparsity } from "./prepared-data.js";

/** Above this share of non-zeros, vector kernels on dense rows are faster, and take under three times the memory. */
export const MAX_DENSITY = 0.2;

/** Compressed sparse rows. */
export interface Csr {
  readonly starts: Uint32Array;
  readonly indices: Uint32Array;
  readonly values: Floats;
}

/** Undefined if the rows are to be made dense. `base` is the scaling that a warm start must keep. */
export function findSparsity(
  spec: Spec,
  source: VectorColumn,
  rows: number,
  width: number,
  indexBase: number,
  base?: InputFit,
): Sparsity | undefined {
  const { scale } = spec.features;
  const keepsZeros = base
    ? base.spread.length === 1 && base.center.every((center) => center === 0)
    : !scale || scale.kind === "none" || scale.kind === "divide";
  const canStaySparse = source.isSparse && acceptsSparseRows(spec) && keepsZeros;
  if (!canStaySparse || source.entries > MAX_DENSITY * rows * width) return undefined;
  const active = indicesOfOnes(source.seen.subarray(indexBase, indexBase + width));
  return active.length > 0 ? { entries: source.entries, active, fit: base ?? uniformFit(spec) } : undefined;
}

/** The same fill and divisor for every input, and no centring, so that zeros stay zeros. */
export function uniformFit({ features: { impute, scale } }: Spec): InputFit {
  const fill = typeof impute === "number" ? impute : 0;
  const spread = scale?.kind === "divide" ? scale.by : 1;
  return { fill: Float64Array.of(fill), center: Float64Array.of(0), spread: Float64Array.of(spread) };
}

/** Appends a block's rows to `into`, and returns the new count of entries. `slots` renumbers the inputs. */
function copyEntries(
  from: SparseVectors,
  base: number,
  slots: Uint32Array,
  { fill, spread }: InputFit,
  into: Csr,
  firstRow: number,
  firstEntry: number,
): number {
  const { starts, indices, values } = from;
  const { indices: toIndices, values: toValues } = into;
  const divisor = spread[0];
  let entry = firstEntry;
  for (let row = 1, at = 0; row < starts.length; row++) {
    for (const end = starts[row]; at < end; at++) {
      const input = indices[at] - base;
      // This is the only bounds check: the generated code trusts every index.
      if (input < 0 || input >= slots.length) continue;
      toIndices[entry] = slots[input];
      toValues[entry++] = (values[at] === values[at] ? values[at] : fill[input % fill.length]) / divisor;
    }
    into.starts[firstRow + row] = entry;
  }
  return entry;
}

/** Returns a function that moves a collection's rows into a CSR matrix, emptying the collection. */
export function createSparseWriter({
  profile,
  sparse,
  indexBase = 0,
  name,
}: PreparedData): (from: Collection, into: Csr) => void {
  const { active, fit } = sparse ?? bug("the rows are not sparse");
  const slots = new Uint32Array(profile.shape[0]);
  active.forEach((input, slot) => (slots[input] = slot));
  return (collection, into) => {
    let row = 0;
    let entry = 0;
    for (const block of collection.blocks.splice(0)) {
      const vectors = block.vectors[0]();
      if (vectors.kind === "dense") continue;
      const first = entry;
      entry = copyEntries(vectors, firstIndex(vectors, indexBase), slots, fit, into, row, entry);
      row += block.rows;
      if (!isAllFinite(into.values.subarray(first, entry))) {
        const message = `a value is too large for f${8 * into.values.BYTES_PER_ELEMENT}`;
        fail("badData", message, { file: name }, "correct it, or set `train.precision = f64`");
      }
    }
  };
}

export function beyondWidthWarning(entries: number | undefined, width: number, file: string): Diagnostic {
  const what = entries === undefined ? "values" : count(entries, "value");
  return diagnose(
    "ignoredData",
    `${what} beyond the model's ${count(width, "input")} ${entries === 1 ? "is" : "are"} ignored`,
    { file },
  );
}
