// Calibration: of the rows that get some probability, what share turns out so.
import type { Scores } from "./scores.js";

/** A row's probability of some class, and whether it has that class. */
export interface Forecast {
  readonly probability: number;
  readonly isTrue: boolean;
  readonly weight: number;
}

export interface CalibrationBin {
  readonly rows: number;
  /** The mean probability, and the share of the rows that turned out so. Both follow the rows' weights. */
  readonly predicted: number;
  readonly observed: number;
  /** Wilson's 95% interval around `observed`. */
  readonly low: number;
  readonly high: number;
}

export interface Calibration {
  /** The class whose probability is meant. Undefined: each row's likeliest. */
  readonly subject?: number;
  readonly rows: number;
  readonly bins: readonly CalibrationBin[];
  /** The expected calibration error: the mean gap between a row's bin's `predicted` and `observed`. */
  readonly error: number;
}

const BINS = 10;
/** Fewer rows than this get half the bins, or most bins would show only chance. */
const MIN_ROWS_FOR_ALL_BINS = 200;
/** The bins end at the first of these that no probability exceeds, so that a rare class does not fall into one bin. */
const ENDS = [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1];
/** A bin with fewer rows joins its neighbour, since its share would jump between 0 and 1. */
const MIN_BIN_ROWS = 10;
/** The second of two classes is the usual subject, unless the first has less than this share of the rows. */
const RARE_SHARE = 0.2;
const Z_95 = 1.96;

/** Of two classes, the one whose probability is of interest. Undefined for more. */
export function chooseSubject(classes: number, rows: readonly { readonly target: number }[]): number | undefined {
  if (classes !== 2) return undefined;
  return rows.filter(({ target }) => target === 0).length < RARE_SHARE * rows.length ? 0 : 1;
}

/** Precondition: the scores have probabilities. */
export function readForecast(
  { rows, probabilities = new Float64Array() }: Scores,
  row: number,
  { target, weight }: { readonly target: number; readonly weight: number },
  subject?: number,
): Forecast {
  const classes = probabilities.length / rows;
  const own = probabilities.subarray(row * classes, (row + 1) * classes);
  const named = subject ?? own.reduce((best, value, i) => (value > own[best] ? i : best), 0);
  return { probability: own[named], isTrue: target === named, weight };
}

const sumOf = (forecasts: readonly Forecast[], value: (forecast: Forecast) => number): number =>
  forecasts.reduce((sum, forecast) => sum + forecast.weight * value(forecast), 0);

function summarizeBin(forecasts: readonly Forecast[]): CalibrationBin & { weight: number } {
  const weight = sumOf(forecasts, () => 1);
  const observed = sumOf(forecasts, ({ isTrue }) => Number(isTrue)) / weight;
  // Unequal weights leave fewer effective rows, by Kish's formula.
  const doubt = (Z_95 ** 2 * sumOf(forecasts, (each) => each.weight / weight)) / weight;
  const middle = (observed + doubt / 2) / (1 + doubt);
  const half = Math.sqrt(doubt * observed * (1 - observed) + doubt ** 2 / 4) / (1 + doubt);
  const predicted = sumOf(forecasts, ({ probability }) => probability) / weight;
  const [low, high] = [Math.max(0, middle - half), Math.min(1, middle + half)];
  return { rows: forecasts.length, weight, predicted, observed, low, high };
}

function joinSmall(lists: readonly (readonly Forecast[])[]): Forecast[][] {
  const joined: Forecast[][] = [];
  let waiting: Forecast[] = [];
  for (const list of lists) {
    waiting = waiting.concat(list);
    if (waiting.length >= MIN_BIN_ROWS) joined.push(waiting.splice(0));
  }
  if (waiting.length > 0) joined.push((joined.pop() ?? []).concat(waiting));
  return joined;
}

/** Rows whose probability is NaN are left out. */
export function calibrate(all: readonly Forecast[]): Calibration {
  const forecasts = all.filter(({ probability }) => !Number.isNaN(probability));
  const end = ENDS.find((each) => forecasts.every(({ probability }) => probability <= each)) ?? 1;
  const count = forecasts.length < MIN_ROWS_FOR_ALL_BINS ? BINS / 2 : BINS;
  const lists = Array.from({ length: count }, (): Forecast[] => []);
  for (const each of forecasts) lists[Math.min(count - 1, Math.floor((count * each.probability) / end))].push(each);
  const bins = joinSmall(lists).map(summarizeBin);
  const gaps = bins.reduce((sum, { weight, predicted, observed }) => sum + weight * Math.abs(predicted - observed), 0);
  return {
    rows: forecasts.length,
    bins: bins.map(({ weight, ...bin }) => bin),
    error: gaps / sumOf(forecasts, () => 1),
  };
}
