import type { Task } from "../../grammar/vocabulary.js";
import { CellColumn } from "./cells.js";
import { sizesOf } from "./labels.js";
import type { Prepared } from "./prepare.js";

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

export function summarize({ name, collection, encodings, labels, profile }: Prepared): DataSummary {
  const classes = Array.from(sizesOf(labels), (rows, i) => ({ name: labels.classes[i], rows }));
  const columns = encodings.map(({ source, column: { name, categories, width } }): ColumnSummary => ({
    name,
    type: categories ? "category" : width ? "vector" : "numeric",
    inputs: categories?.length ?? width ?? 1,
    missing: source instanceof CellColumn ? source.missing : 0,
  }));
  return {
    file: name,
    format: collection.format,
    rows: labels.targets.length,
    label: profile.label,
    task: labels.task,
    classes,
    columns,
  };
}
