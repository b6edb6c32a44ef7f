import { keyOf, shuffle, STREAMS } from "../random.js";
import type { Labels } from "./labels.js";

export interface Split {
  readonly kept: Uint32Array;
  readonly held: Uint32Array;
}

/**
 * Holds back `share` of `rows`, the same share of each class as nearly as whole rows allow. Every class keeps a
 * row. Both lists come back in the order of `rows`.
 */
export function split(
  rows: Uint32Array,
  { classes, targets }: Labels,
  share: number,
  seed: number,
  round: number,
): Split {
  if (share === 0) return { kept: rows, held: new Uint32Array() };
  const classOf = (row: number): number => (classes.length > 0 ? targets[row] : 0);
  const sizes = Array<number>(Math.max(1, classes.length)).fill(0);
  for (const row of rows) sizes[classOf(row)]++;

  const quotas = sizes.map((size) => Math.max(0, Math.min(size - 1, Math.floor(size * share))));
  let spare = Math.max(1, Math.round(rows.length * share)) - quotas.reduce((a, b) => a + b, 0);
  const owed = (c: number): number => sizes[c] * share - quotas[c];
  for (const c of [...sizes.keys()].sort((a, b) => owed(b) - owed(a))) {
    if (spare > 0 && quotas[c] < sizes[c] - 1) [quotas[c], spare] = [quotas[c] + 1, spare - 1];
  }

  const order = rows.slice();
  shuffle(order, keyOf(seed, STREAMS.holdout, round));
  const isHeld = new Uint8Array(targets.length);
  for (const row of order) if (quotas[classOf(row)]-- > 0) isHeld[row] = 1;
  return { kept: rows.filter((row) => !isHeld[row]), held: rows.filter((row) => isHeld[row]) };
}
