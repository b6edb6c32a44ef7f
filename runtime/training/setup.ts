// Brings a run to its first step: reads the data, compiles, places the rows, scales them, and initializes the weights.
import { countElements } from "../../compiler/graph/view.js";
import { showDimensions } from "../../compiler/layers/layer.js";
import type { Profile } from "../../compiler/network/profile.js";
import { compileVariants, inferFullVariants } from "../../compiler/pipeline.js";
import { explainPlan, type Explanation } from "../../compiler/plan/explain.js";
import { bytesPerElement, type Plan } from "../../compiler/plan/plan.js";
import { failWithoutWeight } from "../../data/features/columns/row-weights.js";
import type { SplitKeys } from "../../data/features/columns/split-column.js";
import { writeFinalFit } from "../../data/features/fitted/fit.js";
import { packPrepared, type PreparedData } from "../../data/features/prepare/prepared-data.js";
import { checkTestSplit } from "../../data/features/prepare/split-rows.js";
import type { Scaling } from "../../data/features/scaling/scaling.js";
import { MAX_FILE_BYTES } from "../../data/io/disk.js";
import { resolveSource } from "../../data/io/sources.js";
import { dataName, type Data } from "../../data/read.js";
import { fail, type Diagnostic } from "../../grammar/diagnostics/diagnostic.js";
import { byteSize, count } from "../../grammar/diagnostics/wording.js";
import { hasMembers, type Spec } from "../../grammar/schema/vocabulary.js";
import { chooseBackend } from "../backends/choose.js";
import { maxWorkers, type ExecutionEnvironment, type OpenRun, type TestSet } from "../engines/environment.js";
import { BACKEND_USED } from "../engines/queries.js";
import { FittedModel } from "../inference/model.js";
import { resolveThreads } from "../options.js";
import { readyRows } from "../solvers/ready-rows.js";
import { readModel, type Fitted } from "../storage/model.js";
import type { Opened } from "../storage/open.js";
import { MAX_PLAN_BYTES } from "../storage/plan.js";
import { partitionsFollowWorkers, type ParsedSpec } from "../storage/spec.js";
import { trainingData } from "./data.js";
import { createGuesser } from "./guess.js";
import type { TrainingOptions } from "./options.js";
import type { Setup } from "./report.js";
import { checkWarmStart } from "./warm-start.js";
import { findActiveInputs, initializeWeights, type ActiveInputs, type Weights } from "../weights/transfer.js";
import { configureRun } from "./work.js";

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
  /** One for each variant. */
  readonly plans: readonly Plan[];
  readonly activeInputs?: ActiveInputs;
  /** For each variant, the FLOPs of one member's training. */
  readonly work: readonly number[];
  /** After training: gives the training rows the label-fitted inputs that the model will give them. */
  readonly finishEncoding: () => Promise<void>;
}

/** The model that some weights make with a run's encoding of the data. */
export function assembleFitted({ source: { spec }, prepared, scaling }: ReadyRun, weights: Weights): Fitted {
  const { active, ...profile } = prepared.profile;
  return { spec, profile, scaling, weights };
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
function plansFor(source: ParsedSpec, { profile, name }: PreparedData, stored?: Plan): Plan[] {
  if (stored && describe(stored.profile) !== describe(profile)) {
    const message = `this plan was compiled for ${describe(stored.profile)}, but ${name} has ${describe(profile)}`;
    fail("mismatch", message, source.at([]), "compile its spec again with this data");
  }
  return compileVariants(source, profile);
}

export function checkHeldOutRows({ spec: { train }, at }: ParsedSpec, counts: PreparedData["counts"]): void {
  if (train.folds === undefined && counts.validation === 0)
    fail(
      "conflict",
      "there are no validation rows to blend the variants on",
      at(["train", "validation"]),
      "use `train.folds`",
    );
  if (train.folds !== undefined && counts.train < train.folds) {
    const message = `${count(counts.train, "training row")} cannot be divided into ${train.folds} folds`;
    fail("conflict", message, at(["train", "folds"]), "use fewer folds, or more rows");
  }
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
  splitKeys: SplitKeys | undefined,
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
  if (splitKeys) checkTestSplit(splitKeys, testSet.splitSurveys, dataName(data)).forEach(warn);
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
  const { prepared, splitKeys, workers, open } = await environment.read(
    source,
    ...trainingData(source, { ...options, onWarning: warn }),
    prior,
    createGuesser(source, prior, options, (config) => void environment.prebuild?.(config)),
  );
  if (partitionsFollowWorkers(source))
    source = withSections(source, { distribute: { ...source.spec.distribute, partitions: workers } });
  const { spec } = source;
  const { profile, counts } = prepared;
  const { partitions } = spec.distribute;
  const { folds } = spec.train;
  if (hasMembers(spec)) checkHeldOutRows(source, counts);
  const plans = plansFor(source, prepared, opened.plan);
  const [plan] = plans;
  const explanation = explainPlan(plan, inferFullVariants(source, profile));
  checkFileSize(source, explanation);
  const { config, work } = configureRun(source, plans, prepared, options);
  await environment.prebuild?.(config);
  const testSet = await openTestSet(environment, source, prepared, splitKeys, options.test, warn);

  const { run, engine, members, awaitCode } = await open(config, source);
  const { packing } = config.plan;
  const { scaling, weighting } = await readyRows(engine.ask, source, prepared, warn, packing, base?.scaling);
  const activeInputs = findActiveInputs(prepared);
  if (!members) await initializeWeights(run, engine.ask, activeInputs, base?.weights);
  await awaitCode?.();
  const setup: Setup = {
    ...(await engine.ask(BACKEND_USED, null)),
    engine: spec.distribute.engine,
    partitions,
    workers: Math.min(workers, maxWorkers(spec)),
    optimizer: spec.train.optimizer.kind,
    features: countElements(explanation.input),
    parameters: explanation.parameters,
    rows: {
      train: counts.train,
      test: testSet?.rows ?? counts.test,
      ...(counts.validation > 0 && { validation: counts.validation }),
    },
    data: { ...prepared.summary, ...(weighting?.classWeights && { class_weights: weighting.classWeights }) },
    split: prepared.split,
    ...(folds && { folds }),
    ...(spec.variants && { variants: spec.variants.length }),
  };
  // With folds, and in a warm start, the matrix has the finished model's inputs from the start.
  const finishEncoding = async (): Promise<void> => {
    if (!folds && !base) await writeFinalFit(engine.ask, packing ? packPrepared(prepared).profile : profile, scaling);
  };
  const placed = { run, engine, members, activeInputs, work, finishEncoding };
  return { ...placed, source, prepared, scaling, base, testSet, setup, explanation, plans };
}
