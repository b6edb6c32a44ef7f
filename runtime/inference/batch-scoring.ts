// Scores data a batch at a time: chooses and loads the kernels for its size, and keeps them fed.
import { predictionPrograms, scoringRows } from "../../compiler/network/programs.js";
import type { Network } from "../../compiler/network/shapes.js";
import { compileGraphs } from "../../compiler/pipeline.js";
import { bytesPerElement, programFlops, type Executable } from "../../compiler/plan/plan.js";
import { LASTING_BATCHES, type Batch } from "../../data/batch.js";
import type { Encoder } from "../../data/features/encode/encoder.js";
import { bytesOnDisk, readBatches, type Readable } from "../../data/read.js";
import { bug } from "../../grammar/diagnostics/diagnostic.js";
import type { Backend, BackendName } from "../backends/backend.js";
import { chooseBackend, chooseForMembers, isWorthThreads } from "../backends/choose.js";
import { KernelInstance, Reservations } from "../backends/kernel-instance.js";
import type { Scores } from "../metrics/scores.js";
import { resolveThreads, type RunOptions } from "../options.js";
import type { Fitted } from "../storage/model.js";
import type { Overrides } from "./overrides.js";
import { isWorthQueueing, QueuedScorer } from "./queued-scorer.js";
import { reserveStaging, Scorer } from "./scorer.js";

/** A guess at a sparse row's size on disk, for estimating a file's rows. */
const SPARSE_ROW_BYTES = 200;

/** Data of up to this many rows is scored a row at a time. */
export const FEW_ROWS = 4;
/** Data of up to this many rows is scored in calls of 16. Larger data gets the largest calls that pay. */
export const SOME_ROWS = 32;
/** Predicting on each of these numbers of rows compiles all three sizes of call. */
export const WARM_UP_ROWS = [FEW_ROWS, SOME_ROWS, SOME_ROWS + 1];

/** The prediction kernels for one size of call, loaded with the model's weights. */
interface LoadedScorer {
  /** Starts and stops the threads. */
  readonly instance: KernelInstance;
  /** How many later batches to submit before waiting for a batch's scores. */
  readonly lookahead: number;
  /** Set unless the calls are queued for other threads. */
  readonly scorer?: Scorer;
  submit(batch: Batch, encoder: Encoder): Promise<() => Promise<Scores>>;
}

export interface ScoredBatch<T> {
  readonly batch: Batch;
  readonly scores: Scores;
  readonly backend: BackendName;
  /** What `inspect` found in the batch. */
  readonly found: T;
}

export class BatchScoring {
  private readonly executables = new Map<number, Executable>();
  private readonly scorers = new Map<string, Promise<LoadedScorer>>();
  private flopsPerRow?: number;

  constructor(
    private readonly fitted: Fitted,
    private readonly network: Network,
  ) {}

  /** Frees the loaded kernels. They are loaded again when needed. */
  dispose(): void {
    this.executables.clear();
    this.scorers.clear();
  }

  private async openScorer(
    executable: Executable,
    backend: Backend,
    threads: number,
    fitted: Fitted,
    isQueued: boolean,
  ): Promise<LoadedScorer> {
    const { network } = this;
    if (isQueued) {
      const queued = await QueuedScorer.open(executable, backend, threads, network, fitted);
      return {
        instance: queued.slots[0],
        lookahead: LASTING_BATCHES,
        submit: (batch, encoder) => queued.submit(batch, encoder),
      };
    }
    const memory = new Reservations();
    const staging = reserveStaging(memory, executable.programs[0].rows, network, bytesPerElement(executable.precision));
    const instance = await KernelInstance.open(executable, backend, threads, memory.bytes);
    instance.load(fitted.weights);
    const scorer = new Scorer(instance, "predict", network, fitted, staging);
    const submit: LoadedScorer["submit"] = (batch, encoder) => {
      const scores = scorer.scoreBatch(batch, encoder);
      return Promise.resolve(() => Promise.resolve(scores));
    };
    return { instance, lookahead: 0, scorer, submit };
  }

