// Plan to loops: lowers each kernel, shares its tasks among the threads, and puts barriers where they are needed.
import { readsOf, writesOf, type Executable, type Kernel, type Program } from "../plan/plan.js";
import type { Block } from "./block.js";
import { Context, SCRATCH, type Phase } from "./context.js";
import { equal, index, least, less, quotient, sum, times, type Module } from "./ir.js";
import { lowerProduct } from "./product.js";
import { lowerRows } from "./rows.js";
import { ENTRY_BYTES, slotOffset } from "./tape.js";
import type { Target } from "./target.js";

/** Less work than this is not worth another thread's barrier and cold cache. */
const CYCLES_PER_THREAD = 4000;

const THREAD = index("thread");
const THREADS = index("threads");

type Range = readonly [start: number, end: number];

interface Footprint {
  readonly reads: readonly Range[];
  readonly writes: readonly Range[];
  readonly threads: number;
}

const meet = (a: readonly Range[], b: readonly Range[]): boolean =>
  a.some((x) => b.some((y) => x[0] < y[1] && y[0] < x[1]));

/** Two kernels that both run on the first thread alone are in order already. */
function mustWait(earlier: Footprint, later: Footprint): boolean {
  if (earlier.threads === 1 && later.threads === 1) return false;
  return meet(earlier.writes, [...later.reads, ...later.writes]) || meet(earlier.reads, later.writes);
}

function lowerKernel(context: Context, kernel: Kernel, name: string): Phase[] {
  switch (kernel.kind) {
    case "rows":
      return lowerRows(context, kernel, name);
    case "product":
      return lowerProduct(context, kernel, name);
  }
}

function share(block: Block, phase: Phase, most: number): void {
  if (most === 1) return block.if(equal(THREAD, 0), (inner) => phase.run(inner, 0, phase.tasks));
  const team = block.index(least(THREADS, most), "team");
  block.if(less(THREAD, team), (inner) => {
    const [from, to] = [THREAD, sum(THREAD, 1)].map((at) => inner.index(quotient(times(at, phase.tasks), team)));
    phase.run(inner, from, to);
  });
}

/** Defines the program's routine and returns the most threads that it can use. */
function lowerProgram(context: Context, { name, rows, kernels }: Program): number {
  const rangesOf = (names: readonly string[]): Range[] =>
    names
      .map((buffer) => context.buffer(buffer))
      .map(({ offset, elements }) => [offset, offset + elements * context.elementBytes]);
  let most = 1;
  context.routine(name, `${rows} rows`, ["entry", "thread", "threads", "scratch"], (block) => {
    let running: Footprint[] = [];
    for (const [i, kernel] of kernels.entries()) {
      for (const phase of lowerKernel(context, kernel, `${name}_${i}`)) {
        const threads = Math.max(1, Math.min(phase.tasks, Math.floor(phase.cost / CYCLES_PER_THREAD)));
        const footprint = { reads: rangesOf(readsOf(kernel)), writes: rangesOf(writesOf(kernel)), threads };
        // A later phase of a kernel writes what its first is taken to write, so it waits for that too.
        if (running.some((earlier) => mustWait(earlier, footprint))) {
          block.add({ kind: "barrier" });
          running = [];
        }
        running.push(footprint);
        most = Math.max(most, threads);
        share(block, phase, threads);
      }
    }
    block.add({ kind: "barrier" });
  });
  return most;
}

export function lower(executable: Executable, target: Target): Module {
  const context = new Context(executable, target);
  const programs = executable.programs.map((program) => ({
    name: program.name,
    threads: lowerProgram(context, program),
  }));
  context.routine("run", "plays a tape", ["tape", "end", "thread", "threads", "scratch"], (top, tape, end) =>
    top.for("entry", tape, end, ENTRY_BYTES, (block, entry) => {
      const chosen = block.index({ op: "word", address: sum(entry, slotOffset("program")) }, "program");
      programs.forEach(({ name }, i) =>
        block.if(equal(chosen, i), (inner) => inner.call(name, entry, THREAD, THREADS, SCRATCH)),
      );
    }),
  );
  const { lanes, sharedBytes, scratchBytes } = context;
  return {
    target,
    precision: executable.precision,
    lanes,
    routines: [...context.routines.values()],
    sharedBytes,
    scratchBytes,
    programs,
  };
}
