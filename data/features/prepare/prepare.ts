// From collected training data to its profile: the split, what each column becomes, and the shape.
import { countElements } from "../../../compiler/graph/view.js";
import { showDimensions } from "../../../compiler/layers/layer.js";
import { checkClassWeights } from "../../../compiler/network/class-weights.js";
import type { Column, Profile } from "../../../compiler/network/profile.js";
import { takesImages } from "../../../compiler/network/ends.js";
import { layOutRow } from "../../../compiler/network/row-layout.js";
import type { LocatedSpec } from "../../../grammar/check/located.js";
import { bug, fail, failOnErrors } from "../../../grammar/diagnostics/diagnostic.js";
import { count, groupDigits, quote } from "../../../grammar/diagnostics/wording.js";
import { MAX_DIMENSION, type Spec } from "../../../grammar/schema/vocabulary.js";
import type { Batch, ReadOptions } from "../../batch.js";
import { dataName, type Data } from "../../read.js";
import { CellColumn, chooseOffset } from "../columns/cell-column.js";
import { checkColumn, noValuesWarning } from "../columns/column-checks.js";
import { checkDateColumn } from "../columns/date-checks.js";
import { chooseDateShift, DateColumn } from "../columns/date-column.js";
import { unlabelledWarning, type Classes } from "../columns/label-column.js";
import { savedIndexWarning } from "../columns/saved-index.js";
import type { SplitKeys } from "../columns/split-column.js";
import { TextColumn } from "../columns/text-column.js";
import { VectorColumn } from "../columns/vector-column.js";
import type { Method, Scaling, Treatment } from "../scaling/scaling.js";
import { collect, isCentring, type Collection, type SourceColumn } from "./collect.js";
import { takeRows, type Rows } from "./load.js";
import type { Encoding, InputMapping, PreparedData } from "./prepared-data.js";
import { countIndexedLevels, createSectionChooser, MAX_TOTAL_LEVELS } from "./sections.js";
import { beyondWidthWarning, findSparsity } from "./sparse.js";
import { splitRows, type Split } from "./split-rows.js";
import { countMissing, summarize } from "./summary.js";
import { adoptColumns } from "./warm-start.js";

export interface LoadedData extends PreparedData {
  readonly rows: Rows;
  readonly splitKeys?: SplitKeys;
}

/** What a plan, or a warm start's model, fixes about the inputs before the data is read. */
export interface PriorInputs {
  /** The model that a warm start begins from. */
  readonly base?: { readonly profile: Profile; readonly scaling: Scaling };
  /** A plan's input width. LibSVM leaves out trailing zeros, so rows may be wider than they look. */
  readonly minWidth?: number;
  /** The input columns of the warm start's model, or of the plan. */
  readonly earlier?: readonly Column[];
}

export const trainingOptions = (spec: Spec, warn: ReadOptions["warn"]): ReadOptions => ({
  dialect: spec.data,
  names: expectedColumnNames(spec),
  missing: spec.data.missing ?? [],
  warn,
});

/** The names by which a reader can tell this spec's header from data. */
function expectedColumnNames({ data, features }: Spec): string[] {
  return [
    data.label ?? "label",
    ...[data.weight, data.group, data.time].flatMap((name) => name ?? []),
    ...[features.columns, features.ignore, features.numeric, features.category, features.date, features.text].flatMap(
      (names) => names ?? [],
    ),
  ];
}

function encodeCells(source: CellColumn, used: ReadonlySet<number>): Encoding {
  if (!source.isCategory) return { source, column: { name: source.name } };
  const { names, positions } = source.dictionary.levels((code) => used.has(code));
  return { source, column: { name: source.name, categories: names }, slots: positions };
}

export const failWithoutInputs = (file: string): never =>
  fail("column", "there are no input columns", { file }, "the data needs a column beside its label");

/** What a column has outside the first section of a row, if anything. */
function describeExtra({ text, indexed, flagged, ranked }: Column): string | undefined {
  if (text || indexed) return text ? "is free text" : "is kept as an index";
  return flagged ? "has a flag for missing values" : ranked && "has a rank for `embed`";
}

