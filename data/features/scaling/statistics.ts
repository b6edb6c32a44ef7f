// What imputation and scaling need to know of the training rows, as queries.
import { bug } from "../../../grammar/diagnostics/diagnostic.js";
import type { Floats } from "../../floats.js";
import { addInto, type Query } from "../../query.js";
import type { TextCells } from "../columns/text-cells.js";
import { ROLE } from "../prepare/split.js";
import { rowsPerSpan, type Matrix } from "./scaling.js";

/** The rows that one process holds. */
export interface LocalRows {
  readonly matrix: Matrix;
  /** Each row's class, or its value. */
  readonly targets: Int16Array | Float64Array;
  readonly roles: Uint8Array;
  /** Each row's `data.weight`. No statistic of the scaling reads it. */
  readonly rowWeights?: Float64Array;
  /** How many training rows each partition has, in this process or another. */
  readonly sizes: readonly number[];
  /** The numbers of the partitions that this process holds. */
  readonly here: readonly number[];
  /** For each column of free text, in the order of the columns, its cells. */
  readonly texts?: readonly TextCells[];
  /** With `train.folds`, when a process holds all rows: each row's fold, as `findFolds` gives it. */
  readonly folds?: Uint8Array;
  /** With `data.group` or `data.time`: each row's cell, which the split has chosen. Other rows' cells are drawn. */
  readonly cells?: Uint8Array;
  /**
   * With `train.folds` and inputs that are fitted to the labels: the `fitted` section of all rows, as the member
   * without each fold sees it, and last as the finished model does.
   */
  readonly encodings?: readonly Matrix[];
}

/** A quantity to predict is scaled like an input. */
export type Subject = "inputs" | "label";

function matrixFor({ matrix, targets }: LocalRows, subject: Subject): Matrix {
  if (subject === "inputs") return matrix;
  if (!(targets instanceof Float64Array)) bug("classes have no scale");
  return { rows: targets.length, width: 1, span: (first, rows) => targets.subarray(first, first + rows) };
}

/** Calls `visit` with each span of the matrix, and the offsets in that span at which training rows start. */
export function eachSpan(
  matrix: Matrix,
  roles: Uint8Array,
  visit: (values: Floats, starts: Uint32Array) => void,
): void {
  const step = Math.min(rowsPerSpan(matrix), 1 << 16);
  const starts = new Uint32Array(Math.min(step, matrix.rows));
  for (let first = 0; first < matrix.rows; first += step) {
    const rows = Math.min(step, matrix.rows - first);
    let found = 0;
    for (let row = 0; row < rows; row++) if (roles[first + row] === ROLE.train) starts[found++] = row * matrix.width;
    visit(matrix.span(first, rows), starts.subarray(0, found));
  }
}

/**
 * Takes a sample of at most `maxRows` rows, spread evenly over all training rows, and returns those that this process
 * holds.
 */
export function evenSample({ roles, sizes, here }: LocalRows, maxRows: number): number[] {
  const total = sizes.reduce((a, b) => a + b);
  const wanted = Math.min(total, maxRows);
  const turns = new Map(here.map((partition, turn) => [partition, turn]));
  const rows: number[] = [];
  for (let i = 0, row = -1, passed = -1; i < wanted; i++) {
    const position = Math.floor((i * total) / wanted);
    const turn = turns.get(position % sizes.length);
    const within = Math.floor(position / sizes.length);
    // A partition whose rows were not dealt out one by one may be shorter than its share.
    if (turn === undefined || within >= sizes[position % sizes.length]) continue;
    const localIndex = within * here.length + turn;
    while (passed < localIndex) if (roles[++row] === ROLE.train) passed++;
    rows.push(row);
  }
  return rows;
}

export type Moments = Readonly<Record<"sum" | "missing" | "min" | "max", Float64Array>>;

/** Of the first `width` inputs of a row. */
export const MOMENTS: Query<LocalRows, { subject: Subject; width: number }, Moments> = {
  name: "moments",
  answer(local, { subject, width }) {
    const matrix = matrixFor(local, subject);
    const sum = new Float64Array(width);
    const missing = new Float64Array(width);
    const min = new Float64Array(width).fill(Infinity);
    const max = new Float64Array(width).fill(-Infinity);
    eachSpan(matrix, local.roles, (values, starts) => {
      for (let row = 0; row < starts.length; row++) {
        const start = starts[row];
        for (let i = 0; i < width; i++) {
          const value = values[start + i];
          if (value !== value) missing[i]++;
          else sum[i] += value;
          if (value < min[i]) min[i] = value;
          if (value > max[i]) max[i] = value;
        }
      }
    });
    return { sum, missing, min, max };
  },
  merge: (a, b) => ({
    sum: addInto(a.sum, b.sum),
    missing: addInto(a.missing, b.missing),
    min: a.min.map((value, i) => Math.min(value, b.min[i])),
    max: a.max.map((value, i) => Math.max(value, b.max[i])),
  }),
};

/** The sums of the squared distances from the mean. */
export const SQUARES: Query<LocalRows, { subject: Subject; fill: Float64Array; mean: Float64Array }, Float64Array> = {
  name: "squares",
  answer(local, { subject, fill, mean }) {
    const width = mean.length;
    const squares = new Float64Array(width);
    eachSpan(matrixFor(local, subject), local.roles, (values, starts) => {
      for (let row = 0; row < starts.length; row++) {
        const start = starts[row];
        for (let i = 0; i < width; i++) {
          const value = values[start + i];
          const deviation = (value === value ? value : fill[i]) - mean[i];
          squares[i] += deviation * deviation;
        }
      }
    });
    return squares;
  },
  merge: addInto,
};
