// Counter-based random numbers: each is a pure function of the seed and of what it is for, so there is no state
// to save, and no order of drawing to keep.

/** One stream for each use of random numbers. The values are part of every result: never renumber them. */
export const STREAMS = {
  holdout: 1,
  init: 2,
  shuffle: 3,
  dropout: 4,
  draws: 5,
  folds: 6,
  members: 7,
  encodings: 8,
  search: 9,
  sample: 20,
  permutations: 21,
} as const;

/** The finaliser of MurmurHash3. */
export function mix(value: number): number {
  let hash = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return hash ^ (hash >>> 16);
}

const combine = (key: number, word: number): number => mix((mix(key) + Math.imul(word, 0x9e3779b9) + 0x7f4a7c15) | 0);

/** A 32-bit key from whole numbers of up to 53 bits. */
export function deriveKey(...parts: number[]): number {
  return parts.reduce((key, part) => combine(combine(key, part | 0), Math.floor(part / 2 ** 32)), 0) >>> 0;
}

/** Uniform in (0, 1). */
export const uniform = (key: number, counter: number): number => ((combine(key, counter) >>> 0) + 0.5) / 2 ** 32;

export function shuffle(items: Uint32Array, seedKey: number): void {
  const key = seedKey | 0;
  for (let i = items.length - 1; i > 0; i--) {
    const j = Math.floor(uniform(key, i) * (i + 1));
    const item = items[i];
    items[i] = items[j];
    items[j] = item;
  }
}
