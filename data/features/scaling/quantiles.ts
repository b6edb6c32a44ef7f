// Quantiles from an even sample of the training rows, for robust scaling and for ranks.
import type { Ask, Query } from "../../query.js";
import { differByRounding } from "./rounding.js";
import { evenSample, type LocalRows } from "./statistics.js";

/** This puts 256 values between two edges of the ranks, and takes a few milliseconds to sort. */
const MAX_SAMPLE_ROWS = 1 << 16;
/** A wide table has a smaller sample, but none so small that its quartiles are off by much over a hundredth. */
const MIN_SAMPLE_ROWS = 1 << 12;
/** One reply: 32 MiB. */
export const MAX_SAMPLE_ELEMENTS = 1 << 22;

export const joinSamples = (a: readonly Float64Array[], b: readonly Float64Array[]): Float64Array[] =>
  a.map((first, i) => {
    const both = new Float64Array(first.length + b[i].length);
    both.set(first);
    both.set(b[i], first.length);
    return both;
  });

/** Replies with each input's values that are not missing. */
export const SAMPLE_VALUES: Query<LocalRows, { rows: number; inputs: readonly number[] }, Float64Array[]> = {
  name: "sample values",
  answer(local, { rows, inputs }) {
    const sample = evenSample(local, rows);
    const columns = inputs.map(() => new Float64Array(sample.length));
    const present = new Int32Array(inputs.length);
    for (const row of sample) {
      const values = local.matrix.span(row, 1);
      for (let i = 0; i < inputs.length; i++) {
        const value = values[inputs[i]];
        if (value === value) columns[i][present[i]++] = value;
      }
    }
    return columns.map((column, i) => column.subarray(0, present[i]));
  },
  merge: joinSamples,
};

/** Calls `visit` with each input's sorted sample, which is empty if the input is missing in all of the sample's rows. */
export async function eachSample(
  ask: Ask<LocalRows>,
  inputs: readonly number[],
  trainingRows: number,
  visit: (input: number, sorted: Float64Array) => void,
): Promise<void> {
  const affordable = Math.max(MIN_SAMPLE_ROWS, Math.floor(MAX_SAMPLE_ELEMENTS / inputs.length));
  const rows = Math.min(trainingRows, MAX_SAMPLE_ROWS, affordable);
  const step = Math.floor(MAX_SAMPLE_ELEMENTS / rows);
  for (let first = 0; first < inputs.length; first += step) {
    const batch = inputs.slice(first, first + step);
    const samples = await ask(SAMPLE_VALUES, { rows, inputs: batch });
    batch.forEach((input, i) => visit(input, samples[i].sort()));
  }
}

/** Linear between the two nearest values. */
export function quantile(sorted: Float64Array, share: number): number {
  const position = share * (sorted.length - 1);
  const below = Math.floor(position);
  const fraction = position - below;
  const low = sorted[below];
  return fraction === 0 || low === sorted[below + 1] ? low : low * (1 - fraction) + sorted[below + 1] * fraction;
}

/** A spread that one wild value cannot ruin, or 0 if the sample is constant. The values lack `shift`. */
export function robustSpread(sorted: Float64Array, shift: number): number {
  const distance = (low: number, high: number): number =>
    low === high || differByRounding(low + shift, high + shift) ? 0 : high - low;
  const interquartile = distance(quantile(sorted, 0.25), quantile(sorted, 0.75));
  if (interquartile > 0) return interquartile;
  // Rounded inward, so that even in a small sample neither is an extreme.
  const tail = Math.ceil((sorted.length - 1) / 100);
  const central = distance(sorted[tail], sorted[sorted.length - 1 - tail]);
  if (central > 0) return central / 2;
  const median = quantile(sorted, 0.5);
  const distances = sorted.map((value) => distance(Math.min(value, median), Math.max(value, median))).filter(Boolean);
  return distances.length > 0 ? distances.sort()[(distances.length - 1) >> 1] / 2 : 0;
}
