// A training run from end to end.
import type { Diagnostic } from "../../grammar/diagnostics/diagnostic.js";
import type { ExecutionEnvironment } from "../engines/environment.js";
import { FittedModel } from "../inference/model.js";
import { Monitor } from "../solvers/monitor.js";
import type { Fitted } from "../storage/model.js";
import type { Opened } from "../storage/open.js";
import { Checkpoints, openCheckpoint } from "./checkpoint.js";
import type { TrainingOptions } from "./options.js";
import { measureRun, type TrainingResult } from "./report.js";
import { setUp, type ReadyRun } from "./setup.js";
import { collectFitted } from "./weights.js";
import { maxIterations } from "./work.js";

async function createCheckpoints(
  { source, prepared, engine, scaling, base }: ReadyRun,
  options: TrainingOptions,
): Promise<Checkpoints | undefined> {
  if (options.checkpoint === undefined) return undefined;
  const arrays = [
    scaling.fill,
    scaling.center,
    scaling.spread,
    prepared.sparse?.active,
    ...(base?.weights.values() ?? []),
  ];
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
): Promise<TrainingResult & { readonly fitted: Fitted }> {
  const warnings: Diagnostic[] = [];
  const warn = (warning: Diagnostic): void => {
    warnings.push(warning);
    options.onWarning?.(warning);
  };
  opened.source.diagnostics.forEach(warn);
  const stored = await openCheckpoint(options);
  const ready = await setUp(environment, opened, options, warn);
  const { source, prepared, run, engine, scaling, base, testSet, setup, explanation } = ready;
  const checkpoints = await createCheckpoints(ready, options);
  const saved = stored && (await checkpoints?.resume(stored, warn));
  options.onStart?.(setup);

  const monitor = new Monitor(
    source,
    options,
    maxIterations(source.spec),
    prepared.counts,
    checkpoints,
    saved?.history,
  );
  try {
    const outcome = await run.solver.run(monitor, engine, saved);
    const model = new FittedModel(collectFitted(run, prepared, scaling, base));
    const measureTestSet = testSet && (() => testSet.measure(model, run, options));
    const { pairs, ...figures } = await measureRun(ready, outcome, prepared.counts, measureTestSet);
    const report = { ...setup, history: monitor.history, stopped: outcome.stopped, ...figures };
    return { fitted: model.fitted, report, warnings, explanation, pairs };
  } catch (error) {
    if (options.signal?.aborted && error === options.signal.reason) await monitor.saveLatest();
    throw error;
  }
}
