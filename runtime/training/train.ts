// A training run from end to end.
import { compilePlan, networkOf } from "../../compiler/compile.js";
import { elementsOf } from "../../compiler/graph/view.js";
import { showDimensions } from "../../compiler/network/layers.js";
import type { Profile } from "../../compiler/network/profile.js";
import { shareOf } from "../../compiler/network/programs.js";
import { parameterCount } from "../../compiler/network/shapes.js";
import { programFlops, type Plan } from "../../compiler/plan/plan.js";
import { fail, type Diagnostic, type Place } from "../../grammar/diagnostic.js";
import { count } from "../../grammar/wording.js";
import type { BackendName } from "../backends/backend.js";
import { chooseBackend, isWorthThreads } from "../backends/choose.js";
import { isStream, nameOf, readBatches, type Data } from "../data/read.js";
import { Encoder, type Known } from "../features/encoder.js";
import type { Prepared } from "../features/prepare.js";
import { summarize, type DataSummary } from "../features/summary.js";
import { resolveSource, type ParsedSpec } from "../files/spec.js";
import { Model } from "../model.js";
import { threadsOf, type RunOptions } from "../options.js";
import { openTrainable, prepareData, type DataOptions, type Trainable } from "../planning.js";
import { meterFor, type Metrics } from "../scoring/metrics.js";
import { initialize } from "./init.js";
import { runMinibatch } from "./minibatch.js";
import { failIfDiverged, Monitor, type HistoryEntry, type Listeners } from "./monitor.js";
import { Session } from "./session.js";

/** What is known when the first step is about to run. */
export interface Setup {
  readonly backend: BackendName;
  /** The instruction set of the generated code. */
  readonly target: string;
  readonly threads: number;
  readonly engine: string;
  readonly features: number;
  readonly parameters: number;
  readonly rows: { readonly train: number; readonly test: number };
  readonly data: DataSummary;
}

export interface Report extends Setup {
  readonly history: readonly HistoryEntry[];
  /** The final mean training loss, plus the penalty. */
  readonly objective: number;
  readonly train: Metrics;
  readonly test?: Metrics;
}

export interface TrainOptions extends DataOptions, RunOptions, Listeners {
  /** The test data, in place of the spec's test data or holdout. */
  readonly test?: Data;
  readonly onStart?: (setup: Setup) => void;
}

export interface Trained {
  readonly model: Model;
  readonly report: Report;
  readonly warnings: readonly Diagnostic[];
}

const describe = ({ shape, task, classes }: Profile): string =>
  `inputs ${showDimensions(shape)} and ${task === "regression" ? "a quantity" : count(classes.length, "class", "classes")}`;

function planFor(source: ParsedSpec, { profile, name }: Prepared, stored?: Plan): Plan {
  if (stored && describe(stored.profile) !== describe(profile)) {
    const message = `this plan was compiled for ${describe(stored.profile)}, but ${name} has ${describe(profile)}`;
    fail("mismatch", message, source.at([]), "compile its spec again with this data");
  }
  // A plan's batch is cut down to its data, so it is the spec's again only after compiling for these rows.
  return stored && shareOf(source.spec, stored.profile) === shareOf(source.spec, profile)
    ? stored
    : compilePlan(source, profile);
}

/** A test set of its own. It is read once before training, so that a fault in it costs nothing, and once after. */
class TestSet {
  constructor(
    private readonly data: Data,
    private readonly known: Known,
    private readonly mention?: Place,
  ) {
    if (isStream(data)) fail("badOption", "the test data cannot be a stream, because it is read twice");
  }

  async rehearse(warn: (warning: Diagnostic) => void): Promise<number> {
    const encoder = new Encoder(this.known, warn);
    const step = Math.ceil(2 ** 20 / encoder.inputs);
    let rows = 0;
    for await (const batch of readBatches(this.data, encoder.readOptions(this.mention))) {
      for (let from = 0; from < batch.rows; from += step)
        encoder.unscaled(batch, from, Math.min(batch.rows, from + step));
      if (batch.rows > 0) rows += encoder.targets(batch).filter((target) => !Number.isNaN(target)).length;
    }
    encoder.finish();
    return rows || fail("label", "there are no labelled rows to test on", { file: nameOf(this.data) });
  }

  async measure({ scorer }: Session): Promise<Metrics> {
    const [encoder, meter] = [new Encoder(this.known, () => {}), meterFor(this.known.profile)];
    for await (const batch of readBatches(this.data, encoder.readOptions(this.mention))) {
      if (batch.rows > 0) meter.add(scorer.scoreBatch(batch, encoder), encoder.targets(batch));
    }
    return meter.result();
  }
}

function flopsOfRun({ spec, programs }: Plan, rows: number): number {
  return (programFlops(programs[0]) / programs[0].rows) * rows * spec.train.epochs;
}

export async function train(given: Trainable, options: TrainOptions = {}): Promise<Trained> {
  const warnings: Diagnostic[] = [];
  const onWarning = (warning: Diagnostic): void => {
    warnings.push(warning);
    options.onWarning?.(warning);
  };
  const opened = await openTrainable(given, { ...options, onWarning });
  const { spec: stated, at, directory } = opened.source;
  const source = options.test
    ? { ...opened.source, spec: { ...stated, data: { ...stated.data, holdout: 0 } } }
    : opened.source;
  const { spec } = source;
  const threads = threadsOf(options, spec.distribute.threads);
  // Before a long read, in case it is not there.
  if (options.backend !== undefined && options.backend !== "auto")
    await chooseBackend(options.backend, 0, options.target);

  const prepared = await prepareData(
    source,
    { ...options, onWarning },
    opened.plan && elementsOf(opened.plan.profile.shape),
  );
  const { profile } = prepared;
  const plan = planFor(source, prepared, opened.plan);
  const network = networkOf(source, profile);
  const testData = options.test ?? (spec.data.test && resolveSource(spec.data.test, directory));
  const testSet = testData
    ? new TestSet(testData, { spec, profile, scaling: prepared }, options.test ? undefined : at(["data", "test"]))
    : undefined;
  const rows = { train: prepared.train.length, test: (await testSet?.rehearse(onWarning)) ?? prepared.test.length };

  const flops = flopsOfRun(plan, rows.train);
  const backend = await chooseBackend(options.backend ?? "auto", flops, options.target);
  const session = await Session.open(
    source,
    plan,
    network,
    prepared,
    backend,
    isWorthThreads(backend, flops) ? threads : 1,
    onWarning,
  );
  const { machine } = session;
  initialize(spec.train, network, (name) => machine.state(name));
  const setup: Setup = {
    backend: backend.name,
    target: backend.target.name,
    threads: machine.threads,
    engine: spec.distribute.engine,
    features: network.inputs,
    parameters: parameterCount(network.parameters),
    rows,
    data: summarize(prepared),
  };
  options.onStart?.(setup);

  const dismiss = await machine.hire();
  try {
    const monitor = new Monitor(source, options, spec.train.epochs, rows.train);
    await runMinibatch(session, monitor);
    const { loss, metrics } = session.measure(session.train);
    const objective = loss + session.penalty();
    failIfDiverged(source, objective, "after the last step");
    const test =
      (await testSet?.measure(session)) ?? (rows.test > 0 ? session.measure(session.holdout).metrics : undefined);
    const model = new Model({ spec, profile, scaling: session.scaling, weights: session.weights() });
    return {
      model,
      report: { ...setup, history: monitor.history, objective, train: metrics, ...(test && { test }) },
      warnings,
    };
  } finally {
    await dismiss();
  }
}
