// A level's mean target and its count, from sums by level and cell. One input is fitted at a time, which bounds the memory.
import type { Affine } from "../scaling/scaling.js";
import { hasCell, type Cells } from "./folds.js";
import { MIN_SPREAD_SHARE, RunningMoments } from "./standardize.js";

/** The prior counts as this many rows of the level. */
const PRIOR_ROWS = 5;
/** Where all levels are about as frequent, the logarithms of their counts differ only by chance. */
const MIN_COUNT_SPREAD = 0.25;
/** In such a column an unknown level's count would lie far from all that training saw. */
const MAX_COUNT_INPUT = 4;

/** For each level and cell: `[levels, cells]`. */
export interface LevelTotals {
  readonly cells: number;
  readonly by: Cells["by"];
  readonly rows: Float64Array;
  readonly weights: Float64Array;
  /** The weighted sums of a target. Without them, the input is the count. */
  readonly sums?: Float64Array;
}

/**
 * Sets `into[c]` to the sum of one level's cells but c and the hidden ones, and `into[cells]` to that of all but the
 * hidden ones. Subtracting from a total would leave a trace of the omitted labels in the rounding. With `isTimed`,
 * only the cells before c count.
 */
function sumOtherCells(
  values: Float64Array,
  start: number,
  hidden: number,
  isTimed: boolean,
  into: Float64Array,
): void {
  const cells = into.length - 1;
  let before = 0;
  for (let cell = 0; cell < cells; cell++) {
    into[cell] = before;
    if (!hasCell(hidden, cell)) before += values[start + cell];
  }
  into[cells] = before;
  if (isTimed) return;
  for (let cell = cells - 1, after = 0; cell >= 0; cell--) {
    if (hasCell(hidden, cell)) into[cell] = before;
    else {
      into[cell] += after;
      after += values[start + cell];
    }
  }
}

/** As `sumOtherCells`, for all levels together. */
function sumAllLevels(values: Float64Array, cells: number, hidden: number, isTimed = false): Float64Array {
  const byCell = new Float64Array(cells);
  for (let start = 0; start < values.length; start += cells)
    for (let cell = 0; cell < cells; cell++) byCell[cell] += values[start + cell];
  const sums = new Float64Array(cells + 1);
  sumOtherCells(byCell, 0, hidden, isTimed, sums);
  return sums;
}

/**
 * `[levels, cells + 1]`: the input, not yet standardized, of a row in each cell, and last of a row in none. It is NaN
 * where groups or times leave no row to learn from, as for the earliest rows.
 */
export function estimateLevels({ cells, by, rows, weights, sums }: LevelTotals, hidden: number): Float64Array {
  const isTimed = by === "time";
  const unknown = by === "random" ? 0 : NaN;
  const levels = rows.length / cells;
  const estimates = new Float64Array(levels * (cells + 1));
  const allRows = sumAllLevels(rows, cells, 0)[cells];
  const own = new Float64Array(cells + 1);
  if (!sums) {
    const factors = sumAllLevels(rows, cells, hidden, isTimed).map((seen) => (seen > 0 ? allRows / seen : unknown));
    for (let level = 0, at = 0; level < levels; level++) {
      sumOtherCells(rows, level * cells, hidden, isTimed, own);
      for (let cell = 0; cell <= cells; cell++) estimates[at++] = Math.log1p(own[cell] * factors[cell]);
    }
    return estimates;
  }
  // In rows of the mean weight, so that the weights' unit does not matter.
  const priorWeight = (PRIOR_ROWS * sumAllLevels(weights, cells, 0)[cells]) / allRows || PRIOR_ROWS;
  const seenWeights = sumAllLevels(weights, cells, hidden, isTimed);
  const priors = sumAllLevels(sums, cells, hidden, isTimed).map((sum, cell) =>
    seenWeights[cell] > 0 ? sum / seenWeights[cell] : unknown,
  );
  const ownWeights = new Float64Array(cells + 1);
  for (let level = 0, at = 0; level < levels; level++) {
    sumOtherCells(sums, level * cells, hidden, isTimed, own);
    sumOtherCells(weights, level * cells, hidden, isTimed, ownWeights);
    for (let cell = 0; cell <= cells; cell++)
      estimates[at++] = (own[cell] + priorWeight * priors[cell]) / (ownWeights[cell] + priorWeight);
  }
  return estimates;
}

/** The mean and spread of `estimates` over the training rows outside the hidden cells. */
export function measureLevels(totals: LevelTotals, hidden: number, estimates: Float64Array): Affine {
  const { cells, rows, weights, sums } = totals;
  const inputs = new RunningMoments();
  // The spread of the plain means stands in for the target's: the two are the same where levels are rare.
  const plainMeans = new RunningMoments();
  for (let level = 0, at = 0; at < rows.length; level++)
    for (let cell = 0; cell < cells; cell++, at++) {
      if (rows[at] === 0 || hasCell(hidden, cell)) continue;
      if (!Number.isNaN(estimates[at + level])) inputs.add(estimates[at + level], rows[at]);
      if (sums) plainMeans.add(sums[at] / weights[at], rows[at]);
    }
  return inputs.toAffine(sums ? MIN_SPREAD_SHARE * plainMeans.deviation : MIN_COUNT_SPREAD);
}

export function standardizeLevels(
  { sums }: LevelTotals,
  estimates: Float64Array,
  { center, spread }: Affine,
): Float32Array {
  const bound = sums ? Infinity : MAX_COUNT_INPUT;
  const inputs = new Float32Array(estimates.length);
  for (let i = 0; i < inputs.length; i++)
    inputs[i] = Number.isNaN(estimates[i]) ? 0 : Math.max(-bound, Math.min(bound, (estimates[i] - center) / spread));
  return inputs;
}
