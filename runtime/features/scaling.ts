// Imputation and scaling: fitted on the training rows, kept in the model, applied to all rows.
import type { Spec } from "../../grammar/vocabulary.js";
import type { Floats } from "../backends/machine.js";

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
  /** The first index of the LibSVM data that it was fitted on. */
  readonly indexBase?: 0 | 1;
}

export type Method = NonNullable<Spec["features"]["scale"]>;

/** How one input is treated. The matrix holds its values less `shift`. */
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

/** Elements to a view: few enough for small indexes, which are the fast ones. */
const SPAN = 1 << 24;
/** An input with nothing missing in a matrix larger than this takes its median from a sample of the rows. */
const EXACT_ELEMENTS = 1 << 22;
const SAMPLE_ROWS = 4096;

/** Calls `visit` with views of the matrix and, for each, where the listed rows start in it. `rows` must rise. */
function eachSpan(matrix: Matrix, rows: Uint32Array, visit: (values: Floats, starts: Uint32Array) => void): void {
  const step = Math.max(1, Math.floor(SPAN / matrix.width));
  for (let [first, from] = [0, 0]; from < rows.length; first += step) {
    let to = from;
    while (to < rows.length && rows[to] < first + step) to++;
    visit(
      matrix.span(first, Math.min(step, matrix.rows - first)),
      rows.slice(from, to).map((row) => (row - first) * matrix.width),
    );
    from = to;
  }
}

function medianOf(matrix: Matrix, rows: Uint32Array, input: number): number {
  const found = new Float64Array(rows.length);
  let length = 0;
  eachSpan(matrix, rows, (values, starts) => {
    for (const start of starts) if (!Number.isNaN(values[start + input])) found[length++] = values[start + input];
  });
  const sorted = found.subarray(0, length).sort();
  return (sorted[(length - 1) >> 1] + sorted[length >> 1]) / 2;
}

export function evenSample(rows: Uint32Array, most: number): Uint32Array {
  return rows.length <= most
    ? rows
    : Uint32Array.from({ length: most }, (_, i) => rows[Math.floor((i * rows.length) / most)]);
}

export interface InputFit extends Pick<Scaling, "fill" | "center" | "spread"> {
  /** The first input with a value too large for the precision. */
  readonly overflowing?: number;
}

/** The results are for the values as the matrix holds them. */
export function fitInputs(
  matrix: Matrix,
  rows: Uint32Array,
  treatments: readonly Treatment[],
  impute: Spec["features"]["impute"],
): InputFit {
  const { width } = matrix;
  const zeros = (): Float64Array => new Float64Array(width);
  const [sum, missing, min, max, squares] = [
    zeros(),
    zeros(),
    zeros().fill(Infinity),
    zeros().fill(-Infinity),
    zeros(),
  ];
  eachSpan(matrix, rows, (values, starts) => {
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

  const sample = rows.length * width > EXACT_ELEMENTS ? evenSample(rows, SAMPLE_ROWS) : rows;
  const fill = zeros().map((_, i) => {
    if (typeof impute === "number") return impute - treatments[i].shift;
    if (missing[i] === rows.length) return 0;
    if (impute === "mean") return sum[i] / (rows.length - missing[i]);
    return min[i] === max[i] ? min[i] : medianOf(matrix, missing[i] > 0 ? rows : sample, i);
  });
  const mean = sum.map((total, i) => (total + missing[i] * fill[i]) / rows.length);
  const [low, high] = [
    min.map((x, i) => (missing[i] > 0 ? Math.min(x, fill[i]) : x)),
    max.map((x, i) => (missing[i] > 0 ? Math.max(x, fill[i]) : x)),
  ];
  if (treatments.some(({ method }) => method.kind === "standard")) {
    eachSpan(matrix, rows, (values, starts) => {
      for (let row = 0; row < starts.length; row++) {
        const start = starts[row];
        for (let i = 0; i < width; i++) {
          const value = values[start + i];
          const deviation = (value === value ? value : fill[i]) - mean[i];
          squares[i] += deviation * deviation;
        }
      }
    });
  }

  const fits = treatments.map(({ method }, i): Affine => {
    if (method.kind === "none" || method.kind === "divide")
      return { center: 0, spread: method.kind === "divide" ? method.by : 1 };
    if (low[i] === high[i]) return { center: low[i], spread: 1 };
    return method.kind === "minmax"
      ? { center: low[i], spread: high[i] - low[i] }
      : { center: mean[i], spread: Math.sqrt(squares[i] / rows.length) };
  });
  const overflowing = fits.findIndex(
    ({ spread }, i) => !Number.isFinite(mean[i]) || !Number.isFinite(1 / spread + spread),
  );
  const [center, spread] = [Float64Array.from(fits, (fit) => fit.center), Float64Array.from(fits, (fit) => fit.spread)];
  return { fill, center, spread, overflowing: overflowing < 0 ? undefined : overflowing };
}

/** Fills and scales whole rows. `to` may be `from`. */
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
  const [absent, middle, size] = [fill, center, spread].map((each) =>
    each.length === width ? each : new Float64Array(width).fill(each[0]),
  );
  for (let start = 0; start < from.length; start += width) {
    for (let i = 0; i < width; i++) {
      const value = from[start + i];
      to[start + i] = ((value === value ? value : absent[i]) - middle[i]) / size[i];
    }
  }
}

export function scaleMatrix(matrix: Matrix, fit: InputFit): void {
  const step = Math.max(1, Math.floor(SPAN / matrix.width));
  for (let first = 0; first < matrix.rows; first += step) {
    const values = matrix.span(first, Math.min(step, matrix.rows - first));
    scaleRows(values, values, fit);
  }
}

export function fitLabel(targets: Float64Array, rows: Uint32Array): Affine {
  const center = rows.reduce((sum, row) => sum + targets[row], 0) / rows.length;
  const isConstant = rows.every((row) => targets[row] === targets[rows[0]]);
  return {
    center,
    spread: isConstant ? 1 : Math.sqrt(rows.reduce((sum, row) => sum + (targets[row] - center) ** 2, 0) / rows.length),
  };
}
