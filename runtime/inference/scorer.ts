// Runs a network forward over rows, and turns its outputs into classes or values.
import { defaultThreshold, findLink } from "../../compiler/network/output.js";
import { RESULTS } from "../../compiler/network/programs.js";
import type { Network } from "../../compiler/network/shapes.js";
import type { Batch } from "../../data/batch.js";
import type { Encoder } from "../../data/features/encode/encoder.js";
import { stageSparse } from "../../data/features/encode/sparse-rows.js";
import type { Affine } from "../../data/features/scaling/scaling.js";
import type { Floats } from "../../data/floats.js";
import type { Spec } from "../../grammar/schema/vocabulary.js";
import type { Arguments } from "../backends/call.js";
import type { KernelInstance, Reservations } from "../backends/kernel-instance.js";
import type { Scores } from "../metrics/scores.js";
import type { Fitted } from "../storage/model.js";

/** Buffers through which rows that are not already in the kernels' memory are fed. Offsets in the data region. */
export interface Staging {
  readonly features: number;
  readonly order: number;
  readonly targets: number;
  readonly starts: number;
  readonly indices: number;
}

/** The staging buffers have room for this many sparse entries, plus one full row. */
const STAGED_ENTRIES = 1 << 16;

export const stagedEntries = (rows: number, { inputs, sparse }: Network): number =>
  sparse ? inputs + STAGED_ENTRIES : rows * inputs;

export function reserveStaging(memory: Reservations, rows: number, network: Network, elementBytes: number): Staging {
  const entries = stagedEntries(rows, network);
  return {
    features: memory.reserve(entries * elementBytes),
    order: memory.reserve(rows * 4),
    targets: memory.reserve(rows * elementBytes),
    starts: memory.reserve((rows + 1) * 4),
    indices: memory.reserve(network.sparse ? entries * 4 : 0),
  };
}

/** A call's arguments, with how many rows it takes. */
type CountedArguments = Arguments & { readonly count: number };

/** The margin above which the second of two classes is predicted. */
export function decisionBoundary(spec: Spec, network: Network): number {
  const { threshold } = spec.predict;
  if (findLink(network)) return threshold === undefined ? 0 : Math.log(threshold / (1 - threshold));
  return threshold ?? defaultThreshold(network);
}

export class Scorer {
  /** How many rows one call takes. */
  readonly rows: number;
  private readonly raw: Floats;
  private readonly probabilities?: Floats;
  /** The addresses of the staging buffers, and the one for the inputs. */
  readonly staged: Staging & { readonly weights: number };
  readonly features: Floats;

  constructor(
    private readonly instance: KernelInstance,
    private readonly program: "evaluate" | "predict",
    private readonly network: Network,
    private readonly fitted: Pick<Fitted, "spec" | "scaling">,
    { features, order, targets, starts, indices }: Staging,
  ) {
    const { data } = instance;
    this.rows = instance.program(program).rows;
    this.raw = instance.state(RESULTS.raw);
    this.probabilities = instance.has(RESULTS.probabilities) ? instance.state(RESULTS.probabilities) : undefined;
    this.staged = {
      features: data + features,
      order: data + order,
      targets: data + targets,
      // Nobody reads the loss of staged rows, so their targets stay zero, and serve as their row weights too.
      weights: data + targets,
      starts: data + starts,
      indices: data + indices,
    };
    this.features = instance.floats(this.staged.features, stagedEntries(this.rows, network));
    instance.words(this.staged.order, this.rows).set([...Array<number>(this.rows).keys()]);
  }

  /** Scores `rows` rows. `locate` gives the arguments of the next call, for the rows from `from` up to `to` at most. */
  score(rows: number, locate: (from: number, to: number) => CountedArguments): Scores {
    const { outputs } = this.network;
    const classes = (this.probabilities?.length ?? 0) / this.rows;
    const raw = new Float64Array(rows * outputs);
    const probabilities = this.probabilities && new Float64Array(rows * classes);
    for (let from = 0; from < rows;) {
      const args = locate(from, Math.min(rows, from + this.rows));
      this.instance.enqueue(this.program, args);
      this.instance.flush();
      raw.set(this.raw.subarray(0, args.count * outputs), from * outputs);
      if (this.probabilities) probabilities?.set(this.probabilities.subarray(0, args.count * classes), from * classes);
      from += args.count;
    }
    return { rows, raw, probabilities, ...decide(this.network, this.fitted, raw) };
  }

  scoreBatch(batch: Batch, encoder: Encoder): Scores {
    if (this.network.sparse) {
      const rows = encoder.sparse(batch);
      const { instance, staged, features } = this;
      const starts = instance.words(staged.starts, this.rows + 1);
      const buffers = { features, starts, indices: instance.words(staged.indices, features.length) };
      return this.score(batch.rows, (from, to) => ({
        ...staged,
        count: stageSparse(rows, from, to, this.fitted.scaling, buffers) - from,
      }));
    }
    return this.score(batch.rows, (from, to) => {
      encoder.encode(batch, from, to, this.fitted.scaling, this.features);
      return { ...this.staged, count: to - from };
    });
  }
}

/** How a model's outputs become classes or values, as plain data. */
export interface DecisionRule {
  readonly outputs: number;
  /** Set for a regression: the label's scaling. */
  readonly label?: Affine;
  /** Two sigmoids are normalized by their sum, so the log odds are the difference of their logarithms. */
  readonly hasTwoSigmoids: boolean;
  /** For two classes. */
  readonly boundary: number;
}

type Deciding = Pick<Fitted, "spec" | "scaling">;
type Decisions = Pick<Scores, "decisions" | "margins">;

export function findDecisionRule(network: Network, { spec, scaling }: Deciding): DecisionRule {
  const { task, outputs } = network;
  if (task === "regression") return { outputs, label: scaling.label, hasTwoSigmoids: false, boundary: NaN };
  const hasTwoSigmoids = outputs === 2 && findLink(network) === "sigmoid";
  return { outputs, hasTwoSigmoids, boundary: outputs <= 2 ? decisionBoundary(spec, network) : NaN };
}

export const decide = (network: Network, fitted: Deciding, raw: Float64Array): Decisions =>
  applyDecisionRule(findDecisionRule(network, fitted), raw);

/** Finds each row's class and margin. For a regression, it converts `raw` in place to the label's units. */
export function applyDecisionRule(
  { outputs, label, hasTwoSigmoids, boundary }: DecisionRule,
  raw: Float64Array,
): Decisions {
  if (label) {
    const { center, spread } = label;
    for (let i = 0; i < raw.length; i++) raw[i] = raw[i] * spread + center;
    return { decisions: raw };
  }
  const margins = new Float64Array(raw.length / outputs);
  const decisions = new Float64Array(margins.length);
  for (let row = 0, start = 0; row < margins.length; row++, start += outputs) {
    if (outputs <= 2) {
      const last = raw[start + outputs - 1];
      margins[row] =
        outputs === 1 ? last : hasTwoSigmoids ? logSigmoid(last) - logSigmoid(raw[start]) : last - raw[start];
      decisions[row] = Number(margins[row] > boundary);
      continue;
    }
    let best = 0;
    for (let i = 1; i < outputs; i++) if (raw[start + i] > raw[start + best]) best = i;
    margins[row] = raw[start + best];
    decisions[row] = best;
  }
  return { margins, decisions };
}

export const logSigmoid = (score: number): number => Math.min(score, 0) - Math.log1p(Math.exp(-Math.abs(score)));
