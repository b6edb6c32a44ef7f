// Plan to loops. Kernels that do not depend on each other form a wave. A wave is cut into shares, one for each
// thread, and the next wave starts when all shares are done.
import { buffersRead, buffersWritten, type Executable, type Kernel, type Program } from "../plan/plan.js";
import { matchPooledGradient, useArgmaxPositions } from "../schedule/argmax.js";
import { useIndirectRows } from "../schedule/indirect-rows.js";
import type { Target } from "../schedule/target.js";
import type { Block } from "./block.js";
import { ENTRY_BYTES, slotOffset } from "./commands.js";
import { Context, SCRATCH, type Phase } from "./context.js";
import { lowerDual } from "./dual.js";
import {
  equal,
  index,
  less,
  MAX_PIECES,
  minimum,
  product,
  quotient,
  remainder,
  sum,
  times,
  type Index,
  type Module,
} from "./ir.js";
import { lowerMatmul } from "./matmul.js";
import { lowerPooled } from "./pooled.js";
import { lowerRows } from "./rows.js";
import { lowerScatter } from "./sparse.js";

/** Less work than this is not worth another thread's barrier and cold cache. */
const CYCLES_PER_THREAD = 8000;

/** Pieces let a fast core help a slow one, but each may pack a panel again, which only a long job repays. */
const WORTH_DIVIDING = 100_000;

/** A piece's tasks are found by a product that must fit WebAssembly's indexes. */
const MAX_EIGHTHS = 2 ** 32 - 1;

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

function lowerKernel(context: Context, kernel: Kernel, name: string, isScoring: boolean): Phase[] {
  switch (kernel.kind) {
    case "rows":
      return lowerRows(context, kernel, name);
    case "product": {
      const pooled = matchPooledGradient(context, kernel);
      return pooled ? lowerPooled(context, kernel, pooled, name) : lowerMatmul(context, kernel, name, isScoring);
    }
    case "scatter":
      return lowerScatter(context, kernel, name);
    case "dual":
      return lowerDual(context, kernel, name);
  }
}

function wavesOf(context: Context, program: Program): Job[][] {
  const isScoring = program.name === "predict" || program.name === "evaluate";
  const rangesOf = (names: readonly string[]): Range[] =>
    names
      .map((buffer) => context.buffer(buffer))
      .map(({ offset, elements }) =>
        typeof offset === "number" ? [offset, offset + elements * context.elementBytes] : [0, Infinity],
      );
  const waves: Job[][] = [[]];
  for (const [i, kernel] of useIndirectRows(context, {
    ...program,
    kernels: useArgmaxPositions(context, program),
  }).entries()) {
    if (!kernel) continue;
    // Every phase is taken to write all that its kernel writes, so a kernel's phases wait for each other.
    const reads = rangesOf(buffersRead(kernel));
    const writes = rangesOf(buffersWritten(kernel));
    for (const phase of lowerKernel(context, kernel, `${program.name}_${i}`, isScoring)) {
      const job = {
        phase,
        reads,
        writes,
        threads: Math.max(
          1,
          Math.floor(Math.min(phase.tasks, phase.cost / CYCLES_PER_THREAD, MAX_EIGHTHS / 8 / phase.tasks)),
        ),
      };
      if (waves[waves.length - 1].some((earlier) => mustWait(earlier, job))) waves.push([]);
      waves[waves.length - 1].push(job);
    }
  }
  return waves;
}

/** Where a piece starts, in eighths of its share: 0, 4, 6, 7, 8. The last are small, as they are what gets taken over. */
const eighthsAt = (piece: Index): Index => minimum(times(piece, 4), minimum(sum(times(piece, 2), 2), sum(piece, 4)));

const isDivided = ({ phase, threads }: Job): boolean => threads > 1 && phase.cost >= WORTH_DIVIDING;

function runPiece(block: Block, job: Job, share: Index, piece: Index, pieces: Index): void {
  const { phase, threads } = job;
  const team = block.index(threads === 1 ? 1 : minimum(THREADS, threads), "team");
  const edges = isDivided(job)
    ? [eighthsAt(piece), minimum(8, sum(eighthsAt(sum(piece, 1)), times(equal(pieces, 1), 8)))]
    : [0, 8];
  block.if(product(less(share, team), isDivided(job) ? 1 : equal(piece, 0)), (inner) => {
    const [from, to] = edges.map((edge) =>
      inner.index(quotient(times(sum(times(share, 8), edge), phase.tasks), times(team, 8))),
    );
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
        const shares = top.index(widths[i] === 1 ? 1 : minimum(THREADS, widths[i]), "shares");
        const pieces = top.index(jobs.some(isDivided) ? sum(times(less(1, shares), MAX_PIECES - 1), 1) : 1, "pieces");
        const claimed = top.indexVariable({ op: "claim", shares, pieces }, "claimed");
        top.while(less(claimed, times(shares, MAX_PIECES)), (block) => {
          const share = block.index(quotient(claimed, MAX_PIECES), "share");
          const piece = block.index(remainder(claimed, MAX_PIECES), "piece");
          for (const job of jobs) runPiece(block, job, share, piece, pieces);
          block.setIndex(claimed, { op: "claim", shares, pieces });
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
