// Runs a network forward over rows, and reads what its outputs mean.
import { linkOf, RESULTS } from "../../compiler/network/programs.js";
import type { Network } from "../../compiler/network/shapes.js";
import type { Arguments, Floats, Machine, Reservations } from "../backends/machine.js";
import type { Batch } from "../data/batch.js";
import type { Encoder } from "../features/encoder.js";
import type { Scaling } from "../features/scaling.js";

/** For some rows. */
export interface Scores {
  readonly rows: number;
  /** Each row's class, or its value in the label's units. */
  readonly decisions: Float64Array;
  /** Row after row, one for each output. */
  readonly raw: Float64Array;
  /** Row after row, one for each class. */
  readonly probabilities?: Float64Array;
}

/** Where rows that are not in the data region wait for their turn. Offsets in that region. */
export interface Staging {
  readonly features: number;
  readonly order: number;
  readonly targets: number;
}

export function reserveStaging(memory: Reservations, rows: number, inputs: number, elementBytes: number): Staging {
  return {
    features: memory.reserve(rows * inputs * elementBytes),
    order: memory.reserve(rows * 4),
    targets: memory.reserve(rows * elementBytes),
  };
}

export class Scorer {
  /** How many rows one call takes. */
  readonly rows: number;
  private readonly raw: Floats;
  private readonly probabilities?: Floats;
  private readonly staged: Arguments;
  private readonly features: Floats;

  constructor(
    private readonly machine: Machine,
    private readonly program: "evaluate" | "predict",
    private readonly network: Network,
    private readonly scaling: Scaling,
    staging: Staging,
  ) {
    this.rows = machine.program(program).rows;
    this.raw = machine.state(RESULTS.raw);
    this.probabilities = machine.has(RESULTS.probabilities) ? machine.state(RESULTS.probabilities) : undefined;
    const [features, order, targets] = [staging.features, staging.order, staging.targets].map(
      (offset) => machine.data + offset,
    );
    this.staged = { features, order, targets };
    this.features = machine.floats(features, this.rows * network.inputs);
    machine.words(order, this.rows).set([...Array<number>(this.rows).keys()]);
  }

  /** Scores `rows` rows, as many at a time as a call takes. `locate` says where each lot is. */
  score(rows: number, locate: (from: number, to: number) => Arguments): Scores {
    const { outputs } = this.network;
    const classes = (this.probabilities?.length ?? 0) / this.rows;
    const [raw, probabilities] = [
      new Float64Array(rows * outputs),
      this.probabilities && new Float64Array(rows * classes),
    ];
    for (let from = 0; from < rows; from += this.rows) {
      const count = Math.min(this.rows, rows - from);
      this.machine.enqueue(this.program, { ...locate(from, from + count), count });
      this.machine.flush();
      raw.set(this.raw.subarray(0, count * outputs), from * outputs);
      if (this.probabilities) probabilities?.set(this.probabilities.subarray(0, count * classes), from * classes);
    }
    return { rows, decisions: this.decide(raw), raw, probabilities };
  }

  scoreBatch(batch: Batch, encoder: Encoder): Scores {
    return this.score(batch.rows, (from, to) => {
      encoder.encode(batch, from, to, this.scaling, this.features);
      return this.staged;
    });
  }

  /** Also brings a regression's raw scores to the label's units. */
  private decide(raw: Float64Array): Float64Array {
    const { task, outputs, loss } = this.network;
    if (task === "regression") {
      const { center, spread } = this.scaling.label;
      raw.forEach((value, i) => (raw[i] = value * spread + center));
      return raw;
    }
    // The squared loss pulls one output towards 0 or 1; every other score changes sign at the boundary.
    const boundary = loss === "squared" && !linkOf(this.network) ? 0.5 : 0;
    if (outputs === 1) return raw.map((value) => Number(value > boundary));
    return new Float64Array(raw.length / outputs).map((_, row) => {
      let best = 0;
      for (let i = 1; i < outputs; i++) if (raw[row * outputs + i] > raw[row * outputs + best]) best = i;
      return best;
    });
  }
}
