// The rows of a Spark DataFrame, from its Arrow batches. A cell is read as it would be from a Parquet file of the frame.
import { fail, type Place } from "../../../grammar/diagnostics/diagnostic.js";
import { quote } from "../../../grammar/diagnostics/wording.js";
import type { Batch } from "../../batch.js";
import { typedBatch, type TypedColumn } from "../../cells/records.js";
import type { Locate } from "../../cells/vectors.js";
import { readRecordBatch, type ArrowArray, type ArrowType } from "./arrow.js";
import { readCells, readNumbers, unusedCells, type CellKind } from "./cells.js";
import { readLists, type ListField } from "./lists.js";

interface CellField {
  readonly name: string;
  /** An `unused` column has no Arrow array. It keeps its name, for the spec to mention and for messages to list. */
  readonly kind: CellKind | "unused";
  /** Set for the label of Spark's perceptron, which must be a whole number below this. */
  readonly classes?: number;
}

/** A column as mlspec sees it: `Field` in python/mlspec/_fields.py. */
export type Field = CellField | ListField;

export const isListField = (field: Field): field is ListField => field.kind === "vector" || field.kind === "array";

/** A partition that has rows. */
export interface FramePartition {
  readonly index: number;
  readonly rows: number;
  readonly fields: readonly Field[];
  /** Adds the column `BLOCK_WEIGHT`, for blocks of so many rows. */
  readonly blockSize?: number;
}

/** Scoring needs only the fields. */
type Source = Pick<FramePartition, "fields"> & Partial<FramePartition>;

export const BLOCK_WEIGHT = "block weight";

function listTypes(field: Field): ArrowType[] {
  const nest = (depth: number): ArrowType => (depth > 0 ? { list: nest(depth - 1) } : "float64");
  switch (field.kind) {
    case "unused":
      return [];
    case "vector":
      return ["int32", { list: "int32" }, nest(1)];
    case "array":
      return [nest(field.depth)];
    case "string":
    case "spelled":
      return ["utf8"];
    default:
      return [field.kind === "long" ? "int64" : "float64"];
  }
}

function checkLabels(name: string, labels: Float64Array, classes: number, place: Locate): void {
  const row = labels.findIndex((label) => !Number.isInteger(label) || label < 0 || label >= classes);
  if (row < 0) return;
  fail(
    "label",
    `${quote(name)} is ${Number.isNaN(labels[row]) ? "missing" : labels[row]}, but must be a whole number from 0 to ${classes - 1}`,
    place(row),
    "index the labels with a StringIndexer, and end `layers` with their number",
  );
}

/** Spark's loss is the mean of its blocks' means, so the rows of a partition's short last block weigh more. */
function weighBlocks(total: number, blockSize: number, first: number, rows: number): TypedColumn {
  const rest = total % blockSize;
  const weights = new Float64Array(rows).fill(1).fill(blockSize / rest, Math.max(0, total - rest - first));
  return readNumbers(BLOCK_WEIGHT, weights, "double");
}

/**
 * `first` is how many of the partition's rows come before these, and `file` is what diagnostics call it. The batch
 * refers to `message`.
 */
export function readFrameBatch(
  message: Uint8Array,
  { fields, blockSize, rows: total = 0 }: Source,
  file: string,
  first: number,
): Batch {
  const { rows, columns } = readRecordBatch(message, fields.flatMap(listTypes));
  const place = (row: number): Place => ({ file, line: first + row + 1 });
  const cells: TypedColumn[] = [];
  const lists: Batch["vectors"][number][] = [];
  for (const field of fields) {
    const arrays: ArrowArray[] = columns.splice(0, listTypes(field).length);
    if (isListField(field)) {
      const vectors = readLists(field, arrays, place);
      lists.push({ name: vectors.name, read: () => vectors });
      continue;
    }
    const { name, kind, classes } = field;
    if (classes) checkLabels(name, arrays[0].doubles(), classes, place);
    cells.push(kind === "unused" ? unusedCells(name, rows) : readCells(name, kind, arrays[0]));
  }
  if (blockSize) cells.push(weighBlocks(total, blockSize, first, rows));
  return typedBatch("parquet", cells, lists, rows, place);
}

/** Each batch is valid until the next is asked for. */
export async function* readFrame(
  messages: Iterable<Uint8Array> | AsyncIterable<Uint8Array>,
  partition: Source,
  file: string,
  first = 0,
): AsyncGenerator<Batch, void, undefined> {
  let row = first;
  for await (const message of messages) {
    const batch = readFrameBatch(message, partition, file, row);
    row += batch.rows;
    yield batch;
  }
}
