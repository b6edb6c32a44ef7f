// What one column of cells turns out to hold, and the errors for a column that cannot be trusted as an input.
import { diagnose, type Diagnostic, type Place } from "../../grammar/diagnostic.js";
import { count, grouped, LONGEST_QUOTE, quote } from "../../grammar/wording.js";
import { isMissing, type Batch, type CopiedCells } from "../data/batch.js";
import { numberOf } from "../data/numbers.js";
import { Dictionary, lookalikes, MISSING, UNKNOWN } from "./dictionary.js";
import { ROLE } from "./split.js";
import { stash } from "./stash.js";

/** The most distinct values that a column becomes a category with by itself, and when the spec asks for it. */
const MOST_INFERRED = 1000;
const MOST_CATEGORIES = 100_000;

export interface Sighting {
  readonly text: string;
  readonly place: Place;
}

/** The markers of a missing value, some of which may be numbers. */
export class Markers {
  private readonly numbers: readonly number[];

  constructor(readonly extra: readonly string[] = []) {
    this.numbers = extra.map((marker) => numberOf(marker)).filter((value) => !Number.isNaN(value));
  }

  readonly isAbsent = (text: string): boolean =>
    isMissing(text, this.extra) || (this.numbers.length > 0 && this.numbers.includes(numberOf(text)));

  /** Makes the cells NaN that hold a marker like -999. */
  blank({ numbers }: Batch): void {
    for (const marker of this.numbers)
      for (let i = 0; i < numbers.length; i++) if (numbers[i] === marker) numbers[i] = NaN;
  }
}

/** A name as a spec must write it. */
const asWritten = (name: string): string =>
  /^[A-Za-z_][\w.-]*$/.test(name) ? name : `"${name.replaceAll('"', '""')}"`;

export function strayWord(name: string, { text, place }: Sighting, otherwise?: string): Diagnostic {
  const mark = ([".", ","] as const).find((each) => !Number.isNaN(numberOf(text, each, true)));
  const orMarker =
    text.length > LONGEST_QUOTE ? "" : `, or if it means a missing value set \`data.missing = [${asWritten(text)}]\``;
  const cure = mark ? `if it is a number, set \`data.decimal = "${mark}"\`` : `correct it${orMarker}`;
  const message = `${quote(text)} is not a finite number, but ${quote(name)} is a column of numbers`;
  return diagnose("badData", message, place, otherwise ? `${cure}; ${otherwise}` : cure);
}

const DATE =
  /^(\d{4}[-/.]\d\d?([-/.]\d\d?([T ].*)?)?|\d\d?[-/. ](\d\d?|[A-Za-z]{3,9})[-/. ]\d\d(\d\d)?( .*)?|[A-Za-z]{3,9} \d\d?, \d{4}|\d\d?:\d\d(:\d\d)?)$/;
