// Typed values as batches: the rows that a program gives, JSON Lines and Parquet. A list of numbers or a Spark ML
// vector is a vector, and an object's fields are columns named `object.field`.
import { fail, type Place } from "../../grammar/diagnostic.js";
import { DEEPEST_NESTING, nestsTooDeep } from "../../grammar/tree.js";
import { LARGEST_DIMENSION } from "../../grammar/vocabulary.js";
import { quote } from "../../grammar/wording.js";
import { isMissing, type Batch, type DenseVectors, type SparseVectors, type Vectors } from "./batch.js";
import { cellNumber, textOf } from "./cells.js";

export type Row = Readonly<Record<string, unknown>>;
type Locate = (row: number) => Place;

const DEEPEST_FIELD = 8;

export const isList = (value: unknown): value is ArrayLike<unknown> =>
  Array.isArray(value) || (ArrayBuffer.isView(value) && "length" in value);

export const isRow = (value: unknown): value is Row =>
  typeof value === "object" && value !== null && !isList(value) && !(value instanceof Date);

/** Type 0 is sparse and type 1 is dense. */
const isSparkVector = (value: unknown): value is Row & { values: ArrayLike<unknown> } =>
  isRow(value) && (value.type === 0 || value.type === 1) && isList(value.values);

const isAbsent = (value: unknown): boolean => value === undefined || value === null;

const shallow = <T>(name: string, value: T, place: () => Place): T =>
  nestsTooDeep(value)
    ? fail(
        "tooLarge",
        `${quote(name)} nests more than ${DEEPEST_NESTING} deep in this row`,
        place(),
        "give one value, or a list of numbers",
      )
    : value;

const flat = (list: ArrayLike<unknown>): ArrayLike<unknown> =>
  Array.isArray(list) && isList(list[0])
    ? list.flatMap((inner: unknown) => (isList(inner) ? Array.from(flat(inner)) : inner))
    : list;

function elementOf(name: string, item: unknown, place: () => Place): number {
  const value = cellNumber(item);
  if (Number.isNaN(value) && !isMissing(textOf(shallow(name, item, place)), []))
    fail("badData", `${quote(textOf(item))} in ${quote(name)} is not a finite number`, place());
  return value;
}

function shapeOf(value: unknown): number[] {
  if (isSparkVector(value)) return [value.type === 0 ? Number(value.size) : value.values.length];
  const shape: number[] = [];
  for (let inner = value; isList(inner) && shape.length < DEEPEST_FIELD; inner = inner[0]) shape.push(inner.length);
  return shape.length === 3 ? shape : shape.length === 2 ? [...shape, 1] : [shape.reduce((a, b) => a * b, 1)];
}

function itemsOf(name: string, value: unknown, width: number, place: () => Place): ArrayLike<unknown> {
  const items = isSparkVector(value)
    ? value.values
    : isList(value)
      ? flat(isList(value[0]) ? shallow(name, value, place) : value)
      : fail("badData", `${quote(name)} is not a list in this row, though it is in others`, place());
  const length = isSparkVector(value) && value.type === 0 ? Number(value.size) : items.length;
  return length === width
    ? items
    : fail("badData", `${quote(name)} has ${length} values in this row, but ${width} in the first`, place());
}

/** An absent list is a row of missing values. */
export function denseVectors(
  name: string,
  lists: readonly unknown[],
  place: Locate,
  shape = shapeOf(lists[0]),
): DenseVectors {
  const width = shape.reduce((a, b) => a * b, 1);
  // Lengths first: one long list must not reserve its length for every row.
  const rows = lists.map((list, row) => (isAbsent(list) ? undefined : itemsOf(name, list, width, () => place(row))));
  const values = new Float64Array(lists.length * width);
  for (const [row, items] of rows.entries()) {
    const here = (): Place => place(row);
    if (!items) values.fill(NaN, row * width, (row + 1) * width);
    else for (let i = 0; i < width; i++) values[row * width + i] = elementOf(name, items[i], here);
  }
  return { kind: "dense", name, shape, values };
}

function sparseVectors(name: string, lists: readonly unknown[], place: Locate, size: number): SparseVectors {
  const [starts, indices, values]: [Uint32Array, number[], number[]] = [new Uint32Array(lists.length + 1), [], []];
  for (const [row, list] of lists.entries()) {
    const here = (): Place => place(row);
    if (isAbsent(list))
      fail(
        "badData",
        `${quote(name)} has no vector in this row`,
        here(),
        "remove the row, or give it a vector of zeros",
      );
    const items = itemsOf(name, list, size, here);
    const positions = isSparkVector(list) && list.type === 0 ? (isList(list.indices) ? list.indices : []) : undefined;
    for (let [i, previous] = [0, -1]; i < Math.max(items.length, positions?.length ?? 0); i++) {
      const index = positions ? cellNumber(positions[i]) : i;
      if (!Number.isInteger(index) || index <= previous || index >= size || i >= items.length) {
        fail(
          "badData",
          `the indices of ${quote(name)} must rise, stay below its size of ${size}, and match its values`,
          here(),
        );
      }
      previous = index;
      const value = elementOf(name, items[i], here);
      if (value !== 0) values[indices.push(index) - 1] = value;
    }
    starts[row + 1] = indices.length;
  }
  return { kind: "sparse", name, size, starts, indices: new Uint32Array(indices), values: new Float64Array(values) };
}

