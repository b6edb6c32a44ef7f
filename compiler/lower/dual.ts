// The passes of a linear SVM's dual solver. Slot x holds the address of a table of jobs.
//
// ascend:  for each of the job's rows, with scalar alpha = lambda n:
//            a' = clip(a + (1 - y w.x) alpha / |x|^2, 0, c);  w += y x (a' - a) / alpha
// margins: sums c max(0, 1 - y w.x), and a, over the job's rows.
//
// c is the row's weight, which is 1 unless the kernel is weighted.
// An intercept is one more weight, after the others, whose input is always 1.
import type { DualKernel } from "../plan/plan.js";
import { CACHE_LINE, prefetches } from "../schedule/target.js";
import type { Block } from "./block.js";
import { ENTRY, pointerIn, slotAddress } from "./commands.js";
import { wordAt, type Context, type Phase } from "./context.js";
import { apply, load, minimum, minus, number, splat, sum, times, type Index, type Vector } from "./ir.js";
import { eachNonzero } from "./sparse.js";

/** Byte offsets in a job. The first four fields are written as 64-bit integers, the rest as elements. */
export const JOB = {
  weights: 0,
  /** The address of the dual variables, one for each row of the data set. */
  duals: 8,
  /** The address of `count` row numbers. */
  order: 16,
  count: 24,
  /** The target that counts as +1. */
  positive: 32,
  /** `margins` writes its two sums here and in `dual`. */
  hinge: 40,
  dual: 48,
  bytes: 64,
} as const;

/** A job's cost depends on the data, so every job counts as worth a thread. The runtime uses one thread for little data. */
const JOB_CYCLES = 1e6;

/** How many rows ahead to prefetch, to cover the latency of main memory. */
const ROWS_AHEAD = 4;
/** After this many cache lines of a row, the hardware prefetcher takes over. */
const MAX_LINES_AHEAD = 8;

type Visit = (block: Block, weight: Index, x: Vector, lanes: number) => void;

class DualLowering {
  constructor(
    private readonly context: Context,
    private readonly kernel: DualKernel,
  ) {}

  /** Visits a row's inputs with the addresses of their weights: a nonzero at a time, or a vector at a time. */
  private eachInput(block: Block, row: Index, weights: Index, visit: Visit): void {
    const { context } = this;
    const { lanes, elementBytes, maths } = context;
    const at = (start: Index, input: Index): Index => sum(start, times(input, elementBytes));
    if (this.kernel.sparse)
      return eachNonzero(context, block, row, (inner, input, x) => visit(inner, inner.index(at(weights, input)), x, 1));
    const [, inputs] = this.kernel.shape;
    const whole = inputs - (inputs % lanes);
    const values = block.index(at(pointerIn("features"), times(row, inputs)));
    block.for("input", 0, whole, lanes, (inner, input) =>
      visit(inner, at(weights, input), load(at(values, input)), lanes),
    );
    if (whole < inputs)
      visit(block, at(weights, whole), maths.maskLanes(load(at(values, whole)), inputs - whole, 0), inputs - whole);
  }

  private read(address: Index, lanes: number): Vector {
    return this.kernel.sparse ? splat(address) : this.context.maths.maskLanes(load(address), lanes, 0);
  }

  private intercept(weights: Index): Index {
    return sum(weights, this.kernel.shape[1] * this.context.elementBytes);
  }

  private rowWeight(block: Block, row: Index): Vector | undefined {
    const address = sum(pointerIn("weights"), times(row, this.context.elementBytes));
    return this.kernel.weighted && block.vector(splat(address), "row_weight");
  }

  /** w.x and |x|^2 */
  private scoreAndNorm(block: Block, row: Index, weights: Index): Vector[] {
    const { sparse, bias, pass } = this.kernel;
    const score = block.vectorVariable(number(0), "score");
    const norm = block.vectorVariable(number(0), "norm");
    this.eachInput(block, row, weights, (inner, weight, given, lanes) => {
      const x = inner.vector(given, "x");
      inner.setVector(score, apply("fma", x, this.read(weight, lanes), score));
      if (pass === "ascend") inner.setVector(norm, apply("fma", x, x, norm));
    });
    const totals = [score, norm].map((total) => (sparse ? total : this.context.maths.reduceLanes(block, "sum", total)));
    return bias ? [apply("add", totals[0], splat(this.intercept(weights))), apply("add", totals[1], 1)] : totals;
  }

