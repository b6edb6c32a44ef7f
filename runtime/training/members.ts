// Trains a spec that has members, from the first member to the blended model and its figures.
import { listMembers, listVariants, memberPrefix, type Member, type MemberId } from "../../compiler/network/members.js";
import { inferFullVariants } from "../../compiler/pipeline.js";
import { findMemberRoles } from "../../data/features/fitted/folds.js";
import { countTrainingRows, ROLE } from "../../data/features/prepare/split.js";
import { diagnose, type Diagnostic } from "../../grammar/diagnostics/diagnostic.js";
import { variantsOf } from "../../grammar/schema/vocabulary.js";
import { runJob, type Standing } from "../members/job.js";
import { heldOutRows, Judge, meanLoss } from "../members/judge.js";
import { tallyScores } from "../members/measure.js";
import { blendEachFold, blendFinalists, tallyOutOfFold } from "../members/out-of-fold.js";
import { JobProgress } from "../members/progress.js";
import { chooseEpochs, judgeLate, refitMembers, refitsMembers, toRefitted } from "../members/refit.js";
import type { Labels, MemberRunner, MemberTask, TrainedMember } from "../members/runner.js";
import type { JobSnapshots } from "../members/snapshots.js";
import type { Tally } from "../metrics/metrics.js";
import { maxIterations } from "../solvers/monitor.js";
import type { Fitted } from "../storage/model.js";
import type { HeldOut } from "./held-out.js";
import type { TrainingOptions } from "./options.js";
import { describeMember, findLeader, type Report, type VariantSummary } from "./report.js";
import { assembleFitted, type ReadyRun } from "./setup.js";
import { findBaseWeights } from "./warm-start.js";

export interface MembersOutcome extends Pick<Report, "history" | "stopped" | "objective" | "members" | "blend"> {
  readonly fitted: Fitted;
  readonly foldModels?: HeldOut["folds"];
  readonly tallies: { readonly train: Tally; readonly validation: Tally; readonly test?: Tally };
}

interface Hooks {
  readonly options: TrainingOptions;
  readonly warn: (warning: Diagnostic) => void;
  readonly snapshots: JobSnapshots;
}

const taskFor = ({ activeInputs, base }: ReadyRun, member: MemberId): MemberTask => ({
  ...member,
  sparse: activeInputs,
  base: base && findBaseWeights(base, member),
});

interface Trained {
  /** How the variants fared on the rows that their members did not train on. */
  readonly standings: readonly Standing[];
  /** By variant, its weight in the blend. */
  readonly shares: ReadonlyMap<number, number>;
  /** With `data.time` and folds: the members of the model. */
  readonly refitted?: readonly Standing[];
}

async function trainAll(
  ready: ReadyRun,
  runner: MemberRunner,
  labels: Labels,
  judge: Judge,
  snapshots: JobSnapshots,
  options: TrainingOptions,
): Promise<Trained> {
  const { source, prepared, base, work } = ready;
  const { spec } = source;
  const { folds = 1 } = spec.train;
  const networks = inferFullVariants(source, prepared.profile);
  const lengths = variantsOf(source.spec).map(maxIterations);
  // A warm start has nothing to begin from for a variant that its model left out.
  const members = listMembers(source.spec).filter((member) => !base || findBaseWeights(base, member));
  const later = refitsMembers(spec) ? members.map((member) => toRefitted(member, folds)) : [];
  const progress = new JobProgress([...members, ...later], work, options.onProgress);

  async function train(member: MemberId, signal: AbortSignal, epochs?: number): Promise<TrainedMember> {
    const heldOut = heldOutRows(labels, member.fold).length;
    let trained = snapshots.findTrained(member, networks[member.variant], heldOut);
    if (trained) {
      progress.skip(member);
      return trained;
    }
    const hooks = snapshots.begin(member, signal);
    progress.resume(member, (hooks.saved?.history.length ?? 0) / (epochs ?? lengths[member.variant]));
    try {
      trained = await runner.train(
        { ...taskFor(ready, member), epochs },
        {
          ...hooks,
          signal,
          onProgress: (own) => progress.update(member, own),
          onIteration: (entry, iterations) => options.onIteration?.(entry, iterations, member),
        },
      );
      const summary = describeMember(trained);
      const rows =
        summary.iterations * countTrainingRows(findMemberRoles(spec, labels.roles, labels.folds, member.fold));
      const loss = trained.history.at(-1)?.loss ?? trained.loss;
      progress.end(member, { loss, rowsPerSecond: rows && rows / summary.seconds });
      options.onMember?.(summary);
      return trained;
    } finally {
      progress.end(member);
      await snapshots.end(member, trained);
    }
  }

  const job = { folds, slots: runner.slots, signal: options.signal };
  const variants = [...new Set(members.map(({ variant }) => variant))];
  const selector = later.length > 0 ? judgeLate(judge, folds) : judge;
  const standings = await runJob({
    ...job,
    variants,
    judge: selector,
    train,
    onDrop: (out) => progress.setDropped(out),
  });
  const shares = blendFinalists(spec, judge, standings);
  if (later.length === 0) return { standings, shares };
  progress.setDropped(variants.filter((variant) => !shares.get(variant)));
  const epochs = new Map(standings.map(({ variant, members: own }) => [variant, chooseEpochs(own)]));
  const refitted = await refitMembers({
    ...job,
    variants: variants.filter((variant) => shares.get(variant)),
    train: (member, signal) => train(member, signal, epochs.get(member.variant)),
  });
  return { standings, shares, refitted };
}

