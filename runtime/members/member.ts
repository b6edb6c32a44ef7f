// One member's run, once it has a slot: trains it, and scores rows with it.
import { RESULTS } from "../../compiler/network/programs.js";
import { countTrainingRows, partitionSizes } from "../../data/features/prepare/split.js";
import { isAllFinite, type Floats } from "../../data/floats.js";
import { askLocally } from "../../data/query.js";
import { deriveKey, STREAMS } from "../../data/random.js";
import type { LocatedSpec } from "../../grammar/check/located.js";
import { localEngine } from "../solvers/engine.js";
import { failIfDiverged, maxIterations, Monitor } from "../solvers/monitor.js";
import type { RunOutline } from "../solvers/open.js";
import type { RowList, Session } from "../solvers/session.js";
import type { Run } from "../solvers/solver.js";
import { initializeWeights } from "../weights/transfer.js";
import type { Labels, MemberHooks, MemberTask, TrainedMember } from "./runner.js";

/** Scores a list of rows, and returns the sum of their losses. `place` says where a row's scores go in `into`. */
export async function scoreList(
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

export const createScores = ({ instance, network }: Session, rows: number): Floats =>
  new (instance.elementBytes === 4 ? Float32Array : Float64Array)(rows * network.outputs);

/** Each member draws its own first weights, row orders and dropout. */
export function specOfMember(located: LocatedSpec, { variant, fold, epochs }: MemberTask): LocatedSpec {
  const { spec } = located;
  const seed = deriveKey(spec.train.seed, STREAMS.members, variant, fold);
  return { ...located, spec: { ...spec, train: { ...spec.train, seed, ...(epochs && { epochs }) } } };
}

/** A run that holds every partition of the rows that `roles` gives it to train on. */
export function outlineMember(own: Pick<RunOutline, "plan" | "located" | "network">, roles: Uint8Array): RunOutline {
  const sizes = partitionSizes(countTrainingRows(roles), own.located.spec.distribute.partitions);
  return { ...own, sizes, here: [...sizes.keys()], rows: roles.length };
}

/** Precondition: the rows are scaled. */
export function readLabels({ targets, roles, rowWeights, folds, instance, data, network }: Session): Labels {
  const scaledTargets = instance.floats(data.targets, roles.length).slice();
  const lossWeights = network.weighted ? instance.floats(data.weights, roles.length).slice() : undefined;
  return { targets, roles, rowWeights, folds, scaledTargets, lossWeights };
}

/** Trains a member, and scores its validation rows. With `onlyLast`, it does not also measure them after each epoch. */
export async function fitMember(
  member: Run,
  { variant, fold, sparse, base }: MemberTask,
  { checkpoints, saved, ...listeners }: MemberHooks,
  { onlyLast = false } = {},
): Promise<Omit<TrainedMember, "weights">> {
  const { lists, located } = member;
  await initializeWeights(member, askLocally(member), sparse, base);
  const heldOut = lists.validation.order.length;
  const counts = { train: lists.train.order.length, validation: onlyLast ? 0 : heldOut, test: 0 };
  const monitor = new Monitor(located, listeners, maxIterations(located.spec), counts, checkpoints, saved?.history);
  const outcome = await member.solver.run(monitor, localEngine(member), saved).catch(async (error: unknown) => {
    if (listeners.signal?.aborted && error === listeners.signal.reason) await monitor.saveLatest();
    throw error;
  });
  const scores = createScores(member, heldOut);
  const loss = (await scoreList(member, lists.validation, scores, (i) => i)) / Math.max(1, heldOut);
  failIfDiverged(located, isAllFinite(member.parameters) && isAllFinite(scores) ? loss : NaN, "after the last step");
  return { variant, fold, ...outcome, history: monitor.history, scores, loss };
}
