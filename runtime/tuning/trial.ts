// From a trial's spec to its metrics: compiles it, trains it with a share of its budget, and measures it as `train`
// measures the validation rows. Test rows are never scored.
import { createHash } from "node:crypto";
import { listVariants, type MemberId } from "../../compiler/network/members.js";
import { compileVariants, inferVariants } from "../../compiler/pipeline.js";
import { describeCode, useRunTimeConstants } from "../../compiler/plan/run-time-constants.js";
import { findMemberRoles } from "../../data/features/fitted/folds.js";
import type { LocatedSpec } from "../../grammar/check/located.js";
import { hasMembers, type Spec } from "../../grammar/schema/vocabulary.js";
import { total } from "../members/blend.js";
import { runJob } from "../members/job.js";
import { Judge, meanLoss } from "../members/judge.js";
import { fitMember, specOfMember } from "../members/member.js";
import { blendEachFold, blendFinalists, tallyOutOfFold } from "../members/out-of-fold.js";
import type { TrainedMember } from "../members/runner.js";
import { computeMetrics, type Metrics } from "../metrics/metrics.js";
import { maxIterations } from "../solvers/monitor.js";
import type { ParsedSpec } from "../storage/spec.js";
import { checkHeldOutRows } from "../training/setup.js";
import { configureRun } from "../training/work.js";
import { findActiveInputs } from "../weights/transfer.js";
import type { Compiled, Dataset, PlacedDataset } from "./datasets.js";
import type { Semaphore } from "./semaphore.js";

/** A short run takes as many folds as hold this many rows, since fewer would rank trials by chance. */
const MIN_JUDGED_ROWS = 1000;

/** A trial's spec, compiled for its rows. */
export interface CompiledTrial {
  readonly source: ParsedSpec;
  readonly dataset: Dataset;
  readonly placed: PlacedDataset;
  readonly variants: readonly Compiled[];
  /** The FLOPs of its full training. */
  readonly flops: number;
}

export async function compileTrial(source: ParsedSpec, dataset: Dataset): Promise<CompiledTrial> {
  const { prepared } = dataset;
  if (hasMembers(source.spec)) checkHeldOutRows(source, prepared.counts);
  const { config } = configureRun(source, compileVariants(source, prepared.profile), prepared, {});
  const networks = inferVariants(source, prepared.profile);
  const variants = listVariants(source).map((located, i): Compiled => {
    const plan = useRunTimeConstants(config.variants?.[i] ?? config.plan);
    const shape = createHash("sha256").update(describeCode(plan)).digest("base64").slice(0, 16);
    return { plan, located, network: networks[i], shape };
  });
  const placed = await dataset.place(variants[0]);
  return { source, dataset, placed, variants, flops: config.flopsPerPass * config.passes };
}

/** A part of a trial's training. */
export interface Budget {
  /** How many folds are trained, from the first. */
  readonly folds: number;
  /** For each variant, its epochs or iterations. */
  readonly iterations: readonly number[];
  /** Of the full training. */
  readonly share: number;
}

/** About `share` of the training. Folds are left out before epochs are, since that changes no member. */
export function planBudget({ source, dataset, variants }: CompiledTrial, share: number): Budget {
  const all = source.spec.train.folds ?? 1;
  const enough = Math.ceil((MIN_JUDGED_ROWS * all) / dataset.prepared.counts.train);
  const folds = Math.min(all, Math.max(enough, Math.round(share * all)));
  const full = variants.map(({ located }) => maxIterations(located.spec));
  const iterations = full.map((own) => Math.min(own, Math.max(1, Math.round((own * share * all) / folds))));
  return { folds, iterations, share: (folds / all) * (total(iterations) / total(full)) };
}

function shorten(located: LocatedSpec, iterations: number): LocatedSpec {
  const { spec } = located;
  return { ...located, spec: { ...spec, train: { ...spec.train, epochs: iterations, iterations } } };
}

/** Whether a member that was given less than its full training has done all that it would have done with that. */
const hasFinished = ({ train }: Spec, { stopped }: TrainedMember): boolean =>
  stopped.reason !== "epochs" && stopped.reason !== "iterations" && train.schedule.kind !== "cosine";

export interface Measurement {
  /** With `loss`, the mean of the spec's own loss. */
  readonly metrics: Metrics & { readonly loss: number };
  /** The budget's share; or 1, if more would have changed nothing. */
  readonly share: number;
}

export interface RunContext {
  /** Has a permit for each thread. */
  readonly threads: Semaphore;
  readonly signal: AbortSignal;
  /** The FLOPs of all runs of this shape so far, which choose the back end. */
  readonly spent: number;
  /** Called with the seconds for which a thread has worked. */
  readonly onWork: (seconds: number) => void;
}

export async function runTrial(
  { source: { spec }, dataset: { prepared }, placed, variants }: CompiledTrial,
  budget: Budget,
  { threads, signal, spent, onWork }: RunContext,
): Promise<Measurement> {
  const { labels, scaling } = placed;
  const backend = await placed.chooseBackend(spent);

  function train(id: MemberId, stop: AbortSignal): Promise<TrainedMember> {
    stop.throwIfAborted();
    const compiled = variants[id.variant];
    const seeded = hasMembers(spec) ? specOfMember(compiled.located, id) : compiled.located;
    const located = shorten(seeded, budget.iterations[id.variant]);
    const member = { roles: findMemberRoles(spec, labels.roles, labels.folds, id.fold), fold: id.fold, signal: stop };
    const sparse = findActiveInputs(prepared);
    return placed.lend({ ...compiled, located }, backend, member, async (run) => {
      const start = performance.now();
      const onlyLast = located.spec.train.patience === undefined;
      try {
        return { ...(await fitMember(run, { ...id, sparse }, { signal: stop }, { onlyLast })), weights: new Map() };
      } finally {
        onWork((performance.now() - start) / 1000);
      }
    });
  }

  const [{ network }] = variants;
  const judge = new Judge(network, labels);
  const standings = await runJob({
    folds: budget.folds,
    variants: [...variants.keys()],
    // With variants, members of later folds would often be thrown away.
    slots: variants.length > 1 ? variants.length : budget.folds,
    judge,
    signal,
    train: (id, stop) => threads.use(() => train(id, stop)),
    onDrop: () => {},
  });
  const byFold = blendEachFold(spec, judge, standings, blendFinalists(spec, judge, standings));
  const metrics = computeMetrics(tallyOutOfFold(network, { spec, profile: prepared.profile, scaling }, labels, byFold));
  const isFinal =
    budget.folds === (spec.train.folds ?? 1) &&
    standings.every(({ variant, members }) =>
      members.every((member) => hasFinished(variants[variant].located.spec, member)),
    );
  return { metrics: { ...metrics, loss: meanLoss(byFold.flat()) }, share: isFinal ? 1 : budget.share };
}