function warnOfDivergence({ source }: ReadyRun, standings: readonly Standing[], warn: Hooks["warn"]): void {
  for (const { variant, dropped } of standings) {
    if (typeof dropped !== "object") continue;
    const [{ message, place, help, notes }] = dropped.diagnostics;
    const where = place ?? listVariants(source)[variant].at(["train", "optimizer"]);
    warn(diagnose("suspicious", `variant ${variant + 1} is left out, since ${message}`, where, help, notes));
  }
}

/** `standing` is undefined for a variant that was never trained. */
function describeVariant(variant: number, standing: Standing | undefined, weight: number): VariantSummary {
  if (!standing) return { variant, status: "absent", folds: 0, weight };
  const { members, dropped } = standing;
  const finished = weight > 0 ? "kept" : "unused";
  return {
    variant,
    status: dropped === undefined ? finished : dropped === true ? "dropped" : "diverged",
    folds: members.length,
    ...(members.length > 0 && { validation_loss: meanLoss(members) }),
    weight,
  };
}

/** The blend's scores of the training and test rows, and the weighted mean of the members' objectives. */
async function scoreAll(
  ready: ReadyRun,
  runner: MemberRunner,
  members: readonly (TrainedMember & Member)[],
  scores: Float64Array,
): Promise<number> {
  let objective = 0;
  for (let first = 0; first < members.length; first += runner.slots) {
    const some = members.slice(first, first + runner.slots);
    const scoring = some.map(({ variant, fold, weights }) =>
      runner.score({ variant, fold, sparse: ready.activeInputs }, weights),
    );
    // A failure closes the run, which must not happen under a slot that is still at work.
    await Promise.allSettled(scoring);
    const scored = await Promise.all(scoring);
    for (const [i, { weight, objective: own }] of some.entries()) {
      const part = scored[i].scores;
      for (let at = 0; at < scores.length; at++) scores[at] += weight * part[at];
      objective += weight * (own ?? scored[i].objective);
    }
  }
  return objective / members.reduce((sum, { weight }) => sum + weight, 0);
}

const joinWeights = (members: readonly TrainedMember[]): Fitted["weights"] =>
  new Map(members.flatMap(({ weights }, i) => [...weights].map(([name, values]) => [memberPrefix(i) + name, values])));

export async function trainMembers(
  ready: ReadyRun,
  runner: MemberRunner,
  { options, warn, snapshots }: Hooks,
): Promise<MembersOutcome> {
  const { source, prepared, run } = ready;
  const { network } = run;
  const labels = await runner.labels();
  const judge = new Judge(network, labels);
  const trained = await trainAll(ready, runner, labels, judge, snapshots, options);
  const { standings, shares, refitted } = trained;
  warnOfDivergence(ready, standings, warn);
  const blend = variantsOf(source.spec).map((_, variant) => {
    const isOwn = (standing: Standing): boolean => standing.variant === variant;
    return describeVariant(variant, standings.find(isOwn), shares.get(variant) ?? 0);
  });
  const weigh = (from: readonly Standing[], isInModel: boolean): (TrainedMember & Member)[] =>
    from.flatMap(({ variant, members }) =>
      members.map((member) => ({ ...member, weight: isInModel ? blend[variant].weight / members.length : 0 })),
    );
  const all = [...weigh(standings, !refitted), ...weigh(refitted ?? [], true)];
  const kept = all.filter(({ weight }) => weight > 0);
  // A model numbers refitted members from 0, like any others.
  const members = kept.map(({ variant, fold, weight }) => ({
    variant,
    fold: fold % (source.spec.train.folds ?? 1),
    weight,
  }));
  const fitted = { ...assembleFitted(ready, joinWeights(kept)), members };

  const { outputs } = network;
  const { roles, folds } = labels;
  const scores = new Float64Array(roles.length * outputs);
  const tally = (role: number): Tally => tallyScores(network, fitted, labels, scores, (row) => roles[row] === role);
  const byFold = blendEachFold(source.spec, judge, standings, shares);
  const validation = tallyOutOfFold(network, fitted, labels, byFold);
  await ready.finishEncoding();
  const objective = await scoreAll(ready, runner, kept, scores);
  const tallies = { train: tally(ROLE.train), validation, ...(prepared.counts.test > 0 && { test: tally(ROLE.test) }) };
  const { history, stopped } = findLeader(kept);
  return {
    fitted,
    tallies,
    foldModels:
      folds &&
      byFold.map((own) => ({
        members: own.map(({ variant, fold, weight }) => ({ variant, fold, weight })),
        weights: joinWeights(own),
      })),
    history,
    stopped,
    objective,
    blend,
    members: all.map((member) => ({ ...describeMember(member), weight: member.weight })),
  };
}
