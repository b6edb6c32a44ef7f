// The charts of a training run's loss and predictions.
import * as Plot from "@observablehq/plot";
import { groupDigits } from "../../grammar/diagnostics/wording.js";
import type { Pair } from "../../runtime/metrics/metrics.js";
import type { HistoryEntry } from "../../runtime/solvers/snapshot.js";
import { draw, legend } from "./draw.js";
import { html, type Html } from "./html.js";
import { weightFigure } from "./rows.js";

const COLOURS = { training: "#2563eb", validation: "#d97706" };
/** More points than a chart has pixels. */
const MAX_POINTS = 1500;
/** A confusion matrix of more classes cannot be read. */
export const MAX_MATRIX_CLASSES = 60;
/** With more classes, a cell has no room for its number. */
const MAX_NUMBERED_CLASSES = 16;

export function lossChart(history: readonly HistoryEntry[], unit: string): Html {
  const step = Math.ceil(history.length / MAX_POINTS);
  const shown = history.filter((_, i) => i % step === 0 || i === history.length - 1);
  const series = [
    { name: "training" as const, points: shown.map(({ iteration, loss }) => [iteration, loss]) },
    {
      name: "validation" as const,
      points: shown.flatMap(({ iteration, validation_loss: loss }) => (loss === undefined ? [] : [[iteration, loss]])),
    },
  ].filter(({ points }) => points.length > 0);
  const losses = series.flatMap(({ points }) => points.map(([, loss]) => loss));
  const isSteep = Math.min(...losses) > 0 && Math.max(...losses) > 30 * Math.min(...losses);
  const marks = series.map(({ name, points }) =>
    Plot.line(points, { stroke: COLOURS[name], strokeWidth: 2, marker: points.length < 25 ? "dot" : undefined }),
  );
  const x = { label: unit, ticks: Math.min(8, history.length - 1) || 1, tickFormat: "d" };
  return html`${draw({ x, y: { label: "loss", grid: true, type: isSteep ? "log" : "linear", tickFormat: "~g" }, marks })}
  ${legend(series.map(({ name }) => ({ name, colour: COLOURS[name] })))}`;
}

export function confusionChart(labels: readonly string[], confusion: readonly (readonly number[])[]): Html {
  const cells = confusion.flatMap((row, y) => {
    const total = row.reduce((a, b) => a + b);
    return row.map((rows, x) => ({ x, y, rows, share: total ? rows / total : 0 }));
  });
  const tickFormat = (i: number): string => (labels[i].length > 14 ? `${labels[i].slice(0, 13)}…` : labels[i]);
  const longest = Math.min(14, Math.max(...labels.map(({ length }) => length)));
  const isTilted = longest * labels.length > 50;
  const numbers = Plot.text(cells, {
    x: "x",
    y: "y",
    // With weights, a cell holds their sum, which can have any number of digits.
    text: ({ rows }: { rows: number }) => (Number.isSafeInteger(rows) ? groupDigits(rows) : weightFigure(rows)),
    fill: ({ share }: { share: number }) => (share > 0.55 ? "white" : "#111827"),
  });
  return draw({
    marginLeft: 36 + 7 * longest,
    marginBottom: isTilted ? 36 + 5 * longest : 40,
    padding: 0.04,
    x: { type: "band", label: "predicted", tickFormat, tickRotate: isTilted ? -40 : 0 },
    y: { type: "band", label: "actual", tickFormat },
    color: { scheme: "blues", domain: [0, 1] },
    marks: [
      Plot.cell(cells, { x: "x", y: "y", fill: "share" }),
      labels.length <= MAX_NUMBERED_CLASSES ? numbers : null,
    ],
  });
}

export function scatterChart(pairs: readonly Pair[]): Html {
  const domain = [Math.min(...pairs.flat()), Math.max(...pairs.flat())];
  const tickFormat = domain[1] >= 1e4 ? "~s" : undefined;
  return draw({
    grid: true,
    x: { label: "actual", domain, tickFormat },
    y: { label: "predicted", domain, tickFormat },
    marks: [
      Plot.line(
        domain.map((end) => [end, end]),
        { stroke: "#9ca3af" },
      ),
      Plot.dot(pairs, { r: 2.5, fill: COLOURS.training, fillOpacity: 0.45 }),
    ],
  });
}
