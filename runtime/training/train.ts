// A training run from end to end.
import { compilePlan, networkOf } from "../../compiler/compile.js";
import { elementsOf } from "../../compiler/graph/view.js";
import { showDimensions } from "../../compiler/network/layers.js";
import type { Profile } from "../../compiler/network/profile.js";
import { parameterCount, type Network } from "../../compiler/network/shapes.js";
import { bytesOf, programFlops, type Plan } from "../../compiler/plan/plan.js";
import { fail, type Diagnostic } from "../../grammar/diagnostic.js";
import { MINIBATCH, type Spec } from "../../grammar/vocabulary.js";
import { count } from "../../grammar/wording.js";
import type { BackendName } from "../backends/backend.js";
import { chooseBackend, isWorthSharing, isWorthThreads } from "../backends/choose.js";
import type { Data } from "../data/read.js";
import { fitScaling } from "../features/fit.js";
import type { Intake } from "../features/prepare.js";
import { partitionSizes } from "../features/split.js";
import { type DataSummary } from "../features/summary.js";
import { resolveSource, type ParsedSpec } from "../files/spec.js";
import { load, Model } from "../model.js";
import { threadsOf, type RunOptions } from "../options.js";
import { openTrainable, prepareData, type DataOptions, type Trainable } from "../planning.js";
import type { Metrics } from "../scoring/metrics.js";
import { localEngine } from "./engine.js";
import { measure, TARGETS_SCALED } from "./measure.js";
import { failIfDiverged, Monitor, type HistoryEntry, type Listeners } from "./monitor.js";
import { openRun } from "./open.js";
import type { Stop } from "./solver.js";
import { TestSet } from "./test-set.js";
import { checkWarmStart } from "./warm.js";
import { fittedOf, startWeights } from "./weights.js";

