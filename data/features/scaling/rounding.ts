// Detects a column that is constant but for rounding errors, which scaling would blow up into a signal.
import { shortestFloat32 } from "../../cells/values.js";

/**
 * A few hundred units in the last place of a double: a long sum's error, or a number that was printed with 15 digits.
 */
const DOUBLE_NOISE = 2 ** -44;
/** Four units in the last place of a 32-bit float. */
const SINGLE_NOISE = 2 ** -21;
/** The most that is left when doubles of everyday size cancel. */
const MAX_RESIDUE = 2 ** -36;

/**
 * Whether the value is a 32-bit float, or the shortest spelling of one. `slack` allows for rounding while the value was
 * stored.
 */
function isSingle(value: number, slack: number): boolean {
  const single = Math.fround(value);
  return Math.abs(single - value) <= slack || Math.abs(shortestFloat32(single) - value) <= slack;
}

/**
 * The residue of `0.1 + 0.2 - 0.3` has only a few significant bits. A quantity that is really so small, such as a
 * charge, has all of them.
 */
function isResidue(value: number): boolean {
  if (value === 0) return true;
  const mantissa = Math.abs(value) / 2 ** (Math.floor(Math.log2(Math.abs(value))) - 5);
  return Math.abs(value) < MAX_RESIDUE && Math.abs(mantissa - Math.round(mantissa)) < 1e-5;
}

/** `low` and `high` are a column's least and greatest value. */
export function differByRounding(low: number, high: number): boolean {
  // Counts and timestamps are exact, however large.
  if (Number.isSafeInteger(low) && Number.isSafeInteger(high)) return false;
  const size = Math.max(Math.abs(low), Math.abs(high));
  const range = high - low;
  if (range <= size * DOUBLE_NOISE || (isResidue(low) && isResidue(high))) return true;
  const slack = range * SINGLE_NOISE;
  return range <= size * SINGLE_NOISE && range < 0.01 && isSingle(low, slack) && isSingle(high, slack);
}
