// The blend of the variants that a job kept, and its metrics on the rows that its members did not train on.
import type { Member } from "../../compiler/network/members.js";
import type { Network } from "../../compiler/network/shapes.js";
import type { Spec } from "../../grammar/schema/vocabulary.js";
import type { Tally } from "../metrics/metrics.js";
import type { Fitted } from "../storage/model.js";
import type { Standing } from "./job.js";
import { heldOutRows, type Judge } from "./judge.js";
import { tallyScores } from "./measure.js";
import { refitsMembers } from "./refit.js";
import type { Labels, TrainedMember } from "./runner.js";

/** By variant, the weights of those that were not dropped, fitted to the first `folds` folds. */
export function blendFinalists(
  spec: Spec,
  judge: Judge,
  standings: readonly Standing[],
  folds?: number,
): Map<number, number> {
  const finalists = standings.filter(({ dropped }) => !dropped);
  const results = finalists.map(({ members }) => members.slice(0, folds));
  const shares = spec.variants && folds !== 0 ? judge.blend(results) : results.map(() => 1 / results.length);
  return new Map(finalists.map(({ variant }, i) => [variant, shares[i]]));
}

type Blend = readonly (TrainedMember & Member)[];

/** For each fold that was trained, the blend of the members that were validated on it: one of each variant with a share. */
export function blendEachFold(
  spec: Spec,
  judge: Judge,
  standings: readonly Standing[],
  shares: ReadonlyMap<number, number>,
): Blend[] {
  const folds = Math.max(...standings.map(({ members, dropped }) => (dropped ? 0 : members.length)));
  return Array.from({ length: folds }, (_, fold) => {
    // In time, a fold is judged by a blend that knows only the folds before it.
    const known = refitsMembers(spec) ? blendFinalists(spec, judge, standings, fold) : shares;
    return standings.flatMap(({ variant, members }) => {
      // As the model rounds it: a member's weight, times the members that this one stands for.
      const weight = ((known.get(variant) ?? 0) / folds) * folds;
      return weight > 0 ? { ...members[fold], weight } : [];
    });
  });
}

/** Measures each fold's rows with that fold's blend. */
export function tallyOutOfFold(
  network: Network,
  fitted: Pick<Fitted, "spec" | "profile" | "scaling">,
  labels: Labels,
  byFold: readonly Blend[],
): Tally {
  const { outputs } = network;
  const scores = new Float64Array(labels.roles.length * outputs);
  const isScored = new Uint8Array(labels.roles.length);
  for (const [fold, blend] of byFold.entries()) {
    const rows = heldOutRows(labels, fold);
    for (const row of rows) isScored[row] = 1;
    for (const { weight, scores: own } of blend)
      for (let i = 0; i < rows.length; i++)
        for (let j = 0; j < outputs; j++) scores[rows[i] * outputs + j] += weight * own[i * outputs + j];
  }
  return tallyScores(network, fitted, labels, scores, (row) => isScored[row] === 1);
}
