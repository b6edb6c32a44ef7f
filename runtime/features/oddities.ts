// What later data has that training did not, counted so that each kind is one warning. It is plain data.
import { keysOf } from "../../grammar/declare.js";
import { diagnose, type Diagnostic } from "../../grammar/diagnostic.js";
import { count, listOf, quote } from "../../grammar/wording.js";
import type { Sighting } from "./cells.js";
import { unlabelledWarning } from "./labels.js";
import { beyondWarning } from "./sparse.js";

type Counted = Map<string, { readonly total: number; readonly first: Sighting }>;

/** By column; by label, the empty one standing for all others; by the width that values lie beyond; or under one key. */
export type Oddities = Readonly<Record<"categories" | "labels" | "beyond" | "empty" | "unlabelled", Counted>>;

export const noOddities = (): Oddities => ({
  categories: new Map(),
  labels: new Map(),
  beyond: new Map(),
  empty: new Map(),
  unlabelled: new Map(),
});

export function note(counted: Counted, key: string, first: () => Sighting, amount = 1): void {
  const entry = counted.get(key) ?? { total: 0, first: first() };
  counted.set(key, { ...entry, total: entry.total + amount });
}

/** Changes and returns the first. */
export function mergeOddities(a: Oddities, b: Oddities): Oddities {
  for (const kind of keysOf(a)) for (const [key, { total, first }] of b[kind]) note(a[kind], key, () => first, total);
  return a;
}

export function* warningsOf(
  { categories, labels, beyond, empty, unlabelled }: Oddities,
  classes: readonly string[],
): Generator<Diagnostic> {
  const say = (message: string, { place }: Sighting, help?: string): Diagnostic =>
    diagnose("ignoredData", message, place, help);
  for (const [name, { total, first }] of categories)
    yield say(
      `${quote(name)} has a value that training never saw in ${count(total, "row")}, first ${quote(first.text)}`,
      first,
      "it is treated as missing",
    );
  for (const { total, first } of empty.values())
    yield say(`no input has a value in ${count(total, "row")}; this is the first`, first);
  for (const [width, { total, first }] of beyond) yield beyondWarning(total, Number(width), first.place.file);
  for (const [label, { total, first }] of labels) {
    const what = label ? `the label ${quote(label)}` : "further labels";
    yield say(
      `training never saw ${what}: ${count(total, "row")} will count as wrong`,
      first,
      `the model's classes are ${listOf(classes)}`,
    );
  }
  for (const { total, first } of unlabelled.values()) yield unlabelledWarning(total, first);
}