  private ascend(
    block: Block,
    row: Index,
    weights: Index,
    dual: Index,
    y: Vector,
    shortfall: Vector,
    norm: Vector,
  ): void {
    const scale = splat(slotAddress("alpha"));
    const before = block.vector(splat(dual));
    const bound = this.rowWeight(block, row) ?? 1;
    const moved = apply("min", apply("max", apply("fma", shortfall, apply("div", scale, norm), before), 0), bound);
    const after = block.vector(apply("ifGreater", norm, 0, moved, bound));
    const change = block.vector(apply("sub", after, before));
    // Most rows are at a bound and stay there.
    block.if({ op: "nonzero", vector: change }, (inner) => {
      inner.store(dual, after, 1);
      const step = inner.vector(apply("div", apply("mul", y, change), scale), "step");
      this.eachInput(inner, row, weights, (each, weight, x, lanes) =>
        each.store(weight, apply("fma", x, step, this.read(weight, lanes)), lanes),
      );
      if (this.kernel.bias) inner.store(this.intercept(weights), apply("add", splat(this.intercept(weights)), step), 1);
    });
  }

  /** Rows come in random order from main memory. A row's start is prefetched first, and its values some rows later. */
  private prefetch(block: Block, duals: Index, rowAt: (ahead: number) => Index): void {
    const { elementBytes } = this.context;
    const { sparse, shape } = this.kernel;
    const far = rowAt(2 * ROWS_AHEAD);
    const near = rowAt(ROWS_AHEAD);
    const byRow = [duals, pointerIn("targets"), ...(this.kernel.weighted ? [pointerIn("weights")] : [])];
    for (const array of byRow) block.prefetch(sum(array, times(far, elementBytes)));
    if (sparse) block.prefetch(sum(pointerIn("starts"), times(far, 4)));
    const startOf = (row: Index): Index =>
      block.index(sparse ? wordAt(pointerIn("starts"), row) : times(row, shape[1]));
    const first = startOf(near);
    const end = startOf(sum(near, 1));
    const line = CACHE_LINE / elementBytes;
    block.for("at", first, minimum(sum(end, line - 1), sum(first, MAX_LINES_AHEAD * line)), line, (inner, at) => {
      inner.prefetch(sum(pointerIn("features"), times(at, elementBytes)));
      if (sparse) inner.prefetch(sum(pointerIn("indices"), times(at, 4)));
    });
  }

  emitJob(top: Block, job: Index): void {
    const { elementBytes } = this.context;
    const field = (name: keyof typeof JOB): Index => top.index({ op: "pointer", address: sum(job, JOB[name]) }, name);
    const weights = field("weights");
    const duals = field("duals");
    const order = field("order");
    const count = field("count");
    const positive = top.vector(splat(sum(job, JOB.positive)));
    const totals = { hinge: top.vectorVariable(number(0), "hinge"), dual: top.vectorVariable(number(0), "dual") };
    top.for("draw", 0, count, 1, (block, draw) => {
      if (this.kernel.pass === "ascend" && prefetches(this.context.target)) {
        this.prefetch(block, duals, (ahead) => block.index(wordAt(order, minimum(sum(draw, ahead), minus(count, 1)))));
      }
      const row = block.index(wordAt(order, draw), "row");
      const y = block.vector(
        apply("ifEqual", splat(sum(pointerIn("targets"), times(row, elementBytes))), positive, 1, -1),
        "y",
      );
      const [score, norm] = this.scoreAndNorm(block, row, weights);
      const shortfall = block.vector(apply("sub", 1, apply("mul", y, score)));
      const dual = block.index(sum(duals, times(row, elementBytes)));
      if (this.kernel.pass === "ascend")
        return this.ascend(block, row, weights, dual, y, shortfall, block.vector(norm));
      const hinge = apply("max", shortfall, 0);
      const rowWeight = this.rowWeight(block, row);
      block.setVector(totals.hinge, apply("add", totals.hinge, rowWeight ? apply("mul", hinge, rowWeight) : hinge));
      block.setVector(totals.dual, apply("add", totals.dual, splat(dual)));
    });
    if (this.kernel.pass === "margins")
      for (const name of ["hinge", "dual"] as const) top.store(sum(job, JOB[name]), totals[name], 1);
  }
}

export function lowerDual(context: Context, kernel: DualKernel, name: string): Phase[] {
  const [jobs, inputs] = kernel.shape;
  const comment = `One job of ${kernel.pass}, on ${kernel.sparse ? "sparse" : "dense"} rows of ${inputs} inputs.`;
  const routine = context.routine(`${name}_job`, comment, ["entry", "job"], (block, _, job) =>
    new DualLowering(context, kernel).emitJob(block, job),
  );
  const emit: Phase["emit"] = (top, from, to) =>
    top.for("job", from, to, 1, (block, job) => block.call(routine, ENTRY, sum(pointerIn("x"), times(job, JOB.bytes))));
  return [{ tasks: jobs, cost: jobs * JOB_CYCLES, emit }];
}
