// From collected training data to its profile: the split, what each column becomes, and the shape.
import { elementsOf } from "../../compiler/graph/view.js";
import { showDimensions } from "../../compiler/network/layers.js";
import { widthOf, type Column, type Profile } from "../../compiler/network/profile.js";
import { takesImages } from "../../compiler/network/shapes.js";
import { bug, fail, failOnErrors } from "../../grammar/diagnostic.js";
import type { LocatedSpec } from "../../grammar/located.js";
import { LARGEST_DIMENSION, type Spec } from "../../grammar/vocabulary.js";
import { count, grouped, quote } from "../../grammar/wording.js";
import type { ReadOptions } from "../data/batch.js";
import { nameOf, type Data } from "../data/read.js";
import type { Fitted } from "../files/model.js";
import { adoptColumns } from "./adopt.js";
import { CellColumn, offsetFor } from "./cells.js";
import { collect, type Collection } from "./collect.js";
import { unlabelledWarning, type Classes } from "./labels.js";
import { writeDense, type Rows } from "./load.js";
import { savedIndexWarning } from "./saved-index.js";
import type { Method, Treatment } from "./scaling.js";
import { beyondWarning, sparseWriter, sparsityOf, type Sparsity } from "./sparse.js";
import { split, type Counts } from "./split.js";
import { summarize, type DataSummary } from "./summary.js";
import type { VectorColumn } from "./vectors.js";
import { judgeColumn } from "./verdict.js";

/** A collected column and the inputs that it becomes. */
export interface Encoding {
  readonly source: CellColumn | VectorColumn;
  readonly column: Column;
  /** For a category: each code's place among the categories, or -1 if no training row has it. */
  readonly slots?: Int32Array;
}

/** An encoding as plain data. `position` is among the collection's cells, or its vectors. */
export interface Feed extends Omit<Encoding, "source"> {
  readonly position: number;
  readonly treatment: Treatment;
}

/** What is settled about the training data as a whole. It is plain data. */
export interface Intake {
  readonly name: string;
  readonly profile: Profile;
  readonly summary: DataSummary;
  readonly counts: Counts;
  readonly feeds: readonly Feed[];
  /** The inputs are one vector of whole numbers, so none is missing. */
  readonly isWhole: boolean;
  readonly indexBase?: 0 | 1;
  readonly sparse?: Sparsity;
}

export interface Prepared extends Intake {
  readonly rows: Rows;
}

/** What is settled before the data is read. */
export interface Precedent {
  /** The model that a warm start goes on from. */
  readonly base?: Pick<Fitted, "profile" | "scaling">;
  /** A plan's. LibSVM leaves out trailing zeros, so its rows may be wider than they look. */
  readonly leastWidth?: number;
  /** The inputs of that model or plan. */
  readonly earlier?: readonly Column[];
}

export const trainingOptions = (spec: Spec, warn: ReadOptions["warn"]): ReadOptions => ({
  dialect: spec.data,
  names: namesIn(spec),
  missing: spec.data.missing ?? [],
  warn,
});

/** The names by which a reader can tell this spec's header from data. */
function namesIn({ data, features }: Spec): string[] {
  return [
    data.label ?? "label",
    ...[features.columns, features.ignore, features.numeric, features.category].flatMap((names) => names ?? []),
  ];
}

