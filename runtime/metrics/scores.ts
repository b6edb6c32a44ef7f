// What a model says of some rows: the input of every metric.

/** For some rows. */
export interface Scores {
  readonly rows: number;
  /** Each row's class, or its value in the label's units. */
  readonly decisions: Float64Array;
  /** For a classifier, the score that decided: of two classes, how far the greater leads; else the winner's. */
  readonly margins?: Float64Array;
  /** Row after row, one for each output. */
  readonly raw: Float64Array;
  /** Row after row, one for each class. */
  readonly probabilities?: Float64Array;
}
