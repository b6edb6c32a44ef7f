// Brings a run to its first step: reads the data, compiles, places the rows, scales them, and starts the weights.
import { compilePlan, networkOf, wholeNetworkOf } from "../../compiler/compile.js";
import { explainPlan, type Explanation } from "../../compiler/explain.js";
import { elementsOf } from "../../compiler/graph/view.js";
import { showDimensions } from "../../compiler/network/layers.js";
import type { Profile } from "../../compiler/network/profile.js";
import { bytesOf, type Plan } from "../../compiler/plan/plan.js";
import { fail, type Diagnostic } from "../../grammar/diagnostic.js";
import type { Spec } from "../../grammar/vocabulary.js";
import { byteSize, count } from "../../grammar/wording.js";
import type { BackendName } from "../backends/backend.js";
import { chooseBackend } from "../backends/choose.js";
import { nameOf, type Data } from "../data/read.js";
import { fitScaling } from "../features/fit.js";
import type { Intake } from "../features/prepare.js";
import type { Scaling } from "../features/scaling.js";
import { partitionSizes } from "../features/split.js";
import type { DataSummary } from "../features/summary.js";
import { LARGEST_FILE } from "../files/disk.js";
import type { Fitted } from "../files/model.js";
import { LARGEST_PLAN } from "../files/plan.js";
import { resolveSource, takesWorkers, type ParsedSpec } from "../files/spec.js";
import { load } from "../model.js";
import { threadsOf } from "../options.js";
import { trainingData, type Opened } from "../planning.js";
import { TARGETS_SCALED } from "./measure.js";
import { RAN } from "./open.js";
import type { TrainOptions } from "./train.js";
import type { Opening, TestSet, Venue } from "./venue.js";
import { checkWarmStart } from "./warm.js";
import { startWeights } from "./weights.js";
import { flopsOfPass, roundsOf } from "./work.js";

type Warn = (warning: Diagnostic) => void;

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

export interface Ready extends Opening {
  /** With what the options and the cluster have settled. */
  readonly source: ParsedSpec;
  readonly intake: Intake;
  readonly scaling: Scaling;
  /** The model that a warm start goes on from. */
  readonly base?: Fitted;
  readonly testSet?: TestSet;
  readonly setup: Setup;
  readonly explanation: Explanation;
}

const changed = (source: ParsedSpec, spec: Partial<Spec>): ParsedSpec => ({
  ...source,
  spec: { ...source.spec, ...spec },
});

/** Before a long read, in case they are at fault. Gives the model to start from. */
async function checkOptions(source: ParsedSpec, options: TrainOptions, warn: Warn): Promise<Fitted | undefined> {
  threadsOf(options);
  if (options.backend !== undefined && options.backend !== "auto")
    await chooseBackend(options.backend, 0, options.target);
  const from = typeof options.from === "string" ? await load(options.from) : options.from;
  if (from) checkWarmStart(source, from, warn);
  return from?.fitted;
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

function checkFileSize({ at }: ParsedSpec, { parameters, precision }: Explanation): void {
  const bytes = parameters * bytesOf(precision);
  // Its metadata may be as long as a plan's.
  if (bytes > LARGEST_FILE - LARGEST_PLAN)
    fail(
      "tooLarge",
      `the weights would take ${byteSize(bytes)}, more than a model file holds`,
      at(["network"], "key"),
      "use fewer units, or f32",
    );
}

async function testSetOf(
  venue: Venue,
  { spec, at, directory }: ParsedSpec,
  { profile, indexBase }: Intake,
  given: Data | undefined,
  warn: Warn,
): Promise<TestSet | undefined> {
  const data = given ?? (spec.data.test && resolveSource(spec.data.test, directory));
  if (!data) return undefined;
  const testSet = await venue.rehearse(
    data,
    { spec, profile, scaling: { indexBase } },
    warn,
    given ? undefined : at(["data", "test"]),
  );
  return testSet.rows > 0 ? testSet : fail("label", "there are no labelled rows to test on", { file: nameOf(data) });
}

export async function setUp(venue: Venue, opened: Opened, options: TrainOptions, warn: Warn): Promise<Ready> {
  let { source } = opened;
  if (options.test) source = changed(source, { data: { ...source.spec.data, holdout: 0 } });
  const base = await checkOptions(source, options, warn);
  const leastWidth = opened.plan && elementsOf(opened.plan.profile.shape);
  const precedent = { base, leastWidth, earlier: (base ?? opened.plan)?.profile.columns };
  const { intake, workers, open } = await venue.read(
    source,
    ...trainingData(source, { ...options, onWarning: warn }),
    precedent,
  );
  if (takesWorkers(source))
    source = changed(source, { distribute: { ...source.spec.distribute, partitions: workers } });
  const { spec } = source;
  const { profile, counts } = intake;
  const { partitions } = spec.distribute;
  const plan = planFor(source, intake, opened.plan);
  const explanation = explainPlan(plan, wholeNetworkOf(source, profile));
  checkFileSize(source, explanation);
  const testSet = await testSetOf(venue, source, intake, options.test, warn);

  const { backend, target, threads } = options;
  const work = { pass: flopsOfPass(plan, networkOf(source, profile), intake), passes: roundsOf(spec) };
  const sizes = partitionSizes(counts.train, partitions);
  const { run, engine } = await open({ plan, sizes, ...work, backend, target, threads }, source);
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
  return { run, engine, source, intake, scaling, base, testSet, setup, explanation };
}