function encodeCells(source: CellColumn, used: ReadonlySet<number>): Encoding {
  if (!source.isCategory) return { source, column: { name: source.name } };
  const { names, positions } = source.dictionary.levels((code) => used.has(code));
  return { source, column: { name: source.name, categories: names }, slots: positions };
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

function treatmentOf({ features }: Spec, { source, slots }: Encoding): Treatment {
  const method: Method = slots
    ? { kind: "none" }
    : (features.scale ?? { kind: source instanceof CellColumn ? "standard" : "none" });
  const centers = method.kind === "standard" || method.kind === "minmax";
  return { method, shift: centers && source instanceof CellColumn ? offsetFor(source.min, source.max) : 0 };
}

/** Without a name and without a value, it is only what a separator at each row's end leaves. */
const isVoid = ({ unnamed }: Collection, column: CellColumn | VectorColumn): boolean =>
  column instanceof CellColumn && unnamed.has(column.name) && column.numbers + column.words === 0;

/** Refuses the columns that cannot be trusted, and settles what the label is. */
export function judge(
  located: LocatedSpec,
  collection: Collection,
  name: string,
  warn: ReadOptions["warn"],
  { base }: Precedent,
): Classes {
  const { rows, unlabelled, firstUnlabelled, name: label } = collection.label;
  if (rows === 0) fail("label", `no row has a value for the label ${quote(label)}`, { file: name });
  if (firstUnlabelled) warn(unlabelledWarning(unlabelled, firstUnlabelled));
  for (const index of collection.indexes) warn(savedIndexWarning(index, name));
  const cells = collection.cells.filter((column) => !isVoid(collection, column));
  failOnErrors(cells.flatMap((column) => judgeColumn(column, { file: name }) ?? [])).forEach(warn);
  return collection.label.finish(located, warn, base?.profile);
}

export interface Findings {
  readonly name: string;
  readonly collection: Collection;
  readonly labels: Classes;
  readonly counts: Counts;
  /** For each column of cells, the codes that training rows have. */
  readonly used: readonly ReadonlySet<number>[];
}

export function settle(
  located: LocatedSpec,
  { name, collection, labels, counts, used }: Findings,
  warn: ReadOptions["warn"],
  { base, leastWidth = 0 }: Precedent,
): Intake {
  const { spec, at } = located;
  const columns = collection.columns.filter((column) => !isVoid(collection, column));
  const dropped = new Set(collection.cells.filter((column) => isVoid(collection, column)).map((column) => column.name));
  const positions = new Map(
    [collection.cells, collection.vectors].flatMap((list) => list.map((source, i): [unknown, number] => [source, i])),
  );
  const positionOf = (source: unknown): number => positions.get(source) ?? bug("a column is not in its collection");
  let indexBase: 0 | 1 | undefined;
  const found = columns.map((source): Encoding => {
    if (source instanceof CellColumn) return encodeCells(source, used[positionOf(source)]);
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
    if (own > width) warn(beyondWarning(undefined, width, name));
    return { source, column: { name: source.name, width } };
  });
  const encodings = base ? adoptColumns(found, base.profile, name, warn) : found;
  const shape = base?.profile.shape ?? shapeOf(located, encodings, name);
  const [{ source }] = encodings;
  const isOneVector = encodings.length === 1 && !(source instanceof CellColumn) && shape.length === 1;
  const sparse = isOneVector
    ? sparsityOf(spec, source, collection.label.rows, shape[0], indexBase ?? 0, base?.scaling)
    : undefined;
  const profile: Profile = {
    rows: counts.train,
    shape,
    ...(sparse && { sparse: true, active: sparse.active.length }),
    task: labels.task,
    classes: labels.classes,
    columns: encodings.map(({ column }) => column),
    label: collection.label.name,
    header: collection.header.slice(0, collection.header.findLastIndex((each) => !dropped.has(each)) + 1),
  };
  const feeds = encodings.map((encoding): Feed => {
    const { source, ...rest } = encoding;
    return { ...rest, position: positionOf(source), treatment: treatmentOf(spec, encoding) };
  });
  const isWhole = encodings.length === 1 && !(source instanceof CellColumn) && source.isWhole;
  return {
    name,
    profile,
    summary: summarize(name, collection, encodings, labels),
    counts,
    feeds,
    isWhole,
    indexBase,
    sparse,
  };
}

/** Reads all of the data here. */
export async function prepare(
  located: LocatedSpec,
  data: Data,
  options: ReadOptions,
  precedent: Precedent = {},
): Promise<Prepared> {
  const [name, collection] = [nameOf(data), await collect(located, data, options, precedent.earlier)];
  const labels = judge(located, collection, name, options.warn, precedent);
  const targets = collection.label.targets(labels, collection.label.rows);
  const { roles, counts } = split(
    located,
    targets.length,
    labels.task === "regression" ? undefined : targets,
    options.warn,
  );
  const used = collection.cells.map((column) => column.codesIn(roles));
  const intake = settle(located, { name, collection, labels, counts, used }, options.warn, precedent);
  const rows: Rows = {
    targets,
    roles,
    entries: intake.sparse?.entries ?? 0,
    writeDense: (into) => writeDense(collection, intake, into),
    writeSparse: (into) => sparseWriter(intake)(collection, into),
  };
  return { ...intake, rows };
}
