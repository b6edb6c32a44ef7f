// The charts of a search: the score against time, and against each setting. All have the same axis of scores.
import * as Plot from "@observablehq/plot";
import type { Trial, TuningReport } from "../../runtime/tuning/result.js";
import { draw } from "./draw.js";
import { html, type Html } from "./html.js";
import { figure } from "./rows.js";
import { shorten } from "./text.js";
import { describeStatus, showValue, type SearchedDimension } from "./trials.js";

const COLOURS = { complete: "#2563eb", cut: "#9ca3af", failed: "#dc2626", best: "#d97706" };
/** More would only hide each other, and make the page heavy. */
export const MAX_DRAWN_TRIALS = 1000;
/** The axis of scores ends at this many times the median distance from the best. One diverging trial would flatten the rest. */
const FENCE = 4;
/** How far above the worst end of the axis the failed trials lie, in pixels. */
const FAILED_OFFSET = 14;
/** The share of a category's room over which its trials are spread, from the first on the left to the last. */
const SPREAD = 0.5;
/** A character of an axis's labels, in pixels. */
const CHARACTER_WIDTH = 7;
const SETTING_WIDTH = 350;
/** As many labels as fit that width. */
const MAX_TICKS = 6;
const MAX_LABEL_LENGTH = 16;

type Scored = Trial & { readonly score: number };

const hasScore = (trial: Trial): trial is Scored => trial.score !== null;

/** The ends of the axis of scores. A worse score than `worst` is drawn at that end. */
export function findScoreLimits({ trials, goal, best }: TuningReport): { best: number; worst: number } {
  const sign = goal === "min" ? 1 : -1;
  const losses = trials.filter(hasScore).map(({ score }) => sign * score);
  const least = losses.reduce((a, b) => Math.min(a, b));
  const worse = losses.filter((loss) => loss > least).sort((a, b) => a - b);
  const median = worse.at((worse.length - 1) >> 1);
  // If all scores are equal, any span will do.
  const fence = median === undefined ? least + (Math.abs(least) / 10 || 1) : least + FENCE * (median - least);
  const winner = best.score === null ? least : sign * best.score;
  return { best: sign * least, worst: sign * Math.min(Math.max(fence, winner), worse.at(-1) ?? fence) };
}

/** Each complete trial that was better than all that ended before it. */
export function listRecords({ trials, goal }: TuningReport): Scored[] {
  const sign = goal === "min" ? 1 : -1;
  const records: Scored[] = [];
  for (const trial of trials.filter(hasScore).toSorted((a, b) => a.elapsed - b.elapsed)) {
    const last = records.at(-1);
    if (trial.status === "complete" && (!last || sign * trial.score < sign * last.score)) records.push(trial);
  }
  return records;
}

/** What all charts of a search share. */
class ScoreAxis {
  /** An even sample of a long search's trials, with every record. */
  readonly trials: readonly Trial[];
  readonly options: Plot.PlotOptions;
  private readonly low: number;
  private readonly high: number;
  private readonly worst: number;

  constructor(private readonly report: TuningReport) {
    const { trials, goal, metric } = report;
    const kept = new Set([report.best, ...listRecords(report)].map(({ number }) => number));
    const step = Math.ceil(trials.length / MAX_DRAWN_TRIALS);
    this.trials = trials.filter(({ number }, i) => i % step === 0 || kept.has(number));
    const { best, worst } = findScoreLimits(report);
    this.worst = worst;
    this.low = Math.min(best, worst);
    this.high = Math.max(best, worst);
    const room = 8 + (trials.some(({ status }) => status === "failed") ? FAILED_OFFSET : 0);
    const [insetTop, insetBottom] = goal === "min" ? [room, 8] : [8, room];
    const tickFormat = this.high >= 1e4 ? "~s" : undefined;
    const domain = [this.low, this.high];
    this.options = {
      marginTop: 28,
      y: { label: metric, domain, grid: true, ticks: 6, tickFormat, insetTop, insetBottom },
    };
  }

  place(score: number | null): number {
    return Math.min(this.high, Math.max(this.low, score ?? this.worst));
  }

  /** A mark for each trial that `x` has a place for. */
  dots(x: (trial: Trial) => number | undefined): Plot.Markish[] {
    const { best, goal } = this.report;
    const y = ({ score }: Trial): number => this.place(score);
    const title = (trial: Trial): string =>
      `trial ${trial.number}: ${hasScore(trial) ? `${figure(trial.score)}, ` : ""}${describeStatus(trial)}`;
    const dots = (description: string, isShown: (trial: Trial) => boolean, look: Plot.DotOptions): Plot.Markish =>
      Plot.dot(
        this.trials.filter((trial) => isShown(trial) && x(trial) !== undefined),
        { x, y, title, r: 3, ariaDescription: description, ...look },
      );
    const isOnAxis = (trial: Trial): boolean => y(trial) === trial.score;
    const beyond = { symbol: "triangle", rotate: goal === "min" ? 0 : 180 } as const;
    const looks = { cut: { stroke: COLOURS.cut }, complete: { fill: COLOURS.complete, fillOpacity: 0.7 } };
    const dy = goal === "min" ? -FAILED_OFFSET : FAILED_OFFSET;
    return [
      ...Object.entries(looks).flatMap(([status, look]) => [
        dots(status, (trial) => trial.status === status && isOnAxis(trial), look),
        dots(`${status}, beyond the axis`, (trial) => trial.status === status && !isOnAxis(trial), {
          ...look,
          ...beyond,
        }),
      ]),
      dots("failed", ({ status }) => status === "failed", { symbol: "times", stroke: COLOURS.failed, dy }),
      dots("best", ({ number }) => number === best.number, { r: 7, stroke: COLOURS.best, strokeWidth: 2 }),
    ];
  }
}