function inferInputShape({ spec, at }: LocatedSpec, encodings: readonly Encoding[], name: string): readonly number[] {
  const columns = encodings.map(({ column }) => column);
  const { width: inputs } = layOutRow(columns);
  if (inputs === 0) failWithoutInputs(name);
  const levels = countIndexedLevels(columns);
  if (levels > MAX_TOTAL_LEVELS) {
    const message = `the indexed categories have ${groupDigits(levels)} levels in all, and may have ${groupDigits(MAX_TOTAL_LEVELS)}`;
    fail("tooLarge", message, { file: name }, "leave out the largest with `features.ignore`");
  }
  if (inputs > MAX_DIMENSION)
    fail("tooLarge", `a row has ${groupDigits(inputs)} inputs, and may have ${groupDigits(MAX_DIMENSION)}`, {
      file: name,
    });
  const stated = spec.features.shape;
  const extra = stated && columns.find(describeExtra);
  if (extra) {
    const message = `a shape is for rows of plain values, but ${quote(extra.name)} ${describeExtra(extra)}`;
    fail("shape", message, at(["features", "shape"]), "leave out `features.shape`");
  }
  if (stated && countElements(stated) !== inputs) {
    const message = `the shape ${showDimensions(stated)} holds ${count(countElements(stated), "value")}, but a row of ${name} gives [${inputs}]`;
    fail("shape", message, at(["features", "shape"]), "correct it, or leave it out to take the data's");
  }
  const [{ source }] = encodings;
  const own = encodings.length === 1 && source instanceof VectorColumn ? source.shape : undefined;
  return stated ?? (takesImages(spec) && own ? own : [inputs]);
}

function chooseTreatment({ features }: Spec, { source, slots }: Encoding): Treatment {
  if (slots || source instanceof TextColumn) return { method: { kind: "none" }, shift: 0 };
  const method: Method = features.scale ?? { kind: source instanceof VectorColumn ? "none" : "standard" };
  if (!isCentring(method) || source instanceof VectorColumn) return { method, shift: 0 };
  return {
    method,
    shift: source instanceof DateColumn ? chooseDateShift(source) : chooseOffset(source.min, source.max),
  };
}

/** A column with no name and no value is only what a separator at each row's end leaves. */
export const isPhantomColumn = ({ unnamed }: Pick<Collection, "unnamed">, column: SourceColumn): boolean =>
  column instanceof CellColumn && unnamed.has(column.name) && column.numbers + column.words === 0;

/** Refuses the columns that cannot be trusted, and decides the task and the classes. */
export function checkColumns(
  located: LocatedSpec,
  collection: Pick<Collection, "label" | "indexes" | "unnamed" | "cells" | "dates" | "texts" | "splitColumn">,
  name: string,
  warn: ReadOptions["warn"],
  { base }: PriorInputs,
): Classes {
  const { rows, unlabelled, firstUnlabelled, name: label } = collection.label;
  if (rows === 0) fail("label", `no row has a value for the label ${quote(label)}`, { file: name });
  if (firstUnlabelled) warn(unlabelledWarning(unlabelled, firstUnlabelled));
  for (const index of collection.indexes) warn(savedIndexWarning(index, name));
  const cells = collection.cells.filter((column) => !isPhantomColumn(collection, column));
  const unfilled = [...collection.dates, ...collection.texts].filter(({ missing }) => missing === rows);
  const splitWarnings = collection.splitColumn?.check() ?? [];
  // A column of times that is an input as well gets its warning as one.
  if (!collection.dates.some((column) => column.name === collection.splitColumn?.setting.name))
    splitWarnings.forEach(warn);
  failOnErrors([
    ...cells.flatMap((column) => checkColumn(column, { file: name }) ?? []),
    ...collection.dates.flatMap((column) => checkDateColumn(column, located.spec.features.date_order) ?? []),
    ...unfilled.map((column) => noValuesWarning(column.name, { file: name })),
  ]).forEach(warn);
  const labels = collection.label.finish(located, warn, base?.profile);
  failOnErrors(checkClassWeights(located, labels));
  return labels;
}

