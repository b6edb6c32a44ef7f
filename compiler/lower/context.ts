// What the lowerings of all kernels share: the routines defined so far, and the memory that they address.
import { countElements, mergeAxes, sizeOf, type Axis, type Shape } from "../graph/view.js";
import { ALIGNMENT, roundUp, type Executable } from "../plan/plan.js";
import type { TypedTarget } from "../schedule/target.js";
import { Block } from "./block.js";
import { index, quotient, remainder, sum, times, type Index, type Routine } from "./ir.js";
import { Maths } from "./maths.js";
import { SymbolTable } from "./symbols.js";

/** A parallel loop of a kernel. Its tasks write disjoint memory, so threads can divide them. */
export interface Phase {
  readonly tasks: number;
  /** Roughly the cycles that one thread would take for all tasks. */
  readonly cost: number;
  /** Emits the tasks from `from` up to `to`. */
  readonly emit: (block: Block, from: Index, to: Index) => void;
}

export const eachTask = (tasks: number, cost: number, build: (block: Block, task: Index) => void): Phase => ({
  tasks,
  cost,
  emit: (block, from, to) => block.for("task", from, to, 1, build),
});

/** The address of the thread's scratch memory. Routines pass it on under this name. */
export const SCRATCH = index("scratch");

/** Element `i` of an array of 32-bit numbers. */
export const wordAt = (array: Index, i: Index): Index => ({ op: "word", address: sum(array, times(i, 4)) });

export class Context {
  readonly routines = new Map<string, Routine>();
  readonly symbols: SymbolTable;
  readonly elementBytes: number;
  readonly lanes: number;
  readonly maths: Maths;
  sharedBytes: number;
  scratchBytes = 0;
  private heading: readonly string[] = [];

  constructor(
    executable: Executable,
    readonly target: TypedTarget,
  ) {
    this.symbols = new SymbolTable(executable);
    this.elementBytes = target.elementBytes;
    this.lanes = target.lanes;
    this.maths = new Maths(executable.precision, this.lanes, target.language === "c");
    this.sharedBytes = roundUp(executable.arena, ALIGNMENT);
  }

  /** Puts `heading` at the top of the comment of each routine that `build` defines. */
  withHeading<T>(heading: readonly string[], build: () => T): T {
    const outer = this.heading;
    this.heading = heading;
    const result = build();
    this.heading = outer;
    return result;
  }

  /** Defines a routine, unless one of that name exists, and returns the name. */
  routine(
    name: string,
    comment: string,
    parameters: readonly string[],
    build: (block: Block, ...args: Index[]) => void,
  ): string {
    if (!this.routines.has(name)) {
      const block = new Block();
      build(block, ...parameters.map(index));
      this.routines.set(name, { name, comment: [...this.heading, comment], parameters, body: block.statements });
    }
    return name;
  }

  /** As `routine`, for one that several kernels call, and so gets no kernel's heading. */
  sharedRoutine(...definition: Parameters<Context["routine"]>): string {
    return this.withHeading([], () => this.routine(...definition));
  }

  /** The address of a buffer's element. */
  address(buffer: string, element: Index): Index {
    return sum(this.symbols.addressOf(buffer), times(element, this.elementBytes));
  }

  private bytesOf(shape: Shape): number {
    return roundUp(countElements(shape) * this.elementBytes, ALIGNMENT);
  }

  /** Reserves a matrix after the arena, where all threads see it. */
  reserveShared(label: string, shape: Shape): Index {
    const offset = this.sharedBytes;
    this.sharedBytes += this.bytesOf(shape);
    return this.symbols.defineWorkspace(label, shape, offset, "after the arena");
  }

  /** Gives a function that reserves one kernel's matrices in a thread's scratch memory, which every kernel reuses. */
  scratchAllocator(): (label: string, shape: Shape) => Index {
    let used = 0;
    return (label, shape) => {
      const offset = this.symbols.defineWorkspace(label, shape, used, "in a thread's scratch");
      used += this.bytesOf(shape);
      this.scratchBytes = Math.max(this.scratchBytes, used);
      return sum(SCRATCH, offset);
    };
  }
}

/** The element offset that `axes` give to a row or column. */
export function offsetOf(axes: readonly Axis[], position: Index): Index {
  const digits = mergeAxes(axes);
  return sum(
    ...digits.map(([size, stride], i) => {
      const digit = quotient(position, sizeOf(digits.slice(i + 1)));
      return times(i === 0 ? digit : remainder(digit, size), stride);
    }),
  );
}
