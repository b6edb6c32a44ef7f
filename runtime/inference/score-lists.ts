// Scores as the plain lists that a caller of `predict` gets.
import type { Scores } from "../metrics/scores.js";
import { isUnscored } from "./unscored.js";

interface ScoreLists {
  readonly predictions: (string | number)[];
  readonly probabilities?: number[][];
  readonly raw: number[][];
}

function toRows(values: Float64Array, rows: number): number[][] {
  const width = values.length / rows;
  return Array.from({ length: rows }, (_, row) => Array.from(values.subarray(row * width, (row + 1) * width)));
}

/** `values` has each row's prediction, unless that is a class. */
export function listScores(scores: Scores, classes: readonly string[], values?: Float64Array): ScoreLists {
  const { rows, decisions, raw, probabilities } = scores;
  return {
    predictions: values
      ? Array.from(values)
      : Array.from(decisions, (decision, row) => (isUnscored(scores, row) ? "" : classes[decision])),
    ...(probabilities && { probabilities: toRows(probabilities, rows) }),
    raw: toRows(raw, rows),
  };
}
