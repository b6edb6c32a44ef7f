// What every reader gives: rows in batches, as named columns of cells and named columns of vectors. A LibSVM or
// IDX file is a column `label` and a vector `features`.
import type { Diagnostic, Place } from "../grammar/diagnostics/diagnostic.js";
import type { DataFormat } from "../grammar/schema/data-formats.js";
import type { Spec } from "../grammar/schema/vocabulary.js";

export type Numbers =
  Uint8Array | Int8Array | Uint16Array | Int16Array | Uint32Array | Int32Array | Float32Array | Float64Array;

export interface DenseVectors {
  readonly kind: "dense";
  readonly name: string;
  /** The shape of one row's vector. */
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

/** A copy of some columns of a batch, row after row, with each column's range. */
export interface CopiedCells {
  readonly into: Float32Array | Float64Array;
  readonly min: Float64Array;
  readonly max: Float64Array;
  /** For each column, how many of its cells are not numbers. */
  readonly others: Int32Array;
}

/** Numbers for the repeated cells of one column in one batch, so that each is looked up only once. */
export interface CellIds {
  /** For each row: 0, or an id that only equal cells share. */
  readonly ids: Int32Array;
  readonly maxId: number;
}

/** Where one column's cells lie in a text file, quotes included. */
export interface CellBytes {
  readonly bytes: Uint8Array;
  /** Equal bytes are equal cells in all batches that agree in this. */
  readonly dialect: string;
  start(row: number): number;
  end(start: number): number;
}

/** How many further batches may be asked for while one that `isLasting` is in use. */
export const LASTING_BATCHES = 2;

/** Some rows of the data. A batch is valid until the next is asked for, since a reader may reuse its arrays. */
export interface Batch {
  readonly format: DataFormat;
  readonly rows: number;
  /** The rows of the whole file, if its header states them. */
  readonly totalRows?: number;
  /** The batch stays valid for `LASTING_BATCHES` more, and the next is not long in coming, as it may be from a pipe. */
  readonly isLasting?: boolean;
  /** The names of the columns of cells. */
  readonly names: readonly string[];
  /** Whether the data gave the names. Otherwise they are c1, c2 and so on, or the format's own. */
  readonly isNamed: boolean;
  /** Row after row; NaN where a cell is not a finite number. */
  readonly numbers: Float64Array;
  /** Each is read only when it is used, so that an ignored column may hold lists of something other than numbers. */
  readonly vectors: readonly { readonly name: string; read(): Vectors }[];
  /** Copies some columns of `numbers` as f32. Set where the reader can do that faster than JavaScript. */
  readonly narrowed?: (columns: readonly number[]) => CopiedCells;
  /** A cell as it was spelled, without surrounding spaces. */
  text(row: number, column: number): string;
  /**
   * Whether `text` would return `ascii`, a spelling of the cell's number. Set where the reader can tell without making
   * a string.
   */
  readonly spells?: (row: number, column: number, ascii: string) => boolean;
  /** These two are set where the reader can tell equal cells without making strings. */
  readonly cellIds?: (column: number) => CellIds | undefined;
  readonly cellBytes?: (column: number) => CellBytes | undefined;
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

/** The settings that say how a file is written. */
export type Dialect = Partial<
  Pick<Spec["data"], "format" | "header" | "separator" | "decimal" | "encoding" | "sheet" | "index_base">
>;

/** A column that a trained model looks for in the data. `width` is set for a column of lists. */
export interface ExpectedField {
  readonly name: string;
  readonly width?: number;
  readonly role: "input" | "label" | "weight" | "split" | "kept";
}

export interface ReadOptions {
  /** The settings that the user gave for this data. */
  readonly dialect: Dialect;
  /** The settings of the training data. They decide only what this data's settings and content leave open. */
  readonly usual?: Dialect;
  /** The expected column names, by which a header is recognized. */
  readonly names: readonly string[];
  /** Set when a model reads the data: the columns to look for in each JSON row, and the length of those that are lists. */
  readonly fields?: readonly ExpectedField[];
  /** Set for prediction, where every record must get an answer: a record with no values is a row too. */
  readonly keepsEmptyRows?: boolean;
  /** Cells that mean a missing value, beside the usual ones. */
  readonly missing: readonly string[];
  /** The place where a spec names the data, for diagnostics. */
  readonly mention?: Place;
  /** With 1, the reader starts no thread of its own. */
  readonly threads?: number;
  /** Other threads keep the cores busy, so the reader's own must sleep when it has no work. */
  readonly sharesCores?: boolean;
  readonly warn: (warning: Diagnostic) => void;
  /** Called with the number of bytes read so far, and the file's size if that is known. */
  readonly onRead?: (bytes: number, size: number | undefined) => void;
}

export const LABEL = "label";
export const FEATURES = "features";

const MISSING_MARKERS = new Set(["", "na", "n/a", "#n/a", "nan", "null", "?"]);

export const isMissing = (text: string, extra: readonly string[]): boolean =>
  (text.length <= 4 && MISSING_MARKERS.has(text.toLowerCase())) || extra.includes(text);

/** Normalizes a name for comparing when there is no exact match. NumPy writes `#` before a header's first name. */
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

export const UNCLOSED_QUOTE = "a quote in this row is never closed";
