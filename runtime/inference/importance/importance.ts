// `importance`: which columns a model relies on, measured on a sample of some labelled data.
import type { ReadOptions } from "../../../data/batch.js";
import { failWithoutWeight } from "../../../data/features/columns/row-weights.js";
import { reportDataWarnings } from "../../../data/features/encode/data-warnings.js";
import { Encoder } from "../../../data/features/encode/encoder.js";
import { checkInputs } from "../../../data/features/encode/validate.js";
import { dataName, readBatches, type Data } from "../../../data/read.js";
import { diagnose, fail, type Diagnostic } from "../../../grammar/diagnostics/diagnostic.js";
import { count, formatList, groupDigits } from "../../../grammar/diagnostics/wording.js";
import { chooseBackend } from "../../backends/choose.js";
import { resolveThreads, type RunOptions } from "../../options.js";
import type { FittedModel } from "../model.js";
import { applyOverrides, type Overrides } from "../overrides.js";
import { BatchSampler, type SampledRow, type SampleRequest } from "../sample.js";
import { listFeatures, type Feature, type FeatureOptions } from "./features.js";
import { IMPORTANCE_LIMITS } from "./limits.js";
import { estimateCost, measureImportance, type Importance } from "./measure.js";

export interface ImportanceOptions extends RunOptions, FeatureOptions {
  /** The most rows to sample. Default: 10,000, or fewer where the model or its columns would make that slow. */
  readonly rows?: number;
  /** How often each column is shuffled. Default 5. */
  readonly repeats?: number;
  /** Chooses the sample and the shuffles. Default 0. */
  readonly seed?: number;
  /** How to read this data, as in `data.separator=";"`. */
  readonly set?: readonly string[];
  /** Called as the data is read, with the bytes so far and the file's size. */
  readonly onRead?: ReadOptions["onRead"];
  /** Called during a long measurement, with the share that is done. */
  readonly onProgress?: (fraction: number) => void;
}

/** The mean of this many rows' losses is good to about a hundredth of their spread. */
const DEFAULT_ROWS = 10_000;
const DEFAULT_REPEATS = 5;
/** Unless the rows are given, there are as many as cost this, some ten or twenty seconds; but at least `MIN_ROWS`. */
const DEFAULT_EFFORT = 1e12;
const MIN_ROWS = 100;
/** Work of half an hour and more is done only if the rows are given. */
const MAX_DEFAULT_EFFORT = 1e14;
/** With fewer rows, the order of the columns is mostly chance. */
const MIN_TRUSTED_ROWS = 30;

function checkRange(name: "rows" | "repeats" | "seed", value: number | undefined): void {
  const [min, max] = IMPORTANCE_LIMITS[name];
  if (value !== undefined && !(Number.isInteger(value) && value >= min && value <= max))
    fail("badOption", `\`${name}\` must be a whole number from ${min} to ${groupDigits(max)}, but is ${value}`);
}

/** Reads all of the data, so that its errors and warnings are those of `evaluate` whatever the sample. */
async function drawSample(
  { fitted }: FittedModel,
  data: Data,
  request: SampleRequest,
  settings: Overrides["data"],
  { threads, signal, onRead, onWarning }: ImportanceOptions,
): Promise<SampledRow[]> {
  const warn = (warning: Diagnostic): void => onWarning?.(warning);
  const encoder = new Encoder(fitted, warn, settings);
  const sampler = new BatchSampler(fitted, request, settings);
  const file = dataName(data);
  let labelled = 0;
  let counted = 0;
  for await (const batch of readBatches(data, { ...encoder.readOptions(), threads, onRead })) {
    signal?.throwIfAborted();
    if (batch.rows === 0) continue;
    checkInputs(encoder, fitted.profile, batch);
    const targets = encoder.targets(batch);
    const rowWeights = encoder.rowWeights(batch, targets);
    sampler.add(batch, targets, rowWeights);
    for (let row = 0; row < batch.rows; row++) {
      if (Number.isNaN(targets[row])) continue;
      labelled++;
      if (rowWeights?.[row] !== 0) counted++;
    }
  }
  for (const warning of reportDataWarnings(encoder.dataWarnings, fitted.profile)) warn(warning);
  if (labelled === 0)
    fail("label", "there are no labelled rows to measure on", { file }, "give data that has the label's values");
  if (counted === 0) failWithoutWeight(file);
  if (counted === 1)
    fail("badData", "one row cannot be shuffled", { file }, "give data with more labelled rows, best some hundreds");
  if (counted < MIN_TRUSTED_ROWS) {
    const message = `${counted} rows are too few to trust the importances`;
    warn(diagnose("suspicious", message, { file }, "give data with some hundreds of labelled rows"));
  }
  return sampler.take();
}

export async function importance(model: FittedModel, data: Data, options: ImportanceOptions = {}): Promise<Importance> {
  const { fitted, network, profile } = model;
  const { repeats = DEFAULT_REPEATS, seed = 0 } = options;
  for (const name of ["rows", "repeats", "seed"] as const) checkRange(name, options[name]);
  resolveThreads(options);
  await chooseBackend(options.backend ?? "auto", 0, options.target);
  const { data: settings, predict } = await applyOverrides(fitted, options.set ?? []);

  /** What to shuffle, and in how many rows. Only sparse rows need a sample for that. */
  function plan(sample: readonly SampledRow[]): { features: Feature[]; flops: number; rows: number } {
    const features = listFeatures(fitted, sample, options);
    const { flops, effort } = estimateCost(network, sample, features.length);
    const rows = Math.min(DEFAULT_ROWS, Math.max(MIN_ROWS, Math.floor(DEFAULT_EFFORT / (repeats * effort))));
    if (options.rows === undefined && rows * repeats * effort > MAX_DEFAULT_EFFORT)
      fail(
        "tooLarge",
        `shuffling ${count(features.length, "column")} would take too long with this model`,
        undefined,
        "choose some with --column, or give --rows to go ahead anyway",
      );
    return { features, flops, rows: options.rows ?? rows };
  }

  const early = profile.sparse ? undefined : plan([]);
  const request = { seed, rows: early?.rows ?? options.rows ?? DEFAULT_ROWS, values: IMPORTANCE_LIMITS.values };
  const sample = await drawSample(model, data, request, settings, options);
  const { features: planned, flops, rows: wanted } = early ?? plan(sample);
  const rows = sample.slice(0, wanted);
  if (rows.length < 2) fail("tooLarge", "these rows are too wide for a sample of two", { file: dataName(data) });
  if (profile.task !== "regression" && rows.every(({ target }) => target < 0))
    fail(
      "label",
      "no sampled row has one of the model's classes",
      { file: dataName(data) },
      `those are ${formatList(profile.classes)}; if the label is another column here, set \`data.label\``,
    );
  // Fewer sparse rows have fewer inputs.
  const features = early || options.columns?.length ? planned : listFeatures(fitted, rows);
  const scored = { ...fitted, spec: { ...fitted.spec, predict } };
  const groups = [{ model: { fitted: scored, network }, rows }];
  return measureImportance(groups, features, rows.length * repeats * flops, { ...options, repeats, seed });
}
