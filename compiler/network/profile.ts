import type { Task } from "../../grammar/schema/vocabulary.js";

/** An input column: one number, one one-hot input for each of `categories`, or a vector of `width` numbers. */
export interface Column {
  readonly name: string;
  readonly categories?: readonly string[];
  readonly width?: number;
}

export const widthOf = ({ categories, width }: Column): number => categories?.length ?? width ?? 1;

/** All that the compiler knows of the data. Data preparation makes it from the training rows. */
export interface Profile {
  /** How many training rows there are, if data was read. */
  readonly rows?: number;
  /** One row's inputs: `[n]`, or `[height, width, channels]`. */
  readonly shape: readonly number[];
  /** Rows are stored as their non-zero entries. */
  readonly sparse?: true;
  /** In training on sparse rows: how many inputs occur. Only those are trained; the other inputs' weights are zero. */
  readonly active?: number;
  readonly task: Task;
  /** In order, as the data spells them. Empty for regression. */
  readonly classes: readonly string[];
  /** In the order of the inputs. */
  readonly columns: readonly Column[];
  /** The label's column. */
  readonly label: string;
  /** The names of all the training table's columns. A later file without a header is taken to have these. */
  readonly header: readonly string[];
}
