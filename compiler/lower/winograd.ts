// Lowers a convolution, or one of its gradients, by Winograd's method. A thread takes a chunk of tiles through three
// steps in its scratch memory: a transform, one small matmul for each element of a transformed tile, and a transform
// back. The transformed tiles lie in planes: one matrix of tiles by channels for each element.
import { bug } from "../../grammar/diagnostics/diagnostic.js";
import { directLoad } from "../plan/access.js";
import { roundUp, type MatmulKernel, type Store } from "../plan/plan.js";
import { CACHE_LINE } from "../schedule/target.js";
import {
  countChunks,
  countStrips,
  TAPS,
  type Source,
  type WinogradConvolution,
  type WinogradSchedule,
  type WinogradWeightGradient,
} from "../schedule/winograd.js";
import type { Block } from "./block.js";
import { Body, estimateCycles } from "./body.js";
import { ENTRY } from "./commands.js";
import { eachTask, SCRATCH, type Context, type Phase } from "./context.js";
import { apply, less, load, minimum, minus, number, quotient, remainder, sum, times, type Index } from "./ir.js";
import { defineMicrokernel } from "./microkernel.js";
import { defineTransposedPack } from "./pack.js";
import { callTransform, type TileStrides, type TransformName } from "./transforms.js";

interface Planes {
  readonly address: Index;
  readonly channels: number;
  /** Elements from one plane to the next. */
  readonly stride: number;
}

/** Roughly the cycles to transform one vector of one element of a tile, with its load and its store. */
const TRANSFORM_CYCLES = 6;

class WinogradLowering {
  /** The side of a transformed tile. */
  private readonly size: number;
  private readonly reserve: ReturnType<Context["scratchAllocator"]>;
  /** The pixels of one strip of tiles, before or after a transform. */
  private readonly strip: Index;

  constructor(
    private readonly context: Context,
    private readonly kernel: MatmulKernel,
    private readonly schedule: WinogradSchedule,
    private readonly name: string,
  ) {
    const { side, tiles, source } = schedule;
    const channels = Math.max(
      source.image[2],
      schedule.of === "weights" ? schedule.gradient.image[2] : schedule.output[2],
    );
    this.size = side + TAPS - 1;
    this.reserve = context.scratchAllocator();
    this.strip = this.reserve(`${name} strip`, [this.size * (tiles[1] * side + TAPS - 1), channels]);
  }

  private at(address: Index, ...elements: Index[]): Index {
    return sum(address, times(sum(...elements), this.context.elementBytes));
  }

  /** Planes lie an odd number of cache lines apart, so that one tile's elements fall in different cache sets. */
  private planeStride(rows: number, channels: number): number {
    const line = CACHE_LINE / this.context.elementBytes;
    return roundUp(rows * channels, 2 * line) + line;
  }

  private reservePlanes(label: string, rows: number, channels: number): Planes {
    const stride = this.planeStride(rows, channels);
    return { address: this.reserve(`${this.name} ${label}`, [this.size ** 2, stride]), channels, stride };
  }

  private stridesOf({ channels, stride }: Planes): TileStrides {
    return [channels, this.size * stride, stride];
  }

  private transform(
    block: Block,
    name: TransformName,
    channels: number,
    from: readonly [Index, TileStrides],
    to: readonly [Index, TileStrides],
    tiles: Index,
  ): void {
    callTransform(
      this.context,
      block,
      { name, side: this.schedule.side, channels, from: from[1], to: to[1] },
      from[0],
      to[0],
      tiles,
    );
  }

  /** Visits a chunk's strips, with the number of each one's first tile in the chunk. Returns the chunk's number of tiles. */
  private eachStrip(
    block: Block,
    chunk: Index,
    visit: (block: Block, image: Index, top: Index, tile: Index) => void,
  ): Index {
    const { side, tiles, stripsPerChunk } = this.schedule;
    const first = block.index(times(chunk, stripsPerChunk));
    const count = block.index(minimum(stripsPerChunk, minus(countStrips(this.schedule), first)), "strips");
    block.for("strip", 0, count, 1, (inner, i) => {
      const image = inner.index(quotient(sum(first, i), tiles[0]), "image");
      visit(inner, image, inner.index(times(remainder(sum(first, i), tiles[0]), side), "top"), times(i, tiles[1]));
    });
    return times(count, tiles[1]);
  }

