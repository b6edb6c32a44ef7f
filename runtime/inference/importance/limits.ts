// The limits of `importance`, apart from its code so that the command line can read them without loading that.

export const IMPORTANCE_LIMITS = {
  rows: [2, 200_000],
  repeats: [1, 100],
  seed: [0, 2 ** 32 - 1],
  /** In all rows of a sample: 256 MiB in f32. */
  values: 2 ** 26,
} as const;