const AMOUNT = /^[-+(]?[$€£¥]? ?[-+]?\d[\d.,' \u00a0\u202f]*\)? ?[%$€£¥]?$/;

/** One pass in the order of memory. */
export function copyCells(
  { numbers, names }: Batch,
  rows: Uint32Array,
  columns: Int32Array,
  into: CopiedCells["into"],
): CopiedCells {
  const min = new Float64Array(columns.length).fill(Infinity);
  const max = new Float64Array(columns.length).fill(-Infinity);
  const others = new Int32Array(columns.length);
  const width = names.length;
  const count = columns.length;
  for (let i = 0; i < rows.length; i++) {
    const from = Math.imul(rows[i], width);
    const to = Math.imul(i, count);
    for (let column = 0; column < count; column++) {
      const value = numbers[(from + columns[column]) | 0];
      into[(to + column) | 0] = value;
      if (value < min[column]) min[column] = value;
      if (value > max[column]) max[column] = value;
      if (value !== value) others[column]++;
    }
  }
  return { into, min, max, others };
}

export type CellSurvey = Readonly<
  Record<"numbers" | "words" | "missing" | "min" | "max" | "last", number> &
    Record<"isCounter" | "overflows" | "hasStoredNumbers", boolean> & {
      firstWord?: Sighting;
      spellings: readonly string[];
    }
>;

/** Counts what a column of the training data holds, batch by batch. */
export class CellColumn {
  readonly dictionary: Dictionary;
  numbers = 0;
  words = 0;
  missing = 0;
  min = Infinity;
  max = -Infinity;
  firstWord?: Sighting;
  /** Rows before these had words, so its numbers are categories too. */
  followsWords = false;
  /** Whether the numbers so far count up by one. */
  private isCounter = true;
  private last = NaN;
  private overflows = false;
  /** Whether a batch has been stored as numbers, which cannot become codes afterwards. */
  private hasStoredNumbers = false;
  /** Each batch's codes, from the first that had any. */
  private readonly coded: { readonly first: number; readonly codes: () => Int32Array }[] = [];
  private rows = 0;

  constructor(
    readonly name: string,
    private readonly declared: "numeric" | "category" | undefined,
    markers: Markers,
  ) {
    this.dictionary = new Dictionary(markers.isAbsent, declared === "category" ? MOST_CATEGORIES : MOST_INFERRED);
  }

  get isCategory(): boolean {
    return this.declared === "category" || this.words > 0 || this.followsWords;
  }

  survey(): CellSurvey {
    const { numbers, words, missing, min, max, last, isCounter, overflows, hasStoredNumbers, firstWord } = this;
    return {
      numbers,
      words,
      missing,
      min,
      max,
      last,
      isCounter,
      overflows,
      hasStoredNumbers,
      firstWord,
      spellings: this.dictionary.spellings,
    };
  }

  /** Takes in what was found in the rows that come next. False if they must be surveyed again with `followsWords`. */
  absorb(next: CellSurvey): boolean {
    const isLost = this.isCategory && !this.hasStoredNumbers && next.hasStoredNumbers;
    if (next.numbers > 0) {
      this.isCounter &&= next.isCounter && (this.numbers === 0 || next.min === this.last + 1);
      this.last = next.last;
    }
    for (const key of ["numbers", "words", "missing"] as const) this[key] += next[key];
    [this.min, this.max] = [Math.min(this.min, next.min), Math.max(this.max, next.max)];
    this.firstWord ??= next.firstWord;
    this.hasStoredNumbers ||= next.hasStoredNumbers;
    if (this.dictionary.absorb(next.spellings).includes(UNKNOWN) || next.overflows) this.overflows = true;
    return !isLost;
  }

  /**
   * Completes this column, number `start`, of what `copyCells` wrote: as codes if the column is a category so far,
   * else as numbers less an offset, which it returns. The offset keeps the digits of values like timestamps, which
   * f32 would lose.
   */
  take(batch: Batch, column: number, rows: Uint32Array, copied: CopiedCells, start: number): number {
    const { numbers } = batch;
    const { into } = copied;
    const [width, stride] = [batch.names.length, copied.min.length];
    const [min, max, found] = [copied.min[start], copied.max[start], rows.length - copied.others[start]];
    for (let i = 0; i < rows.length && (this.isCounter || found < rows.length); i++) {
      const value = numbers[rows[i] * width + column];
      if (value !== value) into[start + i * stride] = this.takeWord(batch, rows[i], column);
      else if (this.isCounter)
        [this.isCounter, this.last] = [Number.isNaN(this.last) || value === this.last + 1, value];
    }
    [this.numbers, this.min, this.max] = [this.numbers + found, Math.min(min, this.min), Math.max(max, this.max)];
    const offset = this.isCategory ? 0 : offsetFor(min, max);
    this.hasStoredNumbers ||= !this.isCategory && found > 0;
    if (found > 0 && (this.isCategory || offset !== 0)) {
      for (let i = 0; i < rows.length; i++) {
        const value = numbers[rows[i] * width + column];
        if (value === value)
          into[start + i * stride] = this.isCategory ? this.code(batch, rows[i], column) : value - offset;
      }
    }
    if (this.isCategory) {
      const codes = Int32Array.from(rows, (_, i) =>
        Number.isNaN(into[start + i * stride]) ? MISSING : into[start + i * stride],
      );
      this.coded.push({ first: this.rows, codes: stash(codes) });
    }
    this.rows += rows.length;
    return offset;
  }

  /** The codes that the training rows have. `roles` is of the rows since the last time. */
  codesIn(roles: Uint8Array): Set<number> {
    const used = new Set<number>();
    for (const { first, codes } of this.coded.splice(0))
      codes().forEach((code, i) => roles[first + i] === ROLE.train && used.add(code));
    this.rows = 0;
    return used;
  }

  private code(batch: Batch, row: number, column: number): number {
    const code = this.dictionary.codeOf(batch, row, column);
    if (code === UNKNOWN) this.overflows = true;
    return code === MISSING ? NaN : code;
  }

  private takeWord(batch: Batch, row: number, column: number): number {
    const code = this.code(batch, row, column);
    if (code !== code) this.missing++;
    else if (this.words++ === 0) this.firstWord = { text: batch.text(row, column), place: batch.place(row, column) };
    return code;
  }

  /** `mention` is where the spec would list the column. */
  verdict(mention: Place): Diagnostic | undefined {
    const { name, declared, numbers, words, firstWord, dictionary } = this;
    const [written, distinct] = [asWritten(name), dictionary.spellings.length];
    const ignore = `leave it out with \`features.ignore = [${written}]\``;
    if (declared === "category") {
      return this.overflows
        ? diagnose("tooLarge", `${quote(name)} has more than ${grouped(MOST_CATEGORIES)} categories`, mention, ignore)
        : undefined;
    }
    if (!firstWord) {
      if (numbers === 0) return diagnose("ignoredData", `${quote(name)} has no values at all`, mention, ignore);
      const isCounting = this.isCounter && numbers >= 50 && !declared;
      return isCounting
        ? diagnose(
            "guessed",
            `${quote(name)} counts the rows, like an ID, but is used as an input`,
            mention,
            `${ignore}, or list it in \`features.numeric\``,
          )
        : undefined;
    }
    const keep = `to make it a category, set \`features.category = [${written}]\``;
    const most = (pattern: RegExp): boolean => {
      const spelled = dictionary.spellings.filter((text) => Number.isNaN(numberOf(text)));
      return spelled.filter((text) => pattern.test(text)).length > spelled.length / 2;
    };
    const refuse = (what: string, cure = ignore): Diagnostic =>
      diagnose("column", `${quote(name)} ${what}`, firstWord.place, `${cure}; ${keep}`);
    if (declared) return strayWord(name, firstWord);
    const isMostlyNumbers = numbers >= words || this.hasStoredNumbers;
    const isVaried = this.overflows || (distinct > 20 && distinct > (numbers + words) / 2);
    // A column like a ticket number, with many different words among its numbers, is an ID and not a slip.
    const isId =
      isVaried &&
      words > numbers / 5 &&
      dictionary.spellings.filter((text) => Number.isNaN(numberOf(text))).length > 20;
    if (isMostlyNumbers && !isId) return strayWord(name, firstWord, `${keep}; or ${ignore}`);
    if (most(DATE)) return refuse("holds dates or times, which are neither numbers nor categories");
    if (most(AMOUNT))
      return refuse("holds numbers with units or grouped digits", "write them plainly, or set `data.decimal`");
    if (isVaried) {
      return refuse(
        `has ${this.overflows ? "more than " : ""}${count(distinct, "different value")} in ${count(numbers + words, "cell")}, like an ID or free text`,
      );
    }
    return lookalikes(name, dictionary, mention);
  }
}

/** What to subtract from values in this range so that f32 spends its digits on their differences. */
export function offsetFor(min: number, max: number): number {
  return max >= min && Math.abs(min) > 16 * (max - min) ? min : 0;
}
