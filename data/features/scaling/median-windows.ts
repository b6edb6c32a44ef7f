// Exact medians in few passes, for engines on which a pass costs more than the bytes that it sends. A sample gives a
// window of values that most likely holds the median. A pass counts the values below the window and fetches those inside,
// or a sample of them if they are too many. This is Floyd and Rivest's selection; median.ts gives the same results.
import { bug } from "../../../grammar/diagnostics/diagnostic.js";
import { addInto, type Ask, type Query } from "../../query.js";
import { uniform } from "../../random.js";
import { joinSamples, MAX_SAMPLE_ELEMENTS, SAMPLE_VALUES } from "./quantiles.js";
import { eachSpan, type LocalRows } from "./statistics.js";

/** A window reaches this many standard errors to each side, so one in 16,000 misses, and costs another pass. */
const STANDARD_ERRORS = 4;
/** A window's sample has at least this many values, and so narrows it by a factor of 8. */
const MIN_WINDOW_SAMPLE = 1024;

/** Two values. Those that lie strictly between them are inside. */
interface Window {
  readonly low: number;
  readonly high: number;
}

/** `rate` is the share of the values inside that are fetched. */
type Probe = Window & { readonly input: number; readonly rate: number };

/** The kinds of values that are counted for each window, in rising order. */
const ZONE = { below: 0, low: 1, inside: 2, high: 3, count: 4 } as const;

/** The order of a sorted typed array, in which -0 comes before 0. */
const isBefore = (a: number, b: number): boolean => a < b || (a === 0 && b === 0 && 1 / a < 1 / b);

export const WINDOW_VALUES: Query<LocalRows, readonly Probe[], { counts: Float64Array; values: Float64Array[] }> = {
  name: "window values",
  answer({ matrix, roles, here }, probes) {
    const counts = new Float64Array(ZONE.count * probes.length);
    const fetched = probes.map((): number[] => []);
    let draws = 0;
    eachSpan(matrix, roles, (values, starts) => {
      probes.forEach(({ input, low, high, rate }, i) => {
        for (let row = 0; row < starts.length; row++) {
          const value = values[starts[row] + input];
          if (value !== value || isBefore(high, value)) continue;
          let zone: number = ZONE.inside;
          if (isBefore(value, low)) zone = ZONE.below;
          else if (!isBefore(low, value)) zone = ZONE.low;
          else if (!isBefore(value, high)) zone = ZONE.high;
          else if (rate >= 1 || uniform(here.at(0) ?? 0, draws++) < rate) fetched[i].push(value);
          counts[ZONE.count * i + zone]++;
        }
      });
    });
    return { counts, values: fetched.map((values) => Float64Array.from(values)) };
  },
  merge: (a, b) => ({ counts: addInto(a.counts, b.counts), values: joinSamples(a.values, b.values) }),
};

/** What is known of where some values lie. */
interface Guess extends Window {
  /** About how many values are inside the window, as a share of those that the sample was drawn from. */
  readonly share: number;
}

/** The window around a quantile of a sorted sample, within `bounds`. */
function guessWindow(sorted: Float64Array, quantile: number, bounds: Window): Guess {
  const reach = (STANDARD_ERRORS * Math.sqrt(sorted.length)) / 2 + 1;
  const first = Math.floor(quantile * sorted.length - reach);
  const last = Math.ceil(quantile * sorted.length + reach);
  return {
    low: first >= 0 ? sorted[first] : bounds.low,
    high: last < sorted.length ? sorted[last] : bounds.high,
    share: Math.min(1, (last - first) / sorted.length),
  };
}

const ALL: Window = { low: -Infinity, high: Infinity };

/** What an even sample of the rows says of an input. */
export interface MedianEstimate extends Guess {
  /** The sample's own median, and how many of its rows have a value. */
  readonly median: number;
  readonly present: number;
}