export interface CollectedData {
  readonly name: string;
  readonly collection: Collection;
  readonly labels: Classes;
  readonly split: Pick<Split, "counts" | "summary">;
  /** For each column of cells, the codes that training rows have. */
  readonly used: readonly ReadonlySet<number>[];
}

/** Decides which inputs each column becomes, the inputs' shape, and whether the rows stay sparse. */
export function planEncoding(
  located: LocatedSpec,
  { name, collection, labels, split, used }: CollectedData,
  warn: ReadOptions["warn"],
  { base, minWidth: leastWidth = 0 }: PriorInputs,
): PreparedData {
  const { spec, at } = located;
  const { counts } = split;
  const columns = collection.columns.filter((column) => !isPhantomColumn(collection, column));
  const dropped = new Set(
    collection.cells.filter((column) => isPhantomColumn(collection, column)).map((column) => column.name),
  );
  const positions = new Map(
    [collection.cells, collection.vectors, collection.dates, collection.texts].flatMap((list) =>
      list.map((source, i): [unknown, number] => [source, i]),
    ),
  );
  const positionOf = (source: unknown): number => positions.get(source) ?? bug("a column is not in its collection");
  let indexBase: 0 | 1 | undefined;
  const found = columns.map((source): Encoding => {
    if (source instanceof CellColumn) return encodeCells(source, used[positionOf(source)]);
    if (source instanceof DateColumn) return { source, column: { name: source.name, date: source.encoding } };
    if (source instanceof TextColumn) return { source, column: { name: source.name, text: true } };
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
  const addSections = createSectionChooser(spec, labels);
  const encodings = base
    ? adoptColumns(found, base.profile, name, warn)
    : found.map((each) => ({ ...each, column: addSections(each.column, countMissing(each.source) > 0) }));
  const shape = base?.profile.shape ?? inferInputShape(located, encodings, name);
  const [{ source }] = encodings;
  const isOneVector = encodings.length === 1 && source instanceof VectorColumn && shape.length === 1;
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
  const mappings = encodings.map((encoding): InputMapping => {
    const { source, ...rest } = encoding;
    return { ...rest, position: positionOf(source), treatment: chooseTreatment(spec, encoding) };
  });
  const isWhole = encodings.length === 1 && source instanceof VectorColumn && source.isWhole;
  return {
    name,
    profile,
    summary: summarize(name, collection, encodings, labels),
    counts,
    split: split.summary,
    mappings,
    isWhole,
    indexBase,
    sparse,
  };
}

/** Is called with each batch once it is in the collection, which it must not change. */
export type BatchListener = (batch: Batch, collection: Collection) => void;

/** Reads, checks and splits all of the training data in this process. */
export async function prepare(
  located: LocatedSpec,
  data: Data,
  options: ReadOptions,
  prior: PriorInputs = {},
  onAdded?: BatchListener,
): Promise<LoadedData> {
  const name = dataName(data);
  return prepareCollected(
    located,
    await collect(located, data, options, prior.earlier, onAdded),
    name,
    options.warn,
    prior,
  );
}

export function prepareCollected(
  located: LocatedSpec,
  collection: Collection,
  name: string,
  warn: ReadOptions["warn"],
  prior: PriorInputs,
): LoadedData {
  const labels = checkColumns(located, collection, name, warn, prior);
  const targets = collection.label.targets(labels, collection.label.rows);
  const classOf = labels.task === "regression" ? undefined : targets;
  const splitKeys = collection.splitColumn?.finish();
  const split = splitRows(located, targets.length, labels, classOf, splitKeys, warn);
  const { roles, cells } = split;
  const used = collection.cells.map((column) => column.codesIn(roles));
  const prepared = planEncoding(located, { name, collection, labels, split, used }, warn, prior);
  const rows = takeRows(collection, prepared, { targets, roles, cells, entries: prepared.sparse?.entries ?? 0 });
  return { ...prepared, rows, splitKeys };
}
