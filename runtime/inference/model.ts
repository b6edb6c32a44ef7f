// A trained model: predicts, evaluates and saves.
import { findLink } from "../../compiler/network/output.js";
import type { Profile } from "../../compiler/network/profile.js";
import type { Network } from "../../compiler/network/shapes.js";
import { inferModel } from "../../compiler/pipeline.js";
import { readVerbatim, type Batch } from "../../data/batch.js";
import { failWithoutWeight } from "../../data/features/columns/row-weights.js";
import { reportDataWarnings } from "../../data/features/encode/data-warnings.js";
import { Encoder } from "../../data/features/encode/encoder.js";
import { writeWhole } from "../../data/io/disk.js";
import { dataName, type Data, type Readable } from "../../data/read.js";
import { checkTree } from "../../grammar/check/check.js";
import { diagnose, fail, type Diagnostic } from "../../grammar/diagnostics/diagnostic.js";
import { specToJson } from "../../grammar/schema/normalize.js";
import type { Spec } from "../../grammar/schema/vocabulary.js";
import { fromJson } from "../../grammar/syntax/tree.js";
import type { BackendName } from "../backends/backend.js";
import { computeMetrics, createMeter, type Metrics } from "../metrics/metrics.js";
import type { Scores } from "../metrics/scores.js";
import type { RunOptions } from "../options.js";
import { encodeModel, type Fitted } from "../storage/model.js";
import type { Tensor } from "../storage/safetensors.js";
import { BatchScoring, type ScoredBatch } from "./batch-scoring.js";
import { applyOverrides, type Overrides } from "./overrides.js";
import { openPredictor, type Predictor, type PredictorOptions } from "./predictor.js";
import { BatchSampler, type SampledTally, type SampleRequest } from "./sample.js";
import { listScores } from "./score-lists.js";
import { UnscoredRows } from "./unscored.js";

export interface PredictOptions extends RunOptions {
  /** Columns of the data to copy into the result. */
  readonly keep?: readonly string[];
  /** How to read this data, as in `data.separator=";"`, or what to predict, as in `predict.threshold=0.3`. */
  readonly set?: readonly string[];
}

export interface Predictions {
  /**
   * For each row, its class as the training data spelled it; or its value, for regression and `output = decision`. A row
   * whose scores are NaN has the class "".
   */
  readonly predictions: (string | number)[];
  /** For each row, a probability for each class. Absent if the model gives no probabilities. */
  readonly probabilities?: number[][];
  /** For each row, one score for each output. */
  readonly raw: number[][];
  /** For each row, its cells of the `keep` columns. */
  readonly kept: string[][];
}

/** A batch of the data with its scores. It is valid until the next is asked for. */
export interface PredictedBatch {
  readonly batch: Batch;
  readonly scores: Scores;
  /** Each row's prediction, unless that is a class. */
  readonly values?: Float64Array;
  /** The positions of the `keep` columns. */
  readonly kept: readonly number[];
}

export type Evaluation = { readonly rows: number; readonly backend: BackendName } & Metrics;

export const joinChunks = (chunks: readonly Predictions[], hasProbabilities: boolean): Predictions => ({
  predictions: chunks.flatMap((chunk) => chunk.predictions),
  ...(hasProbabilities && { probabilities: chunks.flatMap((chunk) => chunk.probabilities ?? []) }),
  raw: chunks.flatMap((chunk) => chunk.raw),
  kept: chunks.flatMap((chunk) => chunk.kept),
});

export class FittedModel {
  /** @internal */
  readonly network: Network;
  private readonly scoring: BatchScoring;

  /** Use `train` or `load`. */
  constructor(readonly fitted: Fitted) {
    this.network = inferModel(checkTree(fromJson(specToJson(fitted.spec), "")), fitted.profile, fitted.members);
    this.scoring = new BatchScoring(fitted, this.network);
  }

  get spec(): Spec {
    return this.fitted.spec;
  }

  get profile(): Profile {
    return this.fitted.profile;
  }

  /** How many raw scores a row has. */
  get outputs(): number {
    return this.network.outputs;
  }

  get hasProbabilities(): boolean {
    return findLink(this.network) !== undefined;
  }

  /** The parameters by name, such as `dense_1.weight`. */
  get weights(): Map<string, Tensor> {
    const { weights } = this.fitted;
    return new Map(
      this.network.parameters.map(({ name, dimensions }) => [
        name,
        { shape: dimensions, values: weights.get(name) ?? new Float32Array() },
      ]),
    );
  }

