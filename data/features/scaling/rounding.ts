// Tells a column that is constant but for rounding, whose noise scaling would blow up into a signal.
import { shortestFloat32 } from "../../cells/values.js";

/** A few hundred last places of a double: a long sum's error, or a number that was printed with 15 digits. */
const DOUBLE_NOISE = 2 ** -44;
/** Four last places of a 32-bit float. */
const SINGLE_NOISE = 2 ** -21;
/** What cancelling doubles of everyday size leaves. */
const MAX_RESIDUE = 2 ** -36;

/** Whether it is a 32-bit float, or the shortest spelling of one. `slack` allows for how the value was held. */
function isSingle(value: number, slack: number): boolean {
  const single = Math.fround(value);
  return Math.abs(single - value) <= slack || Math.abs(shortestFloat32(single) - value) <= slack;
}

/** What `0.1 + 0.2 - 0.3` leaves has only a few bits. A quantity that is really so small, such as a charge, has all. */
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
