// The area under the ROC curve in bounded memory: exact up to a million rows, and from there by a histogram of
// the scores' leading bits, where scores within 0.05% of each other count as tied.
const EXACT_ROWS = 1 << 20;
const BIN_BITS = 20;

const float = new Float32Array(1);
const word = new Int32Array(float.buffer);

/** Rises with the score. */
function binOf(score: number): number {
  float[0] = score + 0;
  return (word[0] < 0 ? ~word[0] : word[0] ^ 0x80000000) >>> (32 - BIN_BITS);
}

export class Auc {
  /** For the negative and the positive class. */
  private readonly scores: [number[], number[]] = [[], []];
  private bins?: [Float64Array, Float64Array];

  add(score: number, isPositive: boolean): void {
    const side = Number(isPositive);
    if (this.bins) this.bins[side][binOf(score)]++;
    else this.scores[side].push(score);
    if (this.scores[0].length + this.scores[1].length < EXACT_ROWS) return;
    const bins = (this.bins = [new Float64Array(1 << BIN_BITS), new Float64Array(1 << BIN_BITS)]);
    this.scores.forEach((held, each) => held.splice(0).forEach((value) => bins[each][binOf(value)]++));
  }

  /** The share of positive and negative pairs that are in the right order, a tie counting half. */
  value(): number | undefined {
    let [right, negatives, positives] = [0, 0, 0];
    if (this.bins) {
      for (const [bin, tied] of this.bins[0].entries()) {
        right += this.bins[1][bin] * (negatives + tied / 2);
        [negatives, positives] = [negatives + tied, positives + this.bins[1][bin]];
      }
    } else {
      const [low, high] = this.scores.map((scores) => Float64Array.from(scores).sort());
      let [below, upTo] = [0, 0];
      for (const score of high) {
        while (low[below] < score) below++;
        while (low[upTo] <= score) upTo++;
        right += (below + upTo) / 2;
      }
      [negatives, positives] = [low.length, high.length];
    }
    return negatives * positives > 0 ? right / (negatives * positives) : undefined;
  }
}
