// Figures as text for people.
import { classRows, metricRows, type MeasuredSet } from "../../interop/report/rows.js";
import type { ClassificationMetrics } from "../../runtime/metrics/metrics.js";

/** Names from a data file must not steer the terminal. */
export const plain = (text: string): string => text.replace(/\p{Cc}/gu, " ");

/** `align` has an l or an r for each column; its last letter serves the rest. */
export function table(rows: readonly (readonly string[])[], align: string): string {
  const cells = rows.map((row) => row.map(plain));
  const widths = (cells.at(0) ?? []).map((_, column) =>
    cells.reduce((widest, row) => Math.max(widest, row[column]?.length ?? 0), 0),
  );
  const pad = (cell: string, column: number): string =>
    (align[column] ?? align.at(-1)) === "r" ? cell.padStart(widths[column]) : cell.padEnd(widths[column]);
  return cells.map((row) => `${row.map(pad).join("  ").trimEnd()}\n`).join("");
}

export const metricsTable = (sets: readonly MeasuredSet[]): string => table(metricRows(sets), "lr");

/** Any wider would not fit a screen; --json has it. */
const WIDEST_CONFUSION = 30;

export function classTables(metrics: ClassificationMetrics): string {
  const { classes, confusion } = metrics;
  const perClass = table(classRows(metrics), "lr");
  if (!confusion || classes.length > WIDEST_CONFUSION) return perClass;
  const labels = classes.map(({ label }) => label);
  return `${perClass}\n${table([["actual \\ predicted", ...labels], ...confusion.map((row, i) => [labels[i], ...row.map(String)])], "lr")}`;
}
