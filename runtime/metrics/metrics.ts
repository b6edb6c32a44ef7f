// Metrics that are accumulated a chunk of rows at a time, in constant memory. A row counts by its weight, which is 1
// unless `data.weight` gives it.
import type { Profile } from "../../compiler/network/profile.js";
import { addInto } from "../../data/query.js";
import { Auc, type Ranking } from "./auc.js";
import type { Scores } from "./scores.js";

export interface ClassMetrics {
  readonly label: string;
  /** How many rows have this class as their true label. */
  readonly rows: number;
  readonly precision: number;
  readonly recall: number;
  readonly f1: number;
}

export interface ClassificationMetrics {
  readonly accuracy: number;
  /** `f1`, `precision` and `recall` are means over the classes, weighted by each class's true rows. */
  readonly f1: number;
  readonly precision: number;
  readonly recall: number;
  /** Only for a model with probabilities. */
  readonly log_loss?: number;
  /** Only for two classes, both present. */
  readonly auc?: number;
  readonly classes: readonly ClassMetrics[];
  /** A row for each true class and a column for each predicted one: counts, or sums of row weights. Left out above 1,000 classes. */
  readonly confusion?: readonly (readonly number[])[];
}

export interface RegressionMetrics {
  readonly rmse: number;
  readonly mae: number;
  readonly r2: number;
  /** The sum of squared residuals. */
  readonly ssr: number;
}

export type Metrics = ClassificationMetrics | RegressionMetrics;

interface ClassTally {
  /** How many rows had a label. */
  rows: number;
  /** The sum of those rows' weights. */
  weight: number;
  logLoss?: number;
  readonly labels: readonly string[];
  /** How many rows each class has. */
  readonly sizes: number[];
  /** `actual`, `predicted` and `right` have a sum of row weights for each class. */
  readonly actual: number[];
  readonly predicted: number[];
  readonly right: number[];
  readonly confusion?: number[][];
  readonly ranking?: Ranking;
}

export type Pair = [actual: number, predicted: number];

/** `pairs` is a sample for the report's scatter chart: one row in every `stride`. */
type RegressionTally = Record<"rows" | "weight" | "ssr" | "absolute" | "mean" | "variation" | "stride", number> & {
  pairs: Pair[];
};

/** Enough points for a scatter chart. */
const MAX_PAIRS = 2000;

/** Halves the sample. */
function thin(tally: RegressionTally): void {
  tally.pairs = tally.pairs.filter((_, i) => i % 2 === 0);
  tally.stride *= 2;
}

/** The running sums that metrics are computed from. They are plain data, so that workers' tallies can be merged. */
export type Tally = ClassTally | RegressionTally;

export interface Meter {
  readonly tally: Tally;
  /** A target is NaN for a row without a label, and negative for a class that the model does not have. */
  add(scores: Scores, targets: ArrayLike<number>, rowWeights?: ArrayLike<number>): void;
  result(): Metrics;
}

/** A confusion matrix grows with the square of the classes. */
const MAX_CONFUSION_CLASSES = 1000;
/** Probabilities are clipped to this for the log loss, as in Spark's evaluator. */
const MIN_PROBABILITY = 1e-15;

const ratio = (part: number, whole: number): number => (whole === 0 ? 0 : part / whole);

/** `start` is where the row's probabilities begin. */
function logLoss(probabilities: Float64Array, start: number, actual: number): number {
  const probability = actual < 0 ? 0 : probabilities[start + actual];
  return -Math.log(Math.min(Math.max(probability, MIN_PROBABILITY), 1 - MIN_PROBABILITY));
}

/** A row's squared error, or its log loss; or, for a classifier without probabilities, 1 if it is wrong. */
export function rowLoss({ rows, decisions, margins, probabilities }: Scores, row: number, actual: number): number {
  if (probabilities) return logLoss(probabilities, row * (probabilities.length / rows), actual);
  if (!margins) return (decisions[row] - actual) ** 2;
  return Number.isNaN(margins[row]) ? NaN : Number(decisions[row] !== actual);
}

function addClasses(
  tally: ClassTally,
  { rows, decisions, margins, probabilities }: Scores,
  targets: ArrayLike<number>,
  rowWeights?: ArrayLike<number>,
): void {
  const auc = tally.ranking && new Auc(tally.ranking);
  for (let row = 0; row < rows; row++) {
    const actual = targets[row];
    const predicted = decisions[row];
    if (Number.isNaN(actual)) continue;
    tally.rows++;
    if (actual >= 0) tally.sizes[actual]++;
    const weight = rowWeights ? rowWeights[row] : 1;
    if (weight === 0) continue;
    tally.weight += weight;
    tally.predicted[predicted] += weight;
    if (probabilities)
      tally.logLoss = (tally.logLoss ?? 0) + weight * logLoss(probabilities, row * tally.labels.length, actual);
    if (actual < 0) continue;
    tally.actual[actual] += weight;
    if (actual === predicted) tally.right[actual] += weight;
    if (tally.confusion) tally.confusion[actual][predicted] += weight;
    if (margins) auc?.add(margins[row], actual === 1, weight);
  }
}

