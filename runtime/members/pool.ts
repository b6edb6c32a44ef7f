// Trains members in this process, one on each thread. A member is an ordinary run with an arena of its own; all read
// one copy of the rows, and the members of a variant, or of variants that compile alike, run the same code.
import { listMembers, listVariants } from "../../compiler/network/members.js";
import { RESULTS } from "../../compiler/network/programs.js";
import { inferVariants } from "../../compiler/pipeline.js";
import type { Plan } from "../../compiler/plan/plan.js";
import { findFolds, findMemberRoles } from "../../data/features/fitted/folds.js";
import { countTrainingRows, partitionSizes } from "../../data/features/prepare/split.js";
import { isAllFinite, type Floats } from "../../data/floats.js";
import { askLocally } from "../../data/query.js";
import { deriveKey, STREAMS } from "../../data/random.js";
import type { LocatedSpec } from "../../grammar/check/located.js";
import { bug } from "../../grammar/diagnostics/diagnostic.js";
import { chooseForMembers, isWorthThreads } from "../backends/choose.js";
import { Reservations } from "../backends/kernel-instance.js";
import { SharedKernels } from "../backends/shared-kernels.js";
import { resolveThreads } from "../options.js";
import { localEngine } from "../solvers/engine.js";
import { failIfDiverged, maxIterations, Monitor } from "../solvers/monitor.js";
import { reserveRun, type OpenRunOptions, type RunConfig, type RunOutline } from "../solvers/open.js";
import { RowRegion } from "../solvers/row-region.js";
import type { RowList, Session } from "../solvers/session.js";
import type { Run } from "../solvers/solver.js";
import { collectWeights, initializeWeights, writeWeights } from "../weights/transfer.js";
import type { MemberRunner, MemberTask } from "./runner.js";

/** Scores a list of rows, and returns the sum of their losses. `place` says where a row's scores go in `into`. */
async function scoreList(
  session: Session,
  { order, address }: RowList,
  into: Floats,
  place: (i: number) => number,
): Promise<number> {
  const { instance, data, network } = session;
  const { outputs } = network;
  const { rows } = instance.program("evaluate");
  const call = instance.call("evaluate", data);
  const raw = instance.state(RESULTS.raw);
  let loss = 0;
  for (let first = 0; first < order.length; first += rows) {
    const count = Math.min(rows, order.length - first);
    instance.push(call.set("order", address + first * 4).set("count", count));
    loss += await session.awaitLoss();
    for (let i = 0; i < count; i++)
      for (let j = 0, at = place(first + i) * outputs; j < outputs; j++) into[at + j] = raw[i * outputs + j];
  }
  return loss;
}

const createScores = ({ instance, network }: Session, rows: number): Floats =>
  new (instance.elementBytes === 4 ? Float32Array : Float64Array)(rows * network.outputs);

/** Each member draws its own first weights, row orders and dropout. */
function specOfMember(located: LocatedSpec, { variant, fold, epochs }: MemberTask): LocatedSpec {
  const { spec } = located;
  const seed = deriveKey(spec.train.seed, STREAMS.members, variant, fold);
  return { ...located, spec: { ...spec, train: { ...spec.train, seed, ...(epochs && { epochs }) } } };
}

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
  function outline(variant: number, own: LocatedSpec, roles: Uint8Array): RunOutline {
    const training = countTrainingRows(roles);
    const sizes = partitionSizes(training, spec.distribute.partitions);
    return {
      plan: plans[variant],
      located: own,
      network: networks[variant],
      sizes,
      here: [...sizes.keys()],
      rows: roles.length,
    };
  }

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

    labels() {
      const { targets, roles, rowWeights, instance, data, network } = run;
      const scaledTargets = instance.floats(data.targets, roles.length).slice();
      const lossWeights = network.weighted ? instance.floats(data.weights, roles.length).slice() : undefined;
      return Promise.resolve({ targets, roles, rowWeights, folds: placed.folds, scaledTargets, lossWeights });
    },

    train: ({ sparse, base, epochs, ...id }, { checkpoints, saved, ...listeners }) =>
      withRun({ ...id, epochs }, { fold: id.fold, signal: listeners.signal }, async (member) => {
        const { lists, located: own } = member;
        await initializeWeights(member, askLocally(member), sparse, base);
        const counts = { train: lists.train.order.length, validation: lists.validation.order.length, test: 0 };
        const monitor = new Monitor(own, listeners, maxIterations(own.spec), counts, checkpoints, saved?.history);
        const outcome = await member.solver.run(monitor, localEngine(member), saved).catch(async (error: unknown) => {
          if (listeners.signal?.aborted && error === listeners.signal.reason) await monitor.saveLatest();
          throw error;
        });
        const scores = createScores(member, counts.validation);
        const loss = (await scoreList(member, lists.validation, scores, (i) => i)) / Math.max(1, counts.validation);
        failIfDiverged(own, isAllFinite(member.parameters) && isAllFinite(scores) ? loss : NaN, "after the last step");
        const weights = collectWeights(member, sparse, base);
        return { ...id, ...outcome, weights, history: monitor.history, scores, loss };
      }),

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
