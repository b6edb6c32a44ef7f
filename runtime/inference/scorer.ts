// Runs a network forward over rows, and reads what its outputs mean.
import { findLink } from "../../compiler/network/output.js";
import { RESULTS } from "../../compiler/network/programs.js";
import type { Network } from "../../compiler/network/shapes.js";
import type { Batch } from "../../data/batch.js";
import { failTooLarge, type Encoder } from "../../data/features/encode/encoder.js";
import type { Csr } from "../../data/features/prepare/sparse.js";
import type { Floats } from "../../data/floats.js";
import type { Spec } from "../../grammar/schema/vocabulary.js";
import type { Arguments } from "../backends/call.js";
import type { KernelInstance, Reservations } from "../backends/kernel-instance.js";
import type { Scores } from "../metrics/scores.js";
import type { Fitted } from "../storage/model.js";

/** Where rows that are not in the data region wait for their turn. Offsets in that region. */
export interface Staging {
  readonly features: number;
  readonly order: number;
  readonly targets: number;
  readonly starts: number;
  readonly indices: number;
}

/** Sparse rows are staged until they have this many entries, beside one row's worth. */
const STAGED_ENTRIES = 1 << 16;

const entriesOf = (rows: number, { inputs, sparse }: Network): number =>
  sparse ? inputs + STAGED_ENTRIES : rows * inputs;

export function reserveStaging(memory: Reservations, rows: number, network: Network, elementBytes: number): Staging {
  const entries = entriesOf(rows, network);
  return {
    features: memory.reserve(entries * elementBytes),
    order: memory.reserve(rows * 4),
    targets: memory.reserve(rows * elementBytes),
    starts: memory.reserve((rows + 1) * 4),
    indices: memory.reserve(network.sparse ? entries * 4 : 0),
  };
}

/** A call's arguments, with how many rows it takes. */
type Lot = Arguments & { readonly count: number };

/** The margin above which the greater of two classes is predicted. */
export function decisionBoundary(spec: Spec, network: Network): number {
  const { threshold } = spec.predict;
  if (findLink(network)) return threshold === undefined ? 0 : Math.log(threshold / (1 - threshold));
  // The squared loss pulls one output towards 0 or 1; every other score changes sign at the boundary.
  return threshold ?? (network.loss === "squared" && network.outputs === 1 ? 0.5 : 0);
}

export class Scorer {
  /** How many rows one call takes. */
  readonly rows: number;
  private readonly raw: Floats;
  private readonly probabilities?: Floats;
  private readonly staged: Staging;
  private readonly features: Floats;

  constructor(
    private readonly machine: KernelInstance,
    private readonly program: "evaluate" | "predict",
    private readonly network: Network,
    private readonly fitted: Pick<Fitted, "spec" | "scaling">,
    { features, order, targets, starts, indices }: Staging,
  ) {
    const { data } = machine;
    this.rows = machine.program(program).rows;
    this.raw = machine.state(RESULTS.raw);
    this.probabilities = machine.has(RESULTS.probabilities) ? machine.state(RESULTS.probabilities) : undefined;
    this.staged = {
      features: data + features,
      order: data + order,
      targets: data + targets,
      starts: data + starts,
      indices: data + indices,
    };
    this.features = machine.floats(this.staged.features, entriesOf(this.rows, network));
    machine.words(this.staged.order, this.rows).set([...Array<number>(this.rows).keys()]);
  }

  /** Scores `rows` rows. `locate` gives the next lot: those from `from`, up to `to` at the most. */
  score(rows: number, locate: (from: number, to: number) => Lot): Scores {
    const { outputs } = this.network;
    const classes = (this.probabilities?.length ?? 0) / this.rows;
    const raw = new Float64Array(rows * outputs);
    const probabilities = this.probabilities && new Float64Array(rows * classes);
    for (let from = 0; from < rows;) {
      const lot = locate(from, Math.min(rows, from + this.rows));
      this.machine.enqueue(this.program, lot);
      this.machine.flush();
      raw.set(this.raw.subarray(0, lot.count * outputs), from * outputs);
      if (this.probabilities) probabilities?.set(this.probabilities.subarray(0, lot.count * classes), from * classes);
      from += lot.count;
    }
    return { rows, raw, probabilities, ...this.decide(raw) };
  }

  scoreBatch(batch: Batch, encoder: Encoder): Scores {
    if (this.network.sparse) {
      const rows = encoder.sparse(batch);
      return this.score(batch.rows, (from, to) => this.stageSparse(batch, rows, from, to));
    }
    return this.score(batch.rows, (from, to) => {
      encoder.encode(batch, from, to, this.fitted.scaling, this.features);
      return { ...this.staged, count: to - from };
    });
  }

  private stageSparse(batch: Batch, { starts, indices, values }: Csr, from: number, most: number): Lot {
    const { machine, staged, features } = this;
    const { fill, spread } = this.fitted.scaling;
    let to = from + 1;
    while (to < most && starts[to + 1] - starts[from] <= features.length) to++;
    const bounds = machine.words(staged.starts, this.rows + 1);
    // The rows that only fill up the call are empty.
    for (let row = 0; row <= this.rows; row++) bounds[row] = starts[Math.min(to, from + row)] - starts[from];
    machine.words(staged.indices, features.length).set(indices.subarray(starts[from], starts[to]));
    for (let at = starts[from], i = 0; at < starts[to]; at++, i++) {
      features[i] = (values[at] === values[at] ? values[at] : fill[indices[at] % fill.length]) / spread[0];
      if (!Number.isFinite(features[i]))
        failTooLarge(values[at], batch.place(starts.findIndex((start) => start > at) - 1));
    }
    return { ...staged, count: to - from };
  }

  /** Also brings a regression's raw scores to the label's units. */
  private decide(raw: Float64Array): Pick<Scores, "decisions" | "margins"> {
    const { task, outputs } = this.network;
    if (task === "regression") {
      const { center, spread } = this.fitted.scaling.label;
      raw.forEach((value, i) => (raw[i] = value * spread + center));
      return { decisions: raw };
    }
    const margins = new Float64Array(raw.length / outputs);
    if (outputs <= 2) {
      // Two sigmoids are each scaled by their sum, so their odds are the ratio of the two.
      const lead =
        outputs === 2 && findLink(this.network) === "sigmoid" ? logSigmoid : (score: number): number => score;
      margins.forEach(
        (_, row) => (margins[row] = outputs === 1 ? raw[row] : lead(raw[2 * row + 1]) - lead(raw[2 * row])),
      );
      const boundary = decisionBoundary(this.fitted.spec, this.network);
      return { margins, decisions: margins.map((margin) => Number(margin > boundary)) };
    }
    const decisions = margins.map((_, row) => {
      let best = 0;
      for (let i = 1; i < outputs; i++) if (raw[row * outputs + i] > raw[row * outputs + best]) best = i;
      margins[row] = raw[row * outputs + best];
      return best;
    });
    return { margins, decisions };
  }
}

const logSigmoid = (score: number): number => Math.min(score, 0) - Math.log1p(Math.exp(-Math.abs(score)));
