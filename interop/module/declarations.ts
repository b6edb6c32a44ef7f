// The TypeScript declarations of an exported module. Names and categories appear only as string literals.
import type { Column } from "../../compiler/network/profile.js";
import { isWord } from "../../data/features/columns/matching.js";
import { quoteString } from "./literal.js";
import type { ModuleModel } from "./runtime/model.js";

/** A longer union slows an editor down, and nobody picks from it. */
const MAX_LISTED = 1000;

const unionOf = (texts: readonly string[]): string => texts.map(quoteString).join(" | ");

/** Any string is allowed, since an unseen category is only a warning. `string & {}` keeps the known ones in completions. */
function categoryType(categories: readonly string[]): string {
  const isListed = categories.length > 0 && categories.length <= MAX_LISTED;
  return [
    isListed ? `${unionOf(categories)} | (string & {})` : "string",
    ...(categories.every(isWord) ? [] : ["number"]),
    ...(categories.some((text) => /^(true|false)$/i.test(text)) ? ["boolean"] : []),
  ].join(" | ");
}

function declareColumn({ name, categories, width, date, text }: Column): string {
  const member = (type: string, comment?: string): string =>
    `${comment ? `  /** ${comment} */\n` : ""}  readonly ${quoteString(name)}?: ${type} | null | undefined;`;
  if (width) return member("Numbers | SparseVector", `${width} numbers.`);
  if (date?.parts.includes("time")) return member("string | Date", "A date, such as 2024-03-05 or 2024-03-05 14:30.");
  if (date) return member("string | Date", "A time of day, such as 14:30.");
  if (text) return member("string", "Free text.");
  return member(categories ? categoryType(categories) : "number");
}

const NUMBERS = `/** A list or a typed array. An image goes by row, then column, then channel, and may be nested so. */
export type Numbers = ArrayLike<number | null> | readonly Numbers[];`;

const SPARSE_VECTOR = `/** As Spark ML writes one. The indices count from 0, and rise. */
export interface SparseVector {
  readonly type: 0;
  readonly size: number;
  readonly indices: ArrayLike<number>;
  readonly values: ArrayLike<number>;
}`;

const MESSAGES = `export interface Warning {
  readonly code: string;
  readonly message: string;
  readonly help?: string;
  /** The number of the first row that it is about, from 1. */
  readonly line?: number;
}

/** What \`predict\` rejects with for a bad row. */
export interface RowError extends Error, Omit<Warning, "message"> {
  readonly name: "MlspecError";
}

export interface Options {
  /** Called with each warning. By default, each distinct one goes to the console once. */
  readonly onWarning?: (warning: Warning) => void;
}`;

function declareResult({ givesValues, hasFunctions, kernels }: ModuleModel): string {
  const prediction = givesValues ? "number[]" : hasFunctions ? '(Class | "")[]' : "Class[]";
  const probabilities = `
  classes: Class[];
  /** For each row, a probability for each of \`classes\`. */
  probabilities: number[][];`;
  return `export interface Result {
  /** One for each row.${givesValues ? "" : ' A row whose scores are NaN gets "", with a warning.'} */
  predictions: ${prediction};${kernels[0].results.length > 1 ? probabilities : ""}
  /** For each row, one score for each output. */
  raw: number[][];
  warnings: Warning[];
}`;
}

/** With `takesLists`, a row may also be a list of all the columns' numbers. */
export function writeDeclarations(model: ModuleModel, takesLists: boolean): string {
  const { columns, classes } = model;
  const hasVectors = columns.some(({ width }) => width);
  const rows = `Row | readonly Row[]${takesLists ? " | Numbers" : ""}`;
  const sections = [
    "// The types of a model that mlspec exported.",
    (takesLists || hasVectors) && NUMBERS,
    hasVectors && SPARSE_VECTOR,
    `/** A missing value is null, or left out. */\nexport interface Row {\n${columns.map(declareColumn).join("\n")}\n}`,
    classes.length > 0 && `export type Class = ${unionOf(classes)};`,
    classes.length > 0 && `export declare const classes: readonly [${classes.map(quoteString).join(", ")}];`,
    MESSAGES,
    declareResult(model),
    `/** Takes one row or many${takesLists ? ", each an object or a list of its numbers in order" : ""}. */
export declare function predict(rows: ${rows}, options?: Options): Promise<Result>;`,
  ];
  return `${sections.filter(Boolean).join("\n\n")}\n`;
}
