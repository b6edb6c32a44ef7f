// Counts what test or prediction data has that the training data did not, so that each kind gives one warning. The
// counts are plain data, which workers can send.
import type { Profile } from "../../../compiler/network/profile.js";
import { diagnose, fail, MlspecError, type Diagnostic } from "../../../grammar/diagnostics/diagnostic.js";
import { count, formatList, quote } from "../../../grammar/diagnostics/wording.js";
import { unlabelledWarning } from "../columns/label-column.js";
import type { CellExample } from "../columns/markers.js";
import { missingRowWeightError } from "../columns/row-weights.js";
import { beyondWidthWarning } from "../prepare/sparse.js";

/** For each key, how often it occurred, and its first example. */
type Tally = Map<string, { readonly total: number; readonly first: CellExample }>;

export interface DataWarnings {
  /** Unseen categories, by column. */
  readonly categories: Tally;
  /** Unseen labels, by label. The empty key counts those past the first few. */
  readonly labels: Tally;
  /** Sparse values past the model's width, by that width. */
  readonly beyond: Tally;
  /** Rows in which no input has a value, under the empty key. */
  readonly empty: Tally;
  /** Rows without a label, under the empty key. */
  readonly unlabelled: Tally;
  /** All batches of JSON rows, under the empty key. */
  readonly batches: Tally;
  /** By column, the batches in which no row has that field. */
  readonly absent: Tally;
  /** By the name of the column of row weights, the batches that have it, and those that do not. */
  readonly weighted: Tally;
  readonly unweighted: Tally;
}

export const noDataWarnings = (): DataWarnings => ({
  categories: new Map(),
  labels: new Map(),
  beyond: new Map(),
  empty: new Map(),
  unlabelled: new Map(),
  batches: new Map(),
  absent: new Map(),
  weighted: new Map(),
  unweighted: new Map(),
});

export function clearDataWarnings(warnings: DataWarnings): void {
  // This is done for every request, so it allocates nothing: clearing would, even for an empty map.
  let kind: keyof DataWarnings;
  for (kind in warnings) if (warnings[kind].size > 0) warnings[kind].clear();
}

export function countWarning(tally: Tally, key: string, first: () => CellExample, amount = 1): void {
  const entry = tally.get(key) ?? { total: 0, first: first() };
  tally.set(key, { ...entry, total: entry.total + amount });
}

/** Counts a batch of rows with named fields, and the columns that none of its rows has. */
export function countAbsent({ batches, absent }: DataWarnings, names: readonly string[], file: string): void {
  const example = (): CellExample => ({ text: "", place: { file } });
  countWarning(batches, "", example);
  for (const name of names) countWarning(absent, name, example);
}

/** Adds `b` into `a`, and returns `a`. */
export function mergeDataWarnings(a: DataWarnings, b: DataWarnings): DataWarnings {
  for (const kind of Object.keys(a) as (keyof DataWarnings)[])
    for (const [key, { total, first }] of b[kind]) countWarning(a[kind], key, () => first, total);
  return a;
}

const warning = (message: string, { place }: CellExample, help?: string): Diagnostic =>
  diagnose("ignoredData", message, place, help);

export function* reportAbsentColumns(
  { batches, absent }: DataWarnings,
  columns: Profile["columns"],
): Generator<Diagnostic> {
  for (const [name, { total, first }] of absent) {
    if (total !== batches.get("")?.total) continue;
    if (!columns.some((column) => column.name === name))
      fail("column", `this data has no column ${quote(name)}`, first.place);
    yield warning(
      `no row has a field ${quote(name)}`,
      first,
      "it is treated as missing; if it has another name here, rename it",
    );
  }
}

/** Unseen categories, and rows without any value. */
export function* reportOddCells({ categories, empty }: DataWarnings): Generator<Diagnostic> {
  for (const [name, { total, first }] of categories)
    yield warning(
      `${quote(name)} has a value that training never saw in ${count(total, "row")}, first ${quote(first.text)}`,
      first,
      "it is treated as missing",
    );
  for (const { total, first } of empty.values())
    yield warning(`no input has a value in ${count(total, "row")}; this is the first`, first);
}

/**
 * Call it once the data has been read to its end. Fails if the data never had a label or kept column that was asked
 * for, or had row weights only in part.
 */
export function* reportDataWarnings(counted: DataWarnings, { classes, columns }: Profile): Generator<Diagnostic> {
  const { labels, beyond, unlabelled, weighted, unweighted } = counted;
  yield* reportAbsentColumns(counted, columns);
  for (const [name, { first }] of unweighted) {
    if (weighted.has(name)) throw new MlspecError([missingRowWeightError(name, first)]);
    yield diagnose(
      "ignoredData",
      `this data has no column ${quote(name)} to weigh its rows, so each counts once`,
      { file: first.place.file },
      "add the column for weighted metrics",
    );
  }
  yield* reportOddCells(counted);
  for (const [width, { total, first }] of beyond) yield beyondWidthWarning(total, Number(width), first.place.file);
  for (const [label, { total, first }] of labels) {
    const what = label ? `the label ${quote(label)}` : "further labels";
    yield warning(
      `training never saw ${what}: ${count(total, "row")} will count as wrong`,
      first,
      `the model's classes are ${formatList(classes)}`,
    );
  }
  for (const { total, first } of unlabelled.values()) yield unlabelledWarning(total, first);
}