/** What is known when the first step is about to run. */
export interface Setup {
  readonly backend: BackendName;
  /** The instruction set of the generated code. */
  readonly target: string;
  readonly threads: number;
  readonly engine: string;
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

export interface TrainOptions extends DataOptions, RunOptions, Listeners {
  /** The test data, in place of the spec's test data or holdout. */
  readonly test?: Data;
  /** A model, or its path, whose weights, classes and scaling to start from. */
  readonly from?: Model | string;
  readonly onStart?: (setup: Setup) => void;
}

export interface Trained {
  readonly model: Model;
  readonly report: Report;
  readonly warnings: readonly Diagnostic[];
}

const describe = ({ shape, task, classes }: Profile): string =>
  `inputs ${showDimensions(shape)} and ${task === "regression" ? "a quantity" : count(classes.length, "class", "classes")}`;

function planFor(source: ParsedSpec, { profile, name }: Intake, stored?: Plan): Plan {
  if (stored && describe(stored.profile) !== describe(profile)) {
    const message = `this plan was compiled for ${describe(stored.profile)}, but ${name} has ${describe(profile)}`;
    fail("mismatch", message, source.at([]), "compile its spec again with this data");
  }
  // Kernels are cut to the rows and the sparse inputs that the data has. For other data they are made again.
  const { batch, block, optimizer } = source.spec.train;
  const most = MINIBATCH.includes(optimizer.kind) ? batch : block * source.spec.distribute.partitions;
  const cut = ({ rows = Infinity, active }: Profile): string => `${Math.min(rows, most)} ${active}`;
  return stored && cut(stored.profile) === cut(profile) ? stored : compilePlan(source, profile);
}

const roundsOf = ({ train }: Spec): number =>
  MINIBATCH.includes(train.optimizer.kind) ? train.epochs : train.iterations;

/** An entry of a sparse row costs about as much as this many FLOPs of a dense product, for each unit. */
const SPARSE_ENTRY_FLOPS = 16;
/** Dual ascent on more entries than a cache holds waits for memory, unless the code can prefetch. */
const CACHED_ENTRIES = 2e6;
const UNCACHED_ENTRY_FLOPS = 400;

/** Of one epoch or iteration. */
function flopsOfPass({ programs: [first] }: Plan, { stages, inputs }: Network, { counts, sparse }: Intake): number {
  const [units] = stages[0].output;
  if (sparse && first.name === "ascend" && sparse.entries > CACHED_ENTRIES)
    return sparse.entries * units * UNCACHED_ENTRY_FLOPS;
  if (sparse)
    return (
      sparse.entries * units * SPARSE_ENTRY_FLOPS + (first.rows && (programFlops(first) / first.rows) * counts.train)
    );
  return counts.train * (first.name === "ascend" ? 6 * inputs * units : programFlops(first) / first.rows);
}

export async function train(given: Trainable, options: TrainOptions = {}): Promise<Trained> {
  const warnings: Diagnostic[] = [];
  const warn = (warning: Diagnostic): void => {
    warnings.push(warning);
    options.onWarning?.(warning);
  };
  const opened = await openTrainable(given, { ...options, onWarning: warn });
  const { spec: stated, at, directory } = opened.source;
  const source = options.test
    ? { ...opened.source, spec: { ...stated, data: { ...stated.data, holdout: 0 } } }
    : opened.source;
  const { spec } = source;
  const threads = threadsOf(options, spec.distribute.threads);
  // Before a long read, in case they are at fault.
  if (options.backend !== undefined && options.backend !== "auto")
    await chooseBackend(options.backend, 0, options.target);
  const from = typeof options.from === "string" ? await load(options.from) : options.from;
  if (from) checkWarmStart(source, from, warn);

  const base = from?.fitted;
  const prepared = await prepareData(
    source,
    { ...options, onWarning: warn },
    { base, leastWidth: opened.plan && elementsOf(opened.plan.profile.shape) },
  );
  const { profile, counts } = prepared;
  const plan = planFor(source, prepared, opened.plan);
  const network = networkOf(source, profile);
  const testData = options.test ?? (spec.data.test && resolveSource(spec.data.test, directory));
  const testSet = testData
    ? new TestSet(testData, { spec, profile, scaling: prepared }, options.test ? undefined : at(["data", "test"]))
    : undefined;
  const rows = {
    train: counts.train,
    test: (await testSet?.rehearse(warn)) ?? counts.test,
    ...(counts.validation > 0 && { validation: counts.validation }),
  };

  const pass = flopsOfPass(plan, network, prepared);
  const backend = await chooseBackend(options.backend ?? "auto", pass * roundsOf(spec), options.target);
  const [first] = plan.programs;
  const isShort = first.name === "step" && !isWorthSharing(backend, programFlops(first), bytesOf(plan.precision));
  const team = !isShort && isWorthThreads(backend, pass, roundsOf(spec)) ? threads : 1;
  const sizes = partitionSizes(counts.train, spec.distribute.partitions);
  const session = await openRun({
    located: source,
    plan,
    sizes,
    here: [...sizes.keys()],
    rows: prepared.rows,
    backend,
    threads: team,
    signal: options.signal,
  });
  const engine = localEngine(session);
  const scaling = await fitScaling(engine.ask, source, prepared, warn, base?.scaling);
  await engine.ask(TARGETS_SCALED, scaling);
  await startWeights(session, engine.ask, prepared, base);
  const setup: Setup = {
    backend: backend.name,
    target: backend.target.name,
    threads: session.machine.threads,
    engine: spec.distribute.engine,
    optimizer: spec.train.optimizer.kind,
    features: elementsOf(profile.shape),
    parameters: parameterCount(networkOf(source, { ...profile, active: undefined }).parameters),
    rows,
    data: prepared.summary,
  };
  options.onStart?.(setup);

  const dismiss = await session.machine.hire();
  try {
    const monitor = new Monitor(source, options, roundsOf(spec), counts);
    const outcome = await session.solver.run(monitor, engine);
    const { loss, metrics } = await measure(engine, "train");
    const objective = outcome.objective ?? loss + session.penalty();
    failIfDiverged(source, objective, "after the last step");
    const model = new Model(fittedOf(session, prepared, scaling, base));
    const validation = rows.validation && (await measure(engine, "validation")).metrics;
    let test = testSet || rows.test === 0 ? undefined : (await measure(engine, "test")).metrics;
    // A sparse run's kernels know only the inputs that its own rows have.
    if (testSet)
      test = await (profile.sparse
        ? metricsOf(model, testSet.data, { ...options, backend: backend.name })
        : testSet.measure(session.scorer!));
    const figures = { objective, train: metrics, ...(validation && { validation }), ...(test && { test }) };
    return { model, report: { ...setup, history: monitor.history, stopped: outcome.stopped, ...figures }, warnings };
  } finally {
    await dismiss();
  }
}

async function metricsOf(model: Model, data: Data, { backend, target, threads, signal }: RunOptions): Promise<Metrics> {
  const { rows, backend: used, ...metrics } = await model.evaluate(data, { backend, target, threads, signal });
  model.dispose();
  return metrics;
}
