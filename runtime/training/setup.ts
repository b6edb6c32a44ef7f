// Brings a run to its first step: reads the data, compiles, places the rows, scales them, and initializes the weights.
import { countElements } from "../../compiler/graph/view.js";
import { showDimensions } from "../../compiler/layers/layer.js";
import type { Profile } from "../../compiler/network/profile.js";
import { compilePlan, inferFullNetwork, inferNetwork } from "../../compiler/pipeline.js";
import { explainPlan, type Explanation } from "../../compiler/plan/explain.js";
import { bytesPerElement, type Plan } from "../../compiler/plan/plan.js";
import { failWithoutWeight } from "../../data/features/columns/row-weights.js";
import type { PreparedData } from "../../data/features/prepare/prepared-data.js";
import { fitRowWeighting } from "../../data/features/prepare/row-weighting.js";
import { partitionSizes } from "../../data/features/prepare/split.js";
import { fitScaling } from "../../data/features/scaling/fit.js";
import type { Scaling } from "../../data/features/scaling/scaling.js";
import { MAX_FILE_BYTES } from "../../data/io/disk.js";
import { resolveSource } from "../../data/io/sources.js";
import { dataName, type Data } from "../../data/read.js";
import { fail, type Diagnostic } from "../../grammar/diagnostics/diagnostic.js";
import { byteSize, count } from "../../grammar/diagnostics/wording.js";
import type { Spec } from "../../grammar/schema/vocabulary.js";
import { chooseBackend } from "../backends/choose.js";
import type { ExecutionEnvironment, OpenRun, TestSet } from "../engines/environment.js";
import { BACKEND_USED } from "../engines/queries.js";
import { FittedModel } from "../inference/model.js";
import { resolveThreads } from "../options.js";
import { SCALE_TARGETS } from "../solvers/measure.js";
import { WRITE_ROW_WEIGHTS } from "../solvers/row-weights.js";
import { readModel, type Fitted } from "../storage/model.js";
import type { Opened } from "../storage/open.js";
import { MAX_PLAN_BYTES } from "../storage/plan.js";
import { partitionsFollowWorkers, type ParsedSpec } from "../storage/spec.js";
import { trainingData } from "./data.js";
import type { TrainingOptions } from "./options.js";
import type { Setup } from "./report.js";
import { checkWarmStart } from "./warm-start.js";
import { initializeWeights } from "./weights.js";
import { flopsPerPass, maxIterations } from "./work.js";

type Warn = (warning: Diagnostic) => void;

export interface ReadyRun extends OpenRun {
  /** The spec, with the changes that the options and the cluster's size have made. */
  readonly source: ParsedSpec;
  readonly prepared: PreparedData;
  readonly scaling: Scaling;
  /** The model that a warm start begins from. */
  readonly base?: Fitted;
  readonly testSet?: TestSet;
  readonly setup: Setup;
  readonly explanation: Explanation;
}

const withSections = (source: ParsedSpec, spec: Partial<Spec>): ParsedSpec => ({
  ...source,
  spec: { ...source.spec, ...spec },
});

/** Checks the options before the data is read, which may take long. Returns the model of a warm start. */
async function checkOptions(source: ParsedSpec, options: TrainingOptions, warn: Warn): Promise<Fitted | undefined> {
  resolveThreads(options);
  if (options.backend !== undefined && options.backend !== "auto")
    await chooseBackend(options.backend, 0, options.target);
  const from = typeof options.from === "string" ? new FittedModel(await readModel(options.from)) : options.from;
  if (from) checkWarmStart(source, from, warn);
  return from?.fitted;
}

const describe = ({ shape, task, classes }: Profile): string =>
  `inputs ${showDimensions(shape)} and ${task === "regression" ? "a quantity" : count(classes.length, "class", "classes")}`;

/**
 * Kernels are specialized to the data's rows and active sparse inputs, so a stored plan is only checked, and compiled
 * again.
 */