  async save(path: string): Promise<void> {
    await writeWhole(path, encodeModel(this.fitted));
  }

  /** For a service or a loop: compiles once, and then scores rows of numbers in microseconds. */
  predictor(options: PredictorOptions = {}): Promise<Predictor> {
    return openPredictor(this.fitted, this.network, options);
  }

  /** Frees the memory of the loaded kernels. The model stays usable, and loads them again when needed. */
  dispose(): void {
    this.scoring.dispose();
  }

  private async *scoreBatches<T>(
    data: Readable,
    overrides: Overrides,
    options: PredictOptions,
    isPredicting: boolean,
    inspect: (batch: Batch, encoder: Encoder) => T,
  ): AsyncGenerator<ScoredBatch<T>> {
    const warn = (warning: Diagnostic): void => options.onWarning?.(warning);
    const encoder = new Encoder(this.fitted, warn, overrides.data, isPredicting ? (options.keep ?? []) : undefined);
    const unscored = new UnscoredRows();
    let hasRows = false;
    for await (const scored of this.scoring.score(data, encoder, overrides, options, (batch) =>
      inspect(batch, encoder),
    )) {
      hasRows = true;
      unscored.add(scored.batch, scored.scores);
      yield scored;
    }
    for (const warning of unscored.report(this.spec, isPredicting)) warn(warning);
    for (const warning of reportDataWarnings(encoder.dataWarnings, this.profile)) warn(warning);
    if (!hasRows) warn(diagnose("ignoredData", "this data has no rows", { file: dataName(data) }));
  }

  /** @internal What `stream` gives, before it is made into an array for each row. */
  async *predictBatches(data: Readable, options: PredictOptions = {}): AsyncGenerator<PredictedBatch> {
    const overrides = await applyOverrides(this.fitted, options.set ?? []);
    const givesValues = this.profile.task === "regression" || overrides.predict.output === "decision";
    const findKept = (batch: Batch, { mapping }: Encoder): number[] =>
      (options.keep ?? []).map((name) => mapping.find(batch, name));
    for await (const { batch, scores, found: kept } of this.scoreBatches(data, overrides, options, true, findKept))
      yield { batch, scores, kept, values: givesValues ? (scores.margins ?? scores.decisions) : undefined };
  }

  /** Predicts a chunk of rows at a time, in constant memory. */
  async *stream(data: Readable, options: PredictOptions = {}): AsyncGenerator<Predictions> {
    const { classes } = this.profile;
    for await (const { batch, scores, values, kept } of this.predictBatches(data, options)) {
      yield {
        ...listScores(scores, classes, values),
        kept: Array.from({ length: scores.rows }, (_, row) => kept.map((column) => readVerbatim(batch, row, column))),
      };
    }
  }

  async predict(data: Data, options: PredictOptions = {}): Promise<Predictions> {
    const chunks: Predictions[] = [];
    for await (const chunk of this.stream(data, options)) chunks.push(chunk);
    return joinChunks(chunks, this.hasProbabilities);
  }

  /** @internal The sums that `evaluate` computes its metrics from, and with `sampling` a sample of the rows. */
  async tally(
    data: Readable,
    options: Omit<PredictOptions, "keep">,
    sampling?: SampleRequest,
  ): Promise<SampledTally & { backend?: BackendName }> {
    const sampler = sampling && new BatchSampler(this.fitted, sampling);
    const meter = createMeter(this.profile);
    let used: BackendName | undefined;
    const overrides = await applyOverrides(this.fitted, options.set ?? []);
    const scored = this.scoreBatches(data, overrides, options, false, (batch, encoder) => {
      const targets = encoder.targets(batch);
      const rowWeights = encoder.rowWeights(batch, targets);
      sampler?.add(batch, targets, rowWeights);
      return { targets, rowWeights };
    });
    for await (const { scores, found, backend } of scored) {
      meter.add(scores, found.targets, found.rowWeights);
      used = backend;
    }
    return { tally: meter.tally, sample: sampler?.take(), backend: used };
  }

  async evaluate(data: Data, options: Omit<PredictOptions, "keep"> = {}): Promise<Evaluation> {
    const { tally, backend } = await this.tally(data, options);
    if (!backend || tally.rows === 0)
      fail("label", "there are no labelled rows to evaluate on", { file: dataName(data) });
    if (tally.weight === 0) failWithoutWeight(dataName(data));
    return { rows: tally.rows, backend, ...computeMetrics(tally) };
  }
}