  /** Transforms a chunk of a source into planes. Each strip is first copied, with its zeros, through the source's prologue. */
  private transformSource(
    top: Block,
    chunk: Index,
    source: Source,
    name: "image" | "output_gradient",
    planes: Planes,
  ): Index {
    const { context } = this;
    const { side, tiles } = this.schedule;
    const {
      border,
      image: [height, width, channels],
    } = source;
    const overlap = name === "image" ? TAPS - 1 : 0;
    const line = (tiles[1] * side + overlap) * channels;
    const body = new Body(context, source.values, top);
    return this.eachStrip(top, chunk, (outer, image, first, tile) => {
      outer.for("line", 0, side + overlap, 1, (block, i) => {
        const start = block.index(this.at(this.strip, times(i, line)), "start");
        const clear = (inner: Block, from: number, to: number): void =>
          inner.for("zero", from, to, context.lanes, (each, element) =>
            each.store(this.at(start, element), number(0), context.lanes),
          );
        // Above the image this wraps round to a large number, as indexes are unsigned.
        const y = block.index(minus(sum(first, i), border), "y");
        const copy = (inside: Block): void => {
          clear(inside, 0, border * channels);
          const firstPixel = inside.index(times(sum(times(image, height), y), width));
          inside.for("x", 0, width, 1, (pixel, x) => {
            const row = body.row(pixel, pixel.index(sum(firstPixel, x)));
            this.eachVector(pixel, channels, (inner, column) =>
              inner.store(
                this.at(start, times(sum(x, border), channels), column),
                body.result(body.vector(row, inner, column, context.lanes)),
                context.lanes,
              ),
            );
          });
          clear(inside, (border + width) * channels, line);
        };
        block.if(less(y, height), copy, (outside) => clear(outside, 0, line));
      });
      const into = this.at(planes.address, times(tile, channels));
      this.transform(
        outer,
        name,
        channels,
        [this.strip, [side * channels, line, channels]],
        [into, this.stridesOf(planes)],
        tiles[1],
      );
    });
  }

  /** A pixel of two vectors is unrolled, since a loop over so few would cost as much as they do. */
  private eachVector(block: Block, channels: number, visit: (block: Block, column: Index) => void): void {
    const { lanes } = this.context;
    if (channels > 2 * lanes) block.for("column", 0, channels, lanes, visit);
    else for (let column = 0; column < channels; column += lanes) visit(block, column);
  }

  /** For each plane, `sums` = `left` x `right`. With `isTransposed`, the rows of `left` are the depth. */
  private multiplyPlanes(
    block: Block,
    [left, right, sums]: readonly Planes[],
    rows: Index,
    depth: Index,
    isTransposed: boolean,
    resume: Index = 0,
  ): void {
    const { context } = this;
    const { height, vectors } = this.schedule;
    const rowStride = isTransposed ? 1 : left.channels;
    const name = ["winograd", left.channels, isTransposed ? "transposed" : "by", right.channels].join("_");
    const routine = context.withHeading([], () =>
      defineMicrokernel(context, name, {
        operands: "`left` and `right` are in planes of Winograd's method",
        rowOffsets: Array.from({ length: height }, (_, i) => i * rowStride),
        depthAxes: [[1, isTransposed ? left.channels : 1]],
        vectors,
        rightStride: right.channels,
        sumStride: right.channels,
        resumes: isTransposed,
      }),
    );
    block.for("plane", 0, this.size ** 2, 1, (outer, plane) =>
      outer.for("column", 0, right.channels, vectors * context.lanes, (middle, column) =>
        middle.for("row", 0, rows, height, (inner, row) => {
          const within = ({ address, stride }: Planes, ...elements: Index[]): Index =>
            this.at(address, times(plane, stride), ...elements);
          const corner = within(sums, times(row, right.channels), column);
          inner.call(
            routine,
            within(left, times(row, rowStride)),
            within(right, column),
            corner,
            depth,
            resume,
            0,
            0,
            0,
          );
        }),
      ),
    );
  }

