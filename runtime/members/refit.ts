// With `data.time`, a fold's member has seen only the rows before its fold, and none has seen the latest. So those
// members only measure and choose, and the model's members are trained afterwards on all training rows.
import type { MemberId } from "../../compiler/network/members.js";
import type { Spec } from "../../grammar/schema/vocabulary.js";
import { runJob, type JobOptions, type Standing } from "./job.js";
import type { TrainedMember } from "./runner.js";

export const refitsMembers = ({ data, train }: Spec): boolean => data.time !== undefined && train.folds !== undefined;

/** The number of a refitted member follows those of the folds, so all folds are earlier than its own, which is empty. */
export const toRefitted = <T extends MemberId>(member: T, folds: number): T => ({
  ...member,
  fold: folds + member.fold,
});

/** The first folds train on few rows, which cost little and favour small variants. So none is dropped before half. */
export const judgeLate = (judge: JobOptions["judge"], folds: number): JobOptions["judge"] => ({
  select: (results) => (2 * results[0].length < folds ? results.map(() => true) : judge.select(results)),
});

/** The median of the epochs whose weights `patience` kept. Undefined without it. */
export function chooseEpochs(members: readonly TrainedMember[]): number | undefined {
  const best = members.flatMap(({ stopped }) => stopped.best ?? []).sort((a, b) => a - b);
  return best.at(best.length >> 1);
}

/** Trains as many members of each variant as there are folds. No variant can be left out any more. */
export async function refitMembers({ train, ...options }: Omit<JobOptions, "judge" | "onDrop">): Promise<Standing[]> {
  const standings = await runJob({
    ...options,
    train: (member, signal) => train(toRefitted(member, options.folds), signal),
    judge: { select: (results) => results.map(() => true) },
    onDrop: () => {},
  });
  for (const { dropped } of standings) if (typeof dropped === "object") throw dropped;
  return standings;
}
