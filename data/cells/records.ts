// Makes batches of typed values: the rows that a program gives, JSON and Parquet. A list of numbers or a Spark ML
// vector becomes a vector, and an object's fields become columns named `object.field`.
import { fail } from "../../grammar/diagnostics/diagnostic.js";
import { quote } from "../../grammar/diagnostics/wording.js";
import type { DataFormat } from "../../grammar/schema/data-formats.js";
import { MAX_DIMENSION } from "../../grammar/schema/vocabulary.js";
import { foldName, readVerbatim, type Batch, type CellIds, type ExpectedField, type Vectors } from "../batch.js";
import { FieldMatcher } from "./fields.js";
import {
  cellNumber,
  cellText,
  isAbsent,
  isList,
  isSparkVector,
  isStruct,
  MAX_FIELD_DEPTH,
  type CellType,
  type Row,
} from "./values.js";
import { checkNesting, denseVectors, inferShape, isSparseVector, sparseVectors, type Locate } from "./vectors.js";

/** Single values that a reader holds in a form of its own, such as indices into a dictionary. */
export interface DecodedCells {
  at(row: number): unknown;
  /** Writes each row's number, as `Batch.numbers` has it. */
  writeNumbers(into: Float64Array, start: number, stride: number): void;
  ids(): CellIds | undefined;
}

/** A column's values, with its type if the format states one that the values do not show. */
export interface TypedColumn {
  readonly name: string;
  /** Empty if `decoded` is set. */
  readonly values: readonly unknown[];
  readonly decoded?: DecodedCells;
  readonly type?: CellType;
  /** The schema says that no value is a list or an object, which saves looking at them all. */
  readonly isPrimitive?: boolean;
}

interface ColumnKind {
  shape?: number[];
  isSparse?: boolean;
  hasFields?: boolean;
}

export function typedBatch(
  format: DataFormat,
  cells: readonly TypedColumn[],
  vectors: Batch["vectors"],
  rows: number,
  place: Locate,
): Batch {
  const numbers = new Float64Array(rows * cells.length);
  for (const [column, { values, decoded, type }] of cells.entries()) {
    decoded?.writeNumbers(numbers, column, cells.length);
    for (let row = 0; row < rows && !decoded; row++) {
      const value = values[row];
      numbers[row * cells.length + column] = type && !isAbsent(value) ? type.number(value) : cellNumber(value);
    }
  }
  const names = cells.map(({ name }) => name.normalize("NFC"));
  const valueAt = (row: number, column: number): unknown => {
    const { values, decoded } = cells[column];
    return decoded ? decoded.at(row) : values[row];
  };
  const text = (row: number, column: number): string => {
    const { type } = cells[column];
    const value = valueAt(row, column);
    if (type && !isAbsent(value)) return type.text(value);
    return cellText(typeof value === "object" ? checkNesting(names[column], value, () => place(row)) : value);
  };
  const isText = (row: number, column: number): boolean => typeof valueAt(row, column) === "string";
  return {
    format,
    rows,
    names,
    isNamed: true,
    numbers,
    vectors,
    text,
    cellIds: (column) => cells[column].decoded?.ids(),
    verbatim: (row, column) => (isText(row, column) ? String(valueAt(row, column)) : text(row, column)),
    // A program's strings do not count as typed text: they mostly come from a CSV parser, which gives every cell as a
    // string.
    ...(format !== "records" && { isText }),
    place,
  };
}

/** The names of the columns that no row gives, not even as null. */
export const listAbsent = (columns: readonly TypedColumn[]): string[] =>
  columns.filter(({ values }) => values.every((value) => value === undefined)).map(({ name }) => name);

/**
 * Makes the batches of one data set. It remembers each column's kind, since a later batch may have only nulls in that
 * column.
 */
export class Records {
  private readonly kinds = new Map<string, ColumnKind>();
  /** The first spelling of each field's full name, by its folded name. */
  private readonly spellings = new Map<string, string>();
  private readonly matcher?: FieldMatcher;
  private readonly widths: ReadonlyMap<string, number | undefined>;

  /** `fields` are set when a model reads the data. */
  constructor(
    private readonly format: DataFormat,
    private readonly fields?: readonly ExpectedField[],
  ) {
    this.matcher = fields && new FieldMatcher(fields);
    this.widths = new Map(fields?.map(({ name, width }) => [foldName(name), width]));
  }

  /** The least number of cells in a batch's row, whatever fields the row itself gives. */
  get cellsPerRow(): number {
    return this.fields?.length ?? 0;
  }

  /**
   * Turns objects into columns, in the order in which their fields first appear. Fields whose names differ only in case
   * are one column, unless a row has both.
   */
  private transpose(rows: readonly unknown[], prefix: string): TypedColumn[] {
    const columns = new Map<string, unknown[]>();
    const caseVariants = new Map<string, string>();
    for (const [i, row] of rows.entries()) {
      for (const [field, value] of isStruct(row) ? Object.entries(row) : []) {
        let column = columns.get(field);
        if (!column) {
          const name = prefix + field;
          if (!this.spellings.has(foldName(name))) this.spellings.set(foldName(name), name);
          const first = this.spellings.get(foldName(name)) ?? name;
          if (first !== name && first.startsWith(prefix) && !this.kinds.has(name))
            caseVariants.set(field, first.slice(prefix.length));
          columns.set(field, (column = Array<unknown>(rows.length).fill(undefined)));
        }
        column[i] = value ?? null;
      }
    }
    for (const [field, first] of caseVariants) {
      const own = columns.get(field) ?? [];
      const other = columns.get(first) ?? [];
      if (own.some((value, i) => value !== undefined && other[i] !== undefined)) continue;
      columns.set(
        first,
        own.map((value, i) => (value === undefined ? other[i] : value)),
      );
      columns.delete(field);
    }
    return Array.from(columns, ([field, values]) => ({ name: prefix + field, values }));
  }

