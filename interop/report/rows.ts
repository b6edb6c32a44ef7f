// Figures as the rows of a table, for the terminal and for the report alike.
import { showDimensions } from "../../compiler/layers/layer.js";
import type { Explanation } from "../../compiler/plan/explain.js";
import { formatList, groupDigits } from "../../grammar/diagnostics/wording.js";
import type { ClassificationMetrics, Metrics } from "../../runtime/metrics/metrics.js";
import { METRIC_NAMES } from "../../runtime/metrics/requirements.js";
import type { Report } from "../../runtime/training/report.js";
import { countOutOfFold } from "./split.js";

type Rows = string[][];

export function figure(value: number): string {
  if (value !== 0 && (Math.abs(value) < 1e-3 || Math.abs(value) >= 1e9)) return value.toExponential(3);
  return Math.abs(value) >= 1e4 ? groupDigits(Math.round(value)) : value.toFixed(4);
}

/** A row weight, a class's weight or a sum of them. A whole number keeps all its digits, as a count does. */
export const weightFigure = (value: number): string =>
  String(Number.isSafeInteger(value) ? value : Number(value.toPrecision(value < 1000 ? 4 : 6)));

/** What weighs the rows, if anything does. */
export function describeWeighting({
  weight,
  classes,
  class_weights: classWeights,
}: Report["data"]): string | undefined {
  const byClass = classWeights?.map((value, i) => `${classes[i].name} (${weightFigure(value)})`);
  const parts = [
    ...(weight === undefined ? [] : [`rows by ${weight}`]),
    ...(byClass ? [`classes ${formatList(byClass)}`] : []),
  ];
  return parts.join("; ") || undefined;
}

export function duration(seconds: number): string {
  if (seconds < 1) return `${(seconds * 1000).toFixed(seconds < 0.01 ? 1 : 0)} ms`;
  if (seconds < 100) return `${seconds.toFixed(1)} s`;
  return seconds < 6000 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

export interface MeasuredSet {
  readonly name: string;
  readonly rows: number;
  readonly metrics: Metrics;
}

export const listMeasuredSets = (report: Report): MeasuredSet[] =>
  (["train", "validation", "test"] as const).flatMap((name) => {
    const metrics = report[name];
    if (!metrics) return [];
    return name === "validation" && report.folds
      ? { name: "out of fold", rows: countOutOfFold(report), metrics }
      : { name, rows: report.rows[name] ?? 0, metrics };
  });

export function metricRows(sets: readonly MeasuredSet[]): Rows {
  const values = sets.map(({ metrics }) => new Map<string, unknown>(Object.entries(metrics)));
  const keys = METRIC_NAMES.filter((key) => values.some((each) => each.has(key)));
  const cell = (value: unknown): string => (typeof value === "number" ? figure(value) : "-");
  return [
    ["", "rows", ...keys],
    ...sets.map(({ name, rows }, i) => [name, groupDigits(rows), ...keys.map((key) => cell(values[i].get(key)))]),
  ];
}

export const classRows = ({ classes }: ClassificationMetrics): Rows => [
  ["class", "rows", "precision", "recall", "f1"],
  ...classes.map(({ label, rows, precision, recall, f1 }) => [
    label,
    groupDigits(rows),
    ...[precision, recall, f1].map(figure),
  ]),
];

/** More sources than this would push the rest of the table off the screen. `explain --json` has them all. */
const MAX_SOURCES = 6;

function showSources(names: readonly string[] = []): string {
  const surplus = names.length - MAX_SOURCES;
  return surplus > 1 ? `${names.slice(0, MAX_SOURCES).join(", ")}, ${surplus} others` : names.join(", ");
}

export const hasBranches = (layers: Explanation["layers"]): boolean => layers.some(({ inputs }) => inputs);

export const LAYER_ALIGNMENT = "lllrrl";

/** A network with branches has a last column for the layers that take anything but the output of the row above. */
export function layerRows({ input, layers }: Pick<Explanation, "input" | "layers">): Rows {
  const total = (key: "parameters" | "flops"): number => layers.reduce((sum, layer) => sum + layer[key], 0);
  const figures = (...values: number[]): string[] => values.map((value) => (value > 0 ? groupDigits(value) : ""));
  const rows = [
    ["layer", "activation", "output", "parameters", "FLOPs/row"],
    ["input", "", showDimensions(input), "", ""],
    ...layers.map((layer) => [
      layer.name,
      layer.activation === "linear" ? "" : layer.activation,
      showDimensions(layer.output),
      ...figures(layer.parameters, layer.flops),
    ]),
    ["total", "", "", ...figures(total("parameters"), total("flops"))],
  ];
  if (!hasBranches(layers)) return rows;
  const sources = ["takes", "", ...layers.map(({ inputs }) => showSources(inputs)), ""];
  return rows.map((row, i) => [...row, sources[i]]);
}

export const kernelRows = ({ kernels }: Explanation["programs"][number]): Rows =>
  kernels.map((kernel, i) => [` ${i}`, kernel.kind, kernel.shape.join(" x "), kernel.fused.join(" + ")]);
