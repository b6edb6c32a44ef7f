// From collected training data to its profile: the split, what each column becomes, and the shape.
import { elementsOf } from "../../compiler/graph/view.js";
import { showDimensions } from "../../compiler/network/layers.js";
import { widthOf, type Column, type Profile } from "../../compiler/network/profile.js";
import { takesImages } from "../../compiler/network/shapes.js";
import { diagnose, fail, failOnErrors, type Diagnostic } from "../../grammar/diagnostic.js";
import type { LocatedSpec } from "../../grammar/located.js";
import { LARGEST_DIMENSION, type Spec } from "../../grammar/vocabulary.js";
import { count, grouped } from "../../grammar/wording.js";
import type { ReadOptions } from "../data/batch.js";
import { nameOf, type Data } from "../data/read.js";
import type { Fitted } from "../files/model.js";
import { adoptColumns } from "./adopt.js";
import { CellColumn } from "./cells.js";
import { collect, type Collection } from "./collect.js";
import type { Labels } from "./labels.js";
import { beyondWarning, sparsityOf, type Sparsity } from "./sparse.js";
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
  readonly validation: Uint32Array;
  readonly test: Uint32Array;
  readonly sparse?: Sparsity;
}

/** What is settled before the data is read. */
export interface Precedent {
  /** The model that a warm start goes on from. */
  readonly base?: Pick<Fitted, "profile" | "scaling">;
  /** A plan's. LibSVM leaves out trailing zeros, so its rows may be wider than they look. */
  readonly leastWidth?: number;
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
  const [{ source }] = encodings;
  const own = encodings.length === 1 && !(source instanceof CellColumn) ? source.shape : undefined;
  return stated ?? (takesImages(spec) && own ? own : [inputs]);
}

export async function prepare(
  located: LocatedSpec,
  data: Data,
  options: ReadOptions,
  { base, leastWidth = 0 }: Precedent = {},
): Promise<Prepared> {
  const { spec, at } = located;
  const name = nameOf(data);
  const collection = await collect(located, data, options);
  const isEmpty = ({ name, numbers, words }: CellColumn): boolean =>
    collection.unnamed.has(name) && numbers + words === 0;
  const dropped = new Set(collection.cells.filter(isEmpty).map((column) => column.name));
  const columns = collection.columns.filter((column) => !dropped.has(column.name));
  const verdicts = columns.flatMap(
    (column): Diagnostic | [] => (column instanceof CellColumn && column.verdict({ file: name })) || [],
  );
  failOnErrors(verdicts).forEach(options.warn);
  const labels = collection.label.finish(located, options.warn, base?.profile);

  const all = new Uint32Array(labels.targets.length);
  for (let row = 0; row < all.length; row++) all[row] = row;
  const { kept, held: test } = split(all, labels, spec.data.holdout, spec.train.seed, 0);
  const { kept: train, held: validation } = split(kept, labels, spec.train.validation, spec.train.seed, 1);
  for (const [share, held, path] of [
    [spec.data.holdout, test, ["data", "holdout"]],
    [spec.train.validation, validation, ["train", "validation"]],
  ] as const) {
    if (share > 0 && held.length === 0)
      options.warn(diagnose("ignoredData", `${count(all.length, "row")} are too few to hold any out`, at(path)));
  }
  const isTraining = new Uint8Array(all.length);
  for (let i = 0; i < train.length; i++) isTraining[train[i]] = 1;

  let indexBase: 0 | 1 | undefined;
  const found = columns.map((source): Encoding => {
    if (source instanceof CellColumn) return encodeCells(source, isTraining);
    if (source.shape) return { source, column: { name: source.name, width: elementsOf(source.shape) } };
    indexBase = (spec.data.index_base ?? base?.scaling.indexBase ?? source.lowest) === 0 ? 0 : 1;
    if (source.lowest < indexBase)
      fail(
        "badData",
        `${name} has the index 0`,
        at(["data", "index_base"]),
        "if it counts from 0, set `data.index_base = 0`",
      );
    const own = Math.max(source.highest + 1 - indexBase, leastWidth, elementsOf(spec.features.shape ?? [0]));
    const width = base ? elementsOf(base.profile.shape) : own;
    if (own > width) options.warn(beyondWarning(undefined, width, name));
    return { source, column: { name: source.name, width } };
  });
  const encodings = base ? adoptColumns(found, base.profile, name, options.warn) : found;
  const shape = base?.profile.shape ?? shapeOf(located, encodings, name);
  const [{ source }] = encodings;
  const isOneVector = encodings.length === 1 && !(source instanceof CellColumn) && shape.length === 1;
  const sparse = isOneVector
    ? sparsityOf(spec, source, all.length, shape[0], indexBase ?? 0, base?.scaling)
    : undefined;
  const profile: Profile = {
    rows: train.length,
    shape,
    ...(sparse && { sparse: true, active: sparse.active.length }),
    task: labels.task,
    classes: labels.classes,
    columns: encodings.map(({ column }) => column),
    label: collection.label.name,
    header: collection.header.slice(0, collection.header.findLastIndex((each) => !dropped.has(each)) + 1),
  };
  return { name, collection, encodings, labels, profile, indexBase, train, validation, test, sparse };
}
