// The page's sections on the held-out rows: which columns the model relies on, and whether its probabilities hold.
import * as Plot from "@observablehq/plot";
import type { Profile } from "../../compiler/network/profile.js";
import { count } from "../../grammar/diagnostics/wording.js";
import type { Importance } from "../../runtime/inference/importance/measure.js";
import type { FittedModel } from "../../runtime/inference/model.js";
import type { Calibration, CalibrationBin } from "../../runtime/metrics/calibration.js";
import type { RunOptions } from "../../runtime/options.js";
import type { HeldOut } from "../../runtime/training/held-out.js";
import { studyHeldOut } from "../../runtime/training/study.js";
import { draw } from "./draw.js";
import { html, type Html } from "./html.js";
import { describeImportance, importanceRows, METRIC_WORDS } from "./importance.js";
import { section } from "./shell.js";
import { displayWidth, shorten, stripControls } from "./text.js";

const COLOUR = "#2563eb";
const GREY = "#9ca3af";
/** As many as fit the height of the chart beside it. */
const MAX_BARS = 16;
const MAX_NAME_WIDTH = 24;

const showName = (name: string): string => shorten(stripControls(name), MAX_NAME_WIDTH);

/** No font is at hand to measure with. Capitals are the widest letters. */
const estimatePixels = (name: string): number => 7.5 * displayWidth(name) + 2 * name.replace(/\P{Lu}/gu, "").length;

function importanceChart({ metric, columns: all }: Importance): Html {
  const columns = all.slice(0, MAX_BARS);
  const [, ...figures] = importanceRows(columns);
  const bars = columns.map(({ name, importance, spread }, y) => ({
    y,
    importance,
    low: importance - spread,
    high: importance + spread,
    title: `${stripControls(name)}: ${figures[y][1]} ± ${figures[y][2]}`,
  }));
  const names = columns.map(({ name }) => showName(name));
  const least = Math.min(0, ...bars.map(({ low }) => low));
  const most = Math.max(0, ...bars.map(({ high }) => high));
  return draw({
    height: Math.min(340, 60 + 35 * bars.length),
    marginLeft: 20 + Math.max(...names.map(estimatePixels)),
    x: {
      label: `rise in ${METRIC_WORDS[metric]}`,
      domain: [least, most > least ? most : 1],
      grid: true,
      ticks: 5,
      tickFormat: most >= 1e4 ? "~s" : "~g",
    },
    y: { type: "band", label: null, tickSize: 0, tickFormat: (y: number) => names[y], padding: 0.25 },
    marks: [
      Plot.barX(bars, {
        x: "importance",
        y: "y",
        title: "title",
        fill: ({ importance }: { importance: number }) => (importance < 0 ? GREY : COLOUR),
      }),
      Plot.ruleY(bars, { x1: "low", x2: "high", y: "y", stroke: "#111827" }),
      Plot.ruleX([0], { stroke: GREY }),
    ],
  });
}

function importanceSection(set: string, importance: Importance | string): Html {
  const title = `Importance of the columns, on the ${set} set`;
  if (typeof importance === "string") return section(title, html`<p>Not measured: ${importance}.</p>`);
  const { length } = importance.columns;
  if (length === 0) return section(title, html`<p>Not measured: no input occurs in these rows.</p>`);
  const shown = length > MAX_BARS && `These are the first ${MAX_BARS} of ${count(length, "column")}.`;
  return section(
    title,
    importanceChart(importance),
    html`<p>${describeImportance(importance)} A line is one standard deviation each way. ${shown}</p>`,
  );
}

function calibrationSection(
  set: string,
  { classes, label }: Profile,
  { subject, rows, bins, error }: Calibration,
): Html {
  const end = Math.min(1, 1.1 * Math.max(...bins.flatMap(({ predicted, observed }) => [predicted, observed]))) || 1;
  const domain = [0, end > 0.6 ? 1 : end];
  const named =
    subject !== undefined ? `${showName(label)} is ${showName(classes[subject])}` : "the predicted class is right";
  const chart = draw({
    grid: true,
    inset: 8,
    marginTop: 28,
    x: { label: `probability that ${named}`, domain },
    y: { label: "share of the rows where it is", domain },
    r: { range: [2, 8] },
    marks: [
      Plot.line(
        domain.map((each) => [each, each]),
        { stroke: GREY },
      ),
      Plot.ruleX(bins, {
        x: "predicted",
        y1: "low",
        y2: ({ high }: CalibrationBin) => Math.min(high, domain[1]),
        stroke: COLOUR,
        strokeOpacity: 0.4,
      }),
      Plot.line(bins, { x: "predicted", y: "observed", stroke: COLOUR, strokeWidth: 2 }),
      Plot.dot(bins, {
        x: "predicted",
        y: "observed",
        r: "rows",
        fill: COLOUR,
        title: (bin: CalibrationBin) =>
          `${count(bin.rows, "row")}: predicted ${bin.predicted.toFixed(3)}, observed ${bin.observed.toFixed(3)}`,
      }),
    ],
  });
  return section(
    `Calibration, on the ${set} set`,
    chart,
    html`<p>
      Probabilities that hold lie on the diagonal. Over ${count(rows, "row")}, the mean gap is ${error.toFixed(3)}.
      Larger dots have more rows, and a line is a 95% interval.
    </p>`,
  );
}

export async function heldOutSections(
  model: FittedModel,
  heldOut: HeldOut | undefined,
  options: RunOptions,
): Promise<Html> {
  if (!heldOut)
    return section(
      model.hasProbabilities ? "Importance and calibration" : "Importance of the columns",
      html`<p>
        Not measured: no rows were held out, and training rows would mislead. Set data.holdout or train.folds.
      </p>`,
    );
  const set = heldOut.set.replaceAll(" ", "-");
  const { importance, calibration } = await studyHeldOut(model, heldOut, options);
  return html`${importanceSection(set, importance)}${calibration && calibrationSection(set, model.profile, calibration)}`;
}
