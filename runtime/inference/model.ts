// A trained model: predicts, evaluates and saves.
import { findLink } from "../../compiler/network/output.js";
import type { Profile } from "../../compiler/network/profile.js";
import { predictionProgram, scoringRows } from "../../compiler/network/programs.js";
import type { Network } from "../../compiler/network/shapes.js";
import { compileGraphs, inferNetwork } from "../../compiler/pipeline.js";
import { bytesPerElement, programFlops } from "../../compiler/plan/plan.js";
import { readVerbatim, type Batch } from "../../data/batch.js";
import { reportDataWarnings } from "../../data/features/encode/data-warnings.js";
import { Encoder } from "../../data/features/encode/encoder.js";
import { writeWhole } from "../../data/io/disk.js";
import { bytesOnDisk, dataName, readBatches, type Data, type Readable } from "../../data/read.js";
import { checkTree } from "../../grammar/check/check.js";
import { diagnose, fail, type Diagnostic } from "../../grammar/diagnostics/diagnostic.js";
import { specToJson } from "../../grammar/schema/normalize.js";
import type { Spec } from "../../grammar/schema/vocabulary.js";
import { fromJson } from "../../grammar/syntax/tree.js";
import type { BackendName } from "../backends/backend.js";
import { chooseBackend, isWorthThreads } from "../backends/choose.js";
import { KernelInstance, Reservations } from "../backends/kernel-instance.js";
import { computeMetrics, createMeter, type Metrics, type Tally } from "../metrics/metrics.js";
import type { Scores } from "../metrics/scores.js";
import { resolveThreads, type RunOptions } from "../options.js";
import { encodeModel, type Fitted } from "../storage/model.js";
import type { Tensor } from "../storage/safetensors.js";
import { applyOverrides, type Overrides } from "./overrides.js";
import { openPredictor, type Predictor, type PredictorOptions } from "./predictor.js";
import { reserveStaging, Scorer } from "./scorer.js";

export interface PredictOptions extends RunOptions {
  /** Columns of the data to carry into the result. */
  readonly keep?: readonly string[];
  /** How to read this data, as in `data.separator=";"`, or what to predict, as in `predict.threshold=0.3`. */
  readonly set?: readonly string[];
}

export interface Predictions {
  /** For each row, its class as the training data spelled it; or its value, for regression and `output = decision`. */
  readonly predictions: (string | number)[];
  /** For each row, one for each of the model's classes. Absent if the model has none. */
  readonly probabilities?: number[][];
  /** For each row, one score for each output. */
  readonly raw: number[][];
  /** For each row, its cells of the `keep` columns. */
  readonly kept: string[][];
}

export type Evaluation = { readonly rows: number; readonly backend: BackendName } & Metrics;

const SPARSE_ROW_BYTES = 200;

function rowsOf(values: Float64Array, rows: number): number[][] {
  const width = values.length / rows;
  return Array.from({ length: rows }, (_, row) => Array.from(values.subarray(row * width, (row + 1) * width)));
}

export const joinChunks = (lots: readonly Predictions[], hasProbabilities: boolean): Predictions => ({
  predictions: lots.flatMap((lot) => lot.predictions),
  ...(hasProbabilities && { probabilities: lots.flatMap((lot) => lot.probabilities ?? []) }),
  raw: lots.flatMap((lot) => lot.raw),
  kept: lots.flatMap((lot) => lot.kept),
});

/** Up to so many rows, code is made for calls of one row, then of sixteen; beyond, of as many as pay. */
const FEW_ROWS = 4;
const SOME_ROWS = 32;
export const ROWS_OF_EACH_ENGINE = [FEW_ROWS, SOME_ROWS, SOME_ROWS + 1];

export class FittedModel {
  /** @internal */
  readonly network: Network;
  private readonly engines = new Map<string, Promise<{ machine: KernelInstance; scorer: Scorer }>>();
  private flopsPerRow?: number;

