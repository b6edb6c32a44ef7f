// What only some models need. A module holds the code of the parts that `export` picks for its model, and no other's.
import { widthOf, type Column } from "../../../compiler/network/profile.js";
import { FEATURES, type Batch, type Vectors } from "../../../data/batch.js";
import { isAbsent, isList, isSparkVector } from "../../../data/cells/values.js";
import {
  denseVectors,
  inferShape,
  isSparseVector,
  readElement,
  readItems,
  sparseVectors,
  type Locate,
} from "../../../data/cells/vectors.js";
import type { Markers } from "../../../data/features/columns/markers.js";
import { readText } from "../../../data/features/columns/text-column.js";
import { writeVectors } from "../../../data/features/columns/vector-column.js";
import type { ColumnBinding } from "../../../data/features/encode/column-mapping.js";
import type { ColumnWriter, RowWriter, WriterSettings } from "../../../data/features/encode/row-writer.js";
import { gatherNonzeros, stageSparse } from "../../../data/features/encode/sparse-rows.js";
import { writeTextScores } from "../../../data/features/scaling/row-scaler.js";
import type { Floats } from "../../../data/floats.js";
import { fail } from "../../../grammar/diagnostics/diagnostic.js";
import { count, quote } from "../../../grammar/diagnostics/wording.js";
import type { Kernels } from "./kernels.js";
import type { ModuleModel } from "./model.js";

export { createCategoryWriter } from "../../../data/features/encode/category-codes.js";
export { createDateWriter } from "../../../data/features/encode/read-dates.js";
export { writeAllRanks } from "../../../data/features/scaling/row-plan.js";
export { writeLevels } from "../../../data/features/scaling/row-scaler.js";

/** What a model reads all its rows with. */
export interface Reading {
  readonly model: ModuleModel;
  readonly bindings: readonly ColumnBinding[];
  readonly markers: Markers;
  readonly writer: RowWriter;
}

/** The readers' own check is against a file's first row. Here the model has the say. */
function checkWidth(name: string, width: number, values: readonly unknown[], place: Locate): void {
  values.forEach((value, row) => {
    if (isAbsent(value)) return;
    if (!isList(value) && !isSparkVector(value))
      fail("mismatch", `${quote(name)} must hold lists of ${width} numbers`, place(row));
    const size = inferShape(value).reduce((a, b) => a * b);
    if (size !== width)
      fail("mismatch", `${quote(name)} has ${count(size, "value")}, but the model takes ${width}`, place(row));
  });
}

/** The numbers are read on first use, as a batch's always are, so a row's faults are found in its columns' order. */
export function readVectors(column: Column, values: readonly unknown[], place: Locate): Batch["vectors"][number] {
  const { name } = column;
  const width = widthOf(column);
  checkWidth(name, width, values, place);
  let vectors: Vectors | undefined;
  const read = (): Vectors =>
    (vectors ??= values.some(isSparseVector)
      ? sparseVectors(name, values, place, width, true)
      : denseVectors(name, values, place, [width]));
  return { name, read };
}

const vectorsAt = (batch: Batch, position: number): Vectors => batch.vectors[position - batch.names.length].read();

export const createListWriter =
  ({ width: stride }: WriterSettings): ColumnWriter =>
  ({ batch, from, to, values }, { column, position }, start) =>
    void writeVectors(vectorsAt(batch, position), from, to, { into: values, start, stride, width: widthOf(column) }, 0);

/** Each column's values, from rows that are lists of all the columns' numbers in order. */
export function splitLists({ columns, row }: ModuleModel, lists: readonly unknown[], place: Locate): unknown[][] {
  if (columns.length === 1 && columns[0].width) return [[...lists]];
  checkWidth(FEATURES, row.valueCount, lists, place);
  const rows = lists.map((list, i) => Array.from(readItems(FEATURES, list, row.valueCount, () => place(i))));
  let end = 0;
  return columns.map(({ name, width }) => {
    const start = end;
    end += width ?? 1;
    return rows.map((items, i) => (width ? items.slice(start, end) : readElement(name, items[start], () => place(i))));
  });
}

export function scoreTexts({ model, bindings, markers }: Reading, batch: Batch, into: Floats): void {
  writeTextScores(batch.rows, into, model.row.width, model.texts, (row, column) =>
    readText(batch, row, bindings[column].position, markers),
  );
}

/** Stages as many of a batch's rows at a time as fit, and calls `score` with the first and their number. */
export function stageSparseRows(
  { model, bindings, writer }: Reading,
  batch: Batch,
  kernels: Kernels,
  score: (first: number, rows: number) => void,
): void {
  const { width } = model.row;
  const [{ column, position }] = bindings;
  const vectors = column.width === width ? vectorsAt(batch, position) : undefined;
  const rows = gatherNonzeros(batch.rows, width, vectors, 0, (row) => writer.write(batch, bindings, row, row + 1));
  for (let from = 0, to; from < batch.rows; from = to) {
    to = stageSparse({ ...rows, batch, bindings }, from, batch.rows, model.plan, kernels);
    score(from, to - from);
  }
}
