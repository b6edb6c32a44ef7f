// Lowers a convolution's two gradients behind a max pool. For each window and filter, only the patch at the argmax
// position is touched: a quarter of the matmul's arithmetic for a pool of 2 x 2. Vectors lie along the patch.
import { bug } from "../../grammar/diagnostics/diagnostic.js";
import { offsetAt, sizeOf } from "../graph/view.js";
import { contiguousColumns, viewsOf, type Load } from "../plan/access.js";
import { roundUp, type MatmulKernel } from "../plan/plan.js";
import type { PooledGradient } from "../schedule/argmax.js";
import { MIN_SPLIT_DEPTH } from "../schedule/matmul.js";
import type { Block } from "./block.js";
import { Body, estimateCycles } from "./body.js";
import { ENTRY } from "./commands.js";
import { eachTask, offsetOf, SCRATCH, wordAt, type Context, type Phase } from "./context.js";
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
import { defineTransposedPack } from "./pack.js";
import { findSlices } from "./slices.js";

/** The patches of this many windows stay in the first-level cache while a block of filters goes over them. */
const MAX_WINDOW_BLOCK = 32;
/** A deep gradient of the weights is summed in splits, which threads can divide, until there are this many tasks. */
const MIN_TASKS = 32;

class PooledLowering {
  private readonly windows: number;
  private readonly filters: number;
  /** Elements of a patch. */
  private readonly patch: number;
  /** Elements of a tile: the part of a patch that is in registers. */
  private readonly tile: number;
  /** A block has as many filters as a vector has lanes. */
  private readonly filterBlocks: number;
  /** For each window of a block, two vectors: the byte offsets of the argmax patches, and their gradients. */
  private readonly list: Index;
  /** For each filter of a block, its sums over a tile. */
  private readonly sums: Index;

  constructor(
    private readonly context: Context,
    private readonly kernel: MatmulKernel,
    private readonly pooled: PooledGradient,
    private readonly name: string,
  ) {
    const { lanes } = context;
    const { view } = pooled.patches;
    this.windows = sizeOf(view.rows) / pooled.group;
    this.filters = pooled.of === "weights" ? kernel.shape[1] : kernel.depth;
    this.patch = sizeOf(view.columns);
    this.tile = pooled.vectors * lanes;
    this.filterBlocks = Math.ceil(this.filters / lanes);
    const reserve = context.scratchAllocator();
    this.list = reserve(`${name} argmax list`, [2 * MAX_WINDOW_BLOCK, lanes]);
    this.sums = reserve(`${name} sums`, [lanes, this.tile]);
  }

  private get cycles(): number {
    return (this.windows * this.filters * this.patch) / this.context.lanes;
  }

  weightPhases(): Phase[] {
    const { context, kernel, windows, filters, patch, tile, filterBlocks } = this;
    const { lanes, elementBytes } = context;
    const tiles = patch / tile;
    const splits = kernel.depth < MIN_SPLIT_DEPTH ? 1 : Math.ceil(MIN_TASKS / (filterBlocks * tiles));
    const rowBytes = roundUp(filters, lanes) * elementBytes;
    const totals = context.reserveShared(`${this.name} partial sums`, [splits * patch, roundUp(filters, lanes)]);

    const summing = context.routine(
      `${this.name}_split`,
      `Sums a block of filters and a tile of the patch, over one of ${splits} splits of the windows.`,
      ["entry", "scratch", "task"],
      (top, _entry, _scratch, task) => {
        const filter = top.index(times(remainder(task, filterBlocks), lanes), "filter");
        const element = top.index(times(remainder(quotient(task, filterBlocks), tiles), tile), "element");
        const split = top.index(quotient(task, filterBlocks * tiles), "split");
        const at = (lane: Index, j: Index): Index => sum(this.sums, times(sum(times(lane, tile), j), elementBytes));
        top.for("zero", 0, lanes * tile, lanes, (block, j) => block.store(at(0, j), number(0), lanes));
        const span = Math.ceil(windows / splits);
        const first = top.index(times(split, span), "first");
        this.sweep(top, first, minimum(sum(first, span), windows), span, filter, element, (lane) => at(lane, 0));
        top.for("j", 0, tile, lanes, (block, j) => {
          const square = Array.from({ length: lanes }, (_, lane) => block.vector(load(at(lane, j))));
          const corner = block.index(
            sum(totals, times(sum(times(split, patch), element, j), rowBytes), times(filter, elementBytes)),
          );
          context.maths
            .transpose(block, square)
            .forEach((row, i) => block.store(sum(corner, i * rowBytes), row, lanes));
        });
      },
    );

    const epilogue = context.routine(
      `${this.name}_epilogue`,
      "Epilogue, for one row of the sum of the splits.",
      ["entry", "row"],
      (top, _, row) => {
        const run = contiguousColumns(filters, viewsOf(kernel.values, kernel.stores));
        const body = new Body(context, kernel.values, top, { columns: filters, run, group: 1 });
        body.eachVector(body.row(top, row), (scope) => {
          const start = scope.block.index(sum(totals, times(row, rowBytes), times(scope.column, elementBytes)));
          const matmul = (): Vector =>
            Array.from({ length: splits }, (_, split) => load(sum(start, split * patch * rowBytes))).reduce(
              (total, next) => apply("add", total, next),
            );
          body.store(kernel.stores, { ...scope, matmul });
        });
      },
    );

    return [
      eachTask(splits * tiles * filterBlocks, this.cycles, (block, task) => block.call(summing, ENTRY, SCRATCH, task)),
      eachTask(patch, patch * filterBlocks * (estimateCycles(kernel.values, kernel.stores) + splits), (block, row) =>
        block.call(epilogue, ENTRY, row),
      ),
    ];
  }

