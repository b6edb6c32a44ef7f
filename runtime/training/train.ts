// A training run from end to end.
import { type Explanation } from "../../compiler/explain.js";
import { diagnose, fail, type Diagnostic } from "../../grammar/diagnostic.js";
import { type Data } from "../data/read.js";
import { Model } from "../model.js";
import { type RunOptions } from "../options.js";
import { openTrainable, type DataOptions, type Opened, type Trainable } from "../planning.js";
import { type Metrics, type Pair } from "../scoring/metrics.js";
import { Checkpoints, openCheckpoint, type CheckpointOptions } from "./checkpoint.js";
import { assess } from "./measure.js";
import { Monitor, type HistoryEntry, type Listeners } from "./monitor.js";
import { setUp, type Ready, type Setup } from "./setup.js";
import type { Stop } from "./solver.js";
import { localVenue, type Venue } from "./venue.js";
import { fittedOf } from "./weights.js";
import { roundsOf } from "./work.js";

export interface Report extends Setup {
  readonly history: readonly HistoryEntry[];
  readonly stopped: Stop;
  /** The final mean training loss, plus the penalty. */
  readonly objective: number;
  readonly train: Metrics;
  readonly validation?: Metrics;
  readonly test?: Metrics;
}

export interface TrainOptions extends DataOptions, RunOptions, Listeners, CheckpointOptions {
  /** The test data, in place of the spec's test data or holdout. */
  readonly test?: Data;
  /** A model, or its path, whose weights, classes and scaling to start from. */
  readonly from?: Model | string;
  /** Further settings for spark-submit, each `key=value`. */
  readonly conf?: readonly string[];
  readonly onStart?: (setup: Setup) => void;
}

export interface Trained {
  readonly model: Model;
  readonly report: Report;
  readonly warnings: readonly Diagnostic[];
  /** Of the plan that ran. */
  readonly explanation: Explanation;
  /** For a regression, an even sample of the test rows; without any, of the validation or the training rows. */
  readonly pairs: readonly Pair[];
}

async function checkpointsOf(
  { source, intake, engine, scaling, base }: Ready,
  options: TrainOptions,
): Promise<Checkpoints | undefined> {
  if (options.checkpoint === undefined) return undefined;
  const arrays = [
    scaling.fill,
    scaling.center,
    scaling.spread,
    intake.sparse?.active,
    ...(base?.weights.values() ?? []),
  ];
  const checkpoints = new Checkpoints(options.checkpoint, options, source, engine, {
    facts: [intake.profile, scaling.label],
    arrays,
  });
  // Spark cannot be asked once it has been stopped.
  if (source.spec.distribute.engine === "spark") await checkpoints.identify();
  return checkpoints;
}

async function trainAt(venue: Venue, opened: Opened, options: TrainOptions): Promise<Trained> {
  const warnings: Diagnostic[] = [];
  const warn = (warning: Diagnostic): void => {
    warnings.push(warning);
    options.onWarning?.(warning);
  };
  opened.source.diagnostics.forEach(warn);
  const stored = await openCheckpoint(options);
  const ready = await setUp(venue, opened, options, warn);
  const { source, intake, run, engine, scaling, base, testSet, setup, explanation } = ready;
  const checkpoints = await checkpointsOf(ready, options);
  const saved = stored && (await checkpoints?.resume(stored, warn));
  options.onStart?.(setup);

  const monitor = new Monitor(source, options, roundsOf(source.spec), intake.counts, checkpoints, saved?.history);
  try {
    const outcome = await run.solver.run(monitor, engine, saved);
    const model = new Model(fittedOf(run, intake, scaling, base));
    const tested = testSet && (() => testSet.measure(model, run, options));
    const { pairs, ...figures } = await assess(ready, outcome, intake.counts, tested);
    const report = { ...setup, history: monitor.history, stopped: outcome.stopped, ...figures };
    return { model, report, warnings, explanation, pairs };
  } catch (error) {
    if (options.signal?.aborted && error === options.signal.reason) await monitor.saveLatest();
    throw error;
  }
}

export async function train(given: Trainable, options: TrainOptions = {}): Promise<Trained> {
  const opened = await openTrainable(given, { set: options.set });
  const { spec, at } = opened.source;
  const { engine, master } = spec.distribute;
  if (options.conf?.length && engine !== "spark")
    fail("badOption", "Spark's settings have no effect without Spark", undefined, "set `distribute.engine = spark`");
  const within = (venue: Venue): Promise<Trained> => trainAt(venue, opened, options).finally(() => venue.close());
  if (engine === "local") {
    if (Number(process.env.OMPI_COMM_WORLD_SIZE) > 1)
      options.onWarning?.(
        diagnose(
          "suspicious",
          "every rank of this MPI job trains by itself",
          at(["distribute", "engine"]),
          "set `distribute.engine = mpi`",
        ),
      );
    return within(localVenue(options.signal));
  }
  const { clusterVenue } = await import("../cluster/venue.js");
  if (engine === "spark")
    return within(
      clusterVenue(await (await import("../cluster/spark/engine.js")).openSpark(master, options), options.signal),
    );
  const { onFirstRank } = await import("../cluster/mpi/engine.js");
  const { model, ...rest } = await onFirstRank(async (cluster) => {
    const trained = await within(clusterVenue(cluster, options.signal));
    return { ...trained, model: trained.model.fitted };
  });
  return { model: new Model(model), ...rest };
}