function addRegression(
  tally: RegressionTally,
  { rows, decisions }: Scores,
  targets: ArrayLike<number>,
  rowWeights?: ArrayLike<number>,
): void {
  for (let row = 0; row < rows; row++) {
    const actual = targets[row];
    if (Number.isNaN(actual)) continue;
    const isSampled = tally.rows++ % tally.stride === 0;
    const weight = rowWeights ? rowWeights[row] : 1;
    if (weight === 0) continue;
    tally.weight += weight;
    if (isSampled && tally.pairs.push([actual, decisions[row]]) > MAX_PAIRS) thin(tally);
    tally.ssr += weight * (decisions[row] - actual) ** 2;
    tally.absolute += weight * Math.abs(decisions[row] - actual);
    // Welford's update, which stays accurate around a large mean.
    const deviation = actual - tally.mean;
    tally.mean += deviation / (tally.weight / weight);
    tally.variation += weight * deviation * (actual - tally.mean);
  }
}

/** Adds `b` into `a`, and returns `a`. */
export function mergeTallies(a: Tally, b: Tally): Tally {
  if ("labels" in a && "labels" in b) {
    for (const key of ["sizes", "actual", "predicted", "right"] as const) addInto(a[key], b[key]);
    b.confusion?.forEach((row, i) => addInto(a.confusion?.[i] ?? [], row));
    if (a.ranking && b.ranking) new Auc(a.ranking).merge(b.ranking);
    if (b.logLoss !== undefined) a.logLoss = (a.logLoss ?? 0) + b.logLoss;
  } else if ("mean" in a && "mean" in b) {
    const gap = b.mean - a.mean;
    const share = ratio(b.weight, a.weight + b.weight);
    a.variation += b.variation + gap * gap * a.weight * share;
    a.mean += gap * share;
    while (a.stride !== b.stride) thin(a.stride < b.stride ? a : b);
    if (a.pairs.push(...b.pairs) > MAX_PAIRS) thin(a);
    a.ssr += b.ssr;
    a.absolute += b.absolute;
  }
  a.rows += b.rows;
  a.weight += b.weight;
  return a;
}

export function computeMetrics(tally: Tally): Metrics {
  if ("mean" in tally) {
    const { weight, ssr, absolute, variation } = tally;
    return {
      rmse: Math.sqrt(ssr / weight),
      mae: absolute / weight,
      r2: variation > 0 ? 1 - ssr / variation : Number(ssr === 0),
      ssr,
    };
  }
  const { weight, labels, sizes, actual, predicted, right, logLoss, confusion, ranking } = tally;
  const classes = labels.map((label, i): ClassMetrics => ({
    label,
    rows: sizes[i],
    precision: ratio(right[i], predicted[i]),
    recall: ratio(right[i], actual[i]),
    f1: ratio(2 * right[i], actual[i] + predicted[i]),
  }));
  const weighted = (key: "f1" | "precision"): number =>
    classes.reduce((sum, each, i) => sum + each[key] * actual[i], 0) / weight;
  const accuracy = right.reduce((a, b) => a + b) / weight;
  const auc = ranking && new Auc(ranking).value();
  return {
    accuracy,
    f1: weighted("f1"),
    precision: weighted("precision"),
    recall: accuracy,
    ...(logLoss !== undefined && { log_loss: logLoss / weight }),
    ...(auc !== undefined && { auc }),
    classes,
    ...(confusion && { confusion }),
  };
}

export function createMeter({ task, classes: labels }: Profile): Meter {
  const zeros = (): number[] => labels.map(() => 0);
  const tally: Tally =
    task === "regression"
      ? { rows: 0, weight: 0, ssr: 0, absolute: 0, mean: 0, variation: 0, stride: 1, pairs: [] }
      : {
          ...{ rows: 0, weight: 0, labels, sizes: zeros(), actual: zeros(), predicted: zeros(), right: zeros() },
          confusion: labels.length <= MAX_CONFUSION_CLASSES ? labels.map(zeros) : undefined,
          ranking: labels.length === 2 ? new Auc().ranking : undefined,
        };
  return {
    tally,
    add: (scores, targets, rowWeights) =>
      "mean" in tally
        ? addRegression(tally, scores, targets, rowWeights)
        : addClasses(tally, scores, targets, rowWeights),
    result: () => computeMetrics(tally),
  };
}
