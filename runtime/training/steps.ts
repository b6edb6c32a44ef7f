// Puts minibatch steps on the tape. JavaScript only shuffles and says which rows; the kernels do the rest.
import { scalarsAt } from "../../compiler/network/optimizers.js";
import { programFlops, type Program } from "../../compiler/plan/plan.js";
import { keyOf, shuffle, STREAMS } from "../random.js";
import { rateAt } from "./schedule.js";
import type { Partition, Session } from "./session.js";

/** Work between two looks at the loss. Set by the plan and not by the clock, since it fixes the order of a sum. */
const FLOPS_PER_LOOK = 4e9;
const MOST_CALLS_PER_LOOK = 1024;

export const callsPerLook = (program: Program): number =>
  Math.min(MOST_CALLS_PER_LOOK, Math.ceil(FLOPS_PER_LOOK / programFlops(program)));

export class Steps {
  readonly perEpoch: number;
  /** How many rounds of all partitions to run between two looks. */
  readonly perLook: number;
  private readonly program: Program;
  private shuffled = -1;

  constructor(private readonly session: Session) {
    const { machine, sizes } = session;
    [this.program] = machine.executable.programs;
    this.perEpoch = Math.ceil(Math.max(...sizes) / this.program.rows);
    this.perLook = Math.ceil(callsPerLook(this.program) / sizes.length);
  }

  /** How many rows partition `index` gives to the steps from `from` up to `to`. */
  rowsOf(index: number, from: number, to: number): number {
    const { rows } = this.program;
    return Math.max(0, Math.min(to * rows, this.session.sizes[index]) - from * rows);
  }

  rowsOfAll(from: number, to: number): number {
    return this.session.sizes.reduce((sum, _, index) => sum + this.rowsOf(index, from, to), 0);
  }

  /** Precondition: nothing is waiting on the tape, which would read the order as it becomes. */
  shuffle(epoch: number): void {
    if (this.shuffled === epoch) return;
    this.shuffled = epoch;
    for (const { index, rows, order } of this.session.partitions) {
      order.set(rows);
      shuffle(order, keyOf(this.session.located.spec.train.seed, STREAMS.shuffle, epoch, index));
    }
  }

  /** One step on the mean gradient of `rows` rows, of which `partitions` give theirs. */
  enqueue(epoch: number, step: number, partitions: readonly Partition[], rows: number): void {
    const { machine, data, located } = this.session;
    const { train } = located.spec;
    const t = epoch * this.perEpoch + step + 1;
    const scalars = { rate: rateAt(train, epoch + 1, train.epochs), ...scalarsAt(train.optimizer, t) };
    for (const { index, address } of partitions) {
      const count = this.rowsOf(index, step, step + 1);
      const [order, key] = [address + step * this.program.rows * 4, keyOf(train.seed, STREAMS.dropout, t, index)];
      if (count > 0) machine.enqueue(this.program.name, { ...data, ...scalars, order, count, weight: 1 / rows, key });
    }
    if (this.program.name === "gradient") machine.enqueue("update", scalars);
  }
}
