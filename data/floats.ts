// Arrays in a model's precision.

export type Floats = Float32Array | Float64Array;

export function isAllFinite(values: Floats): boolean {
  for (let i = 0; i < values.length; i++) if (values[i] - values[i] !== 0) return false;
  return true;
}

/** Nearer to zero, floats are at most a hundred-thousandth of a spread apart. */
const MAX_SPREADS_FROM_ZERO = 100;

/** Whether values that lie around `center`, as timestamps do, would lose digits that matter as floats, or not fit one. */
export const needsDoubles = (center: number, spread: number): boolean =>
  Math.abs(center) > MAX_SPREADS_FROM_ZERO * spread || spread > 1e30 || spread < 1e-30;
