// What later data has that training did not, counted so that each kind is one warning. It is plain data.
import type { Profile } from "../../../compiler/network/profile.js";
import { diagnose, fail, type Diagnostic } from "../../../grammar/diagnostics/diagnostic.js";
import { count, formatList, quote } from "../../../grammar/diagnostics/wording.js";
import { unlabelledWarning } from "../columns/label-column.js";
import type { CellExample } from "../columns/markers.js";
import { beyondWidthWarning } from "../prepare/sparse.js";

type Counted = Map<string, { readonly total: number; readonly first: CellExample }>;

export interface DataWarnings {
  /** Unseen categories, by column. */
  readonly categories: Counted;
  /** Unseen labels, by label. The empty one stands for all others. */
  readonly labels: Counted;
  /** Sparse values past the model's width, by that width. */
  readonly beyond: Counted;
  /** Rows with no input and rows with no label, each under one key. */
  readonly empty: Counted;
  readonly unlabelled: Counted;
  /** Batches of JSON rows under one key; and by column, those in which no row has that field. */
  readonly batches: Counted;
  readonly absent: Counted;
}

export const noDataWarnings = (): DataWarnings => ({
  categories: new Map(),
  labels: new Map(),
  beyond: new Map(),
  empty: new Map(),
  unlabelled: new Map(),
  batches: new Map(),
  absent: new Map(),
});

export function countWarning(counted: Counted, key: string, first: () => CellExample, amount = 1): void {
  const entry = counted.get(key) ?? { total: 0, first: first() };
  counted.set(key, { ...entry, total: entry.total + amount });
}

/** Changes and returns the first. */
export function mergeDataWarnings(a: DataWarnings, b: DataWarnings): DataWarnings {
  for (const kind of Object.keys(a) as (keyof DataWarnings)[])
    for (const [key, { total, first }] of b[kind]) countWarning(a[kind], key, () => first, total);
  return a;
}

/** For data that has been read to its end. Fails if it never had a column that was asked for and is no input. */
export function* reportDataWarnings(
  { categories, labels, beyond, empty, unlabelled, batches, absent }: DataWarnings,
  { classes, columns }: Profile,
): Generator<Diagnostic> {
  const say = (message: string, { place }: CellExample, help?: string): Diagnostic =>
    diagnose("ignoredData", message, place, help);
  for (const [name, { total, first }] of absent) {
    if (total !== batches.get("")?.total) continue;
    if (!columns.some((column) => column.name === name))
      fail("column", `this data has no column ${quote(name)}`, first.place);
    yield say(
      `no row has a field ${quote(name)}`,
      first,
      "it is treated as missing; if it has another name here, rename it",
    );
  }
  for (const [name, { total, first }] of categories)
    yield say(
      `${quote(name)} has a value that training never saw in ${count(total, "row")}, first ${quote(first.text)}`,
      first,
      "it is treated as missing",
    );
  for (const { total, first } of empty.values())
    yield say(`no input has a value in ${count(total, "row")}; this is the first`, first);
  for (const [width, { total, first }] of beyond) yield beyondWidthWarning(total, Number(width), first.place.file);
  for (const [label, { total, first }] of labels) {
    const what = label ? `the label ${quote(label)}` : "further labels";
    yield say(
      `training never saw ${what}: ${count(total, "row")} will count as wrong`,
      first,
      `the model's classes are ${formatList(classes)}`,
    );
  }
  for (const { total, first } of unlabelled.values()) yield unlabelledWarning(total, first);
}
