// Reads one file of a folder, with the columns that the folder's names or the table's log add to it.
import { fail } from "../../../grammar/diagnostics/diagnostic.js";
import { quote } from "../../../grammar/diagnostics/wording.js";
import { foldName, isMissing, type Batch, type ExpectedField, type ReadOptions, type Vectors } from "../../batch.js";
import { parseNumber } from "../../cells/numbers.js";
import type { ByteSource } from "../../io/bytes.js";
import { readOne, type ReaderState } from "../detect.js";
import type { FramePartition } from "../frame/frame.js";

/** A column with one value for all of a part's rows. */
export interface PartitionKey {
  readonly name: string;
  /** Empty if it is missing. */
  readonly value: string;
  /** Whether a schema says that it is a string. */
  readonly isText: boolean;
}

export interface SchemaColumn {
  /** `outer.inner` for a field of a struct. */
  readonly name: string;
  /** A `map` gives whichever columns `name.key` the file has. */
  readonly kind: "cell" | "list" | "map";
  /** Set for a list that the table's older files lack. */
  readonly shape?: readonly number[];
}

export interface Part {
  readonly path: string;
  readonly size: number;
  /** Set for a partition of a Spark DataFrame, each of whose chunks is an Arrow batch. */
  readonly frame?: FramePartition;
  readonly keys?: readonly PartitionKey[];
  /** Set in a Delta table: all of its columns in order, with the keys among them. */
  readonly schema?: readonly SchemaColumn[];
}

/** A column of cells, by where it comes from: a position in the file's batch, or else a key. */
type CellSource = { readonly name: string; readonly from: number } | PartitionKey;

/** Returns a function that finds a name's position, ignoring case if there is no exact match; or -1. */
function indexNames(names: readonly string[]): (name: string) => number {
  const exact = new Map(names.map((name, i) => [name, i]));
  const loose = new Map(names.map((name, i) => [foldName(name), i]));
  return (name) => exact.get(name) ?? loose.get(foldName(name)) ?? -1;
}

/** The same batch, with `sources` as its columns of cells. */
function project(batch: Batch, sources: readonly CellSource[]): Batch {
  const { rows, spells, verbatim, isText, cellIds, cellBytes } = batch;
  const width = sources.length;
  const fileWidth = batch.names.length;
  const positions = Int32Array.from(sources, (source) => ("from" in source ? source.from : -1));
  const values = sources.map((source) => ("from" in source ? "" : source.value));
  const texts = values.map((value) => value.trim());
  const areText = sources.map((source) => !("from" in source) && source.isText);
  const constants = Float64Array.from(texts, (text) => parseNumber(text));
  const fileNumbers = batch.numbers;
  const numbers = new Float64Array(rows * width);
  for (let row = 0; row < rows; row++) {
    for (let column = 0; column < width; column++) {
      const from = positions[column];
      numbers[row * width + column] = from < 0 ? constants[column] : fileNumbers[row * fileWidth + from];
    }
  }
  const choose =
    <T>(ofKeys: readonly T[], ofFile: (row: number, column: number) => T) =>
    (row: number, column: number): T =>
      positions[column] < 0 ? ofKeys[column] : ofFile(row, positions[column]);
  const fileText = (row: number, column: number): string => batch.text(row, column);
  return {
    format: batch.format,
    rows,
    isLasting: batch.isLasting,
    names: sources.map(({ name }) => name),
    isNamed: true,
    numbers,
    vectors: batch.vectors,
    text: choose(texts, fileText),
    spells:
      spells &&
      ((row, column, ascii) =>
        positions[column] < 0 ? texts[column] === ascii : spells(row, positions[column], ascii)),
    cellIds: (column) =>
      positions[column] < 0 ? { ids: new Int32Array(rows).fill(1), maxId: 1 } : cellIds?.(positions[column]),
    cellBytes: (column) => (positions[column] < 0 ? undefined : cellBytes?.(positions[column])),
    verbatim: choose(values, verbatim ?? fileText),
    isText: isText || areText.includes(true) ? choose(areText, isText ?? (() => false)) : undefined,
    indexNames: batch.indexNames,
    absent: batch.absent,
    // A key is on no line of the file, but the file's path shows it.
    place: (row, column) =>
      column !== undefined && positions[column] < 0
        ? { file: batch.place(row).file }
        : batch.place(row, column === undefined ? undefined : positions[column]),
  };
}

/** Milliseconds, taking a time without a zone as UTC; NaN unless the text is an ISO date or time. */
function parseInstant(text: string): number {
  const found = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d[\d:.]*) ?(Z|[-+]\d\d:?\d\d)?)?$/.exec(text);
  return found ? Date.parse(`${found[1]}T${found.at(2) ?? "00:00"}${found.at(3) ?? "Z"}`) : NaN;
}

/**
 * Some writers leave a key's column in the file too, where its type may spell the value differently. The column must
 * not contradict the key.
 */
