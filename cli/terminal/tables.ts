// Metrics and other figures as aligned tables of text.
import { classRows, metricRows, weightFigure, type MeasuredSet } from "../../interop/report/rows.js";
import { displayWidth, stripControls } from "../../interop/report/text.js";
import type { ClassificationMetrics } from "../../runtime/metrics/metrics.js";

export { stripControls };

/** `align` has an l (left) or an r (right) for each column. Its last letter applies to any further columns. */
export function table(rows: readonly (readonly string[])[], align: string): string {
  const cells = rows.map((row) => row.map(stripControls));
  const widths = (cells.at(0) ?? []).map((_, column) =>
    cells.reduce((widest, row) => Math.max(widest, displayWidth(row[column] ?? "")), 0),
  );
  const pad = (cell: string, column: number): string => {
    const spaces = " ".repeat(Math.max(0, widths[column] - displayWidth(cell)));
    return (align[column] ?? align.at(-1)) === "r" ? spaces + cell : cell + spaces;
  };
  return cells.map((row) => `${row.map(pad).join("  ").trimEnd()}\n`).join("");
}

/** A table whose last column goes on a line of its own below each row, if the rows would be wider than `width`. */
export function foldedTable(rows: readonly (readonly string[])[], align: string, width: number): string {
  const whole = table(rows, align);
  if (whole.split("\n").every((line) => displayWidth(line) <= width)) return whole;
  const lines = table(
    rows.map((row) => row.slice(0, -1)),
    align,
  ).split("\n");
  const below = rows.map((row, i) => (i > 0 && row.at(-1) ? `  ${stripControls(row[row.length - 1])}\n` : ""));
  return below.map((rest, i) => `${lines[i]}\n${rest}`).join("");
}

export const metricsTable = (sets: readonly MeasuredSet[]): string => table(metricRows(sets), "lr");

/** A wider confusion matrix would not fit a screen. `--json` still prints it. */
const MAX_CONFUSION_CLASSES = 30;

export function classTables(metrics: ClassificationMetrics): string {
  const { classes, confusion } = metrics;
  const perClass = table(classRows(metrics), "lr");
  if (!confusion || classes.length > MAX_CONFUSION_CLASSES) return perClass;
  const labels = classes.map(({ label }) => label);
  return `${perClass}\n${table([["actual \\ predicted", ...labels], ...confusion.map((row, i) => [labels[i], ...row.map(weightFigure)])], "lr")}`;
}
