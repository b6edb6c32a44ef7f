// Gates on quality, such as `accuracy>=0.9`.
import { parseNumber } from "../../data/cells/numbers.js";
import { diagnose, type Diagnostic } from "../../grammar/diagnostics/diagnostic.js";
import { formatList, suggest } from "../../grammar/diagnostics/wording.js";
import type { Metrics } from "./metrics.js";

/** The metrics that are single numbers, in the order in which tables show them. */
export const METRIC_NAMES = [
  "accuracy",
  "f1",
  "precision",
  "recall",
  "log_loss",
  "auc",
  "rmse",
  "mae",
  "r2",
  "ssr",
] as const;

type Comparison = ">=" | "<=" | ">" | "<";

const COMPARISONS: Readonly<Record<Comparison, (value: number, bound: number) => boolean>> = {
  ">=": (value, bound) => value >= bound,
  "<=": (value, bound) => value <= bound,
  ">": (value, bound) => value > bound,
  "<": (value, bound) => value < bound,
};

export interface Requirement {
  readonly metric: (typeof METRIC_NAMES)[number];
  readonly comparison: Comparison;
  readonly bound: number;
}

/** The requirement, or a sentence that says what is wrong with the text. */
export function parseRequirement(text: string): Requirement | string {
  const [, name, comparison, spelled] = /^\s*(\w+)\s*([<>]=?)\s*(\S+)\s*$/.exec(text) ?? [];
  const bound = parseNumber(spelled ?? "");
  if (Number.isNaN(bound)) return 'Write a metric, one of >=, <=, > and <, and a number, in quotes: "accuracy>=0.9".';
  const metric = METRIC_NAMES.find((each) => each === name);
  return metric
    ? { metric, comparison: comparison as Comparison, bound }
    : `There is no such metric; ${suggest(name, METRIC_NAMES, "they are")}`;
}

/** An error for each requirement that is not met, or that names a metric which the model lacks. */
export function findUnmet(metrics: Metrics, requirements: readonly Requirement[], file: string): Diagnostic[] {
  const values = new Map<string, unknown>(Object.entries(metrics));
  return requirements.flatMap(({ metric, comparison, bound }) => {
    const value = values.get(metric);
    if (typeof value !== "number")
      return diagnose(
        "unmet",
        `this model has no ${metric} on this data`,
        { file },
        `it has ${formatList(METRIC_NAMES.filter((name) => values.has(name)))}`,
      );
    return COMPARISONS[comparison](value, bound)
      ? []
      : diagnose("unmet", `${metric} is ${value}, but must be ${comparison} ${bound}`, { file });
  });
}
