// One training run's code and data in memory: what a solver works on.
import { setImmediate } from "node:timers/promises";
import type { Profile } from "../../compiler/network/profile.js";
import { RESULTS } from "../../compiler/network/programs.js";
import type { Network } from "../../compiler/network/shapes.js";
import { spanOf } from "../../compiler/plan/layout.js";
import { parameterOf } from "../../compiler/plan/plan.js";
import type { Csr } from "../../data/features/prepare/sparse.js";
import { assignRoundRobin, ROLE, type Counts } from "../../data/features/prepare/split.js";
import type { LocalRows } from "../../data/features/scaling/statistics.js";
import type { Floats } from "../../data/floats.js";
import type { LocatedSpec } from "../../grammar/check/located.js";
import { KernelInstance } from "../backends/kernel-instance.js";
import { Scorer, type Staging } from "../inference/scorer.js";

/** Row numbers in the kernels' memory. Past their end come enough valid ones to fill up a short batch. */
export interface RowList {
  readonly order: Uint32Array;
  readonly address: number;
}

export interface Partition extends RowList {
  /** Among all partitions, wherever they are placed. */
  readonly index: number;
}

export interface SessionInputs extends LocalRows {
  readonly located: LocatedSpec;
  readonly profile: Profile;
  readonly network: Network;
  readonly instance: KernelInstance;
  readonly staging: Staging;
  /** Where the data set is. */
  readonly data: Readonly<Record<"features" | "targets" | "starts" | "indices", number>>;
  readonly csr?: Csr;
  /** The rows here. The training rows are the partitions', end to end. */
  readonly lists: Readonly<Record<keyof Counts, RowList>>;
  readonly partitions: readonly Partition[];
  readonly signal?: AbortSignal;
  /** Where partitions are elsewhere and a step can wait for them: makes a sum that of all, in every process. */
  readonly allReduce?: (sum: Floats) => void;
}

export interface Session extends SessionInputs {
  /** There from when the scaling is known. */
  scorer?: Scorer;
  /** The parameters as one vector, with the gaps between them. */
  readonly parameters: Floats;
  /** The same, and then the optimizer's moments. */
  readonly state: Floats;
  /** The sum of the gradients, laid out as the parameters; empty if there is none. */
  readonly gradient: Floats;
  /** Puts each partition's rows in rising order. */
  unshuffle(): void;
  /** Runs what is on the tape, and takes the sum of the losses since the last time. */
  takeLoss(): number;
  /** The same, in the middle of a long round: it also gives the event loop a turn. */
  pause(): Promise<number>;
  penalty(): number;
  /** A copy. */
  weights(): Map<string, Floats>;
}

export function createSession(contents: SessionInputs): Session {
  const { instance: machine, network, located, roles, partitions, signal } = contents;
  const total = machine.state(RESULTS.loss);
  function takeLoss(): number {
    machine.flush();
    const [loss] = total;
    total[0] = 0;
    return loss;
  }
  const names = new Set(network.parameters.map(({ name }) => name));
  const { buffers } = machine.executable;
  // States lie in the order of their roles.
  const span = (isIn: (name: string) => boolean): number =>
    spanOf(
      buffers.filter(({ name }) => isIn(name)),
      machine.elementBytes,
    );
  const parameters = machine.floats(
    0,
    span((name) => names.has(name)),
  );
  const state = machine.floats(
    0,
    span((name) => !name.startsWith("gradient:") && names.has(parameterOf(name))),
  );
  return {
    ...contents,
    parameters,
    state,
    gradient: machine.floats(
      state.byteLength,
      span((name) => name.startsWith("gradient:")),
    ),
    unshuffle: () =>
      assignRoundRobin(
        roles,
        ROLE.train,
        partitions.map(({ order }) => order),
      ),
    takeLoss,
    async pause() {
      const loss = takeLoss();
      await setImmediate();
      signal?.throwIfAborted();
      return loss;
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
    weights: () => new Map(network.parameters.map(({ name }) => [name, machine.read(name)])),
  };
}
