// A DataFrame's columns of ML vectors, and of arrays of numbers.
import { countElements } from "../../../compiler/graph/view.js";
import { fail } from "../../../grammar/diagnostics/diagnostic.js";
import { count, quote } from "../../../grammar/diagnostics/wording.js";
import type { Vectors } from "../../batch.js";
import type { Locate } from "../../cells/vectors.js";
import { isAllFinite } from "../../floats.js";
import type { ArrowArray } from "./arrow.js";

export interface ListField {
  readonly name: string;
  /** A `vector` is three Arrow arrays: the sizes and the indices of sparse rows, and the values. */
  readonly kind: "vector" | "array";
  /** How deep an array nests. */
  readonly depth: number;
  /** Without it, a batch has the shape of its first row that is not null, or else an empty one and no values. */
  readonly shape?: readonly number[] | null;
  /** Spark's perceptron refuses what mlspec would impute. */
  readonly refusesMissing?: boolean;
}

type Refuse = (row: number, problem: string, cure: string) => never;

function checkLength(found: number, wanted: number, row: number, refuse: Refuse): void {
  if (found === 0 && wanted === 0) refuse(row, "has no values in this row", "give it some, or leave the column out");
  if (found !== wanted)
    refuse(row, `has ${count(found, "value")} in this row, where ${wanted} are expected`, "give every row as many");
}

/** The lengths of a slot's list, of that list's first item, and so on. */
function measure(lists: ArrowArray, slot: number, depth: number): number[] {
  const length = lists.count(slot);
  return [length, ...(depth > 1 && length > 0 ? measure(lists.items, lists.offsets[slot], depth - 1) : [])];
}

/** Rows whose lists nest with these lengths. A null row is all NaN. */
function readDense(lists: ArrowArray, lengths: readonly number[], refuse: Refuse): Float64Array {
  /** Gives the position of the slot's first number. */
  function check(level: ArrowArray, slot: number, depth: number, row: number): number {
    checkLength(level.count(slot), lengths[depth], row, refuse);
    const first = level.offsets[slot];
    if (depth + 1 === lengths.length) return first;
    const start = check(level.items, first, depth + 1, row);
    for (let i = 1; i < lengths[depth]; i++) check(level.items, first + i, depth + 1, row);
    return start;
  }
  const starts = Array.from({ length: lists.length }, (_, row) => (lists.isNull(row) ? -1 : check(lists, row, 0, row)));
  const width = countElements(lengths);
  const numbers = lengths.reduce((level) => level.items, lists).doubles();
  if (!lists.hasNulls) return numbers.subarray(starts[0], starts[0] + lists.length * width);
  const values = new Float64Array(lists.length * width).fill(NaN);
  starts.forEach((start, row) => start >= 0 && values.set(numbers.subarray(start, start + width), row * width));
  return values;
}

/** Among sparse rows, a dense one lists every index, and so does a null one. */
function readSparse(
  [sizes, listed, lists]: readonly ArrowArray[],
  name: string,
  size: number,
  refuse: Refuse,
): Vectors {
  const stated = sizes.numbers<Int32Array>(Int32Array);
  const starts = new Uint32Array(lists.length + 1);
  for (let row = 0; row < lists.length; row++) {
    if (!lists.isNull(row)) checkLength(sizes.isNull(row) ? lists.count(row) : stated[row], size, row, refuse);
    starts[row + 1] = starts[row] + (sizes.isNull(row) ? size : lists.count(row));
  }
  const given = { indices: listed.items.numbers<Int32Array>(Int32Array), values: lists.items.doubles() };
  const indices = new Uint32Array(starts[lists.length]);
  const values = new Float64Array(indices.length);
  for (let row = 0; row < lists.length; row++) {
    const [isSparse, isNull] = [!sizes.isNull(row), lists.isNull(row)];
    for (let i = 0, at = starts[row]; at < starts[row + 1]; i++, at++) {
      indices[at] = isSparse ? given.indices[listed.offsets[row] + i] : i;
      values[at] = isNull ? NaN : given.values[lists.offsets[row] + i];
    }
  }
  return { kind: "sparse", name, size, starts, indices, values };
}

function findRow({ length }: ArrowArray, holds: (row: number) => boolean): number | undefined {
  for (let row = 0; row < length; row++) if (holds(row)) return row;
  return undefined;
}

function readShaped(
  { kind, depth, shape, ...field }: ListField,
  arrays: readonly ArrowArray[],
  refuse: Refuse,
): Vectors {
  const name = field.name.normalize("NFC");
  const [sizes] = arrays;
  const lists = arrays[arrays.length - 1];
  const first = findRow(lists, (row) => !lists.isNull(row));
  if (first === undefined) {
    const values = new Float64Array(shape ? lists.length * countElements(shape) : 0).fill(NaN);
    return { kind: "dense", name, shape: shape ?? [], values };
  }
  if (kind === "vector" && findRow(sizes, (row) => !sizes.isNull(row)) !== undefined) {
    const own = sizes.isNull(first) ? lists.count(first) : sizes.numbers<Int32Array>(Int32Array)[first];
    return readSparse(arrays, name, shape ? countElements(shape) : own, refuse);
  }
  const levels = kind === "vector" ? 1 : depth;
  // A model states only the width of its input, which nested lists may divide as they like.
  const lengths = shape && shape.length >= levels ? shape.slice(0, levels) : measure(lists, first, levels);
  const values = readDense(lists, lengths, refuse);
  if (shape) checkLength(countElements(lengths), countElements(shape), first, refuse);
  // Two dimensions are an image of one channel.
  return { kind: "dense", name, shape: shape ?? (lengths.length === 2 ? [...lengths, 1] : lengths), values };
}

export function readLists(field: ListField, arrays: readonly ArrowArray[], place: Locate): Vectors {
  const refuse: Refuse = (row, problem, cure) => fail("badData", `${quote(field.name)} ${problem}`, place(row), cure);
  const lists = arrays[arrays.length - 1];
  const absent = field.refusesMissing ? findRow(lists, (row) => lists.isNull(row)) : undefined;
  if (absent !== undefined) refuse(absent, "is null in this row", "remove the row");
  const vectors = readShaped(field, arrays, refuse);
  const values = vectors.values as Float64Array;
  if (isAllFinite(values)) return vectors;
  const at = values.findIndex(
    (value) => Math.abs(value) === Infinity || (field.refusesMissing === true && Number.isNaN(value)),
  );
  if (at < 0) return vectors;
  const row =
    vectors.kind === "dense"
      ? Math.floor(at / (values.length / lists.length))
      : vectors.starts.findLastIndex((start) => start <= at);
  return refuse(row, "has a value that is not a finite number", "correct it, or remove the row");
}
