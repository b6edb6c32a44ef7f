import { diagnose, type Diagnostic, type Place } from "../../grammar/diagnostic.js";
import { quote } from "../../grammar/wording.js";
import type { Batch } from "../data/batch.js";
import { numberOf } from "../data/numbers.js";

/** Cells with one key are one category or class: 1, 1.0 and +1; true and TRUE. */
export type Key = string | number;

function keyOfWord(text: string): string {
  if (/^(true|false)$/i.test(text)) return text.toLowerCase();
  return /^[ -~]*$/.test(text) ? text : text.normalize("NFC");
}

/** Past 2^53, different whole numbers would round to one. */
const isExact = (value: number): boolean => Math.abs(value) <= Number.MAX_SAFE_INTEGER;

function keyOfSpelling(text: string): Key {
  const value = numberOf(text);
  return isExact(value) ? value : keyOfWord(text);
}

/** Numbers first, by value; then words, by code unit, which is the same in every locale. */
function compareKeys(a: Key, b: Key): number {
  if (typeof a === "number" && typeof b === "number") return a - b;
  if (typeof a !== typeof b) return typeof a === "number" ? -1 : 1;
  return a < b ? -1 : Number(a > b);
}

export const MISSING = -1;
export const UNKNOWN = -2;

/** Numbers the distinct values of a column, and keeps the first spelling of each. */
export class Dictionary {
  readonly spellings: string[] = [];
  private readonly codes = new Map<Key, number>();

  /** `isAbsent` says which words mean a missing value. It takes no more values once it has `most`. */
  constructor(
    private readonly isAbsent: (text: string) => boolean,
    private readonly most: number,
    known: readonly string[] = [],
  ) {
    for (const spelling of known) this.codes.set(keyOfSpelling(spelling), this.spellings.push(spelling) - 1);
  }

  /** A cell's code, or MISSING, or UNKNOWN if it is new and there is no room. */
  codeOf(batch: Batch, row: number, column: number): number {
    const value = batch.numbers[row * batch.names.length + column];
    const known = isExact(value) ? this.codes.get(value) : undefined;
    if (known !== undefined) return known;
    const text = batch.text(row, column);
    if (this.isAbsent(text)) return MISSING;
    const key = isExact(value) ? value : keyOfWord(text);
    const code = this.codes.get(key);
    if (code !== undefined || this.spellings.length >= this.most) return code ?? UNKNOWN;
    // A spelling must give its key back, which one with a decimal comma would not.
    this.codes.set(
      key,
      this.spellings.push(typeof key === "number" && numberOf(text) !== key ? String(key) : text) - 1,
    );
    return this.spellings.length - 1;
  }

  /** Takes in another's values, and gives their codes here. */
  absorb(spellings: readonly string[]): number[] {
    return spellings.map((spelling) => {
      const key = keyOfSpelling(spelling);
      if (!this.codes.has(key) && this.spellings.length < this.most)
        this.codes.set(key, this.spellings.push(spelling) - 1);
      return this.codes.get(key) ?? UNKNOWN;
    });
  }

  /** The codes that pass `isUsed`, in the order of their values. */
  sorted(isUsed: (code: number) => boolean = () => true): number[] {
    return [...this.codes]
      .filter(([, code]) => isUsed(code))
      .sort(([a], [b]) => compareKeys(a, b))
      .map(([, code]) => code);
  }
}

/** For each of `spellings`, its place among `known`, or -1. */
export function placesAmong(known: readonly string[], spellings: readonly string[]): Int32Array {
  const places = new Map(known.map((spelling, place) => [keyOfSpelling(spelling), place]));
  return Int32Array.from(spellings, (spelling) => places.get(keyOfSpelling(spelling)) ?? -1);
}

/** A warning if two words differ only in case, punctuation or width: most likely one value, typed in two ways. */
export function lookalikes(name: string, { spellings }: Dictionary, place: Place): Diagnostic | undefined {
  const seen = new Map<string, string>();
  for (const spelling of spellings.filter((text) => /\p{L}{2}/u.test(text))) {
    const bare = spelling
      .normalize("NFKC")
      .toLowerCase()
      .replace(/[\s.,;!'"*_-]|\p{Cf}/gu, "");
    const twin = seen.get(bare);
    if (twin !== undefined && !/\d|-$/.test(twin + spelling) && !twin.endsWith("-")) {
      return diagnose(
        "guessed",
        `${quote(name)} has both ${quote(twin)} and ${quote(spelling)}, which count as different values`,
        place,
        "if they are the same, spell them alike",
      );
    }
    seen.set(bare, spelling);
  }
  return undefined;
}