/** By input. It takes one pass for each `MAX_SAMPLE_ELEMENTS` values. */
export async function estimateMedians(
  ask: Ask<LocalRows>,
  inputs: readonly number[],
  rows: number,
): Promise<Map<number, MedianEstimate>> {
  const estimates = new Map<number, MedianEstimate>();
  const step = Math.max(1, Math.floor(MAX_SAMPLE_ELEMENTS / rows));
  for (let first = 0; first < inputs.length; first += step) {
    const batch = inputs.slice(first, first + step);
    (await ask(SAMPLE_VALUES, { rows, inputs: batch })).forEach((sample, i) => {
      const { length } = sample.sort();
      const median = (sample[(length - 1) >> 1] + sample[length >> 1]) / 2;
      estimates.set(batch[i], { ...guessWindow(sample, 0.5, ALL), median, present: length });
    });
  }
  return estimates;
}

/** The search for an input's value of one rank. */
interface Search {
  readonly input: number;
  readonly rank: number;
  /** The value is known to be within these, or one of them. */
  bounds: Window;
  window: Window;
  /** About how many values are inside the window, and at most how many within the bounds. */
  expected: number;
  most: number;
  value?: number;
}

/** Finds the search's value, or else a narrower window. */
function advance(search: Search, counts: Float64Array, sorted: Float64Array): void {
  const { bounds, window, most } = search;
  const inside = counts[ZONE.inside];
  const rank = search.rank - counts[ZONE.below] - counts[ZONE.low];
  if (search.rank < counts[ZONE.below] || rank >= inside + counts[ZONE.high]) {
    search.bounds = rank < 0 ? { ...bounds, high: window.low } : { ...bounds, low: window.high };
    search.window = search.bounds;
    search.expected = most;
  } else if (rank < 0) search.value = window.low;
  else if (rank >= inside) search.value = window.high;
  else if (sorted.length === inside) search.value = sorted[rank];
  else {
    const { share, ...narrower } = guessWindow(sorted, rank / inside, window);
    Object.assign(search, { bounds: window, window: narrower, expected: share * inside, most: inside });
  }
}

/** `present` is how many training rows have a value for the input. `budget` is how many values a pass should fetch. */
export async function refineMedians(
  ask: Ask<LocalRows>,
  wanted: readonly { readonly input: number; readonly present: number }[],
  estimates: ReadonlyMap<number, MedianEstimate>,
  budget = MAX_SAMPLE_ELEMENTS,
): Promise<number[]> {
  const middles = wanted.map(({ input, present }) => {
    const { low, high, share, ...sample } = estimates.get(input) ?? bug("a median has no estimate");
    const start = { input, bounds: ALL, window: { low, high }, expected: share * present, most: present };
    const ranks = [Math.floor((present - 1) / 2), Math.floor(present / 2)];
    return sample.present === present ? sample.median : ranks.map((rank): Search => ({ ...start, rank }));
  });
  let open = middles.flatMap((searches) => (typeof searches === "number" ? [] : searches));
  while (open.length > 0) {
    // The two middle values of an input mostly share their window.
    const keys = open.map(({ input, window: { low, high } }) => [input, low, 1 / low, high, 1 / high].join());
    const distinct = new Map(keys.map((key, i) => [key, open[i]]));
    const affordable = Math.max(MIN_WINDOW_SAMPLE, budget / distinct.size);
    const probes = [...distinct.values()].map(({ input, window, expected }) => ({
      input,
      ...window,
      rate: affordable / expected,
    }));
    const { counts, values } = await ask(WINDOW_VALUES, probes);
    const positions = new Map([...distinct.keys()].map((key, i) => [key, i]));
    for (const sample of values) sample.sort();
    open.forEach((search, i) => {
      const at = positions.get(keys[i]) ?? 0;
      advance(search, counts.subarray(ZONE.count * at), values[at]);
    });
    open = open.filter(({ value }) => value === undefined);
  }
  return middles.map((each) => (typeof each === "number" ? each : ((each[0].value ?? 0) + (each[1].value ?? 0)) / 2));
}
