// A search's settings and trials as words and rows, for the terminal and for the page alike.
import { count, formatList, groupDigits } from "../../grammar/diagnostics/wording.js";
import type { Trial, TuningReport, TuningSetup } from "../../runtime/tuning/result.js";
import { duration, figure } from "./rows.js";

export type SearchedDimension = TuningSetup["dimensions"][number];

/** Where the call whose arguments start at `start` ends. */
function findCallEnd(text: string, start: number): number {
  let end = start;
  for (let depth = 1; depth > 0 && end < text.length; end++)
    depth += Number(text[end] === "(") - Number(text[end] === ")");
  return end;
}

/** A dash stands for a setting that the trial did not have. A hole inside a value is elided, since it is a setting of its own. */
export function showValue(value: Trial["values"][string] | undefined): string {
  const text = String(value ?? "-");
  const hole = /\b(?:choice|range)\(/.exec(text);
  if (!hole) return text;
  return `${text.slice(0, hole.index)}…${showValue(text.slice(findCallEnd(text, hole.index + hole[0].length)))}`;
}

export const describeValues = ({ values }: Trial): string =>
  Object.entries(values)
    .map(([name, value]) => `${name}=${showValue(value)}`)
    .join(", ");

export function describeDimension(dimension: SearchedDimension): string {
  if (dimension.kind === "choice") return formatList(dimension.values.map(showValue), "or");
  const { low, high, log, whole } = dimension;
  return `${low} to ${high}${whole ? ", whole numbers" : ""}${log ? ", on a log scale" : ""}`;
}

export const describeGoal = ({ goal, metric, judged }: TuningSetup): string =>
  `the ${goal === "min" ? "lowest" : "highest"} ${metric} on ${judged}`;

const ENDINGS: Readonly<Record<TuningReport["stopped"], string>> = {
  trials: "",
  time: "; the time was up",
  exhausted: "; there is nothing else to try",
  signal: "; the search was interrupted",
};

/** Such as "50 trials in 3.2 s: 9 complete, 40 cut short and 1 failed". */
export function describeSearch({ trials, seconds, stopped }: TuningReport): string {
  const tally = Object.entries({ complete: "complete", cut: "cut short", failed: "failed" }).flatMap(([key, words]) => {
    const found = trials.filter(({ status }) => status === key).length;
    return found > 0 ? `${groupDigits(found)} ${words}` : [];
  });
  return `${count(trials.length, "trial")} in ${duration(seconds)}: ${formatList(tally)}${ENDINGS[stopped]}`;
}

/** The winner, then the others by how much training they got and by score. Only scores after equal training compare. */
export function rankTrials({ trials, best, goal }: TuningReport): Trial[] {
  const sign = goal === "min" ? 1 : -1;
  const training = ({ score, share }: Trial): number => (score === null ? -1 : share);
  const others = trials.filter(({ number }) => number !== best.number);
  others.sort((a, b) => training(b) - training(a) || sign * ((a.score ?? 0) - (b.score ?? 0)) || a.number - b.number);
  return [best, ...others];
}

export function describeStatus({ status, share }: Trial): string {
  return status === "cut" ? `cut at ${Math.max(1, Math.round(100 * share))}%` : status;
}

/** The column `result` is left out if all of `trials` are complete. */
export function trialRows({ metric, dimensions }: TuningSetup, trials: readonly Trial[]): string[][] {
  const hasResult = trials.some(({ status }) => status !== "complete");
  return [
    ["trial", metric, ...(hasResult ? ["result"] : []), ...dimensions.map(({ name }) => name), "time"],
    ...trials.map((trial) => [
      String(trial.number),
      trial.score === null ? "-" : figure(trial.score),
      ...(hasResult ? [describeStatus(trial)] : []),
      ...dimensions.map(({ name }) => showValue(trial.values[name])),
      duration(trial.seconds),
    ]),
  ];
}
