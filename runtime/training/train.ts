// A training run from end to end.
import { compilePlan, networkOf } from "../../compiler/compile.js";
import { explainPlan, type Explanation } from "../../compiler/explain.js";
import { elementsOf } from "../../compiler/graph/view.js";
import { showDimensions } from "../../compiler/network/layers.js";
import type { Profile } from "../../compiler/network/profile.js";
import { bytesOf, type Plan } from "../../compiler/plan/plan.js";
import { diagnose, fail, type Diagnostic } from "../../grammar/diagnostic.js";
import { MINIBATCH, type Spec } from "../../grammar/vocabulary.js";
import { byteSize, count } from "../../grammar/wording.js";
import type { BackendName } from "../backends/backend.js";
import { chooseBackend } from "../backends/choose.js";
import { nameOf, type Data } from "../data/read.js";
import { fitScaling } from "../features/fit.js";
import type { Intake } from "../features/prepare.js";
import { partitionSizes } from "../features/split.js";
import { type DataSummary } from "../features/summary.js";
import { LARGEST_FILE } from "../files/disk.js";
import { LARGEST_PLAN } from "../files/plan.js";
import { resolveSource, takesWorkers, type ParsedSpec } from "../files/spec.js";
import { load, Model } from "../model.js";
import { threadsOf, type RunOptions } from "../options.js";
import { openTrainable, trainingData, type DataOptions, type Opened, type Trainable } from "../planning.js";
import { type Metrics, type Pair } from "../scoring/metrics.js";
import { Checkpoints, openCheckpoint, type CheckpointOptions } from "./checkpoint.js";
import { assess, TARGETS_SCALED } from "./measure.js";
import { Monitor, type HistoryEntry, type Listeners } from "./monitor.js";
import { RAN } from "./open.js";
import type { Stop } from "./solver.js";
import { localVenue, type Venue } from "./venue.js";
import { checkWarmStart } from "./warm.js";
import { fittedOf, startWeights } from "./weights.js";
import { flopsOfPass } from "./work.js";

/** What is known when the first step is about to run. */
export interface Setup {
  readonly backend: BackendName;
  /** The instruction set of the generated code. */
  readonly target: string;
  readonly threads: number;
  readonly engine: string;
  readonly partitions: number;
  /** The processes that hold partitions. */
  readonly workers: number;
  readonly optimizer: string;
  readonly features: number;
  readonly parameters: number;
  readonly rows: { readonly train: number; readonly test: number; readonly validation?: number };
  readonly data: DataSummary;
}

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

const describe = ({ shape, task, classes }: Profile): string =>
  `inputs ${showDimensions(shape)} and ${task === "regression" ? "a quantity" : count(classes.length, "class", "classes")}`;

/** Kernels are cut to the rows and the sparse inputs that the data has, so a stored plan's are made again for it. */
function planFor(source: ParsedSpec, { profile, name }: Intake, stored?: Plan): Plan {
  if (stored && describe(stored.profile) !== describe(profile)) {
    const message = `this plan was compiled for ${describe(stored.profile)}, but ${name} has ${describe(profile)}`;
    fail("mismatch", message, source.at([]), "compile its spec again with this data");
  }
  return compilePlan(source, profile);
}

const roundsOf = ({ train }: Spec): number =>
  MINIBATCH.includes(train.optimizer.kind) ? train.epochs : train.iterations;

