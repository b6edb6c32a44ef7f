// Data that is already in memory.
import { fail } from "../../grammar/diagnostics/diagnostic.js";
import { count } from "../../grammar/diagnostics/wording.js";
import { FEATURES, type Batch, type ExpectedField, type Numbers } from "../batch.js";
import { Records } from "../cells/records.js";
import { isList, isRow, type Row } from "../cells/values.js";
import { denseVectors } from "../cells/vectors.js";
import { matrixBatch } from "./tensor/tensor.js";

export interface Arrays {
  /** One list of numbers a row; or all rows in one typed array, with `width`. */
  readonly features: readonly ArrayLike<number | null>[] | Numbers;
  readonly width?: number;
  readonly labels?: ArrayLike<number | string | boolean | null>;
}

/** Features with their labels; features alone; or a table, as one object a row. */
export type MemoryData = Arrays | readonly ArrayLike<number | null>[] | readonly Row[];

const file = "<arrays>";
const isArray = (value: unknown): value is readonly unknown[] => Array.isArray(value);

export function memoryBatch(data: MemoryData, fields?: readonly ExpectedField[]): Batch {
  const place = (row: number): { file: string; line: number } => ({ file, line: row + 1 });
  const list: unknown = data;
  if (isArray(list) && list.every(isRow)) return new Records("records", fields).fromRows(list, place);
  const { features, labels, width }: { features?: unknown } & Omit<Arrays, "features"> =
    "length" in data ? { features: data } : data;

  let matrix: { rows: number; shape: readonly number[]; values: Numbers };
  if (isArray(features) && features.every(isList)) {
    const vectors = denseVectors(FEATURES, features, place);
    matrix = { rows: features.length, shape: vectors.shape, values: vectors.values };
  } else if ("features" in data && ArrayBuffer.isView(data.features)) {
    const values = data.features;
    const columns = width ?? (labels ? values.length / labels.length : NaN);
    if (!Number.isInteger(columns) || columns < 1 || values.length % columns !== 0) {
      fail(
        "badData",
        `${count(values.length, "number")} do not make whole rows`,
        { file },
        "give `width`, the length of a row",
      );
    }
    matrix = { rows: values.length / columns, shape: [columns], values };
  } else {
    return fail(
      "badData",
      "these are not rows",
      { file },
      "give a list of lists of numbers, a list of objects, or { features, labels }",
    );
  }
  if (labels && labels.length !== matrix.rows) {
    fail("badData", `there are ${count(matrix.rows, "row")} but ${count(labels.length, "label")}`, { file });
  }
  return matrixBatch({ format: "arrays", file, first: 0, ...matrix, labels });
}
