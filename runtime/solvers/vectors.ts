// A solver's vector arithmetic, in generated kernels. A vector is passed as its address.
import { RESULTS } from "../../compiler/network/programs.js";
import type { Executable } from "../../compiler/plan/plan.js";
import type { Floats } from "../../data/floats.js";
import type { Call } from "../backends/call.js";
import type { KernelInstance } from "../backends/kernel-instance.js";

/** How many elements the vector programs take in one call. */
export const vectorLength = ({ buffers }: Executable): number =>
  buffers.find(({ offset }) => offset === "x")?.elements ?? 0;

export class Vectors {
  private readonly callLength: number;
  private readonly total: Floats;
  private readonly calls: Readonly<Record<"combine" | "dot", Call>>;

  /** `length` must be a multiple of the vector programs' length. */
  constructor(
    private readonly instance: KernelInstance,
    readonly length = vectorLength(instance.executable),
  ) {
    this.callLength = vectorLength(instance.executable);
    this.calls = { combine: instance.call("combine"), dot: instance.call("dot") };
    this.total = instance.state(RESULTS.total);
  }

  view(address: number): Floats {
    return this.instance.floats(address, this.length);
  }

  /** Queues z = alpha x + beta y. Any of the three may be the same vector. */
  combine(z: number, alpha: number, x: number, beta = 0, y = x): void {
    const { instance, callLength, length } = this;
    const call = this.calls.combine.set("alpha", alpha).set("beta", beta);
    for (let at = 0; at < length * instance.elementBytes; at += callLength * instance.elementBytes) {
      instance.push(
        call
          .set("x", x + at)
          .set("y", y + at)
          .set("z", z + at),
      );
    }
  }

  dot(x: number, y: number): number {
    const { instance, callLength, length } = this;
    for (let at = 0; at < length * instance.elementBytes; at += callLength * instance.elementBytes)
      instance.push(this.calls.dot.set("x", x + at).set("y", y + at));
    return this.takeTotal();
  }

  /** Runs the queued commands, and returns what they have added to the total. */
  takeTotal(): number {
    this.instance.flush();
    const [total] = this.total;
    this.total[0] = 0;
    return total;
  }
}