async function trainAt(venue: Venue, opened: Opened, options: TrainOptions): Promise<Trained> {
  const warnings: Diagnostic[] = [];
  const warn = (warning: Diagnostic): void => {
    warnings.push(warning);
    options.onWarning?.(warning);
  };
  opened.source.diagnostics.forEach(warn);
  const changed = (located: ParsedSpec, spec: Partial<Spec>): ParsedSpec => ({
    ...located,
    spec: { ...located.spec, ...spec },
  });
  let source = options.test
    ? changed(opened.source, { data: { ...opened.source.spec.data, holdout: 0 } })
    : opened.source;
  // Before a long read, in case they are at fault.
  threadsOf(options);
  if (options.backend !== undefined && options.backend !== "auto")
    await chooseBackend(options.backend, 0, options.target);
  const from = typeof options.from === "string" ? await load(options.from) : options.from;
  if (from) checkWarmStart(source, from, warn);
  const base = from?.fitted;
  const stored = await openCheckpoint(options);

  const leastWidth = opened.plan && elementsOf(opened.plan.profile.shape);
  const { intake, workers, open } = await venue.read(source, ...trainingData(source, { ...options, onWarning: warn }), {
    base,
    leastWidth,
  });
  if (takesWorkers(source))
    source = changed(source, { distribute: { ...source.spec.distribute, partitions: workers } });
  const { spec, at, directory } = source;
  const { profile, counts } = intake;
  const { partitions } = spec.distribute;
  const plan = planFor(source, intake, opened.plan);
  const testData = options.test ?? (spec.data.test && resolveSource(spec.data.test, directory));
  const testSet = testData
    ? await venue.rehearse(
        testData,
        { spec, profile, scaling: { indexBase: intake.indexBase } },
        warn,
        options.test ? undefined : at(["data", "test"]),
      )
    : undefined;
  if (testData && testSet?.rows === 0)
    fail("label", "there are no labelled rows to test on", { file: nameOf(testData) });

  const { backend, target, threads } = options;
  const explanation = explainPlan(plan, networkOf(source, { ...profile, active: undefined }));
  if (explanation.parameters * bytesOf(plan.precision) > LARGEST_FILE - LARGEST_PLAN)
    fail(
      "tooLarge",
      `the weights would take ${byteSize(explanation.parameters * bytesOf(plan.precision))}, more than a model file holds`,
      at(["network"], "key"),
      "use fewer units, or f32",
    );
  const work = { pass: flopsOfPass(plan, networkOf(source, profile), intake), passes: roundsOf(spec) };
  const opening = await open(
    { plan, sizes: partitionSizes(counts.train, partitions), ...work, backend, target, threads },
    source,
  );
  const { run, engine } = opening;
  const scaling = await fitScaling(engine.ask, source, intake, warn, base?.scaling);
  await engine.ask(TARGETS_SCALED, scaling);
  await startWeights(run, engine.ask, intake, base);
  const setup: Setup = {
    ...(await engine.ask(RAN, null)),
    engine: spec.distribute.engine,
    partitions,
    workers: Math.min(workers, partitions),
    optimizer: spec.train.optimizer.kind,
    features: elementsOf(profile.shape),
    parameters: explanation.parameters,
    rows: {
      train: counts.train,
      test: testSet?.rows ?? counts.test,
      ...(counts.validation > 0 && { validation: counts.validation }),
    },
    data: intake.summary,
  };
  const arrays = [
    scaling.fill,
    scaling.center,
    scaling.spread,
    intake.sparse?.active,
    ...(base?.weights.values() ?? []),
  ];
  const checkpoints =
    options.checkpoint === undefined
      ? undefined
      : new Checkpoints(options.checkpoint, options, source, engine, { facts: [profile, scaling.label], arrays });
  // Spark cannot be asked once it has been stopped.
  if (spec.distribute.engine === "spark") await checkpoints?.identify();
  const saved = stored && (await checkpoints?.resume(stored, warn));
  options.onStart?.(setup);

  const monitor = new Monitor(source, options, roundsOf(spec), counts, checkpoints, saved?.history);
  try {
    const outcome = await run.solver.run(monitor, engine, saved);
    const model = new Model(fittedOf(run, intake, scaling, base));
    const { pairs, ...figures } = await assess(
      opening,
      outcome,
      counts,
      testSet && (() => testSet.measure(model, run, options)),
    );
    return {
      model,
      report: { ...setup, history: monitor.history, stopped: outcome.stopped, ...figures },
      warnings,
      explanation,
      pairs,
    };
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
