// Cells that stand for a missing value, and the message for a word where a number should be.
import { diagnose, type Diagnostic, type Place } from "../../../grammar/diagnostics/diagnostic.js";
import { MAX_QUOTE_LENGTH, quote } from "../../../grammar/diagnostics/wording.js";
import { isMissing, type Batch } from "../../batch.js";
import { parseNumber, type DecimalMark } from "../../cells/numbers.js";

/** A cell to show in a diagnostic. */
export interface CellExample {
  readonly text: string;
  readonly place: Place;
}

/** The markers of a missing value, some of which may be numbers. */
export class Markers {
  /** The markers that are numbers. */
  readonly numbers: readonly number[];

  constructor(readonly extra: readonly string[] = []) {
    this.numbers = extra.map((marker) => parseNumber(marker)).filter((value) => !Number.isNaN(value));
  }

  /** Empty, or listed in `data.missing`: missing even in a column that is stored as text, where `NA` is a word. */
  isDeclared(text: string): boolean {
    return (
      text === "" || this.extra.includes(text) || (this.numbers.length > 0 && this.numbers.includes(parseNumber(text)))
    );
  }

  isAbsent(text: string): boolean {
    return isMissing(text, []) || this.isDeclared(text);
  }

  /** Sets the cells that hold a numeric marker, such as -999, to NaN. */
  blank({ numbers }: Batch): void {
    for (const marker of this.numbers)
      for (let i = 0; i < numbers.length; i++) if (numbers[i] === marker) numbers[i] = NaN;
  }
}

/** Whether a typed format stores this column of the batch as text. One number among the strings makes it untyped. */
export function isStoredAsText({ isText, numbers, names, rows }: Batch, column: number): boolean {
  let hasText = false;
  for (let row = 0; isText && row < rows; row++) {
    if (!Number.isNaN(numbers[row * names.length + column])) {
      if (!isText(row, column)) return false;
      hasText = true;
    } else hasText ||= isText(row, column);
  }
  return hasText;
}

/** A name as a spec must write it: in quotes, unless it is a bare word. */
export const asWritten = (name: string): string =>
  /^[A-Za-z_][\w.-]*$/.test(name) ? name : `"${name.replaceAll('"', '""')}"`;

export const missingMarkerHelp = (words: readonly string[]): string =>
  `set \`data.missing = [${words.map(asWritten).join(", ")}]\``;

/** The setting of `data.decimal` with which the text would be a number. */
export const findDecimalMark = (text: string): DecimalMark | undefined =>
  ([".", ","] as const).find((mark) => !Number.isNaN(parseNumber(text, mark, true)));

export function notANumberError(name: string, { text, place }: CellExample, otherwise?: string): Diagnostic {
  const mark = findDecimalMark(text);
  const orMarker =
    text.length > MAX_QUOTE_LENGTH ? "" : `, or if it means a missing value ${missingMarkerHelp([text])}`;
  const help = mark ? `if it is a number, set \`data.decimal = "${mark}"\`` : `correct it${orMarker}`;
  const message = `${quote(text)} is not a finite number, but ${quote(name)} is a column of numbers`;
  return diagnose("badData", message, place, otherwise ? `${help}; ${otherwise}` : help);
}
