import { bug } from "../../grammar/diagnostics/diagnostic.js";
import { merged, sizeOf, type Axis } from "../graph/view.js";
import { ALIGNMENT, bytesPerElement, roundUp, type Buffer, type Executable } from "../plan/plan.js";
import type { Target } from "../schedule/target.js";
import { Block } from "./block.js";
import { slotOffset, type IndexSlot } from "./commands.js";
import { index, quotient, remainder, sum, times, type Index, type Routine } from "./ir.js";
import { Maths } from "./maths.js";

/** Work that threads can share: `run` emits the tasks from `from` up to `to`, which write disjoint memory. */
export interface Phase {
  readonly tasks: number;
  /** Roughly the cycles that one thread would take. */
  readonly cost: number;
  readonly run: (block: Block, from: Index, to: Index) => void;
}

export const eachTask = (tasks: number, cost: number, build: (block: Block, task: Index) => void): Phase => ({
  tasks,
  cost,
  run: (block, from, to) => block.for("task", from, to, 1, build),
});

/** The address of the call's tape entry, and of the thread's scratch memory. Routines pass them on by these names. */
export const ENTRY = index("entry");
export const SCRATCH = index("scratch");

export const pointerIn = (slot: IndexSlot): Index => ({ op: "pointer", address: sum(ENTRY, slotOffset(slot)) });

/** Element `i` of an array of 32-bit numbers. */
export const wordAt = (array: Index, i: Index): Index => ({ op: "word", address: sum(array, times(i, 4)) });

/** What the kernels of one module share while they are lowered. */
export class Context {
  readonly routines = new Map<string, Routine>();
  readonly elementBytes: number;
  readonly lanes: number;
  readonly maths: Maths;
  sharedBytes: number;
  scratchBytes = 0;
  private readonly buffers: ReadonlyMap<string, Buffer>;

  constructor(
    { precision, arena, buffers }: Executable,
    readonly target: Target,
  ) {
    this.elementBytes = bytesPerElement(precision);
    this.lanes = target.vectorBytes / this.elementBytes;
    this.maths = new Maths(precision, this.lanes, target.language === "c");
    this.sharedBytes = roundUp(arena, ALIGNMENT);
    this.buffers = new Map(buffers.map((buffer) => [buffer.name, buffer]));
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
      this.routines.set(name, { name, comment, parameters, body: block.statements });
    }
    return name;
  }

  buffer(name: string): Buffer {
    return this.buffers.get(name) ?? bug("a kernel names an unknown buffer");
  }

  /** The address of a buffer's element. */
  address(name: string, element: Index): Index {
    const { offset } = this.buffer(name);
    return sum(typeof offset === "number" ? offset : pointerIn(offset), times(element, this.elementBytes));
  }

  /** Memory that all threads see, after the arena. */
  reserveShared(bytes: number): number {
    const address = this.sharedBytes;
    this.sharedBytes += roundUp(bytes, ALIGNMENT);
    return address;
  }

  /** Lays out one kernel's use of a thread's scratch memory. */
  reserveScratch(...sizes: number[]): Index[] {
    let used = 0;
    return sizes.map((bytes) => {
      const address = sum(SCRATCH, used);
      used += roundUp(bytes, ALIGNMENT);
      this.scratchBytes = Math.max(this.scratchBytes, used);
      return address;
    });
  }
}

/** The element offset that `axes` give to a row or column. */
export function offsetOf(axes: readonly Axis[], position: Index): Index {
  const digits = merged(axes);
  return sum(
    ...digits.map(([size, stride], i) => {
      const digit = quotient(position, sizeOf(digits.slice(i + 1)));
      return times(i === 0 ? digit : remainder(digit, size), stride);
    }),
  );
}