/** One vector, dense or sparse as it is given. */
export const vectorsOf = (name: string, value: unknown, size: number, place: Locate): Vectors =>
  isSparkVector(value) && value.type === 0
    ? sparseVectors(name, [value], place, size)
    : denseVectors(name, [value], place, [size]);

/** Remembers each column's kind, since a later batch may have nothing in it to tell by. */
export class Records {
  private readonly known = new Map<string, { shape?: number[]; isSparse?: boolean; hasFields?: boolean }>();

  constructor(private readonly format: string) {}

  private spread(
    name: string,
    values: readonly unknown[],
    into: Map<string, readonly unknown[]>,
    place: Locate,
    depth = 0,
  ): void {
    const isStruct = (value: unknown): value is Row => isRow(value) && !isSparkVector(value);
    const kind = this.known.get(name) ?? {};
    this.known.set(name, kind);
    kind.hasFields ||=
      depth < DEEPEST_FIELD && values.some(isStruct) && values.every((value) => isAbsent(value) || isStruct(value));
    if (!kind.hasFields) {
      if (into.has(name)) fail("badData", `two fields are both named ${quote(name)}`, place(0), "rename one");
      return void into.set(name, values);
    }
    const stray = values.findIndex((value) => !isAbsent(value) && !isStruct(value));
    if (stray >= 0)
      fail("badData", `${quote(name)} is not an object in this row, though it is in others`, place(stray));
    for (const [field, inner] of columnsOf(values)) this.spread(`${name}.${field}`, inner, into, place, depth + 1);
  }

  private vectors(name: string, values: readonly unknown[], place: Locate): Vectors {
    const { shape = [0], isSparse } = this.known.get(name) ?? {};
    const size = shape.reduce((a, b) => a * b);
    if (!Number.isInteger(size) || size < 1 || size > LARGEST_DIMENSION) {
      fail(
        "badData",
        `${quote(name)} has ${size} values, and a vector can have 1 to ${LARGEST_DIMENSION}`,
        place(
          Math.max(
            0,
            values.findIndex((value) => !isAbsent(value)),
          ),
        ),
      );
    }
    return isSparse ? sparseVectors(name, values, place, size) : denseVectors(name, values, place, shape);
  }

  batch(given: Iterable<readonly [string, readonly unknown[]]>, rows: number, place: Locate): Batch {
    const found = new Map<string, readonly unknown[]>();
    for (const [name, values] of given) this.spread(name, values, found, place);
    const cells: [string, readonly unknown[]][] = [];
    const vectors: Batch["vectors"][number][] = [];
    for (const [name, kind] of this.known) {
      if (kind.hasFields) continue;
      const values = found.get(name) ?? Array<unknown>(rows).fill(null);
      const first = values.find((value) => isList(value) || isSparkVector(value));
      if (first) kind.shape ??= shapeOf(first);
      kind.isSparse ||= kind.shape && values.some((value) => isSparkVector(value) && value.type === 0);
      let read: Vectors | undefined;
      if (kind.shape) vectors.push({ name, read: () => (read ??= this.vectors(name, values, place)) });
      else cells.push([name, values]);
    }
    const numbers = new Float64Array(rows * cells.length);
    for (const [column, [, values]] of cells.entries()) {
      for (let row = 0; row < rows; row++) numbers[row * cells.length + column] = cellNumber(values[row]);
    }
    const names = cells.map(([name]) => name.normalize("NFC"));
    return {
      format: this.format,
      rows,
      names,
      isNamed: true,
      numbers,
      vectors,
      text: (row, column) => textOf(shallow(names[column], cells[column][1][row], () => place(row))),
      place,
    };
  }
}

/** Objects as columns, in the order that their fields first come. */
export function columnsOf(rows: readonly unknown[]): Map<string, unknown[]> {
  const columns = new Map<string, unknown[]>();
  for (const [i, row] of rows.entries()) {
    for (const [field, value] of isRow(row) ? Object.entries(row) : []) {
      const column = columns.get(field) ?? Array<unknown>(rows.length).fill(null);
      columns.set(field, column);
      column[i] = value;
    }
  }
  return columns;
}
