// What is known of the training data once it has been read.
import { packColumn } from "../../../compiler/network/packing.js";
import type { Column, Profile } from "../../../compiler/network/profile.js";
import type { Task } from "../../../grammar/schema/vocabulary.js";
import type { InputFit, Treatment } from "../scaling/scaling.js";
import type { SourceColumn } from "./collect.js";
import type { Counts, SplitSummary } from "./split.js";

export interface ColumnSummary {
  readonly name: string;
  readonly type: "numeric" | "category" | "vector" | "date" | "text";
  /** How many inputs the column becomes: its values, its flag and those that are fitted to the labels. */
  readonly inputs: number;
  /** Set for a category that is kept as an index. */
  readonly levels?: number;
  readonly missing: number;
}

/** What was understood of the training data. */
export interface DataSummary {
  readonly file: string;
  readonly format: string;
  /** The rows with a label, before any are held out. */
  readonly rows: number;
  readonly label: string;
  readonly task: Task;
  readonly classes: readonly { readonly name: string; readonly rows: number }[];
  readonly columns: readonly ColumnSummary[];
  /** The column of row weights. */
  readonly weight?: string;
  /** In the order of `classes`. Known once a run has counted its training rows. */
  readonly class_weights?: readonly number[];
}

export interface Sparsity {
  readonly entries: number;
  /** The indices of the inputs that occur in any row, in rising order. */
  readonly active: Uint32Array;
  /** Sparse rows are imputed and scaled with this as they are written. */
  readonly fit: InputFit;
}

/** A collected column and the inputs that it becomes. */
export interface Encoding {
  readonly source: SourceColumn;
  readonly column: Column;
  /** For a category: each code's place among the categories, or -1 if no training row has it. */
  readonly slots?: Int32Array;
}

/**
 * An `Encoding` as plain data. `position` is the column's index in the collection's `cells`, `vectors`, `dates` or
 * `texts`. The treatment holds for each of the column's inputs in the `values` section.
 */
export interface InputMapping extends Omit<Encoding, "source"> {
  readonly position: number;
  readonly treatment: Treatment;
}

/** All that was decided about the training data as a whole. It is plain data, which the driver sends to workers. */
export interface PreparedData {
  readonly name: string;
  readonly profile: Profile;
  readonly summary: DataSummary;
  readonly counts: Counts;
  readonly split: SplitSummary;
  readonly mappings: readonly InputMapping[];
  /** The inputs are one vector of whole numbers, so none is missing. */
  readonly isWhole: boolean;
  readonly indexBase?: 0 | 1;
  readonly sparse?: Sparsity;
}

/** The same data with its columns as packed rows have them. */
export const packPrepared = ({ profile, mappings, ...rest }: PreparedData): PreparedData => ({
  ...rest,
  profile: { ...profile, columns: profile.columns.map(packColumn) },
  mappings: mappings.map((mapping) => ({ ...mapping, column: packColumn(mapping.column) })),
});
