// From collected training data to its profile: the split, what each column becomes, and the shape.
import { elementsOf } from "../../compiler/graph/view.js";
import { showDimensions } from "../../compiler/network/layers.js";
import { widthOf, type Column, type Profile } from "../../compiler/network/profile.js";
import { diagnose, fail, failOnErrors, type Diagnostic } from "../../grammar/diagnostic.js";
import type { LocatedSpec } from "../../grammar/located.js";
import { LARGEST_DIMENSION, type Spec } from "../../grammar/vocabulary.js";
import { count, grouped } from "../../grammar/wording.js";
import type { ReadOptions } from "../data/batch.js";
import { nameOf, type Data } from "../data/read.js";
import { CellColumn } from "./cells.js";
import { collect, type Collection } from "./collect.js";
import type { Labels } from "./labels.js";
import { split } from "./split.js";
import type { VectorColumn } from "./vectors.js";

/** A collected column and the inputs that it becomes. */
export interface Encoding {
  readonly source: CellColumn | VectorColumn;
  readonly column: Column;
  /** For a category: each code's place among the categories, or -1 if no training row has it. */
  readonly slots?: Int32Array;
}

export interface Prepared {
  readonly name: string;
  readonly collection: Collection;
  readonly encodings: readonly Encoding[];
  readonly labels: Labels;
  readonly profile: Profile;
  readonly indexBase?: 0 | 1;
  /** Row numbers, rising. */
  readonly train: Uint32Array;
  readonly test: Uint32Array;
}

/** The names by which a reader can tell this spec's header from data. */
export function namesIn({ data, features }: Spec): string[] {
  return [
    data.label ?? "label",
    ...[features.columns, features.ignore, features.numeric, features.category].flatMap((names) => names ?? []),
  ];
}

function encodeCells(source: CellColumn, isTraining: Uint8Array): Encoding {
  if (!source.isCategory) return { source, column: { name: source.name } };
  const { dictionary } = source;
  const used = source.codesIn(isTraining);
  const codes = dictionary.sorted((code) => used.has(code));
  const slots = new Int32Array(dictionary.spellings.length).fill(-1);
  codes.forEach((code, slot) => (slots[code] = slot));
  return { source, column: { name: source.name, categories: codes.map((code) => dictionary.spellings[code]) }, slots };
}

function shapeOf({ spec, at }: LocatedSpec, encodings: readonly Encoding[], name: string): readonly number[] {
  const inputs = encodings.reduce((sum, { column }) => sum + widthOf(column), 0);
  if (inputs === 0)
    fail("column", "there are no input columns", { file: name }, "the data needs a column beside its label");
  if (inputs > LARGEST_DIMENSION)
    fail("tooLarge", `a row has ${grouped(inputs)} inputs, and may have ${grouped(LARGEST_DIMENSION)}`, { file: name });
  const stated = spec.features.shape;
  if (stated && elementsOf(stated) !== inputs) {
    const message = `the shape ${showDimensions(stated)} holds ${count(elementsOf(stated), "value")}, but a row of ${name} gives [${inputs}]`;
    fail("shape", message, at(["features", "shape"]), "correct it, or leave it out to take the data's");
  }
  return stated ?? [inputs];
}

/** LibSVM leaves out trailing zeros, so its rows are at least `leastWidth` wide. */
export async function prepare(
  located: LocatedSpec,
  data: Data,
  options: ReadOptions,
  leastWidth = 0,
): Promise<Prepared> {
  const { spec, at } = located;
  const name = nameOf(data);
  const collection = await collect(located, data, options);
  const columns = collection.columns.filter(
    (column) =>
      !(column instanceof CellColumn && collection.unnamed.has(column.name) && column.numbers + column.words === 0),
  );
  const verdicts = columns.flatMap(
    (column): Diagnostic | [] => (column instanceof CellColumn && column.verdict({ file: name })) || [],
  );
  failOnErrors(verdicts).forEach(options.warn);
  const labels = collection.label.finish(located, options.warn);

  const all = new Uint32Array(labels.targets.length).map((_, row) => row);
  const { kept: train, held: test } = split(all, labels, spec.data.holdout, spec.train.seed, 0);
  if (spec.data.holdout > 0 && test.length === 0) {
    options.warn(
      diagnose("ignoredData", `${count(all.length, "row")} are too few to hold any out`, at(["data", "holdout"])),
    );
  }
  const isTraining = new Uint8Array(all.length);
  for (const row of train) isTraining[row] = 1;

  let indexBase: 0 | 1 | undefined;
  const encodings = columns.map((source): Encoding => {
    if (source instanceof CellColumn) return encodeCells(source, isTraining);
    if (source.shape) return { source, column: { name: source.name, width: elementsOf(source.shape) } };
    indexBase = (spec.data.index_base ?? source.lowest) === 0 ? 0 : 1;
    if (source.lowest < indexBase)
      fail("badData", `${name} has the index 0`, at(["data", "index_base"]), "set `index_base = 0`, or leave it out");
    const width = Math.max(source.highest + 1 - indexBase, leastWidth, elementsOf(spec.features.shape ?? [0]));
    return { source, column: { name: source.name, width } };
  });
  const profile: Profile = {
    rows: train.length,
    shape: shapeOf(located, encodings, name),
    task: labels.task,
    classes: labels.classes,
    columns: encodings.map(({ column }) => column),
    label: collection.label.name,
    header: collection.header,
  };
  return { name, collection, encodings, labels, profile, indexBase, train, test };
}
