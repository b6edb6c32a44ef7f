// Brings fitted inputs to about unit spread. Each member measures its own training rows, so no hidden label counts.
import type { Affine } from "../scaling/scaling.js";
import type { Cells } from "./folds.js";

/**
 * An input's spread counts as at least this share of its target's. Where a column says nothing out of fold, dividing by
 * what little spread it has would blow up noise, and make the final fit's inputs huge.
 */
export const MIN_SPREAD_SHARE = 0.1;
/** A spread this far below the mean is the error of summing. */
const ROUNDING_NOISE = 2 ** -40;

/** A weighted mean and standard deviation, by Welford's updates. */
export class RunningMoments {
  private weight = 0;
  private squares = 0;
  mean = 0;

  add(value: number, weight: number): void {
    if (weight === 0) return;
    const distance = value - this.mean;
    this.weight += weight;
    this.mean += distance * (weight / this.weight);
    this.squares += weight * distance * (value - this.mean);
  }

  get deviation(): number {
    return this.squares > 0 ? Math.sqrt(this.squares / this.weight) : 0;
  }

  toAffine(minSpread: number): Affine {
    const spread = Math.max(this.deviation, minSpread);
    return { center: this.mean, spread: spread > ROUNDING_NOISE * Math.abs(this.mean) ? spread : 1 };
  }
}

/**
 * The finished model gives all its members the same inputs, so it takes the mean of what they were trained with. In
 * time, they were all trained with the last fold's.
 */
export function finalAffine({ by }: Cells, byFold: readonly Affine[]): Affine {
  const members = by === "time" ? byFold.slice(-1) : byFold;
  return {
    center: members.reduce((sum, { center }) => sum + center, 0) / members.length,
    spread: members.reduce((sum, { spread }) => sum + spread, 0) / members.length,
  };
}
