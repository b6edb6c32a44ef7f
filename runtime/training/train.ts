// A training run from end to end.
import { inferFullVariants } from "../../compiler/pipeline.js";
import { explainPlan, keepMembers } from "../../compiler/plan/explain.js";
import { listScalingArrays } from "../../data/features/scaling/scaling.js";
import type { Diagnostic } from "../../grammar/diagnostics/diagnostic.js";
import type { ExecutionEnvironment, TestSet } from "../engines/environment.js";
import { FittedModel } from "../inference/model.js";
import type { MemberRunner } from "../members/runner.js";
import { JobSnapshots } from "../members/snapshots.js";
import type { Tally } from "../metrics/metrics.js";
import { maxIterations, Monitor } from "../solvers/monitor.js";
import type { Fitted } from "../storage/model.js";
import type { Opened } from "../storage/open.js";
import { Checkpoints, openCheckpoint } from "./checkpoint.js";
import { requestSample, sampleHeldRows, type HeldOut } from "./held-out.js";
import { trainMembers } from "./members.js";
import type { TrainingOptions } from "./options.js";
import { checkPrecision, findLeader, measureRun, summarize, type TrainingResult } from "./report.js";
import { assembleFitted, setUp, type ReadyRun } from "./setup.js";
import { collectWeights } from "../weights/transfer.js";

type Result = TrainingResult & { readonly fitted: Fitted };

async function createCheckpoints(
  { source, prepared, engine, scaling, base }: ReadyRun,
  options: TrainingOptions,
): Promise<Checkpoints | undefined> {
  if (options.checkpoint === undefined) return undefined;
  const arrays = [...listScalingArrays(scaling), prepared.sparse?.active, ...(base?.weights.values() ?? [])];
  const checkpoints = new Checkpoints(options.checkpoint, options, source, engine, {
    facts: [prepared.profile, scaling.label],
    arrays,
  });
  // The digest of the rows is needed for a checkpoint, and Spark cannot be asked for it once a signal has stopped it.
  if (source.spec.distribute.engine === "spark") await checkpoints.identify();
  return checkpoints;
}

/** The result is plain data, since MPI sends it to every rank. */
export async function runTraining(
  environment: ExecutionEnvironment,
  opened: Opened,
  options: TrainingOptions,
): Promise<Result> {
  const warnings: Diagnostic[] = [];
  const warn = (warning: Diagnostic): void => {
    warnings.push(warning);
    options.onWarning?.(warning);
  };
  opened.source.diagnostics.forEach(warn);
  const stored = await openCheckpoint(options);
  const ready = await setUp(environment, opened, options, warn);
  const { source, prepared, run, engine, base, testSet, setup, explanation } = ready;
  checkPrecision(source, setup).forEach(warn);
  const checkpoints = await createCheckpoints(ready, options);
  const saved = stored && (await checkpoints?.resume(stored, warn));
  options.onStart?.(setup);
  const finishEncoding = async (): Promise<void> => {
    // A resumed run has the rows' digest from before they are written again.
    if (!source.spec.train.folds && prepared.profile.columns.some(({ fitted }) => fitted))
      await checkpoints?.identify();
    await ready.finishEncoding();
  };
  /** Saves a checkpoint if the signal stops the work. */
  async function saveIfStopped<T>(work: Promise<T>, save: () => Promise<void>): Promise<T> {
    try {
      return await work;
    } catch (error) {
      if (options.signal?.aborted && error === options.signal.reason) await save();
      throw error;
    }
  }

  const { keepsSample = true } = options;
  let testSample: HeldOut | undefined;
  async function measureTestSet(model: FittedModel, set: TestSet): Promise<Tally> {
    const sampling = keepsSample ? requestSample(source.spec, prepared, set.rows) : undefined;
    const { tally, sample } = await set.measure(model, run, options, sampling);
    testSample = sample && { set: "test", rows: sample };
    return tally;
  }
  /** Precondition: the test set has been measured. */
  const sampleHeldOut = async (folds?: HeldOut["folds"]): Promise<HeldOut | undefined> =>
    keepsSample ? (testSample ?? sampleHeldRows(ready, source.spec, prepared, folds)) : undefined;

  async function trainBlend(runner: MemberRunner, snapshots: JobSnapshots): Promise<Result> {
    const hooks = { options, warn, snapshots };
    const { fitted, tallies, foldModels, ...figures } = await trainMembers({ ...ready, finishEncoding }, runner, hooks);
    const model = new FittedModel(fitted);
    const test = testSet ? await measureTestSet(model, testSet) : tallies.test;
    const { pairs, ...metrics } = summarize({ ...tallies, test });
    const members = fitted.members ?? [];
    const { variant } = findLeader(members);
    const kept = keepMembers(
      explainPlan(ready.plans[variant], inferFullVariants(source, prepared.profile), variant),
      members,
    );
    const report = { ...setup, parameters: kept.parameters, ...figures, ...metrics };
    return { fitted, report, warnings, explanation: kept, pairs, heldOut: await sampleHeldOut(foldModels) };
  }

  async function trainNetwork(monitor: Monitor): Promise<Result> {
    const outcome = await run.solver.run(monitor, engine, saved);
    const model = new FittedModel(assembleFitted(ready, collectWeights(run, ready.activeInputs, base?.weights)));
    await finishEncoding();
    const measureTest = testSet && (() => measureTestSet(model, testSet));
    const { pairs, ...figures } = await measureRun(ready, outcome, prepared.counts, measureTest);
    const report = { ...setup, history: monitor.history, stopped: outcome.stopped, ...figures };
    return { fitted: model.fitted, report, warnings, explanation, pairs, heldOut: await sampleHeldOut() };
  }

  if (ready.members) {
    const snapshots = new JobSnapshots(checkpoints, saved);
    return saveIfStopped(trainBlend(ready.members, snapshots), () => snapshots.save());
  }
  const iterations = maxIterations(source.spec);
  const monitor = new Monitor(source, options, iterations, prepared.counts, checkpoints, saved?.history);
  return saveIfStopped(trainNetwork(monitor), () => monitor.saveLatest());
}
