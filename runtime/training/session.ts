// One training run's code and data in memory: what a solver works on.
import { RESULTS } from "../../compiler/network/programs.js";
import type { Network } from "../../compiler/network/shapes.js";
import { bytesOf, type Plan } from "../../compiler/plan/plan.js";
import type { Diagnostic } from "../../grammar/diagnostic.js";
import type { LocatedSpec } from "../../grammar/located.js";
import type { Backend } from "../backends/backend.js";
import { Machine, Reservations, type Arguments, type Floats } from "../backends/machine.js";
import { labelScaling, loadInputs, loadTargets } from "../features/load.js";
import type { Prepared } from "../features/prepare.js";
import type { Scaling } from "../features/scaling.js";
import { meterFor, type Metrics } from "../scoring/metrics.js";
import { reserveStaging, Scorer } from "../scoring/scores.js";

/** Row numbers in the kernels' memory. Past their end come enough valid ones to fill up a short batch. */
export interface RowList {
  /** In rising order. */
  readonly rows: Uint32Array;
  /** As the kernels will read them. */
  readonly order: Uint32Array;
  readonly address: number;
}

/** Rows that are scored between two readings of the loss, so that its total in f32 stays short. */
const SCORED_AT_ONCE = 4096;

/** Row i goes to partition i modulo their number, so a file sorted by label gives each a fair share. */
function deal(rows: Uint32Array, partitions: number): Uint32Array[] {
  return Array.from({ length: partitions }, (_, p) =>
    new Uint32Array(Math.ceil((rows.length - p) / partitions)).map((_, i) => rows[p + i * partitions]),
  );
}

export class Session {
  private readonly loss: Floats;

  private constructor(
    readonly located: LocatedSpec,
    readonly network: Network,
    readonly machine: Machine,
    readonly scorer: Scorer,
    readonly scaling: Scaling,
    private readonly prepared: Prepared,
    /** Where the data set is. */
    readonly data: Arguments,
    readonly train: RowList,
    readonly holdout: RowList,
    readonly partitions: readonly RowList[],
  ) {
    this.loss = machine.state(RESULTS.loss);
  }

  static async open(
    located: LocatedSpec,
    plan: Plan,
    network: Network,
    prepared: Prepared,
    backend: Backend,
    threads: number,
    warn: (warning: Diagnostic) => void,
  ): Promise<Session> {
    const { spec } = located;
    const [rows, width, elementBytes] = [prepared.labels.targets.length, network.inputs, bytesOf(plan.precision)];
    const slack = Math.max(...plan.programs.map((program) => program.rows));
    const lists = [prepared.train, prepared.test, ...deal(prepared.train, spec.distribute.partitions)];
    const memory = new Reservations();
    const [features, targets] = [memory.reserve(rows * width * elementBytes), memory.reserve(rows * elementBytes)];
    const orders = lists.map((list) => memory.reserve((list.length + slack) * 4));
    const staging = reserveStaging(
      memory,
      plan.programs.find(({ name }) => name === "evaluate")?.rows ?? 0,
      width,
      elementBytes,
    );

    const machine = await Machine.open(plan, backend, threads, memory.bytes);
    const data = { features: machine.data + features, targets: machine.data + targets };
    const span = (first: number, count: number): Floats =>
      machine.floats(data.features + first * width * elementBytes, count * width);
    const scaling = {
      ...loadInputs(located, prepared, { rows, width, span }, warn),
      label: labelScaling(spec, prepared),
      indexBase: prepared.indexBase,
    };
    loadTargets(prepared, scaling.label, machine.floats(data.targets, rows));
    const [train, holdout, ...partitions] = lists.map((list, i): RowList => {
      const address = machine.data + orders[i];
      const order = machine.words(address, list.length);
      order.set(list);
      return { rows: list, order, address };
    });
    const scorer = new Scorer(machine, "evaluate", network, scaling, staging);
    return new Session(located, network, machine, scorer, scaling, prepared, data, train, holdout, partitions);
  }

  /** Runs what is on the tape, and takes the sum of the losses since the last time. */
  takeLoss(): number {
    this.machine.flush();
    const [total] = this.loss;
    this.loss[0] = 0;
    return total;
  }

  /** The mean loss and the metrics of some rows. */
  measure({ rows, address }: RowList): { loss: number; metrics: Metrics } {
    const { labels, profile } = this.prepared;
    const meter = meterFor(profile);
    let loss = 0;
    for (let first = 0; first < rows.length; first += SCORED_AT_ONCE) {
      const lot = rows.subarray(first, first + SCORED_AT_ONCE);
      const scores = this.scorer.score(lot.length, (from) => ({ ...this.data, order: address + (first + from) * 4 }));
      meter.add(
        scores,
        Float64Array.from(lot, (row) => labels.targets[row]),
      );
      loss += this.takeLoss();
    }
    return { loss: loss / rows.length, metrics: meter.result() };
  }

  penalty(): number {
    const { l1, l2 } = this.located.spec.train;
    let total = 0;
    for (const { name, role } of l1 + l2 > 0 ? this.network.parameters : []) {
      if (role === "weight")
        for (const weight of this.machine.state(name)) total += l1 * Math.abs(weight) + (l2 / 2) * weight * weight;
    }
    return total;
  }

  weights(): Map<string, Floats> {
    return new Map(this.network.parameters.map(({ name }) => [name, this.machine.state(name).slice()]));
  }
}