  /** Runs the epilogue on one row of the kernel's result, which lies at `from`. */
  private storeRow(
    block: Block,
    body: Body,
    stores: readonly Store[],
    position: Index,
    from: Index,
    channels: number,
  ): void {
    const row = body.row(block, block.index(position));
    this.eachVector(block, channels, (inner, column) =>
      body.store(
        stores,
        body.vector(row, inner, column, this.context.lanes, () => load(this.at(from, column))),
      ),
    );
  }

  private phase(
    suffix: string,
    comment: string,
    tasks: number,
    cost: number,
    build: (block: Block, task: Index) => void,
  ): Phase {
    const routine = this.context.routine(
      `${this.name}_${suffix}`,
      comment,
      ["entry", "scratch", "task"],
      (block, _entry, _scratch, task) => build(block, task),
    );
    return eachTask(tasks, cost, (block, task) => block.call(routine, ENTRY, SCRATCH, task));
  }

  private estimateCost(inputs: number, outputs: number): number {
    const elements = countStrips(this.schedule) * this.schedule.tiles[1] * this.size ** 2;
    return (elements * ((inputs * outputs) / 2 + (inputs + outputs) * TRANSFORM_CYCLES)) / this.context.lanes;
  }

  /** Each task makes the rows of the weights' planes for one vector's worth of input channels. */
  private transformWeights(isMirrored: boolean, planes: Planes, inputs: number): Phase {
    const { context, kernel } = this;
    const { lanes } = context;
    const outputs = planes.channels;
    const taps = TAPS * TAPS;
    const transposed = isMirrored
      ? this.reserve(`${this.name} transposed weights`, [lanes, roundUp(taps * outputs, lanes)])
      : 0;
    const cost = (this.size ** 2 * inputs * outputs * TRANSFORM_CYCLES) / lanes;
    return this.phase(
      "weights",
      "Transforms the weights of some input channels.",
      inputs / lanes,
      cost,
      (block, task) => {
        const into = [this.at(planes.address, times(task, lanes * outputs)), this.stridesOf(planes)] as const;
        if (isMirrored) {
          const pack = defineTransposedPack(context, `${this.name}_right`, kernel.right, taps * outputs);
          block.call(pack, ENTRY, transposed, 0, taps * outputs, times(task, lanes), lanes);
          this.transform(
            block,
            "mirrored_weights",
            outputs,
            [transposed, [taps * outputs, TAPS * outputs, outputs]],
            into,
            lanes,
          );
          return;
        }
        const { buffer } = directLoad(kernel.right) ?? bug("a convolution's weights are not in a buffer");
        const from = context.address(buffer, times(task, lanes * outputs));
        this.transform(
          block,
          "weights",
          outputs,
          [from, [outputs, TAPS * inputs * outputs, inputs * outputs]],
          into,
          lanes,
        );
      },
    );
  }

  convolution(schedule: WinogradConvolution): Phase[] {
    const { context, kernel, name } = this;
    const {
      source,
      output: [height, width, outputs],
      stores,
      side,
      tiles,
      stripsPerChunk,
    } = schedule;
    const inputs = source.image[2];
    const rows = roundUp(stripsPerChunk * tiles[1], schedule.height);
    const stride = this.planeStride(inputs, outputs);
    const weights = {
      address: context.reserveShared(`${name} transformed weights`, [this.size ** 2, stride]),
      channels: outputs,
      stride,
    };
    const image = this.reservePlanes("transformed image", rows, inputs);
    const products = this.reservePlanes("products", rows, outputs);
    const line = tiles[1] * side * outputs;
    const epilogue =
      (schedule.images * height * width * outputs * estimateCycles(kernel.values, stores)) / context.lanes;
    const comment = `One chunk of ${countChunks(schedule)}: ${stripsPerChunk} strips of ${tiles[1]} tiles of ${side} x ${side} pixels.`;
    return [
      this.transformWeights(schedule.of === "image", weights, inputs),
      this.phase(
        "chunk",
        comment,
        countChunks(schedule),
        this.estimateCost(inputs, outputs) + epilogue,
        (top, chunk) => {
          const count = this.transformSource(top, chunk, source, "image", image);
          this.multiplyPlanes(top, [image, weights, products], count, inputs, false);
          const body = new Body(context, kernel.values, top, { columns: outputs, run: outputs, group: 1 });
          this.eachStrip(top, chunk, (outer, example, first, tile) => {
            const from = this.at(products.address, times(tile, outputs));
            this.transform(
              outer,
              "output",
              outputs,
              [from, this.stridesOf(products)],
              [this.strip, [side * outputs, line, outputs]],
              tiles[1],
            );
            outer.for("line", 0, minimum(side, minus(height, first)), 1, (block, i) => {
              const firstPixel = block.index(times(sum(times(example, height), first, i), width));
              block.for("x", 0, width, 1, (pixel, x) =>
                this.storeRow(
                  pixel,
                  body,
                  stores,
                  sum(firstPixel, x),
                  this.at(this.strip, times(i, line), times(x, outputs)),
                  outputs,
                ),
              );
            });
          });
        },
      ),
    ];
  }

