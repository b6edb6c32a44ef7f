// Splits rows so that every group stays whole: in the holdout, the validation rows, the folds and the cells.
import type { Spec } from "../../../grammar/schema/vocabulary.js";
import { deriveKey, STREAMS } from "../../random.js";
import type { SplitKeys } from "../columns/split-column.js";
import { planCells } from "../fitted/folds.js";
import { cutGroups, dealGroups, findGroups } from "./groups.js";
import { equalShares } from "./runs.js";
import { countLeastParts, ROLE, type KeyedSplit } from "./split.js";

/** `requireEnough` is told how many groups there are, and fails if they are too few. */
export function splitByGroup(
  spec: Spec,
  { keys, name }: SplitKeys,
  classOf: ArrayLike<number> | undefined,
  requireEnough: (groups: number) => void,
): KeyedSplit {
  const { seed, folds } = spec.train;
  const groups = findGroups(keys, classOf);
  const { groupOf, sizes } = groups;
  requireEnough(sizes.length);
  const least = countLeastParts(spec);
  const roleOf = new Uint8Array(sizes.length);
  let training: Uint32Array = sizes.map((_, group) => group);
  const holdOut = (side: "test" | "validation", share: number, rest: number): { [key in typeof side]?: number } => {
    if (share === 0) return {};
    const parts = [
      { share: 1 - share, least: rest },
      { share, least: 1 },
    ];
    const [kept, taken] = dealGroups(groups, training, parts, deriveKey(seed, STREAMS.holdout, ROLE[side]), true);
    training = kept;
    for (let i = 0; i < taken.length; i++) roleOf[taken[i]] = ROLE[side];
    return { [side]: taken.length };
  };
  const test = holdOut("test", spec.data.holdout, least.train + least.validation);
  const validation = holdOut("validation", spec.train.validation, least.train);

  const { count, key } = planCells(spec);
  const cellOf = new Uint8Array(sizes.length).fill(count);
  const byFold = folds
    ? dealGroups(groups, training, equalShares(folds, 1), deriveKey(seed, STREAMS.folds))
    : [training];
  for (const [fold, own] of byFold.entries())
    for (const [part, cell] of cutGroups(groups, own, equalShares(count / byFold.length, 0), key).entries())
      for (let i = 0; i < cell.length; i++) cellOf[cell[i]] = part * byFold.length + fold;

  const roles = new Uint8Array(keys.length);
  const cells = new Uint8Array(keys.length);
  for (let row = 0; row < keys.length; row++) {
    roles[row] = roleOf[groupOf[row]];
    cells[row] = cellOf[groupOf[row]];
  }
  return {
    roles,
    cells,
    summary: { by: "group", column: name, groups: { train: training.length, ...validation, ...test } },
  };
}
