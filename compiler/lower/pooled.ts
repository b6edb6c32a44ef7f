// Lowers a convolution's two gradients behind a max pool. For each window and filter, only the winner's patch is
// touched: a quarter of the product's arithmetic for a pool of 2 x 2. Vectors lie along the patch.
import { bug } from "../../grammar/diagnostics/diagnostic.js";
import { offsetAt, sizeOf } from "../graph/view.js";
import { roundUp, type MatmulKernel } from "../plan/plan.js";
import { runOf, viewsOf } from "../plan/verify.js";
import type { PooledGradient } from "../schedule/argmax.js";
import { DEEP } from "../schedule/matmul.js";
import type { Block } from "./block.js";
import { Body, estimateCycles } from "./body.js";
import { eachTask, ENTRY, offsetOf, SCRATCH, wordAt, type Context, type Phase } from "./context.js";
import {
  apply,
  bits,
  load,
  minimum,
  minus,
  number,
  quotient,
  remainder,
  splat,
  sum,
  times,
  type Index,
  type Vector,
} from "./ir.js";
import { transposeRoutine } from "./pack.js";
import { findSlices } from "./slices.js";

/** Windows whose patches stay in the first-level cache while a vector's worth of filters go over them. */
const STRETCH = 32;
/** A deep gradient of the weights is summed in parts, which threads can share, until there are this many tasks. */
const ENOUGH_TASKS = 32;

class PooledLowering {
  private readonly windows: number;
  private readonly filters: number;
  /** Elements of a patch, and of the piece of it that is in registers. */
  private readonly patch: number;
  private readonly piece: number;
  /** The filters go a vector at a time, in so many blocks. */
  private readonly blocks: number;
  /** For each window of a stretch, a vector of the winners' places and a vector of their gradients. */
  private readonly list: Index;
  /** For each filter of a block, its sums over a piece. */
  private readonly sums: Index;

  constructor(
    private readonly context: Context,
    private readonly kernel: MatmulKernel,
    private readonly pooled: PooledGradient,
    private readonly name: string,
  ) {
    const { lanes, target } = context;
    const { view } = pooled.patches;
    this.windows = sizeOf(view.rows) / pooled.group;
    this.filters = pooled.of === "weights" ? kernel.shape[1] : kernel.depth;
    this.patch = sizeOf(view.columns);
    this.piece = pooled.vectors * lanes;
    this.blocks = Math.ceil(this.filters / lanes);
    [this.list, this.sums] = context.reserveScratch(2 * STRETCH * target.vectorBytes, this.piece * target.vectorBytes);
  }

  private get cycles(): number {
    return (this.windows * this.filters * this.patch) / this.context.lanes;
  }

  weightPhases(): Phase[] {
    const { context, kernel, windows, filters, patch, piece, blocks } = this;
    const { lanes, elementBytes } = context;
    const pieces = patch / piece;
    const parts = kernel.depth < DEEP ? 1 : Math.ceil(ENOUGH_TASKS / (blocks * pieces));
    const rowBytes = roundUp(filters, lanes) * elementBytes;
    const totals = context.reserveShared(parts * patch * rowBytes);

    const summing = context.routine(
      `${this.name}_part`,
      `a block of filters and a piece of the patch, over one of ${parts} parts of the windows`,
      ["entry", "scratch", "task"],
      (top, _entry, _scratch, task) => {
        const filter = top.index(times(remainder(task, blocks), lanes), "filter");
        const element = top.index(times(remainder(quotient(task, blocks), pieces), piece), "element");
        const part = top.index(quotient(task, blocks * pieces), "part");
        const at = (lane: Index, j: Index): Index => sum(this.sums, times(sum(times(lane, piece), j), elementBytes));
        top.for("zero", 0, lanes * piece, lanes, (block, j) => block.store(at(0, j), number(0), lanes));
        const span = Math.ceil(windows / parts);
        const first = top.index(times(part, span), "first");
        this.sweep(top, first, minimum(sum(first, span), windows), span, filter, element, (lane) => at(lane, 0));
        top.for("j", 0, piece, lanes, (block, j) => {
          const square = Array.from({ length: lanes }, (_, lane) => block.vector(load(at(lane, j))));
          const corner = block.index(
            sum(totals, times(sum(times(part, patch), element, j), rowBytes), times(filter, elementBytes)),
          );
          context.maths
            .transpose(block, square)
            .forEach((row, i) => block.store(sum(corner, i * rowBytes), row, lanes));
        });
      },
    );

    const finishing = context.routine(
      `${this.name}_epilogue`,
      "a row of the sum of the parts",
      ["entry", "row"],
      (top, _, row) => {
        const run = runOf(filters, viewsOf(kernel.values, kernel.stores));
        const body = new Body(context, kernel.values, top, { columns: filters, run, group: 1 });
        body.eachVector(body.row(top, row), (scope) => {
          const start = scope.block.index(sum(totals, times(row, rowBytes), times(scope.column, elementBytes)));
          const product = (): Vector =>
            Array.from({ length: parts }, (_, part) => load(sum(start, part * patch * rowBytes))).reduce(
              (total, next) => apply("add", total, next),
            );
          body.store(kernel.stores, { ...scope, product });
        });
      },
    );

    return [
      eachTask(parts * pieces * blocks, this.cycles, (block, task) => block.call(summing, ENTRY, SCRATCH, task)),
      eachTask(patch, patch * blocks * (estimateCycles(kernel.values, kernel.stores) + parts), (block, row) =>
        block.call(finishing, ENTRY, row),
      ),
    ];
  }

