// Rows that are objects, as a program gives them. A field that holds a list of numbers is a vector.
import { fail, type Place } from "../../grammar/diagnostic.js";
import { quote } from "../../grammar/wording.js";
import { isMissing, type Batch, type Vectors } from "./batch.js";
import { cellNumber, textOf } from "./cells.js";

export type Row = Readonly<Record<string, unknown>>;

export const isList = (value: unknown): value is ArrayLike<unknown> =>
  Array.isArray(value) || (ArrayBuffer.isView(value) && "length" in value);

const flat = (list: ArrayLike<unknown>): ArrayLike<unknown> =>
  isList(list[0]) ? Array.from(list).flatMap((inner) => (isList(inner) ? Array.from(flat(inner)) : inner)) : list;

/** Lists of numbers, nested or not, as one matrix. An absent list is a row of missing values. */
export function denseVectors(name: string, lists: readonly unknown[], place: (row: number) => Place): Vectors {
  const shape: number[] = [];
  for (let inner = lists.find(isList) as unknown; isList(inner); inner = inner[0]) shape.push(inner.length);
  const width = shape.reduce((a, b) => a * b, 1);
  const values = new Float64Array(lists.length * width);
  for (const [row, list] of lists.entries()) {
    if (list === undefined || list === null) values.fill(NaN, row * width, (row + 1) * width);
    else {
      const items = isList(list)
        ? flat(list)
        : fail("badData", `${quote(name)} is not a list in this row, though it is in others`, place(row));
      if (items.length !== width)
        fail("badData", `${quote(name)} has ${items.length} values in this row, but ${width} in the first`, place(row));
      for (let i = 0; i < width; i++) {
        const value = (values[row * width + i] = cellNumber(items[i]));
        if (Number.isNaN(value) && !isMissing(textOf(items[i]), [])) {
          fail("badData", `${quote(textOf(items[i]))} in ${quote(name)} is not a finite number`, place(row));
        }
      }
    }
  }
  return {
    kind: "dense",
    name,
    shape: shape.length === 3 ? shape : shape.length === 2 ? [...shape, 1] : [width],
    values,
  };
}

export function recordBatch(
  format: string,
  fields: readonly string[],
  rows: readonly Row[],
  place: (row: number) => Place,
): Batch {
  const at = (row: Row, field: string): unknown => (Object.hasOwn(row, field) ? row[field] : undefined);
  const isVector = (field: string): boolean => rows.some((row) => isList(at(row, field)));
  const names = fields.filter((field) => !isVector(field));
  const numbers = new Float64Array(rows.length * names.length);
  rows.forEach((row, i) =>
    names.forEach((name, column) => (numbers[i * names.length + column] = cellNumber(at(row, name)))),
  );
  return {
    format,
    rows: rows.length,
    names,
    isNamed: true,
    numbers,
    vectors: fields.filter(isVector).map((field) =>
      denseVectors(
        field,
        rows.map((row) => at(row, field)),
        place,
      ),
    ),
    text: (row, column) => textOf(at(rows[row], names[column])),
    place,
  };
}
