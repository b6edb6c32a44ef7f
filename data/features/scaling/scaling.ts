// Imputation and scaling: fitted on the training rows, kept in the model, applied to all rows.
import type { Spec } from "../../../grammar/schema/vocabulary.js";
import type { Floats } from "../../floats.js";

export interface Affine {
  readonly center: number;
  readonly spread: number;
}

/** An input is (x - center) / spread, with `fill` for a missing x. Each array has an entry per input, or one for all. */
export interface Scaling {
  readonly fill: Float64Array;
  readonly center: Float64Array;
  readonly spread: Float64Array;
  readonly label: Affine;
  /** The index base of the training data, if that was LibSVM. */
  readonly indexBase?: 0 | 1;
}

export type Method = NonNullable<Spec["features"]["scale"]>;

/** How one input is scaled. The matrix holds the input's values less `shift`, which keeps their digits in f32. */
export interface Treatment {
  readonly method: Method;
  readonly shift: number;
}

/** Rows of inputs, seen a span at a time, since all of them may be more than one typed array can hold. */
export interface Matrix {
  readonly rows: number;
  readonly width: number;
  span(first: number, rows: number): Floats;
}

/** Few enough that every index into a span is a small integer, which V8 handles fastest. */
const MAX_SPAN_ELEMENTS = 1 << 24;

export const rowsPerSpan = ({ width }: Matrix): number => Math.max(1, Math.floor(MAX_SPAN_ELEMENTS / width));

export type InputFit = Pick<Scaling, "fill" | "center" | "spread">;

const broadcast = (values: Float64Array, width: number): Float64Array =>
  values.length === width ? values : new Float64Array(width).fill(values[0]);

/** Imputes and scales whole rows. `to` may be `from`. */
export function scaleRows(from: Floats, to: Floats, { fill, center, spread }: InputFit): void {
  const width = Math.max(fill.length, center.length, spread.length);
  if (width === 1) {
    const absent = fill[0];
    const middle = center[0];
    const factor = 1 / spread[0];
    for (let i = 0; i < from.length; i++) {
      const value = from[i];
      to[i] = value === value ? (value - middle) * factor : (absent - middle) * factor;
    }
    return;
  }
  const absent = broadcast(fill, width);
  const middle = broadcast(center, width);
  const size = broadcast(spread, width);
  for (let start = 0; start < from.length; start += width) {
    for (let i = 0; i < width; i++) {
      const value = from[start + i];
      to[start + i] = ((value === value ? value : absent[i]) - middle[i]) / size[i];
    }
  }
}

export function scaleMatrix(matrix: Matrix, fit: InputFit): void {
  const step = rowsPerSpan(matrix);
  for (let first = 0; first < matrix.rows; first += step) {
    const values = matrix.span(first, Math.min(step, matrix.rows - first));
    scaleRows(values, values, fit);
  }
}
