import type { Task } from "../../grammar/vocabulary.js";
import { CellColumn } from "./cells.js";
import { Collection } from "./collect.js";
import type { Classes } from "./labels.js";
import type { Encoding } from "./prepare.js";

export interface ColumnSummary {
  readonly name: string;
  readonly type: "numeric" | "category" | "vector";
  /** How many inputs it becomes. */
  readonly inputs: number;
  readonly missing: number;
}

/** What was understood of the training data. */
export interface DataSummary {
  readonly file: string;
  readonly format: string;
  /** Those with a label, before any are held out. */
  readonly rows: number;
  readonly label: string;
  readonly task: Task;
  readonly classes: readonly { readonly name: string; readonly rows: number }[];
  readonly columns: readonly ColumnSummary[];
}

export function summarize(
  name: string,
  { format, label }: Collection,
  encodings: readonly Encoding[],
  labels: Classes,
): DataSummary {
  const classes = labels.sizes.map((rows, i) => ({ name: labels.classes[i], rows }));
  const columns = encodings.map(({ source, column: { name, categories, width } }): ColumnSummary => ({
    name,
    type: categories ? "category" : width ? "vector" : "numeric",
    inputs: categories?.length ?? width ?? 1,
    missing: source instanceof CellColumn ? source.missing + (categories ? 0 : source.textMarkers) : 0,
  }));
  return {
    file: name,
    format,
    rows: label.rows,
    label: label.name,
    task: labels.task,
    classes,
    columns,
  };
}
