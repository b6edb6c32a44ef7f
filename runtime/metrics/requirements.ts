// Gates on quality, such as `accuracy>=0.9`.
import { parseNumber } from "../../data/cells/numbers.js";
import { diagnose, type Diagnostic } from "../../grammar/diagnostics/diagnostic.js";
import { formatList, suggest } from "../../grammar/diagnostics/wording.js";
import type { Metrics } from "./metrics.js";

export const HEADLINES = ["accuracy", "f1", "precision", "recall", "log_loss", "auc", "rmse", "mae", "r2", "ssr"];

const COMPARISONS: Readonly<Record<string, (value: number, bound: number) => boolean>> = {
  ">=": (value, bound) => value >= bound,
  "<=": (value, bound) => value <= bound,
  ">": (value, bound) => value > bound,
  "<": (value, bound) => value < bound,
};

export interface Requirement {
  readonly metric: string;
  readonly comparison: string;
  readonly bound: number;
}

/** Or what is wrong with it. */
export function parseRequirement(text: string): Requirement | string {
  const [, metric, comparison, spelled] = /^\s*(\w+)\s*([<>]=?)\s*(\S+)\s*$/.exec(text) ?? [];
  const bound = parseNumber(spelled ?? "");
  if (Number.isNaN(bound)) return 'Write a metric, one of >=, <=, > and <, and a number, in quotes: "accuracy>=0.9".';
  return HEADLINES.includes(metric)
    ? { metric, comparison, bound }
    : `There is no such metric; ${suggest(metric, HEADLINES, "they are")}`;
}

/** An error for each requirement that is not met. One on a metric that the model lacks is not. */
export function findUnmet(metrics: Metrics, requirements: readonly Requirement[], file: string): Diagnostic[] {
  const values = new Map<string, unknown>(Object.entries(metrics));
  return requirements.flatMap(({ metric, comparison, bound }) => {
    const value = values.get(metric);
    if (typeof value !== "number")
      return diagnose(
        "unmet",
        `this model has no ${metric} on this data`,
        { file },
        `it has ${formatList(HEADLINES.filter((name) => values.has(name)))}`,
      );
    return COMPARISONS[comparison](value, bound)
      ? []
      : diagnose("unmet", `${metric} is ${value}, but must be ${comparison} ${bound}`, { file });
  });
}
