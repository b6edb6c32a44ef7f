// Figures as text for people.
import { grouped } from "../grammar/wording.js";
import type { ClassificationMetrics, Metrics } from "../runtime/scoring/metrics.js";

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

export function figure(value: number): string {
  if (value !== 0 && (Math.abs(value) < 1e-3 || Math.abs(value) >= 1e9)) return value.toExponential(3);
  return Math.abs(value) >= 1e4 ? grouped(Math.round(value)) : value.toFixed(4);
}

export function duration(seconds: number): string {
  if (seconds < 1) return `${(seconds * 1000).toFixed(seconds < 0.01 ? 1 : 0)} ms`;
  if (seconds < 100) return `${seconds.toFixed(1)} s`;
  return seconds < 6000 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

const HEADLINES = ["accuracy", "f1", "precision", "recall", "log_loss", "auc", "rmse", "mae", "r2", "ssr"];

export function metricsTable(sets: readonly { name: string; rows: number; metrics: Metrics }[]): string {
  const values = sets.map(({ metrics }) => new Map<string, unknown>(Object.entries(metrics)));
  const keys = HEADLINES.filter((key) => values.some((each) => each.has(key)));
  const cell = (value: unknown): string => (typeof value === "number" ? figure(value) : "-");
  return table(
    [
      ["", "rows", ...keys],
      ...sets.map(({ name, rows }, i) => [name, grouped(rows), ...keys.map((key) => cell(values[i].get(key)))]),
    ],
    "lr",
  );
}

/** Any wider would not fit a screen; --json has it. */
const WIDEST_CONFUSION = 30;

export function classTables({ classes, confusion }: ClassificationMetrics): string {
  const scores = classes.map(({ label, rows, precision, recall, f1 }) => [
    label,
    grouped(rows),
    ...[precision, recall, f1].map(figure),
  ]);
  const perClass = table([["class", "rows", "precision", "recall", "f1"], ...scores], "lr");
  if (!confusion || classes.length > WIDEST_CONFUSION) return perClass;
  const labels = classes.map(({ label }) => label);
  return `${perClass}\n${table([["actual \\ predicted", ...labels], ...confusion.map((row, i) => [labels[i], ...row.map(String)])], "lr")}`;
}
