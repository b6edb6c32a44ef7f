// Reads typed lists of numbers, and Spark ML's vectors, as the vectors of a batch.
import { fail, type Place } from "../../grammar/diagnostics/diagnostic.js";
import { quote } from "../../grammar/diagnostics/wording.js";
import { MAX_NESTING, nestsTooDeep } from "../../grammar/syntax/tree.js";
import { isMissing, type DenseVectors, type SparseVectors, type Vectors } from "../batch.js";
import { cellNumber, cellText, isAbsent, isList, isSparkVector, MAX_FIELD_DEPTH } from "./values.js";

export type Locate = (row: number) => Place;

export const checkNesting = <T>(name: string, value: T, place: () => Place): T =>
  nestsTooDeep(value)
    ? fail(
        "tooLarge",
        `${quote(name)} nests more than ${MAX_NESTING} deep in this row`,
        place(),
        "give one value, or a list of numbers",
      )
    : value;

const flatten = (list: ArrayLike<unknown>): ArrayLike<unknown> =>
  Array.isArray(list) && isList(list[0])
    ? list.flatMap((inner: unknown) => (isList(inner) ? Array.from(flatten(inner)) : inner))
    : list;

export function readElement(name: string, item: unknown, place: () => Place): number {
  const value = cellNumber(item);
  if (Number.isNaN(value) && !isMissing(cellText(checkNesting(name, item, place)), []))
    fail("badData", `${quote(cellText(item))} in ${quote(name)} is not a finite number`, place());
  return value;
}

export function inferShape(value: unknown): number[] {
  if (isSparkVector(value)) return [value.type === 0 ? Number(value.size) : value.values.length];
  const shape: number[] = [];
  for (let inner = value; isList(inner) && shape.length < MAX_FIELD_DEPTH; inner = inner[0]) shape.push(inner.length);
  return shape.length === 3 ? shape : shape.length === 2 ? [...shape, 1] : [shape.reduce((a, b) => a * b, 1)];
}

export function readItems(name: string, value: unknown, width: number, place: () => Place): ArrayLike<unknown> {
  const items = isSparkVector(value)
    ? value.values
    : isList(value)
      ? flatten(isList(value[0]) ? checkNesting(name, value, place) : value)
      : fail("badData", `${quote(name)} is not a list in this row, though it is in others`, place());
  const length = isSparkVector(value) && value.type === 0 ? Number(value.size) : items.length;
  return length === width
    ? items
    : fail("badData", `${quote(name)} has ${length} values in this row, but ${width} in the first`, place());
}

export const isSparseVector = (value: unknown): boolean => isSparkVector(value) && value.type === 0;

/** An absent list is a row of missing values. */
export function denseVectors(
  name: string,
  lists: readonly unknown[],
  place: Locate,
  shape = inferShape(lists[0]),
): DenseVectors {
  const width = shape.reduce((a, b) => a * b, 1);
  // Lengths are checked before allocating, so that one long list cannot reserve its length for every row.
  const rows = lists.map((list, row) => (isAbsent(list) ? undefined : readItems(name, list, width, () => place(row))));
  const values = new Float64Array(lists.length * width);
  for (const [row, items] of rows.entries()) {
    const here = (): Place => place(row);
    if (!items) values.fill(NaN, row * width, (row + 1) * width);
    else for (let i = 0; i < width; i++) values[row * width + i] = readElement(name, items[i], here);
  }
  return { kind: "dense", name, shape, values };
}

/** With `fillsAbsent`, an absent list is a row of missing values, as in `denseVectors`. Otherwise it is an error. */
export function sparseVectors(
  name: string,
  lists: readonly unknown[],
  place: Locate,
  size: number,
  fillsAbsent = false,
): SparseVectors {
  const starts: Uint32Array = new Uint32Array(lists.length + 1);
  const indices: number[] = [];
  const values: number[] = [];
  for (const [row, list] of lists.entries()) {
    const here = (): Place => place(row);
    if (isAbsent(list) && !fillsAbsent)
      fail(
        "badData",
        `${quote(name)} has no vector in this row`,
        here(),
        "remove the row, or give it a vector of zeros",
      );
    const items = isAbsent(list) ? Array<null>(size).fill(null) : readItems(name, list, size, here);
    const positions = isSparkVector(list) && list.type === 0 ? (isList(list.indices) ? list.indices : []) : undefined;
    for (let i = 0, previous = -1; i < Math.max(items.length, positions?.length ?? 0); i++) {
      const index = positions ? cellNumber(positions[i]) : i;
      if (!Number.isInteger(index) || index <= previous || index >= size || i >= items.length) {
        fail(
          "badData",
          `the indices of ${quote(name)} must rise, stay below its size of ${size}, and match its values`,
          here(),
        );
      }
      previous = index;
      const value = readElement(name, items[i], here);
      if (value !== 0) values[indices.push(index) - 1] = value;
    }
    starts[row + 1] = indices.length;
  }
  return { kind: "sparse", name, size, starts, indices: new Uint32Array(indices), values: new Float64Array(values) };
}

/** Reads one vector, which stays sparse if it is given so. */
export const readVector = (name: string, value: unknown, size: number, place: Locate): Vectors =>
  isSparseVector(value) ? sparseVectors(name, [value], place, size) : denseVectors(name, [value], place, [size]);