function timeChart(report: TuningReport, axis: ScoreAxis): Html {
  const end = report.trials.reduce((latest, { elapsed }) => Math.max(latest, elapsed), 0);
  const [unit, seconds] = end < 300 ? ["seconds", 1] : end < 18_000 ? ["minutes", 60] : ["hours", 3600];
  const steps = listRecords(report).map(({ elapsed, score }) => [elapsed / seconds, axis.place(score)]);
  const line = [...steps, ...steps.slice(-1).map(([, score]) => [end / seconds, score])];
  return draw({
    ...axis.options,
    width: 1080,
    x: { label: unit, domain: [0, end / seconds], insetRight: 8 },
    marks: [
      Plot.line(line, { curve: "step-after", stroke: COLOURS.best, strokeWidth: 2 }),
      axis.dots(({ elapsed }) => elapsed / seconds),
    ],
  });
}

/** Powers of ten; in a narrow range also twice and five times them; in a narrower one, its ends. */
export function listLogTicks(low: number, high: number): number[] {
  const first = Math.floor(Math.log10(low));
  const powers = Array.from({ length: Math.ceil(Math.log10(high)) - first + 1 }, (_, i) => first + i);
  const candidates = [[1], [1, 2, 5]].map((factors) =>
    powers
      .flatMap((power) => factors.map((factor) => Number(`${factor}e${power}`)))
      .filter((tick) => low <= tick && tick <= high),
  );
  const ticks = candidates.find(({ length }) => length >= 3) ?? [low, high];
  return ticks.filter((_, i) => i % Math.ceil(ticks.length / MAX_TICKS) === 0);
}

function showTick(tick: number): string {
  const rounded = Number(tick.toPrecision(6));
  return rounded !== 0 && (Math.abs(rounded) < 1e-3 || Math.abs(rounded) >= 1e5)
    ? rounded.toExponential()
    : String(rounded);
}

function settingChart(dimension: SearchedDimension, axis: ScoreAxis): Html {
  const { name } = dimension;
  const frame = { ...axis.options, width: SETTING_WIDTH, height: 260, marginBottom: 28 };
  if (dimension.kind === "range") {
    const { low, high, log, whole } = dimension;
    // The logarithm is taken here, since a log scale would leave some of the chosen ticks without a label.
    const place = log ? Math.log10 : Number;
    const ticks = log ? listLogTicks(low, high).map(place) : Math.min(5, whole ? high - low : Infinity);
    const tickFormat = (tick: number): string => showTick(log ? 10 ** tick : tick);
    return draw({
      ...frame,
      x: { label: null, domain: [place(low), place(high)], inset: 8, ticks, tickFormat },
      marks: axis.dots(({ values }) => (name in values ? place(Number(values[name])) : undefined)),
    });
  }
  const labels = dimension.values.map(showValue);
  const longest = Math.min(MAX_LABEL_LENGTH, Math.max(...labels.map(({ length }) => length)));
  const isTilted = (longest + 1) * CHARACTER_WIDTH * labels.length > SETTING_WIDTH - 80;
  const last = axis.trials.at(-1)?.number ?? 1;
  const x = ({ values, number }: Trial): number | undefined =>
    name in values ? dimension.values.indexOf(values[name]) + SPREAD * (number / last - 0.5) : undefined;
  const tiltedHeight = isTilted ? 5 * longest : 0;
  return draw({
    ...frame,
    height: frame.height + tiltedHeight,
    marginBottom: frame.marginBottom + tiltedHeight,
    x: {
      label: null,
      domain: [-0.5, labels.length - 0.5],
      ticks: labels.map((_, i) => i),
      tickFormat: (i: number) => shorten(labels[i], MAX_LABEL_LENGTH),
      tickRotate: isTilted ? -45 : 0,
    },
    marks: axis.dots(x),
  });
}

function describeMarks({ trials, goal }: TuningReport, axis: ScoreAxis): Html {
  const has = (status: Trial["status"]): boolean => trials.some((trial) => trial.status === status);
  const key = (sign: string, colour: string, meaning: string): Html =>
    html`<span class="key"><span style="color: ${colour}">${sign}</span> ${meaning}</span>`;
  const hasOutliers = trials.some(({ score }) => score !== null && axis.place(score) !== score);
  return html`<p>
    ${has("complete") && key("●", COLOURS.complete, "complete")}
    ${has("cut") && key("○", COLOURS.cut, "cut short, with its score until then")}
    ${has("failed") && key("×", COLOURS.failed, "failed")}
    ${hasOutliers && key(goal === "min" ? "△" : "▽", COLOURS.cut, "worse than the axis shows")}
    ${key("━", COLOURS.best, "the best so far")} ${key("◯", COLOURS.best, "the winner")}
  </p>`;
}

export function drawSearch(report: TuningReport): { time: Html; settings: Html[]; legend: Html } {
  const axis = new ScoreAxis(report);
  return {
    time: timeChart(report, axis),
    settings: report.dimensions.map((dimension) => settingChart(dimension, axis)),
    legend: describeMarks(report, axis),
  };
}
