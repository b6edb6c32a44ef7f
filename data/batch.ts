// What every reader gives: rows in batches, as named columns of cells and named columns of vectors. A LibSVM or
// IDX file is a column `label` and a vector `features`.
import type { Diagnostic, Place } from "../grammar/diagnostics/diagnostic.js";
import type { Spec } from "../grammar/schema/vocabulary.js";

export type Numbers =
  Uint8Array | Int8Array | Uint16Array | Int16Array | Uint32Array | Int32Array | Float32Array | Float64Array;

export interface DenseVectors {
  readonly kind: "dense";
  readonly name: string;
  /** One row's. */
  readonly shape: readonly number[];
  /** NaN is a missing value. */
  readonly values: Numbers;
}

/** Compressed sparse rows, with each row's indices rising. */
export interface SparseVectors {
  readonly kind: "sparse";
  readonly name: string;
  readonly starts: Uint32Array;
  readonly indices: Uint32Array;
  readonly values: Numbers;
  /** The vectors' length, if the format states it; indices then count from 0. LibSVM leaves both open. */
  readonly size?: number;
}

export type Vectors = DenseVectors | SparseVectors;

/** Some columns of a batch, row after row, with each one's range and how many of its cells are not numbers. */
export interface CopiedCells {
  readonly into: Float32Array | Float64Array;
  readonly min: Float64Array;
  readonly max: Float64Array;
  readonly others: Int32Array;
}

/** Valid until the next one is asked for: a reader may use its arrays again. */
export interface Batch {
  readonly format: string;
  readonly rows: number;
  /** The columns of cells. */
  readonly names: readonly string[];
  /** Whether the data gave the names. Otherwise they are c1, c2 and so on, or the format's own. */
  readonly isNamed: boolean;
  /** Row after row; NaN where a cell is not a finite number. */
  readonly numbers: Float64Array;
  /** Read only if they are used, so that a list in a column that is left out need not be one of numbers. */
  readonly vectors: readonly { readonly name: string; read(): Vectors }[];
  /** Some columns of `numbers` in f32, where the reader can copy them faster than JavaScript. */
  readonly narrowed?: (columns: readonly number[]) => CopiedCells;
  /** A cell as it was spelled, without surrounding spaces. */
  text(row: number, column: number): string;
  /** Whether `text` would give this spelling of the cell's number, where the reader can tell without making a string. */
  readonly spells?: (row: number, column: number, ascii: string) => boolean;
  /** A cell with every digit and space that the file has, for `--keep`. Default: `text`. */
  readonly verbatim?: (row: number, column: number) => string;
  /** Set by formats with types: whether a cell is stored as text, even if it spells a number or `NA`. */
  readonly isText?: (row: number, column: number) => boolean;
  /** The columns that the file's metadata calls a data frame's index. */
  readonly indexNames?: readonly string[];
  /** The columns of `ReadOptions.fields` that no row of this batch has. Their cells are missing. */
  readonly absent?: readonly string[];
  /** A cell's place; without a column, the row's. */
  place(row: number, column?: number): Place;
}

export type Dialect = Partial<
  Pick<Spec["data"], "format" | "header" | "separator" | "decimal" | "encoding" | "sheet" | "index_base">
>;

export interface Field {
  readonly name: string;
  readonly width?: number;
  readonly role: "input" | "label" | "kept";
}

export interface ReadOptions {
  /** What the user has said of this data. */
  readonly dialect: Dialect;
  /** What was said of the training data: it settles only what this data leaves open. */
  readonly usual?: Dialect;
  /** Column names that are expected, by which a header can be known. */
  readonly names: readonly string[];
  /** Set when a model reads the data: the columns to look for in each JSON row, and the length of those that are lists. */
  readonly fields?: readonly Field[];
  /** Set for prediction, where every record must get an answer: a record with no values is a row too. */
  readonly keepsEmptyRows?: boolean;
  /** Cells that mean a missing value, beside the usual ones. */
  readonly missing: readonly string[];
  /** Where a spec names the data. */
  readonly mention?: Place;
  /** With 1, the reader starts no thread of its own. */
  readonly threads?: number;
  readonly warn: (warning: Diagnostic) => void;
  /** Bytes of the file that have been read, and its size if that is known. */
  readonly onRead?: (bytes: number, size: number | undefined) => void;
}

export const LABEL = "label";
export const FEATURES = "features";

const MISSING = new Set(["", "na", "n/a", "#n/a", "nan", "null", "?"]);

export const isMissing = (text: string, extra: readonly string[]): boolean =>
  (text.length <= 4 && MISSING.has(text.toLowerCase())) || extra.includes(text);

/** How names are compared when they do not match exactly. NumPy writes `#` before a header's first name. */
export const foldName = (name: string): string =>
  name
    .trim()
    .replace(/^#\s*(?=\S)/, "")
    .normalize("NFC")
    .toLowerCase();

/** Whether the columns are a table's, which a spec can name, even where the file has no header. */
export const isTable = ({ format, isNamed }: Batch): boolean => isNamed || format === "csv" || format === "xlsx";

/** Whether the bytes from `start` are this ASCII text. */
export function startsWith(bytes: Buffer, start: number, ascii: string): boolean {
  for (let i = 0; i < ascii.length; i++) if (bytes[start + i] !== ascii.charCodeAt(i)) return false;
  return true;
}

export const readVerbatim = (batch: Batch, row: number, column: number): string =>
  batch.verbatim ? batch.verbatim(row, column) : batch.text(row, column);

export const wrapVectors = (vectors: Vectors): Batch["vectors"][number] => ({
  name: vectors.name,
  read: () => vectors,
});

export const UNCLOSED = "a quote in this row is never closed";