  weightGradient(schedule: WinogradWeightGradient): Phase[] {
    const { context, kernel, name, size } = this;
    const { source, gradient, splits, tiles, stripsPerChunk } = schedule;
    const inputs = source.image[2];
    const outputs = gradient.image[2];
    const stride = this.planeStride(inputs, outputs);
    const partialSums = context.reserveShared(`${name} partial sums`, [splits * size ** 2, stride]);
    const image = this.reservePlanes("transformed image", stripsPerChunk * tiles[1], inputs);
    const gradients = this.reservePlanes("transformed gradient", stripsPerChunk * tiles[1], outputs);
    const totals = this.reservePlanes("totals", 1, outputs);
    const finishing =
      (inputs *
        outputs *
        (size ** 2 * (splits + TRANSFORM_CYCLES) + TAPS ** 2 * estimateCycles(kernel.values, kernel.stores))) /
      context.lanes;
    return [
      this.phase(
        "split",
        `One of ${splits} parts of the sum over the batch.`,
        splits,
        this.estimateCost(inputs, outputs),
        (top, split) => {
          const [first, end] = [0, 1].map((i) =>
            top.index(quotient(times(sum(split, i), countChunks(schedule)), splits)),
          );
          const sums = { address: this.at(partialSums, times(split, size ** 2 * stride)), channels: outputs, stride };
          top.for("chunk", first, end, 1, (block, chunk) => {
            const count = this.transformSource(block, chunk, source, "image", image);
            this.transformSource(block, chunk, gradient, "output_gradient", gradients);
            this.multiplyPlanes(block, [image, gradients, sums], inputs, count, true, less(first, chunk));
          });
        },
      ),
      this.phase(
        "epilogue",
        "Adds up one input channel's parts, transforms them back, and runs the epilogue.",
        inputs,
        finishing,
        (top, input) => {
          top.for("plane", 0, size ** 2, 1, (block, plane) =>
            block.for("column", 0, outputs, context.lanes, (inner, column) => {
              const start = inner.index(this.at(partialSums, times(plane, stride), times(input, outputs), column));
              const parts = Array.from({ length: splits }, (_, split) =>
                load(this.at(start, split * size ** 2 * stride)),
              );
              inner.store(
                this.at(totals.address, times(plane, totals.stride), column),
                parts.reduce((a, b) => apply("add", a, b)),
                context.lanes,
              );
            }),
          );
          this.transform(
            top,
            "weight_gradient",
            outputs,
            [totals.address, this.stridesOf(totals)],
            [this.strip, [0, TAPS * outputs, outputs]],
            1,
          );
          const body = new Body(context, kernel.values, top, { columns: outputs, run: outputs, group: 1 });
          top.for("tap", 0, TAPS ** 2, 1, (block, tap) =>
            this.storeRow(
              block,
              body,
              kernel.stores,
              sum(times(tap, inputs), input),
              this.at(this.strip, times(tap, outputs)),
              outputs,
            ),
          );
        },
      ),
    ];
  }
}

export function lowerWinograd(
  context: Context,
  kernel: MatmulKernel,
  schedule: WinogradSchedule,
  name: string,
): Phase[] {
  const lowering = new WinogradLowering(context, kernel, schedule, name);
  return schedule.of === "weights" ? lowering.weightGradient(schedule) : lowering.convolution(schedule);
}
