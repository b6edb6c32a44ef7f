// Says in words how a run's rows were split.
import type { BySide } from "../../data/features/prepare/split.js";
import { count, groupDigits } from "../../grammar/diagnostics/wording.js";
import type { Setup } from "../../runtime/training/report.js";

const PURPOSES = [
  ["train", "to train on"],
  ["validation", "to validate"],
  ["test", "to test"],
] as const;

const listSides = <T>(sides: BySide<T>, show: (value: T, isFirst: boolean) => string): string =>
  PURPOSES.flatMap(([side, purpose], i) => {
    const value = sides[side];
    return value === undefined ? [] : `${show(value, i === 0)} ${purpose}`;
  }).join(", ");

/** What follows "the rows were split". */
export function describeSplit({ split }: Pick<Setup, "split">): string {
  switch (split.by) {
    case "random":
      return "at random";
    case "group":
      return `by ${split.column}, in whole groups: ${listSides(split.groups, (n, isFirst) => (isFirst ? count(n, "group") : groupDigits(n)))}`;
    case "time":
      return `by ${split.column}, in order of time: ${listSides(split.times, ([first, last]) => (first === last ? `${first}` : `${first} to ${last}`))}`;
  }
}

/** How many training rows have an out-of-fold score. */
export const countOutOfFold = ({ split, rows }: Pick<Setup, "split" | "rows">): number =>
  (split.by === "time" ? split.out_of_fold_rows : undefined) ?? rows.train;
