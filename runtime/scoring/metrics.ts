// Metrics that take rows a lot at a time, in constant memory.
import type { Profile } from "../../compiler/network/profile.js";
import { Auc } from "./auc.js";
import type { Scores } from "./scores.js";

export interface ClassMetrics {
  readonly label: string;
  /** How many rows truly have it. */
  readonly rows: number;
  readonly precision: number;
  readonly recall: number;
  readonly f1: number;
}

export interface ClassificationMetrics {
  readonly accuracy: number;
  /** These three are the classes' own, weighted by their true counts. */
  readonly f1: number;
  readonly precision: number;
  readonly recall: number;
  /** Only for a model with probabilities. */
  readonly log_loss?: number;
  /** Only for two classes, both present. */
  readonly auc?: number;
  readonly classes: readonly ClassMetrics[];
  /** A row for each true class and a column for each predicted one. Left out above 1,000 classes. */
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

export interface Meter {
  /** How many rows had a label. */
  readonly rows: number;
  /** A target is NaN for a row without a label, and negative for a class that the model does not have. */
  add(scores: Scores, targets: ArrayLike<number>): void;
  result(): Metrics;
}

const LARGEST_CONFUSION = 1000;
/** As Spark's evaluator clips. */
const LEAST_PROBABILITY = 1e-15;

const ratio = (part: number, whole: number): number => (whole === 0 ? 0 : part / whole);

class ClassificationMeter implements Meter {
  rows = 0;
  private logLoss?: number;
  private readonly tallies: { label: string; actual: number; predicted: number; right: number }[];
  private readonly confusion?: number[][];
  private readonly auc?: Auc;

  constructor(classes: readonly string[]) {
    this.tallies = classes.map((label) => ({ label, actual: 0, predicted: 0, right: 0 }));
    if (classes.length <= LARGEST_CONFUSION) this.confusion = classes.map(() => classes.map(() => 0));
    if (classes.length === 2) this.auc = new Auc();
  }

  add({ rows, decisions, margins, probabilities }: Scores, targets: ArrayLike<number>): void {
    for (let row = 0; row < rows; row++) {
      const [actual, predicted] = [targets[row], decisions[row]];
      if (Number.isNaN(actual)) continue;
      this.rows++;
      this.tallies[predicted].predicted++;
      if (probabilities) {
        const probability = actual < 0 ? 0 : probabilities[row * this.tallies.length + actual];
        this.logLoss =
          (this.logLoss ?? 0) - Math.log(Math.min(Math.max(probability, LEAST_PROBABILITY), 1 - LEAST_PROBABILITY));
      }
      if (actual < 0) continue;
      this.tallies[actual].actual++;
      if (actual === predicted) this.tallies[actual].right++;
      if (this.confusion) this.confusion[actual][predicted]++;
      if (margins) this.auc?.add(margins[row], actual === 1);
    }
  }

  result(): ClassificationMetrics {
    const classes = this.tallies.map(({ label, actual, predicted, right }): ClassMetrics => ({
      label,
      rows: actual,
      precision: ratio(right, predicted),
      recall: ratio(right, actual),
      f1: ratio(2 * right, actual + predicted),
    }));
    const weighted = (key: "f1" | "precision"): number =>
      classes.reduce((sum, each) => sum + each[key] * each.rows, 0) / this.rows;
    const accuracy = this.tallies.reduce((sum, { right }) => sum + right, 0) / this.rows;
    const auc = this.auc?.value();
    return {
      accuracy,
      f1: weighted("f1"),
      precision: weighted("precision"),
      recall: accuracy,
      ...(this.logLoss !== undefined && { log_loss: this.logLoss / this.rows }),
      ...(auc !== undefined && { auc }),
      classes,
      ...(this.confusion && { confusion: this.confusion }),
    };
  }
}

class RegressionMeter implements Meter {
  rows = 0;
  private ssr = 0;
  private absolute = 0;
  private mean = 0;
  private variation = 0;

  add({ rows, decisions }: Scores, targets: ArrayLike<number>): void {
    for (let row = 0; row < rows; row++) {
      const actual = targets[row];
      if (Number.isNaN(actual)) continue;
      this.ssr += (decisions[row] - actual) ** 2;
      this.absolute += Math.abs(decisions[row] - actual);
      // Welford's update, which a large mean does not spoil.
      const deviation = actual - this.mean;
      this.mean += deviation / ++this.rows;
      this.variation += deviation * (actual - this.mean);
    }
  }

  result(): RegressionMetrics {
    const { rows, ssr, absolute, variation } = this;
    return {
      rmse: Math.sqrt(ssr / rows),
      mae: absolute / rows,
      r2: variation > 0 ? 1 - ssr / variation : Number(ssr === 0),
      ssr,
    };
  }
}

export const meterFor = ({ task, classes }: Profile): Meter =>
  task === "regression" ? new RegressionMeter() : new ClassificationMeter(classes);
