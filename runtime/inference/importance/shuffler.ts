// Scores a sample as it is, and again with each feature shuffled. A row is scored again only if the shuffle changes
// it, which spares most of the work on categories, and nearly all on sparse rows.
import { setImmediate } from "node:timers/promises";
import { shuffle } from "../../../data/random.js";
import { rowLoss } from "../../metrics/metrics.js";
import type { EncodedRow } from "../sample.js";
import type { Feature } from "./features.js";
import { scoreRows, type RowStage } from "./row-stage.js";

/** How long the event loop may have to wait, in milliseconds. */
const MAX_BUSY_TIME = 100;

/** Each row's donor is the next in a random cycle, so that no row keeps its own value, however few there are. */
function drawDonors(rows: number, key: number): Uint32Array {
  const cycle = new Uint32Array(rows).map((_, i) => i);
  shuffle(cycle, key);
  const donors = new Uint32Array(rows);
  for (let i = 0; i < rows; i++) donors[cycle[i]] = cycle[(i + 1) % rows];
  return donors;
}

/** Sums over rows. */
export interface Totals {
  weight: number;
  /** Of the weighted losses, with nothing shuffled. */
  loss: number;
  /** How much `loss` rises, for each repeat and in that for each feature. */
  readonly rises: Float64Array;
  /** The features whose shuffling gave some row a loss that is not finite. Such a row counts as unchanged. */
  readonly unscored: Set<Feature>;
}

/** Shuffles some rows among themselves. */
export class Shuffler {
  /** For sparse rows, each input's feature. */
  private readonly featureOf = new Map<number, number>();
  private readonly losses: number[] = [];
  /** For each row on the stage: its number, and its place in `rises`. */
  private readonly stagedRows: Uint32Array;
  private readonly stagedSums: Uint32Array;

  constructor(
    private readonly stage: RowStage,
    private readonly features: readonly Feature[],
    private readonly rows: readonly EncodedRow[],
    private readonly totals: Totals,
  ) {
    this.stagedRows = new Uint32Array(stage.scorer.rows);
    this.stagedSums = new Uint32Array(stage.scorer.rows);
    features.forEach(({ inputs }, i) => this.featureOf.set(inputs[0], i));
  }

  private flush(): void {
    const { rows, losses, totals, features, stagedRows, stagedSums } = this;
    const scores = this.stage.score();
    for (let i = 0; i < scores.rows; i++) {
      const { target, weight } = rows[stagedRows[i]];
      const rise = rowLoss(scores, i, target) - losses[stagedRows[i]];
      if (Number.isFinite(rise)) totals.rises[stagedSums[i]] += weight * rise;
      else totals.unscored.add(features[stagedSums[i] % features.length]);
    }
  }

  /** Makes room on the stage for a changed row, and notes what its loss belongs to. */
  private reserve(row: number, repeat: number, feature: number): void {
    const { stage } = this;
    if (!stage.fits(this.rows[row])) this.flush();
    this.stagedRows[stage.count] = row;
    this.stagedSums[stage.count] = repeat * this.features.length + feature;
  }

  private shuffleDense(row: number, donor: EncodedRow, repeat: number): void {
    const { features, stage } = this;
    const own = this.rows[row];
    for (let feature = 0; feature < features.length; feature++) {
      const { inputs } = features[feature];
      let same = 0;
      while (same < inputs.length && own.values[inputs[same]] === donor.values[inputs[same]]) same++;
      if (same === inputs.length) continue;
      this.reserve(row, repeat, feature);
      stage.addDense(own, inputs, donor);
    }
  }

  /** Walks through the inputs that either row has. */
  private shuffleSparse(row: number, donor: EncodedRow, repeat: number): void {
    const own = this.rows[row];
    const { indices: mine = [] } = own;
    const { indices: theirs = [] } = donor;
    for (let i = 0, j = 0; i < mine.length || j < theirs.length;) {
      const input = Math.min(i < mine.length ? mine[i] : Infinity, j < theirs.length ? theirs[j] : Infinity);
      const at = i;
      const before = mine[i] === input ? own.values[i++] : 0;
      const after = theirs[j] === input ? donor.values[j++] : 0;
      const feature = this.featureOf.get(input);
      if (before === after || feature === undefined) continue;
      this.reserve(row, repeat, feature);
      this.stage.addSparse(own, at, input, after);
    }
  }

  /**
   * Adds to the totals. `keys` has one for each repeat, which all features share. `pause` is called now and then with the
   * number of rows that are done, and may throw.
   */
  async run(keys: readonly number[], pause: (done: number) => void): Promise<void> {
    const { rows, totals } = this;
    scoreRows(this.stage, rows, (scores, scored) =>
      scored.forEach(({ target, weight }, i) => {
        const loss = rowLoss(scores, i, target);
        this.losses.push(loss);
        totals.weight += weight;
        totals.loss += weight * loss;
      }),
    );
    if (!Number.isFinite(totals.loss)) return;
    const donors = keys.map((key) => drawDonors(rows.length, key));
    let pausedAt = performance.now();
    for (let row = 0; row < rows.length; row++) {
      for (let repeat = 0; repeat < keys.length; repeat++) {
        const donor = rows[donors[repeat][row]];
        if (donor.indices) this.shuffleSparse(row, donor, repeat);
        else this.shuffleDense(row, donor, repeat);
      }
      if (performance.now() - pausedAt < MAX_BUSY_TIME) continue;
      await setImmediate();
      pause(row + 1);
      pausedAt = performance.now();
    }
    this.flush();
  }
}
