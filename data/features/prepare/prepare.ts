// From collected training data to its profile: the split, what each column becomes, and the shape.
import { countElements } from "../../../compiler/graph/view.js";
import { showDimensions } from "../../../compiler/layers/layer.js";
import { widthOf, type Column, type Profile } from "../../../compiler/network/profile.js";
import { takesImages } from "../../../compiler/network/shapes.js";
import type { LocatedSpec } from "../../../grammar/check/located.js";
import { bug, fail, failOnErrors } from "../../../grammar/diagnostics/diagnostic.js";
import { count, groupDigits, quote } from "../../../grammar/diagnostics/wording.js";
import { MAX_DIMENSION, type Spec } from "../../../grammar/schema/vocabulary.js";
import type { ReadOptions } from "../../batch.js";
import { dataName, type Data } from "../../read.js";
import { CellColumn, chooseOffset } from "../columns/cell-column.js";
import { checkColumn } from "../columns/column-checks.js";
import { unlabelledWarning, type Classes } from "../columns/label-column.js";
import { savedIndexWarning } from "../columns/saved-index.js";
import type { VectorColumn } from "../columns/vector-column.js";
import type { Method, Scaling, Treatment } from "../scaling/scaling.js";
import { collect, type Collection } from "./collect.js";
import { writeDense, type Rows } from "./load.js";
import type { Encoding, InputMapping, PreparedData } from "./prepared-data.js";
import { beyondWidthWarning, findSparsity, sparseWriter } from "./sparse.js";
import { split, type Counts } from "./split.js";
import { summarize } from "./summary.js";
import { adoptColumns } from "./warm-start.js";

export interface LoadedData extends PreparedData {
  readonly rows: Rows;
}

/** What is settled before the data is read. */
export interface PriorInputs {
  /** The model that a warm start goes on from. */
  readonly base?: { readonly profile: Profile; readonly scaling: Scaling };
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
  if (inputs > MAX_DIMENSION)
    fail("tooLarge", `a row has ${groupDigits(inputs)} inputs, and may have ${groupDigits(MAX_DIMENSION)}`, {
      file: name,
    });
  const stated = spec.features.shape;
  if (stated && countElements(stated) !== inputs) {
    const message = `the shape ${showDimensions(stated)} holds ${count(countElements(stated), "value")}, but a row of ${name} gives [${inputs}]`;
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
  return { method, shift: centers && source instanceof CellColumn ? chooseOffset(source.min, source.max) : 0 };
}

/** Without a name and without a value, it is only what a separator at each row's end leaves. */
const isVoid = ({ unnamed }: Collection, column: CellColumn | VectorColumn): boolean =>
  column instanceof CellColumn && unnamed.has(column.name) && column.numbers + column.words === 0;

/** Refuses the columns that cannot be trusted, and settles what the label is. */
export function checkColumns(
  located: LocatedSpec,
  collection: Collection,
  name: string,
  warn: ReadOptions["warn"],
  { base }: PriorInputs,
): Classes {
  const { rows, unlabelled, firstUnlabelled, name: label } = collection.label;
  if (rows === 0) fail("label", `no row has a value for the label ${quote(label)}`, { file: name });
  if (firstUnlabelled) warn(unlabelledWarning(unlabelled, firstUnlabelled));
  for (const index of collection.indexes) warn(savedIndexWarning(index, name));
  const cells = collection.cells.filter((column) => !isVoid(collection, column));
  failOnErrors(cells.flatMap((column) => checkColumn(column, { file: name }) ?? [])).forEach(warn);
  return collection.label.finish(located, warn, base?.profile);
}

export interface CollectedData {
  readonly name: string;
  readonly collection: Collection;
  readonly labels: Classes;
  readonly counts: Counts;
  /** For each column of cells, the codes that training rows have. */
  readonly used: readonly ReadonlySet<number>[];
}

export function planEncoding(
  located: LocatedSpec,
  { name, collection, labels, counts, used }: CollectedData,
  warn: ReadOptions["warn"],
  { base, leastWidth = 0 }: PriorInputs,
): PreparedData {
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
    if (source.shape) return { source, column: { name: source.name, width: countElements(source.shape) } };
    indexBase = (spec.data.index_base ?? base?.scaling.indexBase ?? source.lowest) === 0 ? 0 : 1;
    if (source.lowest < indexBase)
      fail(
        "badData",
        `${name} has the index 0`,
        at(["data", "index_base"]),
        "if it counts from 0, set `data.index_base = 0`",
      );
    const own = Math.max(source.highest + 1 - indexBase, leastWidth, countElements(spec.features.shape ?? [0]));
    const width = base ? countElements(base.profile.shape) : own;
    if (own > width) warn(beyondWidthWarning(undefined, width, name));
    return { source, column: { name: source.name, width } };
  });
  const encodings = base ? adoptColumns(found, base.profile, name, warn) : found;
  const shape = base?.profile.shape ?? shapeOf(located, encodings, name);
  const [{ source }] = encodings;
  const isOneVector = encodings.length === 1 && !(source instanceof CellColumn) && shape.length === 1;
  const sparse = isOneVector
    ? findSparsity(spec, source, collection.label.rows, shape[0], indexBase ?? 0, base?.scaling)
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
  const feeds = encodings.map((encoding): InputMapping => {
    const { source, ...rest } = encoding;
    return { ...rest, position: positionOf(source), treatment: treatmentOf(spec, encoding) };
  });
  const isWhole = encodings.length === 1 && !(source instanceof CellColumn) && source.isWhole;
  return {
    name,
    profile,
    summary: summarize(name, collection, encodings, labels),
    counts,
    mappings: feeds,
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
  precedent: PriorInputs = {},
): Promise<LoadedData> {
  const name = dataName(data);
  const collection = await collect(located, data, options, precedent.earlier);
  const labels = checkColumns(located, collection, name, options.warn, precedent);
  const targets = collection.label.targets(labels, collection.label.rows);
  const { roles, counts } = split(
    located,
    targets.length,
    labels.task === "regression" ? undefined : targets,
    options.warn,
  );
  const used = collection.cells.map((column) => column.codesIn(roles));
  const intake = planEncoding(located, { name, collection, labels, counts, used }, options.warn, precedent);
  const rows: Rows = {
    targets,
    roles,
    entries: intake.sparse?.entries ?? 0,
    writeDense: (into) => writeDense(collection, intake, into),
    writeSparse: (into) => sparseWriter(intake)(collection, into),
  };
  return { ...intake, rows };
}
