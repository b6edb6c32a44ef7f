// Finds the cells of test or prediction data among a model's categories or classes, each distinct cell once.
import type { Column } from "../../../compiler/network/profile.js";
import type { Batch } from "../../batch.js";
import { allRows, type Memo } from "../../cells/cell-memo.js";
import { MISSING, toPlainSpelling, UNKNOWN } from "../columns/dictionary.js";
import type { Markers } from "../columns/markers.js";
import { matcherOf, NO_MATCH, type Matcher } from "../columns/matching.js";
import { countWarning } from "./data-warnings.js";
import { exampleAt, type ColumnWriter, type WriterSettings } from "./row-writer.js";

/** For one column. A cell's code is its position among the matcher's levels, or MISSING, or UNKNOWN. */
export class CategoryCodes {
  private readonly memo: Memo;
  private codes = new Int32Array();
  private coded?: Batch;

  constructor(
    private readonly matcher: Matcher,
    private readonly markers: Markers,
    createMemo: WriterSettings["createMemo"],
  ) {
    this.memo = createMemo((code) => code !== UNKNOWN);
  }

  ofCell(batch: Batch, row: number, column: number): number {
    const text = batch.text(row, column);
    if (this.markers.isDeclared(text)) return MISSING;
    // Matched before the usual missing-value markers are tested, since a model of typed data may know `NA` as a word.
    const value = batch.numbers[row * batch.names.length + column];
    const found = this.matcher.find(text, value, toPlainSpelling(batch, text, value));
    return found !== NO_MATCH ? found : this.markers.isAbsent(text) ? MISSING : UNKNOWN;
  }

  /** The codes of all of a batch's rows. The array is reused, and may be longer. */
  of(batch: Batch, column: number): Int32Array {
    if (this.coded === batch) return this.codes;
    if (this.codes.length < batch.rows) this.codes = new Int32Array(Math.ceil(1.25 * batch.rows));
    this.memo.lookUp(batch, column, allRows(batch.rows), this.codes, (row) => this.ofCell(batch, row, column));
    this.coded = batch;
    return this.codes;
  }
}

/** Writes a category as its one-hot inputs, or as its level. */
export function createCategoryWriter({ width, markers, dataWarnings, createMemo }: WriterSettings): ColumnWriter {
  const lookups = new Map<Column, CategoryCodes>();
  return ({ batch, from, to, values, oneHot, gaps }, { column, position }, start) => {
    const { name, indexed, categories = [] } = column;
    const lookup = lookups.get(column) ?? new CategoryCodes(matcherOf(categories), markers, createMemo);
    lookups.set(column, lookup);
    const codes = lookup.of(batch, position);
    let unknown = 0;
    for (let row = from, at = start; row < to; row++, at += width) {
      const code = codes[row];
      if (indexed) values[at] = code >= 0 ? code + 1 : 0;
      else if (code >= 0) oneHot[at + code] = 1;
      if (code === MISSING) gaps[row - from]++;
      else if (code === UNKNOWN) unknown++;
    }
    if (unknown > 0)
      countWarning(
        dataWarnings.categories,
        name,
        () => exampleAt(batch, codes.indexOf(UNKNOWN, from), position),
        unknown,
      );
  };
}