function checkAgreement(batch: Batch, column: number, { name, value }: PartitionKey): void {
  const expected = value.trim();
  const number = parseNumber(expected);
  let agreed = expected;
  for (let row = 0; row < batch.rows; row++) {
    const text = batch.text(row, column);
    if (text === agreed) continue;
    const agrees =
      isMissing(text, []) ||
      batch.numbers[row * batch.names.length + column] === number ||
      (!Number.isInteger(number) && batch.numbers[row * batch.names.length + column] === Math.fround(number)) ||
      (/^(true|false)$/i.test(text) && foldName(text) === foldName(expected)) ||
      parseInstant(text) === parseInstant(expected);
    if (!agrees) {
      fail(
        "badData",
        `${quote(name)} is ${quote(text)} in this row, but ${expected === "" ? "missing" : quote(expected)} in the folder's name`,
        batch.place(row, column),
        "move the row to its folder; if these are two different columns, rename one",
      );
    }
    agreed = text;
  }
}

/** Hive's keys come after the file's columns. */
function appendKeys(batch: Batch, keys: readonly PartitionKey[]): Batch {
  const { file } = batch.place(0);
  if (!batch.isNamed) {
    // Unnamed columns are matched to a model's by position, which added keys would upset.
    const isTable = batch.vectors.length === 0;
    fail(
      "badData",
      `the folder's key ${quote(keys[0].name)} cannot be added to ${isTable ? "a table without a header" : `${batch.format} data, which has no named columns`}`,
      { file },
      isTable
        ? "write the parts with a header; if they have one, set `data.header = true`"
        : "write the parts as Parquet, or put them in one folder to do without the key",
    );
  }
  const sources: CellSource[] = batch.names.map((name, from) => ({ name, from }));
  const findCell = indexNames(batch.names);
  for (const key of keys) {
    if (batch.vectors.some(({ name }) => foldName(name) === foldName(key.name)))
      fail("badData", `${quote(key.name)} is a folder's key, and a list in this file`, { file }, "rename one");
    const column = findCell(key.name);
    if (column < 0) sources.push(key);
    else {
      checkAgreement(batch, column, key);
      sources[column] = { ...key, isText: key.value !== "" && (batch.isText?.(0, column) ?? false) };
    }
  }
  return project(batch, sources);
}

/** Missing values for a list that a file lacks. */
function fillList(batch: Batch, { name, shape: known }: SchemaColumn, fields: readonly ExpectedField[] = []): Vectors {
  const shape = known ?? [
    fields.find((field) => foldName(field.name) === foldName(name))?.width ??
      fail(
        "badData",
        `the table's list ${quote(name)} has no values here, so its length is not known`,
        batch.place(0),
        "leave it out with `features.ignore`, or give these rows a list",
      ),
  ];
  const values = new Float64Array(shape.reduce((a, b) => a * b, batch.rows)).fill(NaN);
  return { kind: "dense", name, shape, values };
}

/** A Delta table has the columns of its schema, whichever of them a file holds. */
function applySchema(batch: Batch, { keys = [], schema = [] }: Part, fields: ReadOptions["fields"]): Batch {
  const findCell = indexNames(batch.names);
  const findVector = indexNames(batch.vectors.map(({ name }) => name));
  const sources: CellSource[] = [];
  const vectors: Batch["vectors"][number][] = [];
  for (const column of schema) {
    const { name, kind } = column;
    const from = findCell(name);
    const vector = findVector(name);
    if (kind === "map") {
      const isInside = (inner: string): boolean => inner.startsWith(`${name}.`);
      sources.push(...batch.names.map((inner, i) => ({ name: inner, from: i })).filter((each) => isInside(each.name)));
      vectors.push(...batch.vectors.filter((each) => isInside(each.name)));
    } else if (vector >= 0) vectors.push({ name, read: () => batch.vectors[vector].read() });
    else if (kind === "list") vectors.push({ name, read: () => fillList(batch, column, fields) });
    else {
      const key = keys.find((each) => each.name === name);
      sources.push(key ?? (from < 0 ? { name, value: "", isText: false } : { name, from }));
    }
  }
  return { ...project(batch, sources), vectors, absent: undefined };
}

export async function* readPart(
  part: Part,
  source: ByteSource,
  options: ReadOptions,
  state: ReaderState,
): AsyncGenerator<Batch, void, undefined> {
  const { keys = [], schema } = part;
  if (keys.length === 0 && !schema) return yield* readOne(source, options, state);
  const fields = options.fields?.filter((field) => !keys.some(({ name }) => foldName(name) === foldName(field.name)));
  const dialect = schema ? { ...options.dialect, format: "parquet" as const } : options.dialect;
  for await (const batch of readOne(source, { ...options, dialect, fields }, state))
    if (batch.rows > 0) yield schema ? applySchema(batch, part, fields) : appendKeys(batch, keys);
}
