// Trains members in this process, one on each thread. A member is an ordinary run with an arena of its own; all read
// one copy of the rows, and the members of a variant, or of variants that compile alike, run the same code.
import { listMembers, listVariants } from "../../compiler/network/members.js";
import { inferVariants } from "../../compiler/pipeline.js";
import type { Plan } from "../../compiler/plan/plan.js";
import { findFolds, findMemberRoles } from "../../data/features/fitted/folds.js";
import type { LocatedSpec } from "../../grammar/check/located.js";
import { bug } from "../../grammar/diagnostics/diagnostic.js";
import { chooseForMembers, isWorthThreads } from "../backends/choose.js";
import { Reservations } from "../backends/kernel-instance.js";
import { SharedKernels } from "../backends/shared-kernels.js";
import { resolveThreads } from "../options.js";
import { reserveRun, type OpenRunOptions, type RunConfig, type RunOutline } from "../solvers/open.js";
import { RowRegion } from "../solvers/row-region.js";
import type { RowList } from "../solvers/session.js";
import type { Run } from "../solvers/solver.js";
import { collectWeights, writeWeights } from "../weights/transfer.js";
import { createScores, fitMember, outlineMember, readLabels, scoreList, specOfMember } from "./member.js";
import type { MemberRunner, MemberTask } from "./runner.js";

/**
 * `run` holds all rows, and answers the queries that scale them. It lends its slot to the members, so its weights mean
 * nothing. Its instance starts and stops the threads of all.
 */
export async function openMembers(
  config: RunConfig,
  plans: readonly Plan[],
  { located, rows, signal, cores, background }: Omit<OpenRunOptions, "here">,
): Promise<{ run: Run; members: MemberRunner }> {
  const { spec } = located;
  const variants = listVariants(located);
  const networks = inferVariants(located, config.plan.profile);
  const folds = findFolds(spec, rows);
  const outline = (variant: number, own: LocatedSpec, roles: Uint8Array): RunOutline =>
    outlineMember({ plan: plans[variant], located: own, network: networks[variant] }, roles);

  const backend = await chooseForMembers(config.backend ?? "auto", config.flopsPerPass * config.passes, config.target);
  const threads = isWorthThreads(backend, config.flopsPerPass * config.passes)
    ? resolveThreads(config, spec.distribute.threads ?? cores)
    : 1;
  const memory = new Reservations();
  const region = new RowRegion(memory, config.plan, networks[0], rows);
  // A run on all training rows needs at least what any member of its variant does.
  const ownBytes = variants.map((variant, i) => {
    const own = new Reservations();
    reserveRun(own, outline(i, variant, rows.roles));
    return own.bytes;
  });
  const kernels = await SharedKernels.open(
    plans,
    backend,
    {
      slots: Math.min(threads, listMembers(spec).length),
      ownBytes: Math.max(...ownBytes),
      dataBytes: memory.bytes,
    },
    background,
  );
  const first = kernels.occupy(0, 0);
  const placed = { ...region.write(first.instance, first.data), folds };
  const run = reserveRun(
    new Reservations(),
    outline(0, variants[0], rows.roles),
  )({ ...placed, instance: first.instance, signal });

  const free = Array.from({ length: kernels.slots }, (_, slot) => slot);
  /** Lends a slot to a run on the rows of `fold`'s member, or else on all training rows. */
  async function withRun<T>(
    id: MemberTask,
    { fold, signal: stop }: { fold?: number; signal?: AbortSignal },
    work: (member: Run) => Promise<T>,
  ): Promise<T> {
    const slot = free.pop() ?? bug("there are more members under way than slots");
    try {
      const roles = findMemberRoles(spec, rows.roles, folds, fold);
      const { instance, data } = kernels.occupy(slot, id.variant);
      const makeRun = reserveRun(
        new Reservations(),
        outline(id.variant, specOfMember(variants[id.variant], id), roles),
      );
      // A refitted member shares the last fold's encodings, in which every row's inputs come from earlier rows.
      const encodings = fold && Math.min(fold, (spec.train.folds ?? 1) - 1);
      return await work(makeRun({ ...placed, roles, data: region.locate(data, encodings), instance, signal: stop }));
    } finally {
      free.push(slot);
    }
  }

  const members: MemberRunner = {
    slots: kernels.slots,

    labels: () => Promise.resolve(readLabels(run)),

    train: (task, hooks) =>
      withRun(task, { fold: task.fold, signal: hooks.signal }, async (member) => ({
        ...(await fitMember(member, task, hooks)),
        weights: collectWeights(member, task.sparse, task.base),
      })),

    score: ({ sparse, variant, fold }, weights) =>
      withRun({ variant, fold }, { signal }, async (member) => {
        writeWeights(member, weights, sparse);
        const scores = createScores(member, rows.roles.length);
        const score = (list: RowList): Promise<number> => scoreList(member, list, scores, (i) => list.order[i]);
        const { train, test } = member.lists;
        const objective = (await score(train)) / train.order.length + member.penalty();
        await score(test);
        return { scores, objective };
      }),
  };
  return { run, members };
}