  /** Compiles and loads the kernels for about `expected` rows, unless they are cached. */
  private async loadScorer(
    expected: number,
    flops: number,
    { predict }: Overrides,
    options: RunOptions,
  ): Promise<LoadedScorer> {
    const { network, fitted } = this;
    const choose = network.members ? chooseForMembers : chooseBackend;
    const backend = await choose(options.backend ?? "auto", flops, options.target);
    const threads = resolveThreads(options);
    const rows = scoringRows(network, expected <= FEW_ROWS ? 1 : expected <= SOME_ROWS ? 16 : Infinity);
    const executable =
      this.executables.get(rows) ?? compileGraphs(predictionPrograms(network, rows), fitted.spec.train.precision);
    this.executables.set(rows, executable);
    const isQueued = isWorthQueueing(network, executable, expected);
    const key = [backend.target.name, threads, rows, isQueued, predict.threshold].join();
    const loaded =
      this.scorers.get(key) ??
      this.openScorer(executable, backend, threads, { ...fitted, spec: { ...fitted.spec, predict } }, isQueued);
    this.scorers.set(key, loaded);
    return loaded.catch((error: unknown) => {
      this.scorers.delete(key);
      throw error;
    });
  }

  /** The kernels that `score` takes for a few rows in memory, to be called synchronously. */
  async loadDirect(rows: number, overrides: Overrides, options: RunOptions): Promise<Scorer> {
    return (await this.loadScorer(rows, 0, overrides, options)).scorer ?? bug("so few rows are never queued");
  }

  /**
   * Gives the batches that have rows, in order. Later ones may have been encoded by then, so whatever else needs the
   * encoder belongs in `inspect`. An error is thrown only after the batches that came before it.
   */
  async *score<T>(
    data: Readable,
    encoder: Encoder,
    overrides: Overrides,
    options: RunOptions,
    inspect: (batch: Batch) => T,
  ): AsyncGenerator<ScoredBatch<T>> {
    const { network } = this;
    const pending: ((() => Promise<ScoredBatch<T>>) | undefined)[] = [];
    async function* finish(kept: number): AsyncGenerator<ScoredBatch<T>> {
      while (pending.length > kept) {
        const scored = await pending
          .shift()?.()
          .catch((error: unknown) => {
            // No later batch may take the place of one that failed.
            pending.length = 0;
            throw error;
          });
        if (scored) yield scored;
      }
    }
    let loaded: LoadedScorer | undefined;
    let stopThreads: (() => Promise<void>) | undefined;
    try {
      for await (const batch of readBatches(data, {
        ...encoder.readOptions(),
        threads: options.threads,
        sharesCores: true,
      })) {
        options.signal?.throwIfAborted();
        if (batch.rows > 0 && !loaded) {
          // The rows are estimated from the file's size, so the same file always gets the same kernels. A value takes a
          // byte or more on disk.
          const expected = Math.max(
            batch.rows,
            (await bytesOnDisk(data)) / (network.sparse ? SPARSE_ROW_BYTES : network.inputs),
          );
          this.flopsPerRow ??= programFlops(compileGraphs(predictionPrograms(network, 1), "f32").programs[0]);
          loaded = await this.loadScorer(expected, expected * this.flopsPerRow, overrides, options);
          const { instance } = loaded;
          if (isWorthThreads(instance.backend, expected * this.flopsPerRow))
            stopThreads = await instance.startThreads();
        }
        // A batch without rows has a place in the line too, since it brings the end of the others' validity nearer.
        if (batch.rows === 0 || !loaded) pending.push(undefined);
        else {
          const wait = await loaded.submit(batch, encoder);
          const rest = { batch, backend: loaded.instance.backend.name, found: inspect(batch) };
          pending.push(async () => ({ ...rest, scores: await wait() }));
        }
        yield* finish(batch.isLasting && loaded ? loaded.lookahead : 0);
      }
      yield* finish(0);
    } catch (error) {
      if (!options.signal?.aborted) yield* finish(0);
      throw error;
    } finally {
      await stopThreads?.();
    }
  }
}
