// A model's outputs for a chunk of rows: the input of every metric.

export interface Scores {
  readonly rows: number;
  /** Each row's class, or its value in the label's units. */
  readonly decisions: Float64Array;
  /** For a classifier. With two classes, the second's score minus the first's; with more, the highest score. */
  readonly margins?: Float64Array;
  /** Row after row, one for each output. */
  readonly raw: Float64Array;
  /** Row after row, one for each class. */
  readonly probabilities?: Float64Array;
}
