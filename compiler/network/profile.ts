import type { Task } from "../../grammar/schema/vocabulary.js";

/** An input column: a number; or with `categories` that many inputs, one-hot; or a vector of `width` numbers. */
export interface Column {
  readonly name: string;
  readonly categories?: readonly string[];
  readonly width?: number;
}

export const widthOf = ({ categories, width }: Column): number => categories?.length ?? width ?? 1;

/** All that the compiler knows of the data. The runtime makes it, from the training rows. */
export interface Profile {
  /** How many training rows there are, if data was read. */
  readonly rows?: number;
  /** One row's inputs: `[n]`, or `[height, width, channels]`. */
  readonly shape: readonly number[];
  /** Rows are kept as their non-zeros. */
  readonly sparse?: true;
  /** In training on sparse rows: how many inputs occur. Only those have weights there; the others' are zero. */
  readonly active?: number;
  readonly task: Task;
  /** In order, as the data spells them. Empty for regression. */
  readonly classes: readonly string[];
  /** In the order of the inputs. */
  readonly columns: readonly Column[];
  /** The label's column. */
  readonly label: string;
  /** Every column of the training table, by which a later file without a header is read. */
  readonly header: readonly string[];
}