function planFor(source: ParsedSpec, { profile, name }: PreparedData, stored?: Plan): Plan {
  if (stored && describe(stored.profile) !== describe(profile)) {
    const message = `this plan was compiled for ${describe(stored.profile)}, but ${name} has ${describe(profile)}`;
    fail("mismatch", message, source.at([]), "compile its spec again with this data");
  }
  return compilePlan(source, profile);
}

function checkFileSize({ at }: ParsedSpec, { parameters, precision }: Explanation): void {
  const bytes = parameters * bytesPerElement(precision);
  // The model file's metadata may be as long as a plan.
  if (bytes > MAX_FILE_BYTES - MAX_PLAN_BYTES)
    fail(
      "tooLarge",
      `the weights would take ${byteSize(bytes)}, more than a model file holds`,
      at(["network"], "key"),
      "use fewer units, or f32",
    );
}

async function openTestSet(
  environment: ExecutionEnvironment,
  { spec, at, directory }: ParsedSpec,
  { profile, indexBase }: PreparedData,
  given: Data | undefined,
  warn: Warn,
): Promise<TestSet | undefined> {
  const data = given ?? (spec.data.test && resolveSource(spec.data.test, directory));
  if (!data) return undefined;
  const testSet = await environment.validate(
    data,
    { spec, profile, scaling: { indexBase } },
    warn,
    given ? undefined : at(["data", "test"]),
  );
  if (testSet.rows === 0) fail("label", "there are no labelled rows to test on", { file: dataName(data) });
  return testSet.weight > 0 ? testSet : failWithoutWeight(dataName(data));
}

export async function setUp(
  environment: ExecutionEnvironment,
  opened: Opened,
  options: TrainingOptions,
  warn: Warn,
): Promise<ReadyRun> {
  let { source } = opened;
  if (options.test) source = withSections(source, { data: { ...source.spec.data, holdout: 0 } });
  const base = await checkOptions(source, options, warn);
  const leastWidth = opened.plan && countElements(opened.plan.profile.shape);
  const prior = { base, leastWidth, earlier: (base ?? opened.plan)?.profile.columns };
  const { prepared, workers, open } = await environment.read(
    source,
    ...trainingData(source, { ...options, onWarning: warn }),
    prior,
  );
  if (partitionsFollowWorkers(source))
    source = withSections(source, { distribute: { ...source.spec.distribute, partitions: workers } });
  const { spec } = source;
  const { profile, counts } = prepared;
  const { partitions } = spec.distribute;
  const plan = planFor(source, prepared, opened.plan);
  const explanation = explainPlan(plan, inferFullNetwork(source, profile));
  checkFileSize(source, explanation);
  const testSet = await openTestSet(environment, source, prepared, options.test, warn);

  const { backend, target, threads } = options;
  const work = {
    flopsPerPass: flopsPerPass(plan, inferNetwork(source, profile), prepared),
    passes: maxIterations(spec),
  };
  const sizes = partitionSizes(counts.train, partitions);
  const { run, engine } = await open({ plan, sizes, ...work, backend, target, threads }, source);
  const scaling = await fitScaling(engine.ask, source, prepared, warn, base?.scaling);
  await engine.ask(SCALE_TARGETS, scaling);
  const weighting = await fitRowWeighting(engine.ask, source, prepared);
  if (weighting) await engine.ask(WRITE_ROW_WEIGHTS, weighting);
  await initializeWeights(run, engine.ask, prepared, base);
  const setup: Setup = {
    ...(await engine.ask(BACKEND_USED, null)),
    engine: spec.distribute.engine,
    partitions,
    workers: Math.min(workers, partitions),
    optimizer: spec.train.optimizer.kind,
    features: countElements(profile.shape),
    parameters: explanation.parameters,
    rows: {
      train: counts.train,
      test: testSet?.rows ?? counts.test,
      ...(counts.validation > 0 && { validation: counts.validation }),
    },
    data: { ...prepared.summary, ...(weighting?.classWeights && { class_weights: weighting.classWeights }) },
  };
  return { run, engine, source, prepared, scaling, base, testSet, setup, explanation };
}
