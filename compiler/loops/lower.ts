// Plan to loops. Kernels that do not depend on each other form a wave. A wave is cut into shares, one for each
// thread, and the next wave starts when all shares are done.
import { readsOf, writesOf, type Executable, type Kernel, type Program } from "../plan/plan.js";
import type { Block } from "./block.js";
import { Context, SCRATCH, type Phase } from "./context.js";
import { lowerDual } from "./dual.js";
import { equal, index, least, less, quotient, sum, times, type Index, type Module } from "./ir.js";
import { lowerProduct } from "./product.js";
import { lowerRows } from "./rows.js";
import { lowerScatter } from "./sparse.js";
import { ENTRY_BYTES, slotOffset } from "./tape.js";
import type { Target } from "./target.js";

/** Less work than this is not worth another thread's barrier and cold cache. */
const CYCLES_PER_THREAD = 8000;

const THREADS = index("threads");

type Range = readonly [start: number, end: number];

interface Job {
  readonly phase: Phase;
  readonly reads: readonly Range[];
  readonly writes: readonly Range[];
  /** The most threads that it is worth. */
  readonly threads: number;
}

const meet = (a: readonly Range[], b: readonly Range[]): boolean =>
  a.some((x) => b.some((y) => x[0] < y[1] && y[0] < x[1]));

/** Two jobs that both lie in the first share are in order already. */
function mustWait(earlier: Job, later: Job): boolean {
  if (earlier.threads === 1 && later.threads === 1) return false;
  return meet(earlier.writes, [...later.reads, ...later.writes]) || meet(earlier.reads, later.writes);
}

function lowerKernel(context: Context, kernel: Kernel, name: string): Phase[] {
  switch (kernel.kind) {
    case "rows":
      return lowerRows(context, kernel, name);
    case "product":
      return lowerProduct(context, kernel, name);
    case "scatter":
      return lowerScatter(context, kernel, name);
    case "dual":
      return lowerDual(context, kernel, name);
  }
}

function wavesOf(context: Context, { name, kernels }: Program): Job[][] {
  const rangesOf = (names: readonly string[]): Range[] =>
    names
      .map((buffer) => context.buffer(buffer))
      .map(({ offset, elements }) =>
        typeof offset === "number" ? [offset, offset + elements * context.elementBytes] : [0, Infinity],
      );
  const waves: Job[][] = [[]];
  for (const [i, kernel] of kernels.entries()) {
    // Every phase is taken to write all that its kernel writes, so a kernel's phases wait for each other.
    const [reads, writes] = [rangesOf(readsOf(kernel)), rangesOf(writesOf(kernel))];
    for (const phase of lowerKernel(context, kernel, `${name}_${i}`)) {
      const job = {
        phase,
        reads,
        writes,
        threads: Math.max(1, Math.min(phase.tasks, Math.floor(phase.cost / CYCLES_PER_THREAD))),
      };
      if (waves[waves.length - 1].some((earlier) => mustWait(earlier, job))) waves.push([]);
      waves[waves.length - 1].push(job);
    }
  }
  return waves;
}

function runShare(block: Block, { phase, threads }: Job, share: Index): void {
  if (threads === 1) return block.if(equal(share, 0), (inner) => phase.run(inner, 0, phase.tasks));
  const team = block.index(least(THREADS, threads), "team");
  block.if(less(share, team), (inner) => {
    const [from, to] = [share, sum(share, 1)].map((at) => inner.index(quotient(times(at, phase.tasks), team)));
    phase.run(inner, from, to);
  });
}

/** Defines the program's routine and returns the most threads that it can use. */
function lowerProgram(context: Context, program: Program): number {
  const waves = wavesOf(context, program);
  const widths = waves.map((jobs) => Math.max(1, ...jobs.map(({ threads }) => threads)));
  context.routine(
    program.name,
    `${program.rows} rows in ${waves.length} waves`,
    ["entry", "threads", "scratch"],
    (top) => {
      for (const [i, jobs] of waves.entries()) {
        const shares = top.index(widths[i] === 1 ? 1 : least(THREADS, widths[i]), "shares");
        const share = top.indexVariable({ op: "claim", shares }, "share");
        top.while(less(share, shares), (block) => {
          for (const job of jobs) runShare(block, job, share);
          block.setIndex(share, { op: "claim", shares });
        });
      }
    },
  );
  return Math.max(...widths);
}

export function lower(executable: Executable, target: Target): Module {
  const context = new Context(executable, target);
  const programs = executable.programs.map((program) => ({
    name: program.name,
    threads: lowerProgram(context, program),
  }));
  context.routine("run", "plays a tape", ["tape", "end", "threads", "scratch"], (top, tape, end) =>
    top.for("entry", tape, end, ENTRY_BYTES, (block, entry) => {
      const chosen = block.index({ op: "word", address: sum(entry, slotOffset("program")) }, "program");
      programs.forEach(({ name }, i) =>
        block.if(equal(chosen, i), (inner) => inner.call(name, entry, THREADS, SCRATCH)),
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
