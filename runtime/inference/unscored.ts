// Rows for which a network gives NaN, as a spec's function can for inputs that training never met.
import type { Batch } from "../../data/batch.js";
import { diagnose, type Diagnostic, type Place } from "../../grammar/diagnostics/diagnostic.js";
import { count } from "../../grammar/diagnostics/wording.js";
import type { Spec } from "../../grammar/schema/vocabulary.js";
import type { Scores } from "../metrics/scores.js";

export function isUnscored({ rows, raw }: Scores, row: number): boolean {
  const outputs = raw.length / rows;
  for (let i = row * outputs; i < (row + 1) * outputs; i++) if (Number.isNaN(raw[i])) return true;
  return false;
}

/** The help for a row that gets NaN. */
export const describeNaN = ({ functions }: Pick<Spec, "functions">): string =>
  functions
    ? "a function of the spec may have no value there, as `log` and `sqrt` have none below 0"
    : "look for an input far outside the training data's range";

export class UnscoredRows {
  private rows = 0;
  private first?: Place;

  add(batch: Pick<Batch, "place">, scores: Scores): void {
    for (let row = 0; row < scores.rows; row++) {
      if (!isUnscored(scores, row)) continue;
      this.rows++;
      this.first ??= batch.place(row);
    }
  }

  report(spec: Pick<Spec, "functions">, isPredicting: boolean): Diagnostic[] {
    if (this.rows === 0) return [];
    const consequence = isPredicting ? "so there is no prediction" : "so the metrics are wrong";
    const which = this.rows > 1 ? `this row and ${count(this.rows - 1, "other")}` : "this row";
    return [diagnose("ignoredData", `the model gives NaN for ${which}, ${consequence}`, this.first, describeNaN(spec))];
  }
}