  /** Adds a column to `into`; or, for a column of objects, a column for each of their fields. */
  private flattenStructs(column: TypedColumn, into: Map<string, TypedColumn>, place: Locate, depth = 0): void {
    const { name, values } = column;
    const kind = this.kinds.get(name) ?? {};
    this.kinds.set(name, kind);
    kind.hasFields ||=
      !column.isPrimitive &&
      depth < MAX_FIELD_DEPTH &&
      values.some(isStruct) &&
      values.every((value) => isAbsent(value) || isStruct(value));
    if (!kind.hasFields) {
      if (into.has(name)) fail("badData", `two fields are both named ${quote(name)}`, place(0), "rename one");
      return void into.set(name, column);
    }
    const nonObject = values.findIndex((value) => !isAbsent(value) && !isStruct(value));
    if (nonObject >= 0)
      fail("badData", `${quote(name)} is not an object in this row, though it is in others`, place(nonObject));
    for (const inner of this.transpose(values, `${name}.`)) this.flattenStructs(inner, into, place, depth + 1);
  }

  private vectors({ name, values }: TypedColumn, shape: number[], isSparse: boolean, place: Locate): Vectors {
    const size = shape.reduce((a, b) => a * b);
    if (!Number.isInteger(size) || size < 1 || size > MAX_DIMENSION) {
      const row = Math.max(
        0,
        values.findIndex((value) => !isAbsent(value)),
      );
      fail("badData", `${quote(name)} has ${size} values, and a vector can have 1 to ${MAX_DIMENSION}`, place(row));
    }
    return isSparse
      ? sparseVectors(name, values, place, size, this.fields !== undefined)
      : denseVectors(name, values, place, shape);
  }

  /** Divides the columns into cells and vectors, and makes the batch. */
  private assemble(columns: readonly TypedColumn[], rows: number, place: Locate): Batch {
    const cells: TypedColumn[] = [];
    const vectors: Batch["vectors"][number][] = [];
    for (const column of columns) {
      const { name, values, isPrimitive } = column;
      const kind = this.kinds.get(name) ?? {};
      this.kinds.set(name, kind);
      const first = isPrimitive ? undefined : values.find((value) => isList(value) || isSparkVector(value));
      if (first) kind.shape ??= inferShape(first);
      kind.isSparse ||= kind.shape && values.some(isSparseVector);
      const width = this.widths.get(foldName(name));
      // Where no row has a list yet, only the model knows that this is a column of lists.
      const shape = kind.shape ?? (width && values.every(isAbsent) ? [width] : undefined);
      let read: Vectors | undefined;
      if (shape)
        vectors.push({ name, read: () => (read ??= this.vectors(column, shape, kind.isSparse ?? false, place)) });
      else cells.push(column);
    }
    return typedBatch(this.format, cells, vectors, rows, place);
  }

  /** The batch has every column that an earlier batch had. */
  fromColumns(given: readonly TypedColumn[], rows: number, place: Locate): Batch {
    const found = new Map<string, TypedColumn>();
    for (const column of given) {
      const { name, decoded, type } = column;
      const kind = this.kinds.get(name);
      // Where lists or objects are expected, single values must be seen one by one, to be taken as nulls or refused.
      const isUnexpected =
        decoded && (kind?.shape !== undefined || kind?.hasFields === true || !!this.widths.get(foldName(name)));
      this.flattenStructs(
        isUnexpected ? { name, type, values: Array.from({ length: rows }, (_, row) => decoded.at(row)) } : column,
        found,
        place,
      );
    }
    const columns = [...this.kinds].flatMap(([name, { hasFields }]) =>
      hasFields ? [] : (found.get(name) ?? { name, values: Array<unknown>(rows).fill(null) }),
    );
    return this.assemble(columns, rows, place);
  }

  /** `respell` gives the same rows with their numbers as the strings that the file has for them. */
  fromRows(rows: readonly Row[], place: Locate, respell?: () => readonly Row[]): Batch {
    const { matcher, fields } = this;
    if (!matcher || !fields) return this.fromColumns(this.transpose(rows, ""), rows.length, place);
    const toColumns = (objects: readonly Row[]): TypedColumn[] =>
      matcher.match(objects, place).map((values, i) => ({ name: fields[i].name, values }));
    const columns = toColumns(rows);
    const batch = this.assemble(columns, rows.length, place);
    const absent = listAbsent(columns);
    if (!respell) return { ...batch, absent };
    let spelled: Batch | undefined;
    const verbatim = (row: number, column: number): string => {
      const isNumber = !batch.isText?.(row, column) && !Number.isNaN(batch.numbers[row * batch.names.length + column]);
      const source = isNumber ? (spelled ??= this.assemble(toColumns(respell()), rows.length, place)) : batch;
      return readVerbatim(source, row, column);
    };
    return { ...batch, absent, verbatim };
  }
}