  /** Use `train` or `load`. */
  constructor(readonly fitted: Fitted) {
    this.network = inferNetwork(checkTree(fromJson(specToJson(fitted.spec), "")), fitted.profile);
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

  /** Lets go of the loaded code's memory. The model stays usable. */
  dispose(): void {
    this.engines.clear();
  }

  private async engine(
    rows: number,
    flops: number,
    { predict }: Overrides,
    options: RunOptions,
  ): Promise<{ machine: KernelInstance; scorer: Scorer }> {
    const { network, fitted } = this;
    const backend = await chooseBackend(options.backend ?? "auto", flops, options.target);
    const threads = resolveThreads(options);
    const open = async (): Promise<{ machine: KernelInstance; scorer: Scorer }> => {
      const { precision } = fitted.spec.train;
      const memory = new Reservations();
      const staging = reserveStaging(memory, rows, network, bytesPerElement(precision));
      const machine = await KernelInstance.open(
        compileGraphs([predictionProgram(network, rows)], precision),
        backend,
        threads,
        memory.bytes,
      );
      for (const [name, values] of fitted.weights) machine.write(name, values);
      return {
        machine,
        scorer: new Scorer(machine, "predict", network, { ...fitted, spec: { ...fitted.spec, predict } }, staging),
      };
    };
    const key = [backend.target.name, threads, rows, predict.threshold].join();
    const engine = this.engines.get(key) ?? open();
    this.engines.set(key, engine);
    return engine.catch((error: unknown) => {
      this.engines.delete(key);
      throw error;
    });
  }

  private async *scored(
    data: Readable,
    overrides: Overrides,
    options: PredictOptions,
    isPredicting: boolean,
  ): AsyncGenerator<{ batch: Batch; scores: Scores; encoder: Encoder; backend: BackendName }> {
    const encoder = new Encoder(
      this.fitted,
      (warning: Diagnostic) => options.onWarning?.(warning),
      overrides.data,
      isPredicting ? (options.keep ?? []) : undefined,
    );
    let engine: Awaited<ReturnType<FittedModel["engine"]>> | undefined;
    let dismiss: (() => Promise<void>) | undefined;
    try {
      for await (const batch of readBatches(data, { ...encoder.readOptions(), threads: options.threads })) {
        options.signal?.throwIfAborted();
        if (batch.rows === 0) continue;
        if (!engine) {
          // An estimate, but the same one each time: a value takes a byte or more on disk.
          const expected = Math.max(
            batch.rows,
            (await bytesOnDisk(data)) / (this.network.sparse ? SPARSE_ROW_BYTES : this.network.inputs),
          );
          this.flopsPerRow ??= programFlops(compileGraphs([predictionProgram(this.network, 1)], "f32").programs[0]);
          const rows = scoringRows(this.network, expected <= FEW_ROWS ? 1 : expected <= SOME_ROWS ? 16 : Infinity);
          engine = await this.engine(rows, expected * this.flopsPerRow, overrides, options);
          const { machine } = engine;
          if (isWorthThreads(machine.backend, expected * this.flopsPerRow)) dismiss = await machine.startThreads();
        }
        yield {
          batch,
          scores: engine.scorer.scoreBatch(batch, encoder),
          encoder,
          backend: engine.machine.backend.name,
        };
      }
      for (const warning of reportDataWarnings(encoder.dataWarnings, this.profile)) options.onWarning?.(warning);
      if (!engine) options.onWarning?.(diagnose("ignoredData", "this data has no rows", { file: dataName(data) }));
    } finally {
      await dismiss?.();
    }
  }

  /** Predicts a lot of rows at a time, in constant memory. */
  async *stream(data: Readable, options: PredictOptions = {}): AsyncGenerator<Predictions> {
    const { classes, task } = this.profile;
    const overrides = await applyOverrides(this.fitted, options.set ?? []);
    const givesValues = task === "regression" || overrides.predict.output === "decision";
    for await (const { batch, scores, encoder } of this.scored(data, overrides, options, true)) {
      const { rows, decisions, margins, raw, probabilities } = scores;
      const columns = (options.keep ?? []).map((name) => encoder.mapping.find(batch, name));
      yield {
        predictions: givesValues
          ? Array.from(margins ?? decisions)
          : Array.from(decisions, (decision) => classes[decision]),
        ...(probabilities && { probabilities: rowsOf(probabilities, rows) }),
        raw: rowsOf(raw, rows),
        kept: Array.from({ length: rows }, (_, row) => columns.map((column) => readVerbatim(batch, row, column))),
      };
    }
  }

  async predict(data: Data, options: PredictOptions = {}): Promise<Predictions> {
    const lots: Predictions[] = [];
    for await (const lot of this.stream(data, options)) lots.push(lot);
    return joinChunks(lots, this.hasProbabilities);
  }

  /** @internal What `evaluate` makes its metrics of. */
  async tally(data: Readable, options: Omit<PredictOptions, "keep">): Promise<{ tally: Tally; backend?: BackendName }> {
    const meter = createMeter(this.profile);
    let used: BackendName | undefined;
    for await (const { batch, scores, encoder, backend } of this.scored(
      data,
      await applyOverrides(this.fitted, options.set ?? []),
      options,
      false,
    )) {
      meter.add(scores, encoder.targets(batch));
      used = backend;
    }
    return { tally: meter.tally, backend: used };
  }

  async evaluate(data: Data, options: Omit<PredictOptions, "keep"> = {}): Promise<Evaluation> {
    const { tally, backend } = await this.tally(data, options);
    if (!backend || tally.rows === 0)
      fail("label", "there are no labelled rows to evaluate on", { file: dataName(data) });
    return { rows: tally.rows, backend, ...computeMetrics(tally) };
  }
}