  imagePhases(): Phase[] {
    const { context, kernel, filters, patch, piece, blocks } = this;
    const { lanes, elementBytes } = context;
    const weights = context.reserveShared(blocks * lanes * patch * elementBytes);
    const at = (filter: Index, element: Index): Index =>
      sum(weights, times(sum(times(filter, patch), element), elementBytes));
    const packing = transposeRoutine(context, `${this.name}_right`, kernel.right, patch);
    const slices = findSlices(context, kernel) ?? bug("overlapping patches have no slices");
    const windows = this.windows / slices.count;
    const adding = context.routine(
      `${this.name}_slice`,
      "one image",
      ["entry", "scratch", "slice"],
      (top, _entry, _scratch, slice) => {
        slices.clear(top, slice);
        const first = top.index(times(slice, windows), "first");
        top.for("element", 0, patch, piece, (outer, element) =>
          outer.for("filter", 0, filters, lanes, (block, filter) =>
            this.sweep(block, first, sum(first, windows), windows, filter, element, (lane) =>
              at(sum(filter, lane), element),
            ),
          ),
        );
      },
    );
    return [
      eachTask(blocks, blocks * patch * 8, (block, task) =>
        block.call(packing, ENTRY, at(times(task, lanes), 0), 0, patch, times(task, lanes), 1),
      ),
      eachTask(slices.count, 2 * this.cycles, (block, slice) => block.call(adding, ENTRY, SCRATCH, slice)),
    ];
  }

  /** Takes a block of filters and a piece of the patch over at most `span` windows. `held` is a filter's sums or weights. */
  private sweep(
    top: Block,
    from: Index,
    to: Index,
    span: number,
    filter: Index,
    element: Index,
    held: (lane: Index) => Index,
  ): void {
    const { context, list } = this;
    const { lanes, elementBytes, target } = context;
    const { buffer, view } = this.pooled.patches;
    const image = top.index(context.address(buffer, sum(view.offset, offsetOf(view.columns, element))), "image");
    const end = top.index(to, "end");
    const stretch = Math.ceil(span / Math.ceil(span / STRETCH));
    top.for("window", from, end, stretch, (block, window) => {
      const count = block.index(minimum(stretch, minus(end, window)), "count");
      block.call(this.listRoutine(), ENTRY, list, window, count, filter);
      block.for("lane", 0, minimum(lanes, minus(this.filters, filter)), 1, (inner, lane) =>
        inner.call(
          this.filterRoutine(),
          image,
          sum(list, times(lane, elementBytes)),
          times(count, 2 * target.vectorBytes),
          held(lane),
        ),
      );
    });
  }

  /** A place is chosen among constants, so whatever stands for a winner, it lies inside the window. */
  private listRoutine(): string {
    const { context } = this;
    const { lanes, elementBytes, target } = context;
    const { group, winners, gradient, patches } = this.pooled;
    const parameters = ["entry", "list", "first", "count", "filter"];
    return context.routine(
      `${this.name}_list`,
      "where the winners' patches are",
      parameters,
      (top, _, list, first, count, filter) =>
        top.for("window", 0, count, 1, (block, i) => {
          const row = block.index(times(sum(first, i), group), "row");
          const [winner, factor] = [winners, gradient].map(({ buffer, view }) =>
            block.vector(
              load(context.address(buffer, sum(view.offset, offsetOf(view.rows, row), offsetOf(view.columns, filter)))),
            ),
          );
          let place = bits(0);
          for (let member = 1; member < group; member++)
            place = block.vector(
              apply("ifEqual", winner, member, bits(offsetAt(patches.view.rows, member) * elementBytes), place),
            );
          const corner: Vector = { op: "spread", index: times(offsetOf(patches.view.rows, row), elementBytes) };
          const entry = block.index(sum(list, times(i, 2 * target.vectorBytes)));
          block.store(entry, apply("bitAdd", corner, place), lanes);
          block.store(sum(entry, target.vectorBytes), factor, lanes);
        }),
    );
  }

  private filterRoutine(): string {
    const { context } = this;
    const { lanes, elementBytes, target } = context;
    const { of, vectors, patches } = this.pooled;
    const comment = `one filter's winners, with ${vectors} vectors in registers`;
    return context.routine(
      `${this.name}_winners`,
      comment,
      ["image", "list", "bytes", "held"],
      (top, image, list, bytes, held) => {
        const cells = Array.from({ length: vectors }, (_, v) => {
          const home = sum(held, v * target.vectorBytes);
          return {
            home,
            value: top.vectorVariable(load(home)),
            offset: offsetAt(patches.view.columns, v * lanes) * elementBytes,
          };
        });
        top.for("at", list, sum(list, bytes), 2 * target.vectorBytes, (block, at) => {
          // Skipping the zeros that ReLU leaves would cost as much in missed branches as it saves.
          const factor = block.vector(splat(sum(at, target.vectorBytes)), "factor");
          const patch = block.index(sum(image, wordAt(at, 0)), "patch");
          for (const { value, offset } of cells) {
            const address = sum(patch, offset);
            if (of === "weights") block.setVector(value, apply("fma", factor, load(address), value));
            else block.store(address, apply("fma", factor, value, load(address)), lanes);
          }
        });
        if (of === "weights") cells.forEach(({ home, value }) => top.store(home, value, lanes));
      },
    );
  }
}

export function lowerPooled(context: Context, kernel: MatmulKernel, pooled: PooledGradient, name: string): Phase[] {
  const lowering = new PooledLowering(context, kernel, pooled, name);
  return pooled.of === "weights" ? lowering.weightPhases() : lowering.imagePhases();
}
