// The metric that a search judges by.
import { fail } from "../../grammar/diagnostics/diagnostic.js";
import { formatList, quote, suggest } from "../../grammar/diagnostics/wording.js";
import { isDefinedCall, nameOf } from "../../grammar/schema/functions.js";
import type { Dimension } from "../../grammar/search/space.js";
import { tallyScores } from "../members/measure.js";
import { computeMetrics } from "../metrics/metrics.js";
import { METRIC_NAMES } from "../metrics/requirements.js";
import type { CompiledTrial, Measurement } from "./trial.js";

/** `loss` is the spec's own loss. */
const OBJECTIVES = [...METRIC_NAMES, "loss"] as const;

type Metric = (typeof OBJECTIVES)[number];

const MINIMISED: readonly Metric[] = ["log_loss", "rmse", "mae", "ssr", "loss"];

export interface Objective {
  readonly metric: Metric;
  readonly goal: "min" | "max";
}

export function parseMetric(name: string): Metric {
  const metric = OBJECTIVES.find((each) => each === name);
  return (
    metric ?? fail("badOption", `there is no metric ${quote(name)}`, undefined, suggest(name, OBJECTIVES, "they are"))
  );
}

const listMetrics = (metrics: object): Metric[] =>
  OBJECTIVES.filter((name) =>
    Object.entries(metrics).some(([key, value]) => key === name && typeof value === "number"),
  );

/** The metrics that a trial will have, from scores of zero. */
function foreseeMetrics({ source: { spec }, dataset, placed, variants }: CompiledTrial): Metric[] {
  const { labels, scaling } = placed;
  const [{ network }] = variants;
  const scores = new Float64Array(labels.roles.length * network.outputs);
  const tally = tallyScores(network, { spec, profile: dataset.prepared.profile, scaling }, labels, scores, () => true);
  return listMetrics(computeMetrics(tally));
}

const failWithout = (metric: Metric, available: readonly Metric[]): never =>
  fail("badOption", `this model has no ${metric} on this data`, undefined, `it has ${formatList(available)}`);

/** `example` is any trial of the search. Refuses a metric that it does not have. */
export function chooseObjective(example: CompiledTrial, dimensions: readonly Dimension[], wanted?: Metric): Objective {
  const { loss, functions } = example.variants[0].network;
  const changer = dimensions.find(({ name }) => /^train\.(loss|label_smoothing|class_weights)\b/.test(name));
  if (wanted === "loss" && changer)
    fail(
      "badOption",
      `trials cannot be compared by their loss, since ${quote(changer.name)} changes it`,
      changer.place,
      "judge by another metric",
    );
  const available: Metric[] = [...foreseeMetrics(example), "loss"];
  const preferred: Metric[] = ["log_loss", "accuracy"];
  // The RMSE would favour the mean over what these losses ask for.
  if (!changer && loss === "absolute") preferred.push("mae");
  if (!changer && (isDefinedCall(loss, functions) || nameOf(loss) === "quantile")) preferred.push("loss");
  const metric = wanted ?? preferred.find((name) => available.includes(name)) ?? "rmse";
  if (!available.includes(metric)) failWithout(metric, available);
  return { metric, goal: MINIMISED.includes(metric) ? "min" : "max" };
}

/** A score as something to minimise, and back. */
export const orient = ({ goal }: Objective, score: number): number => (goal === "min" ? score : 0 - score);

export function readScore({ metric }: Objective, { metrics }: Measurement): number {
  const score: unknown = new Map(Object.entries(metrics)).get(metric);
  if (typeof score !== "number") return failWithout(metric, listMetrics(metrics));
  return Number.isFinite(score) ? score : fail("diverged", `its ${metric} is ${score}`);
}
