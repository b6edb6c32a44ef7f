// Splits rows by their times: the latest are the test rows, and the latest of the rest the validation rows.
import type { Spec } from "../../../grammar/schema/vocabulary.js";
import type { SplitKeys } from "../columns/split-column.js";
import { planCells } from "../fitted/folds.js";
import { cutRuns, equalShares } from "./runs.js";
import { countLeastParts, ROLE, type BySide, type KeyedSplit } from "./split.js";

/** A date is written in ISO 8601, with no more of the clock than it needs. */
export function showTime({ isDated }: Pick<SplitKeys, "isDated">, time: number): number | string {
  return isDated ? new Date(Math.round(1000 * time)).toISOString().replace(/(T00:00:00)?\.000Z$|Z$/, "") : time;
}

/** The different times in rising order. `starts` has how many rows are earlier than each, and last all rows. */
function findRuns(keys: Float64Array): { times: Float64Array; starts: Uint32Array } {
  const times = keys.slice().sort();
  const starts = new Uint32Array(keys.length + 1);
  let runs = 0;
  for (let row = 0; row < times.length; row++) {
    if (runs > 0 && times[row] === times[runs - 1]) continue;
    times[runs] = times[row];
    starts[runs++] = row;
  }
  starts[runs] = keys.length;
  return { times: times.subarray(0, runs), starts: starts.subarray(0, runs + 1) };
}

/** `requireEnough` is told how many different times there are, and fails if they are too few. */
export function splitByTime(spec: Spec, column: SplitKeys, requireEnough: (times: number) => void): KeyedSplit {
  const { keys, name } = column;
  const { times, starts } = findRuns(keys);
  requireEnough(times.length);
  const least = countLeastParts(spec);
  /** Where the latest `share` of the runs before `end` begins. */
  const cutLatest = (end: number, share: number, rest: number): number =>
    share === 0
      ? end
      : cutRuns(starts.subarray(0, end + 1), [
          { share: 1 - share, least: rest },
          { share, least: 1 },
        ])[1];
  const test = cutLatest(times.length, spec.data.holdout, least.train + least.validation);
  const validation = cutLatest(test, spec.train.validation, least.train);

  // The training rows are cut into the folds and the rows before them, and each of those into cells, which may be empty.
  const { count } = planCells(spec);
  const parts = cutRuns(starts.subarray(0, validation + 1), equalShares(least.train, 1));
  const firstRuns = parts.slice(0, -1).flatMap((first, part) => {
    const cuts = cutRuns(starts.subarray(first, parts[part + 1] + 1), equalShares(count / least.train, 0));
    return cuts.slice(0, -1).map((cut) => first + cut);
  });
  const timeAt = (run: number): number => (run < times.length ? times[run] : Infinity);
  const firstTimes = Float64Array.from([...firstRuns, validation], timeAt);
  const firstTest = timeAt(test);
  const roles = new Uint8Array(keys.length);
  const cells = new Uint8Array(keys.length);
  for (let row = 0; row < keys.length; row++) {
    let cell = count;
    while (keys[row] < firstTimes[cell]) cell--;
    cells[row] = cell;
    if (cell === count) roles[row] = keys[row] >= firstTest ? ROLE.test : ROLE.validation;
  }

  const span = (from: number, to: number) => [showTime(column, times[from]), showTime(column, times[to - 1])] as const;
  const spans: BySide<ReturnType<typeof span>> = {
    train: span(0, validation),
    ...(validation < test && { validation: span(validation, test) }),
    ...(test < times.length && { test: span(test, times.length) }),
  };
  const outOfFold = spec.train.folds && { out_of_fold_rows: starts[validation] - starts[parts[1]] };
  return { roles, cells, summary: { by: "time", column: name, times: spans, ...outOfFold } };
}
