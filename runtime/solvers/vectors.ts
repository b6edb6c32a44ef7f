// A solver's vector work, in generated kernels. A vector is an address.
import { RESULTS } from "../../compiler/network/programs.js";
import type { Executable } from "../../compiler/plan/plan.js";
import type { Floats } from "../../data/floats.js";
import type { Call } from "../backends/call.js";
import type { KernelInstance } from "../backends/kernel-instance.js";

/** How many elements the vector programs take in one call. */
export const pieceOf = ({ buffers }: Executable): number => buffers.find(({ offset }) => offset === "x")?.elements ?? 0;

export class Vectors {
  private readonly piece: number;
  private readonly total: Floats;
  private readonly calls: Readonly<Record<"combine" | "dot", Call>>;

  /** `length` is a whole number of pieces. */
  constructor(
    private readonly machine: KernelInstance,
    readonly length = pieceOf(machine.executable),
  ) {
    this.piece = pieceOf(machine.executable);
    this.calls = { combine: machine.call("combine"), dot: machine.call("dot") };
    this.total = machine.state(RESULTS.total);
  }

  view(address: number): Floats {
    return this.machine.floats(address, this.length);
  }

  /** z = alpha x + beta y, by the next flush. Any of them may be the same vector. */
  combine(z: number, alpha: number, x: number, beta = 0, y = x): void {
    const { machine, piece, length } = this;
    const call = this.calls.combine.set("alpha", alpha).set("beta", beta);
    for (let at = 0; at < length * machine.elementBytes; at += piece * machine.elementBytes) {
      machine.push(
        call
          .set("x", x + at)
          .set("y", y + at)
          .set("z", z + at),
      );
    }
  }

  dot(x: number, y: number): number {
    const { machine, piece, length } = this;
    for (let at = 0; at < length * machine.elementBytes; at += piece * machine.elementBytes)
      machine.push(this.calls.dot.set("x", x + at).set("y", y + at));
    return this.takeTotal();
  }

  /** Runs what is on the tape, and takes what it has added to the total. */
  takeTotal(): number {
    this.machine.flush();
    const [total] = this.total;
    this.total[0] = 0;
    return total;
  }
}
