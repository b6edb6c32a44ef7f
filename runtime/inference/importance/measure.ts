// Permutation importance of a sample: what the work costs, and the metric's rise for each feature.
import { findLink } from "../../../compiler/network/output.js";
import { predictionPrograms } from "../../../compiler/network/programs.js";
import type { Network } from "../../../compiler/network/shapes.js";
import { compileGraphs } from "../../../compiler/pipeline.js";
import { programFlops } from "../../../compiler/plan/plan.js";
import { deriveKey, STREAMS } from "../../../data/random.js";
import { diagnose, fail } from "../../../grammar/diagnostics/diagnostic.js";
import { formatList, quote } from "../../../grammar/diagnostics/wording.js";
import type { BackendName } from "../../backends/backend.js";
import type { RunOptions } from "../../options.js";
import type { EncodedRow } from "../sample.js";
import { describeNaN } from "../unscored.js";
import type { Feature } from "./features.js";
import { eachGroup, type RowGroup } from "./row-stage.js";
import { Shuffler, type Totals } from "./shuffler.js";

export interface ColumnImportance {
  readonly name: string;
  /** How much the metric rises when the column is shuffled: the mean over the repeats. */
  readonly importance: number;
  /** The standard deviation of that rise between the repeats. */
  readonly spread: number;
}

export interface Importance {
  /** `error_rate` is 1 - accuracy, for a classifier without probabilities. */
  readonly metric: "rmse" | "log_loss" | "error_rate";
  /** The metric of the sampled rows, with nothing shuffled. */
  readonly baseline: number;
  /** How many rows were sampled. */
  readonly rows: number;
  readonly repeats: number;
  readonly backend: BackendName;
  /** The greatest first. */
  readonly columns: readonly ColumnImportance[];
}

export interface ShuffleOptions extends RunOptions {
  readonly repeats: number;
  readonly seed: number;
  readonly onProgress?: (fraction: number) => void;
}

/** What is not arithmetic, as the FLOPs that take as long: to stage a row and take its loss, and to move one value. */
const FLOPS_PER_ROW = 4000;
const FLOPS_PER_VALUE = 16;
/** Sparse entries are copied one by one, and their weights are fetched from all over. */
const FLOPS_PER_ENTRY = 100;
const FLOPS_PER_SPARSE_WEIGHT = 8;

export interface Cost {
  /** Of the kernels alone, which is what a faster back end would shorten. */
  readonly flops: number;
  /** With the rest of the work counted as FLOPs too. It is the same on every machine, and so are the rows that it allows. */
  readonly effort: number;
}

/** The cost of scoring one row again for each of so many features. */
export function estimateCost(network: Network, rows: readonly EncodedRow[], features: number): Cost {
  const flops = programFlops(compileGraphs(predictionPrograms(network, 1), "f32").programs[0]);
  const overhead = FLOPS_PER_ROW + FLOPS_PER_VALUE * network.outputs;
  if (!network.sparse)
    return {
      flops: features * flops,
      effort: features * (flops + overhead + FLOPS_PER_VALUE * network.inputs),
    };
  // A plan counts the first layer as if the rows were dense.
  const firstLayers = (network.members?.map((member) => member.network) ?? [network]).map(({ layers }) => layers[0]);
  const units = firstLayers.reduce((sum, { output }) => sum + output[0], 0);
  const rest = Math.max(0, flops - 2 * network.inputs * units);
  const cost = { flops: 0, effort: 0 };
  for (const { values } of rows) {
    // A row is scored again for each input that it or its donor has.
    const times = Math.min(features, 2 * values.length) / rows.length;
    const own = rest + FLOPS_PER_SPARSE_WEIGHT * values.length * units;
    cost.flops += times * own;
    cost.effort += times * (own + overhead + FLOPS_PER_ENTRY * values.length);
  }
  return cost;
}

function summarize(name: string, rises: readonly number[]): ColumnImportance {
  const importance = rises.reduce((a, b) => a + b) / rises.length;
  const squares = rises.reduce((sum, rise) => sum + (rise - importance) ** 2, 0);
  return { name, importance, spread: Math.sqrt(squares / Math.max(1, rises.length - 1)) };
}

/** Each group is shuffled within itself, and the metric is that of all their rows. `flops` is what that takes. */
export async function measureImportance(
  groups: readonly RowGroup[],
  features: readonly Feature[],
  flops: number,
  options: ShuffleOptions,
): Promise<Importance> {
  const { repeats, seed, signal, onProgress, onWarning } = options;
  const { network, fitted } = groups[0].model;
  const { spec } = fitted;
  const totals: Totals = {
    weight: 0,
    loss: 0,
    rises: new Float64Array(repeats * features.length),
    unscored: new Set(),
  };
  const rows = groups.reduce((sum, group) => sum + group.rows.length, 0);
  let before = 0;
  let backend: BackendName = "wasm";
  await eachGroup(groups, flops, options, async (stage, group, i) => {
    backend = stage.instance.backend.name;
    const keys = Array.from({ length: repeats }, (_, repeat) => deriveKey(seed, STREAMS.permutations, i, repeat));
    await new Shuffler(stage, features, group.rows, totals).run(keys, (done) => {
      signal?.throwIfAborted();
      onProgress?.((before + done) / rows);
    });
    before += group.rows.length;
  });
  const { loss, weight, rises, unscored } = totals;
  if (!Number.isFinite(loss))
    fail("badData", "the model's loss is not finite on some of these rows", undefined, describeNaN(spec));
  if (unscored.size > 0) {
    const names = formatList([...unscored].map(({ name }) => quote(name)));
    const message = `shuffling ${names} gave some rows no finite loss, and those count as unchanged`;
    onWarning?.(diagnose("ignoredData", message, undefined, describeNaN(spec)));
  }
  const metric = network.task === "regression" ? "rmse" : findLink(network) ? "log_loss" : "error_rate";
  const metricOf = (sum: number): number => (metric === "rmse" ? Math.sqrt(Math.max(0, sum) / weight) : sum / weight);
  const baseline = metricOf(loss);
  const columns = features.map(({ name }, feature) =>
    summarize(
      name,
      Array.from({ length: repeats }, (_, i) => metricOf(loss + rises[i * features.length + feature]) - baseline),
    ),
  );
  columns.sort((a, b) => b.importance - a.importance);
  return { metric, baseline, rows, repeats, backend, columns };
}
