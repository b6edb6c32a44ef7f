// Decides what `init` makes of each column of a table. Training never guesses so: it reads what the spec lists.
import { CODES, isError, MlspecError, type Diagnostic } from "../../../grammar/diagnostics/diagnostic.js";
import { quote } from "../../../grammar/diagnostics/wording.js";
import { parseDate } from "../../cells/parse-date.js";
import type { CellColumn } from "../columns/cell-column.js";
import { AMOUNT, checkColumn, isMostly, sampleWords } from "../columns/column-checks.js";
import { findDateFault } from "../columns/date-checks.js";
import { isNamedLikeId, type ColumnReadings } from "./survey.js";
import { countWords, isLanguage } from "./words.js";

/** A category with more levels is kept as an index. */
export const MAX_ONE_HOT = 16;
/** With more different values for each cell than this, too few of them repeat to learn from. */
const MAX_LEVELS_PER_CELL = 0.75;
/**
 * With more different phrases for each cell than this, many are rare, and their words tell more than their few rows do.
 * Job titles are such.
 */
const MAX_PHRASES_PER_CELL = 0.02;
/** No more phrases than this are a list to choose from, unless they are sentences. */
const MAX_LISTED_PHRASES = 100;
/** Cells with this many words are sentences, however often they repeat. */
const SENTENCE_WORDS = 8;
/** A word that is rarer than this among numbers may be a slip. */
const MIN_WORD_SHARE = 0.05;

/** `plain` is a number or a category that the spec need not list. `warning` is why a column is not read as dates. */
export type Verdict = { readonly warning?: Diagnostic } & (
  | { readonly kind: "plain" | "date" | "text" }
  | { readonly kind: "category"; readonly levels: number }
  | { readonly kind: "ignore"; readonly reason: string }
);

/**
 * Why a column is neither a number nor a category, if it is not. A stray word in a numeric column is an error, for the
 * user to settle.
 */
export function findFlaw(column: CellColumn, file: string): string | undefined {
  const verdict = checkColumn(column, { file });
  if (verdict?.code === CODES.badData) throw new MlspecError([verdict]);
  // A column of numbers that are stored as text stays in, with its warning, unless it is a row counter.
  if (verdict && (isError(verdict) || (!column.isCategory && (!column.isText || column.isCounter))))
    return verdict.message.replace(", but is used as an input", "");
  return isNamedLikeId(column.name) && column.max - column.min >= column.numbers / 2
    ? `${quote(column.name)} is named like an ID`
    : undefined;
}

function holdsDates({ cells, dates }: ColumnReadings): boolean {
  if (dates.dates === 0 || findDateFault(dates)) return false;
  if (cells.words > 0) return true;
  // Numbers such as 20240305 could be dates by chance, unless they skip from one month to another.
  const { min, max } = dates.rangeOf("year");
  const hasSign = dates.rangeOf("time").max - dates.rangeOf("time").min > 31 || /date|day|time/i.test(cells.name);
  return min >= 1900 && max <= 2100 && hasSign && !isNamedLikeId(cells.name);
}

function holdsText({ name, numbers, words, overflows, dictionary }: CellColumn, sample: readonly string[]): boolean {
  const levels = dictionary.spellings.length;
  if (words <= numbers || levels <= MAX_ONE_HOT || isNamedLikeId(name)) return false;
  if (overflows || levels > MAX_LEVELS_PER_CELL * (numbers + words)) return isMostly(sample, isLanguage);
  const least = levels > Math.max(MAX_LISTED_PHRASES, MAX_PHRASES_PER_CELL * (numbers + words)) ? 2 : SENTENCE_WORDS;
  return isMostly(sample, (cell) => countWords(cell) >= least);
}

/** Whether words among numbers are levels, as `V57` among diagnoses or `5+` among counts, and no missing values or slips. */
function areLevels({ numbers, words, dictionary }: CellColumn, sample: readonly string[]): boolean {
  if (isMostly(sample, (text) => AMOUNT.test(text))) return false;
  const isFrequent = words >= Math.max(3, MIN_WORD_SHARE * (numbers + words));
  if (dictionary.spellings.length > MAX_ONE_HOT)
    return sample.length > 20 && isMostly(sample, (text) => /^\p{L}/u.test(text));
  return isFrequent && sample.every((text) => /[\p{L}\d]/u.test(text));
}

function judgeNumbers({ cells, keys }: ColumnReadings, file: string): Verdict {
  if (keys && isNamedLikeId(cells.name) && keys.size > 0 && keys.size <= MAX_LEVELS_PER_CELL * cells.numbers)
    return { kind: "category", levels: keys.size };
  const reason = findFlaw(cells, file);
  return reason ? { kind: "ignore", reason } : { kind: "plain" };
}

function judgeWords({ cells, dates }: ColumnReadings, file: string): Verdict {
  const { numbers, words, overflows, hasStoredNumbers } = cells;
  const sample = sampleWords(cells);
  const warning = words > numbers && isMostly(sample, parseDate) ? findDateFault(dates) : undefined;
  if (!warning && holdsText(cells, sample)) return { kind: "text" };
  const fault = checkColumn(cells, { file });
  if (!fault || !isError(fault)) return { kind: "plain", warning };
  const levels = cells.dictionary.spellings.length;
  // Cells that were stored as numbers are not in the dictionary.
  const repeats = !overflows && !hasStoredNumbers && levels <= MAX_LEVELS_PER_CELL * (numbers + words);
  if (repeats && (fault.code !== CODES.badData || areLevels(cells, sample)))
    return { kind: "category", levels, warning };
  if (fault.code === CODES.badData && !warning) throw new MlspecError([fault]);
  return { kind: "ignore", reason: (warning ?? fault).message, warning };
}

export function judgeColumn(column: ColumnReadings, file: string): Verdict {
  if (holdsDates(column)) return { kind: "date" };
  return column.cells.words > 0 ? judgeWords(column, file) : judgeNumbers(column, file);
}
