// The summary of the training data that `train` prints and its report keeps.
import { CellColumn } from "../columns/cell-column.js";
import type { Classes } from "../columns/label-column.js";
import type { Collection } from "./collect.js";
import type { ColumnSummary, DataSummary, Encoding } from "./prepared-data.js";

export function summarize(
  name: string,
  { format, label, weight }: Collection,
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
    ...(weight !== undefined && { weight }),
  };
}
