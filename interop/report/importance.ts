// Importances in words and as the rows of a table, for the terminal and for the report alike.
import { count, groupDigits } from "../../grammar/diagnostics/wording.js";
import type { ColumnImportance, Importance } from "../../runtime/inference/importance/measure.js";
import { figure } from "./rows.js";

export const METRIC_WORDS = { rmse: "RMSE", log_loss: "log loss", error_rate: "error rate" } as const;

export const describeImportance = ({ metric, baseline, rows, repeats }: Importance): string =>
  `The rise in ${METRIC_WORDS[metric]} from ${figure(baseline)}, over ${count(repeats, "shuffle")} of ${count(rows, "row")}.`;

/** All figures have the same decimals, at least four digits for the greatest, so that they can be compared by eye. */
export function importanceRows(columns: readonly ColumnImportance[]): string[][] {
  const greatest = columns.reduce((most, { importance }) => Math.max(most, Math.abs(importance)), 0) || 1;
  const magnitude = Math.floor(Math.log10(greatest));
  const decimals = magnitude > 0 ? Math.max(0, 4 - magnitude) : Math.max(4, 3 - magnitude);
  const show = (value: number): string => {
    if (Math.abs(magnitude) > 8) return value.toExponential(3);
    return decimals === 0 ? groupDigits(Math.round(value)) : value.toFixed(decimals).replace(/^-(?=[0.]+$)/, "");
  };
  return [
    ["column", "importance", "spread"],
    ...columns.map(({ name, importance, spread }) => [name, show(importance), show(spread)]),
  ];
}
