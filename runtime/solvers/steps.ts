// Puts minibatch steps on the tape. JavaScript only shuffles and says which rows; the kernels do the rest.
import { scalarsAt } from "../../compiler/network/optimizers.js";
import { programFlops, type Program } from "../../compiler/plan/plan.js";
import { deriveKey, shuffle, STREAMS } from "../../data/random.js";
import type { Call } from "../backends/call.js";
import { rateAt } from "./schedule.js";
import type { Partition, Session } from "./session.js";

/** Work between two looks at the loss. Set by the plan and not by the clock, since it fixes the order of a sum. */
const FLOPS_PER_LOOK = 4e9;
const MAX_CALLS_PER_LOOK = 1024;

export const callsPerLook = (program: Program): number =>
  Math.min(MAX_CALLS_PER_LOOK, Math.ceil(FLOPS_PER_LOOK / programFlops(program)));

export class Steps {
  readonly perEpoch: number;
  /** How many rounds of all partitions to run between two looks. */
  readonly perLook: number;
  private readonly program: Program;
  private readonly local: Call;
  /** The call that changes the weights: `update`, or the step itself. */
  private readonly merge: Call;
  private readonly isRandom: boolean;
  private epoch = -1;

  constructor(private readonly session: Session) {
    const { instance: machine, sizes } = session;
    [this.program] = machine.executable.programs;
    this.local = machine.call(this.program.name, session.data);
    this.merge = this.program.name === "step" ? this.local : machine.call("update");
    this.isRandom = session.located.spec.network.some(({ kind }) => kind === "dropout");
    this.perEpoch = Math.ceil(Math.max(...sizes) / this.program.rows);
    this.perLook = Math.ceil(callsPerLook(this.program) / sizes.length);
  }

  /** How many rows partition `index` gives to the steps from `from` up to `to`. */
  rowsOf(index: number, from: number, to: number): number {
    const { rows } = this.program;
    return Math.max(0, Math.min(to * rows, this.session.sizes[index]) - from * rows);
  }

  rowsOfAll(from: number, to: number): number {
    let rows = 0;
    for (let index = 0; index < this.session.sizes.length; index++) rows += this.rowsOf(index, from, to);
    return rows;
  }

  /** Sets the epoch's order and rate. Precondition: nothing is waiting on the tape, as it would read the new order. */
  begin(epoch: number): void {
    if (this.epoch === epoch) return;
    this.epoch = epoch;
    const { train } = this.session.located.spec;
    this.merge.set("rate", rateAt(train, epoch + 1, train.epochs));
    this.session.unshuffle();
    for (const { index, order } of this.session.partitions)
      shuffle(order, deriveKey(train.seed, STREAMS.shuffle, epoch, index));
  }

  /** One step on the mean gradient of `rows` rows, of which `partitions` give theirs. */
  enqueue(
    epoch: number,
    step: number,
    partitions: readonly Partition[],
    rows: number,
    carry?: Session["allReduce"],
  ): void {
    const { local, merge, session } = this;
    const { optimizer, seed } = session.located.spec.train;
    const t = epoch * this.perEpoch + step + 1;
    merge.setAll(scalarsAt(optimizer, t));
    local.set("weight", 1 / rows);
    for (const { index, address } of partitions) {
      const count = this.rowsOf(index, step, step + 1);
      if (this.isRandom) local.set("key", deriveKey(seed, STREAMS.dropout, t, index));
      if (count > 0)
        session.instance.push(local.set("order", address + step * this.program.rows * 4).set("count", count));
    }
    if (merge === local) return;
    if (carry) {
      session.instance.flush();
      carry(session.gradient);
    }
    session.instance.push(merge);
  }
}
