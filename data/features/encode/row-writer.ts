// Writes the cells of test or prediction data as rows of unscaled inputs, a column at a time. It is given the writers
// of all but numbers, so that an exported module holds only those that its model needs.
import { widthOf, type Column } from "../../../compiler/network/profile.js";
import { fail, MlspecError, type Place } from "../../../grammar/diagnostics/diagnostic.js";
import { quote } from "../../../grammar/diagnostics/wording.js";
import type { Batch } from "../../batch.js";
import type { Memo } from "../../cells/cell-memo.js";
import type { DateOrder } from "../../cells/parse-date.js";
import type { Floats } from "../../floats.js";
import { notANumberError, type CellExample, type Markers } from "../columns/markers.js";
import type { ColumnBinding } from "./column-mapping.js";
import { countWarning, type DataWarnings } from "./data-warnings.js";

/** Rows `from` up to `to` of a batch, and where they go. */
export interface RowRange {
  readonly batch: Batch;
  readonly from: number;
  readonly to: number;
  /** Gets the values, NaN where one is missing, and the levels. */
  readonly values: Float64Array;
  /** Gets the ones of the one-hot inputs, and must hold their zeros. It may be `values`. */
  readonly oneHot: Floats;
  /** Counts for each row in how many columns it has no value. */
  readonly gaps: Int32Array;
}

export interface WriterSettings {
  /** Of a row. */
  readonly width: number;
  /** How many inputs the section `values` has. */
  readonly valueCount: number;
  readonly firstLevel: number;
  readonly markers: Markers;
  readonly dateOrder?: DateOrder;
  readonly dataWarnings: DataWarnings;
  readonly createMemo: (isKept: (result: number) => boolean) => Memo;
}

/** Writes a column whose first input, or whose level, is number `start` of a row. */
export type ColumnWriter = (range: RowRange, binding: ColumnBinding, start: number) => void;

/** One for each kind of column that the model has. */
export type ColumnWriters = Readonly<Partial<Record<"lists" | "dates" | "categories", ColumnWriter>>>;

export const exampleAt = (batch: Batch, row: number, column: number): CellExample => ({
  text: batch.text(row, column),
  place: batch.place(row, column),
});

export const failTooLarge = (value: number, { name }: Column, place: Place): never =>
  fail("badData", `${value} in ${quote(name)} is too large for the model's precision`, place);

/** The column that has input number `input` of the section `values`. */
export function findBinding(bindings: readonly ColumnBinding[], input: number): ColumnBinding {
  let end = 0;
  return bindings.find(({ column }) => (end += widthOf(column)) > input) ?? bindings[0];
}

/** The position of the first value that is not finite, or -1. `inputs` are the only ones in a row that can overflow. */
function findOverflow(rows: Floats, length: number, width: number, inputs?: Int32Array): number {
  if (!inputs) for (let at = 0; at < length; at++) if (rows[at] - rows[at] !== 0) return at;
  for (let start = 0; inputs && start < length; start += width)
    for (let i = 0; i < inputs.length; i++)
      if (rows[start + inputs[i]] - rows[start + inputs[i]] !== 0) return start + inputs[i];
  return -1;
}

export class RowWriter {
  /** Whether a cell that is no number is a missing value, which is the same in every column. */
  private readonly absences: Memo;
  private staging = new Float64Array();
  private gaps = new Int32Array();
  private picked = { rows: new Uint32Array(), results: new Int32Array() };

  constructor(
    private readonly settings: WriterSettings,
    private readonly writers: ColumnWriters,
  ) {
    this.absences = settings.createMemo((isAbsent) => isAbsent === 1);
  }

  private writeNumbers(
    { batch, from, to, values, gaps }: RowRange,
    { column, position }: ColumnBinding,
    start: number,
  ): void {
    const {
      picked: { rows, results },
      settings: { width, markers },
    } = this;
    const {
      numbers,
      names: { length: stride },
    } = batch;
    let count = 0;
    for (let row = from, at = start, slot = from * stride + position; row < to; row++, at += width, slot += stride) {
      const value = (values[at] = numbers[slot]);
      if (value !== value) rows[count++] = row;
    }
    if (count === 0) return;
    this.absences.lookUp(batch, position, rows.subarray(0, count), results, (row) =>
      Number(markers.isAbsent(batch.text(row, position))),
    );
    for (let i = 0; i < count; i++) {
      if (results[i] === 0) throw new MlspecError([notANumberError(column.name, exampleAt(batch, rows[i], position))]);
      gaps[rows[i] - from]++;
    }
  }

  /**
   * Rows `from` up to `to` with their unscaled `values`, NaN where one is missing, and their `levels`. The other
   * sections are 0. The array is reused. If `oneHot` is given, which must hold zeros, the one-hot inputs go there, and
   * the array has only the other values and the levels.
   */
  write(batch: Batch, bindings: readonly ColumnBinding[], from: number, to: number, oneHot?: Floats): Float64Array {
    const { settings, writers } = this;
    const rows = to - from;
    if (this.gaps.length < rows) {
      this.staging = new Float64Array(rows * settings.width);
      this.gaps = new Int32Array(rows);
      this.picked = { rows: new Uint32Array(rows), results: new Int32Array(rows) };
    }
    const values = this.staging.subarray(0, rows * settings.width);
    if (!oneHot || bindings.some(({ column }) => column.width)) values.fill(0);
    const range = { batch, from, to, values, oneHot: oneHot ?? values, gaps: this.gaps.fill(0, 0, rows) };
    let start = 0;
    let level = settings.firstLevel;
    for (const binding of bindings) {
      const { column } = binding;
      if (column.width) writers.lists?.(range, binding, start);
      else if (column.date) writers.dates?.(range, binding, start);
      else if (column.categories) writers.categories?.(range, binding, column.indexed ? level++ : start);
      else if (!column.text) this.writeNumbers(range, binding, start);
      start += widthOf(column);
    }
    if (bindings.length > 1 || settings.valueCount > 1) this.countEmptyRows(range, bindings);
    return values;
  }

  /**
   * Writes the rows as the network takes them. `scale` takes their unscaled values to `into`. If `inputs` is set, it
   * writes only those values, and leaves the one-hot inputs to this writer.
   */
  encode(
    batch: Batch,
    bindings: readonly ColumnBinding[],
    from: number,
    to: number,
    into: Floats,
    inputs: Int32Array | undefined,
    scale: (values: Float64Array) => void,
  ): void {
    const { width } = this.settings;
    const values = this.write(batch, bindings, from, to, inputs && into.fill(0, 0, (to - from) * width));
    scale(values);
    const at = findOverflow(into, values.length, width, inputs);
    if (at < 0) return;
    const { column, position } = findBinding(bindings, at % width);
    failTooLarge(values[at], column, batch.place(from + Math.floor(at / width), column.width ? undefined : position));
  }

  /** Counts the rows of a written range that have no input at all: most likely a footer or a note. */
  private countEmptyRows({ batch, from, to, gaps }: RowRange, bindings: readonly ColumnBinding[]): void {
    const { markers, dataWarnings } = this.settings;
    const texts = bindings.filter(({ column }) => column.text);
    const others = bindings.length - texts.length;
    const count = (row: number): void => {
      if (texts.every(({ position }) => markers.isAbsent(batch.text(row, position))))
        countWarning(dataWarnings.empty, "", () => ({ text: "", place: batch.place(row) }));
    };
    for (let row = from; row < to; row++) if (gaps[row - from] === others) count(row);
  }
}
