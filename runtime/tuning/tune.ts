// A search from end to end.
import { setMaxListeners } from "node:events";
import { diagnose, fail, positionOf, type Diagnostic } from "../../grammar/diagnostics/diagnostic.js";
import type { Point } from "../../grammar/search/space.js";
import { resolveThreads } from "../options.js";
import type { ParsedSpec } from "../storage/spec.js";
import { nameValues, type Axes } from "./axes.js";
import { SearchCheckpoint } from "./checkpoint.js";
import { findBest, hasEnded, type TrialState } from "./halving.js";
import { chooseObjective, orient, parseMetric, type Objective } from "./objective.js";
import { MAX_FAILURES, Planner, type SearchedSpec } from "./planner.js";
import type { Trial, TuningOptions, TuningReport, TuningResult, TuningSetup } from "./result.js";
import { countEnded, createState, Search } from "./search.js";
import { checkEngine, checkLimits, describeJudged, identify, requireSearch } from "./setup.js";

/** The reason with which the clock stops a search. */
const TIME_IS_UP = new Error("the time is up");

function describeTrial(space: Axes, objective: Objective, trial: TrialState, index: number): Trial {
  const { point, losses, share, failure, seconds, elapsed } = trial;
  const loss = failure === undefined ? losses.at(-1) : undefined;
  const status = failure !== undefined ? "failed" : share === 1 ? "complete" : "cut";
  return {
    number: index + 1,
    values: nameValues(space, point),
    score: loss === undefined ? null : orient(objective, loss),
    status,
    cut: status === "cut",
    ...(failure !== undefined && { reason: failure }),
    share,
    seconds,
    elapsed,
  };
}

/** Runs a search until it ends, `seconds` have passed or `signal` is aborted, and says which it was. */
async function runUntil(
  search: Search,
  stop: AbortController,
  seconds: number,
  signal?: AbortSignal,
): Promise<TuningReport["stopped"]> {
  const timer = seconds < Infinity ? setTimeout(() => stop.abort(TIME_IS_UP), Math.max(0, 1000 * seconds)) : undefined;
  try {
    return (await search.run()) ? "exhausted" : "trials";
  } catch (error) {
    if (error === TIME_IS_UP) return "time";
    if (signal?.aborted && error === signal.reason) return "signal";
    throw error;
  } finally {
    clearTimeout(timer);
  }
}

interface Context {
  readonly source: SearchedSpec;
  readonly planner: Planner;
  readonly threads: number;
  readonly stop: AbortController;
  /** When the call began. */
  readonly start: number;
}

async function searchSpace(
  { source, planner, threads, stop, start }: Context,
  options: TuningOptions,
): Promise<{ report: TuningReport; point: Point }> {
  const { search: space } = source;
  const { dimensions } = space;
  const { seconds = Infinity, signal } = options;
  const maxTrials = checkLimits(options);
  const wanted = options.metric === undefined ? undefined : parseMetric(options.metric);
  const checkpoint = await SearchCheckpoint.open(options);
  const example = await planner.findExample();
  const judged = describeJudged(example);
  const objective = chooseObjective(example, dimensions, wanted);
  const identity = checkpoint && (await identify(source, objective, example));
  const state = (identity && checkpoint.resume(identity, dimensions)) ?? createState();
  const backend = await example.placed.chooseBackend(Infinity);
  const setup: TuningSetup = {
    ...objective,
    judged,
    dimensions: dimensions.map(({ place, ...dimension }) => dimension),
    backend: backend.name,
    target: backend.target.name,
    threads,
    resumed: state.trials.filter(hasEnded).length,
  };
  options.onStart?.(setup);

  const earlier = state.seconds;
  const elapsed = (): number => earlier + (performance.now() - start) / 1000;
  async function save(): Promise<void> {
    state.seconds = elapsed();
    if (identity) await checkpoint.save(identity, state);
  }
  const describe = (all: readonly TrialState[], trial: TrialState): Trial =>
    describeTrial(space, objective, trial, all.indexOf(trial));
  function failIfFailed(all: readonly TrialState[], least: number): void {
    const reasons = all.flatMap(({ failure }) => failure ?? []);
    if (reasons.length >= least) throw planner.describeFailure(reasons.length, reasons[0]);
  }
  async function onCounted(trial: TrialState): Promise<void> {
    const best = findBest(state.trials);
    options.onTrial?.(describe(state.trials, trial), best && describe(state.trials, best));
    if (!best) failIfFailed(state.trials, MAX_FAILURES);
    if (checkpoint?.isDue) await save();
  }
  const leader = findBest(state.trials);
  for (const trial of state.trials.filter(hasEnded))
    options.onTrial?.(describe(state.trials, trial), leader && describe(state.trials, leader));
  const search = new Search(state, {
    space,
    seed: source.spec.train.seed,
    trials: maxTrials,
    // The clock makes the result vary anyway, so no run need wait for its turn.
    cores: seconds < Infinity && options.trials === undefined ? threads : undefined,
    plan: (point, share) => planner.plan(objective, point, share),
    elapsed,
    onCounted,
    stop,
  });
  const stopped = await runUntil(search, stop, seconds - elapsed(), signal);
  await save();

  const all = countEnded(state);
  const best = findBest(all);
  if (!best) {
    signal?.throwIfAborted();
    if (stopped !== "time") failIfFailed(all, 1);
    return fail(
      "badOption",
      `no trial got a score within ${seconds} s`,
      undefined,
      "give the search more time, or fewer epochs",
    );
  }
  const trials = all.flatMap((trial, i) => (hasEnded(trial) ? describeTrial(space, objective, trial, i) : []));
  return {
    report: { ...setup, best: describe(all, best), trials, stopped, seconds: state.seconds },
    point: best.point,
  };
}

/** `point` is the best trial's. */
export async function runTuning(
  given: ParsedSpec,
  options: TuningOptions,
): Promise<TuningResult & { readonly point: Point }> {
  const start = performance.now();
  const source = requireSearch(given);
  const warnings = new Map<string, Diagnostic>();
  // Each encoding of the rows finds the same things to warn of.
  function warn(warning: Diagnostic): void {
    const key = `${positionOf(warning.place)} ${warning.message}`;
    if (!warnings.has(key)) options.onWarning?.(warning);
    warnings.set(key, warning);
  }
  [...source.diagnostics, ...checkEngine(source)].forEach(warn);
  const threads = resolveThreads(options, source.spec.distribute.threads);
  const stop = new AbortController();
  const forward = (): void => stop.abort(options.signal?.reason);
  options.signal?.throwIfAborted();
  options.signal?.addEventListener("abort", forward);
  // Every run under way listens to it.
  setMaxListeners(0, stop.signal);
  const planner = new Planner(source, { ...options, threads, signal: stop.signal, onWarning: warn });
  try {
    const found = await searchSpace({ source, planner, threads, stop, start }, options);
    if (found.report.best.cut)
      warn(
        diagnose(
          "suspicious",
          "no trial has had its full training, so the best is that of shorter runs",
          undefined,
          "give the search more time",
        ),
      );
    return { ...found, warnings: [...warnings.values()] };
  } finally {
    options.signal?.removeEventListener("abort", forward);
    await planner.close();
  }
}
