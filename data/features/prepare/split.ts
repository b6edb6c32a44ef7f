// The roles of rows, and the random split into training, validation and test rows. Each row's role takes one byte,
// since lists of row numbers would outweigh a narrow table.
import type { LocatedSpec } from "../../../grammar/check/located.js";
import { diagnose, type Diagnostic } from "../../../grammar/diagnostics/diagnostic.js";
import { count } from "../../../grammar/diagnostics/wording.js";
import type { Spec } from "../../../grammar/schema/vocabulary.js";
import type { Path } from "../../../grammar/syntax/tree.js";
import { deriveKey, shuffle, STREAMS } from "../../random.js";
import { withScratchIndices } from "../columns/row-buffer.js";

/** Only a member has `unused` rows: with `data.time`, those that are later than its fold. */
export const ROLE = { train: 0, validation: 1, test: 2, unused: 3 } as const;

type Role = (typeof ROLE)[keyof typeof ROLE];

export type Counts = Record<"train" | "validation" | "test", number>;

/** One value for the training rows, and one for each other kind that the split has made. */
export type BySide<T> = { readonly train: T; readonly validation?: T; readonly test?: T };

/** How the rows were split. */
export type SplitSummary =
  | { readonly by: "random" }
  | { readonly by: "group"; readonly column: string; readonly groups: BySide<number> }
  | {
      readonly by: "time";
      readonly column: string;
      /** The first and the last time: numbers, or dates in ISO 8601. */
      readonly times: BySide<readonly [number | string, number | string]>;
      /** With `train.folds`: how many training rows are in a fold. The others come before the first. */
      readonly out_of_fold_rows?: number;
    };

/** A split by groups or times. */
export interface KeyedSplit {
  readonly roles: Uint8Array;
  /** As `assignCells` gives them. */
  readonly cells: Uint8Array;
  readonly summary: SplitSummary;
}

/** The fewest groups, or different times, that each kind of rows needs. */
export const countLeastParts = ({ data, train }: Spec): Counts => ({
  train: train.folds ? train.folds + Number(data.time !== undefined) : 1,
  validation: Number(train.validation > 0),
  test: Number(data.holdout > 0),
});

/**
 * Gives `role` to `share` of the training rows, the same share of each class as nearly as whole rows allow. Every class
 * keeps a training row. Returns how many rows got the role.
 */
function holdOut(
  roles: Uint8Array,
  classOf: ArrayLike<number> | undefined,
  role: Role,
  share: number,
  key: number,
): number {
  if (share === 0) return 0;
  const sizes: number[] = [];
  for (let row = 0; row < roles.length; row++) {
    const c = classOf ? classOf[row] : 0;
    while (sizes.length <= c) sizes.push(0);
    if (roles[row] === ROLE.train) sizes[c]++;
  }
  const rows = sizes.reduce((a, b) => a + b);
  const quotas = sizes.map((size) => Math.max(0, Math.min(size - 1, Math.floor(size * share))));
  let spare = Math.max(1, Math.round(rows * share)) - quotas.reduce((a, b) => a + b);
  const shortfall = (c: number): number => sizes[c] * share - quotas[c];
  for (const c of [...sizes.keys()].sort((a, b) => shortfall(b) - shortfall(a))) {
    if (spare > 0 && quotas[c] < sizes[c] - 1) {
      quotas[c]++;
      spare--;
    }
  }
  const taken = quotas.reduce((a, b) => a + b);
  withScratchIndices(rows, (order) => {
    for (let row = 0, i = 0; row < roles.length; row++) if (roles[row] === ROLE.train) order[i++] = row;
    shuffle(order, key);
    for (let i = 0; i < rows; i++) if (quotas[classOf ? classOf[order[i]] : 0]-- > 0) roles[order[i]] = role;
  });
  return taken;
}

/** Whether the rows need a split before they are placed. Groups and times decide the folds and cells there too. */
export const needsSplit = ({ data, train }: Spec): boolean =>
  data.holdout > 0 || train.validation > 0 || (data.group ?? data.time) !== undefined;

/** `classOf` has each row's class, unless the label is a quantity. */
export function split(
  { spec, at }: LocatedSpec,
  rows: number,
  classOf: ArrayLike<number> | undefined,
  warn: (warning: Diagnostic) => void,
): { roles: Uint8Array; counts: Counts } {
  const roles = new Uint8Array(rows);
  const take = (role: Role, share: number, path: Path, round: number): number => {
    const taken = holdOut(roles, classOf, role, share, deriveKey(spec.train.seed, STREAMS.holdout, round));
    if (share > 0 && taken === 0)
      warn(diagnose("ignoredData", `${count(rows, "row")} are too few to hold any out`, at(path)));
    return taken;
  };
  const test = take(ROLE.test, spec.data.holdout, ["data", "holdout"], 0);
  const validation = take(ROLE.validation, spec.train.validation, ["train", "validation"], 1);
  return { roles, counts: { train: rows - test - validation, validation, test } };
}

/**
 * Training row i goes to partition i modulo `partitions`, so that a file sorted by label gives each partition a fair
 * share of each class.
 */
export const partitionSizes = (rows: number, partitions: number): number[] =>
  Array.from({ length: partitions }, (_, index) => Math.max(0, Math.ceil((rows - index) / partitions)));

/** Writes the numbers of the rows that have `role` into the lists, to each in turn. */
export function assignRoundRobin(roles: Uint8Array, role: Role, lists: readonly Uint32Array[]): void {
  for (let row = 0, turn = 0, i = 0; row < roles.length; row++) {
    if (roles[row] !== role) continue;
    lists[turn][i] = row;
    if (++turn < lists.length) continue;
    turn = 0;
    i++;
  }
}

export function countTrainingRows(roles: Uint8Array): number {
  let rows = 0;
  for (let row = 0; row < roles.length; row++) if (roles[row] === ROLE.train) rows++;
  return rows;
}