  imagePhases(): Phase[] {
    const { context, kernel, filters, patch, tile, filterBlocks } = this;
    const { lanes, elementBytes } = context;
    const weights = context.reserveShared(`${this.name} packed weights`, [filterBlocks * lanes, patch]);
    const at = (filter: Index, element: Index): Index =>
      sum(weights, times(sum(times(filter, patch), element), elementBytes));
    const packing = defineTransposedPack(context, `${this.name}_right`, kernel.right, patch);
    const slices = findSlices(context, kernel) ?? bug("overlapping patches have no slices");
    const windows = this.windows / slices.count;
    const adding = context.routine(
      `${this.name}_slice`,
      "Adds up the gradient of one image.",
      ["entry", "scratch", "slice"],
      (top, _entry, _scratch, slice) => {
        slices.clear(top, slice);
        const first = top.index(times(slice, windows), "first");
        top.for("element", 0, patch, tile, (outer, element) =>
          outer.for("filter", 0, filters, lanes, (block, filter) =>
            this.sweep(block, first, sum(first, windows), windows, filter, element, (lane) =>
              at(sum(filter, lane), element),
            ),
          ),
        );
      },
    );
    return [
      eachTask(filterBlocks, filterBlocks * patch * 8, (block, task) =>
        block.call(packing, ENTRY, at(times(task, lanes), 0), 0, patch, times(task, lanes), 1),
      ),
      eachTask(slices.count, 2 * this.cycles, (block, slice) => block.call(adding, ENTRY, SCRATCH, slice)),
    ];
  }

  /**
   * Takes a block of filters and a tile of the patch over at most `span` windows. `held` gives the address of what a
   * filter holds in registers: its sums, or its weights.
   */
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
    const windowBlock = Math.ceil(span / Math.ceil(span / MAX_WINDOW_BLOCK));
    top.for("window", from, end, windowBlock, (block, window) => {
      const count = block.index(minimum(windowBlock, minus(end, window)), "count");
      block.call(this.defineArgmaxList(), ENTRY, list, window, count, filter);
      block.for("lane", 0, minimum(lanes, minus(this.filters, filter)), 1, (inner, lane) =>
        inner.call(
          this.defineFilterLoop(),
          image,
          sum(list, times(lane, elementBytes)),
          times(count, 2 * target.vectorBytes),
          held(lane),
        ),
      );
    });
  }

  /** An offset is selected among constants, so it lies inside the window whatever number is stored as the argmax. */
  private defineArgmaxList(): string {
    const { context } = this;
    const { lanes, elementBytes, target } = context;
    const { group, argmax, gradient, patches } = this.pooled;
    const parameters = ["entry", "list", "first", "count", "filter"];
    return context.routine(
      `${this.name}_list`,
      "Lists the offsets of the argmax patches, and their gradients.",
      parameters,
      (top, _, list, first, count, filter) =>
        top.for("window", 0, count, 1, (block, i) => {
          const row = block.index(times(sum(first, i), group), "row");
          const read = ({ buffer, view }: Load): Vector =>
            block.vector(
              load(context.address(buffer, sum(view.offset, offsetOf(view.rows, row), offsetOf(view.columns, filter)))),
            );
          const position = read(argmax);
          const factor = read(gradient);
          let patchOffset = bits(0);
          for (let member = 1; member < group; member++)
            patchOffset = block.vector(
              apply("ifEqual", position, member, bits(offsetAt(patches.view.rows, member) * elementBytes), patchOffset),
            );
          const corner: Vector = { op: "spread", index: times(offsetOf(patches.view.rows, row), elementBytes) };
          const entry = block.index(sum(list, times(i, 2 * target.vectorBytes)));
          block.store(entry, apply("bitAdd", corner, patchOffset), lanes);
          block.store(sum(entry, target.vectorBytes), factor, lanes);
        }),
    );
  }

  private defineFilterLoop(): string {
    const { context } = this;
    const { lanes, elementBytes, target } = context;
    const { of, vectors, patches } = this.pooled;
    const comment = `Visits one filter's argmax patches, with ${vectors} vectors in registers: \`image\` is in ${context.symbols.describe(patches.buffer)}.`;
    return context.routine(
      `${this.name}_argmax`,
      comment,
      ["image", "list", "bytes", "held"],
      (top, image, list, bytes, held) => {
        const registers = Array.from({ length: vectors }, (_, v) => {
          const heldAt = sum(held, v * target.vectorBytes);
          return {
            heldAt,
            value: top.vectorVariable(load(heldAt)),
            offset: offsetAt(patches.view.columns, v * lanes) * elementBytes,
          };
        });
        top.for("at", list, sum(list, bytes), 2 * target.vectorBytes, (block, at) => {
          // Skipping the zeros that ReLU leaves would cost as much in mispredicted branches as it saves.
          const factor = block.vector(splat(sum(at, target.vectorBytes)), "factor");
          const patch = block.index(sum(image, wordAt(at, 0)), "patch");
          for (const { value, offset } of registers) {
            const address = sum(patch, offset);
            if (of === "weights") block.setVector(value, apply("fma", factor, load(address), value));
            else block.store(address, apply("fma", factor, value, load(address)), lanes);
          }
        });
        if (of === "weights") registers.forEach(({ heldAt, value }) => top.store(heldAt, value, lanes));
      },
    );
  }
}

export function lowerPooled(context: Context, kernel: MatmulKernel, pooled: PooledGradient, name: string): Phase[] {
  const lowering = new PooledLowering(context, kernel, pooled, name);
  return pooled.of === "weights" ? lowering.weightPhases() : lowering.imagePhases();
}
