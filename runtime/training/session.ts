// One training run's code and data in memory: what a solver works on.
import { setImmediate } from "node:timers/promises";
import { RESULTS } from "../../compiler/network/programs.js";
import type { Network } from "../../compiler/network/shapes.js";
import type { LocatedSpec } from "../../grammar/located.js";
import type { Arguments } from "../backends/call.js";
import type { Floats, Machine } from "../backends/machine.js";
import type { Prepared } from "../features/prepare.js";
import { meterFor, type Metrics } from "../scoring/metrics.js";
import type { Scorer } from "../scoring/scores.js";

/** Row numbers in the kernels' memory. Past their end come enough valid ones to fill up a short batch. */
export interface RowList {
  /** In rising order. */
  readonly rows: Uint32Array;
  /** As the kernels will read them. */
  readonly order: Uint32Array;
  readonly address: number;
}

export interface Partition extends RowList {
  /** Among all partitions, wherever they are placed. */
  readonly index: number;
}

export interface Contents {
  readonly located: LocatedSpec;
  readonly network: Network;
  readonly prepared: Prepared;
  readonly machine: Machine;
  readonly scorer: Scorer;
  /** Where the data set is. */
  readonly data: Arguments;
  readonly train: RowList;
  readonly validation: RowList;
  readonly holdout: RowList;
  /** Those placed here. */
  readonly partitions: readonly Partition[];
  /** The rows of every partition. */
  readonly sizes: readonly number[];
  readonly signal?: AbortSignal;
}

export interface Session extends Contents {
  /** Runs what is on the tape, and takes the sum of the losses since the last time. */
  takeLoss(): number;
  /** The same, in the middle of a long round: it also gives the event loop a turn. */
  pause(): Promise<number>;
  /** The mean loss and the metrics of some rows. */
  measure(list: RowList): { loss: number; metrics: Metrics };
  penalty(): number;
  /** A copy. */
  weights(): Map<string, Floats>;
}

/** Rows that are scored between two readings of the loss, so that its total in f32 stays short. */
const SCORED_AT_ONCE = 4096;

export function sessionOf(contents: Contents): Session {
  const { machine, network, located, prepared, scorer, data, signal } = contents;
  const total = machine.state(RESULTS.loss);

  function takeLoss(): number {
    machine.flush();
    const [loss] = total;
    total[0] = 0;
    return loss;
  }

  return {
    ...contents,
    takeLoss,
    async pause() {
      const loss = takeLoss();
      await setImmediate();
      signal?.throwIfAborted();
      return loss;
    },
    measure({ rows, address }) {
      const meter = meterFor(prepared.profile);
      let loss = 0;
      for (let first = 0; first < rows.length; first += SCORED_AT_ONCE) {
        const lot = rows.subarray(first, first + SCORED_AT_ONCE);
        const scores = scorer.score(lot.length, (from, to) => ({
          ...data,
          order: address + (first + from) * 4,
          count: to - from,
        }));
        meter.add(
          scores,
          new Float64Array(lot.length).map((_, i) => prepared.labels.targets[lot[i]]),
        );
        loss += takeLoss();
      }
      return { loss: loss / rows.length, metrics: meter.result() };
    },
    penalty() {
      const { l1, l2 } = located.spec.train;
      let sum = 0;
      for (const { name, role } of l1 + l2 > 0 ? network.parameters : []) {
        if (role === "weight")
          for (const weight of machine.state(name)) sum += l1 * Math.abs(weight) + (l2 / 2) * weight * weight;
      }
      return sum;
    },
    weights: () => new Map(network.parameters.map(({ name }) => [name, machine.state(name).slice()])),
  };
}
