// A training run from end to end.
import type { Diagnostic } from "../../grammar/diagnostics/diagnostic.js";
import type { ExecutionEnvironment } from "../engines/environment.js";
import { FittedModel } from "../inference/model.js";
import { Monitor } from "../solvers/monitor.js";
import type { Fitted } from "../storage/model.js";
import type { Opened } from "../storage/open.js";
import { Checkpoints, openCheckpoint } from "./checkpoint.js";
import type { TrainingOptions } from "./options.js";
import { assess, type TrainingResult } from "./report.js";
import { setUp, type Ready } from "./setup.js";
import { collectFitted } from "./weights.js";
import { maxIterations } from "./work.js";

async function checkpointsOf(
  { source, prepared: intake, engine, scaling, base }: Ready,
  options: TrainingOptions,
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

/** The result is plain data, since MPI sends it to every rank. */
export async function runTraining(
  venue: ExecutionEnvironment,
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
  const ready = await setUp(venue, opened, options, warn);
  const { source, prepared: intake, run, engine, scaling, base, testSet, setup, explanation } = ready;
  const checkpoints = await checkpointsOf(ready, options);
  const saved = stored && (await checkpoints?.resume(stored, warn));
  options.onStart?.(setup);

  const monitor = new Monitor(source, options, maxIterations(source.spec), intake.counts, checkpoints, saved?.history);
  try {
    const outcome = await run.solver.run(monitor, engine, saved);
    const model = new FittedModel(collectFitted(run, intake, scaling, base));
    const tested = testSet && (() => testSet.measure(model, run, options));
    const { pairs, ...figures } = await assess(ready, outcome, intake.counts, tested);
    const report = { ...setup, history: monitor.history, stopped: outcome.stopped, ...figures };
    return { fitted: model.fitted, report, warnings, explanation, pairs };
  } catch (error) {
    if (options.signal?.aborted && error === options.signal.reason) await monitor.saveLatest();
    throw error;
  }
}
