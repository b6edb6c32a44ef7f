// The microkernel: a tile of sums held in registers through a stretch of the depth.
import { sizeOf, type Axis } from "../graph/view.js";
import type { Block } from "./block.js";
import type { Context } from "./context.js";
import { apply, least, load, minus, number, quotient, splat, sum, times, type Index, type Vector } from "./ir.js";
import { prefetches } from "./target.js";

/** An inner axis of the depth that takes no more steps than this is unrolled. */
const UNROLLED_STEPS = 9;

const FAR_BYTES = 1024;
const STEPS_AHEAD = 12;

/** All distances are in elements. */
export interface Tile {
  /** Where each row starts in the left operand. */
  readonly rowOffsets: readonly number[];
  /** The depth's axes in the left operand. The first takes as many turns as the caller says. */
  readonly depthAxes: readonly Axis[];
  readonly vectors: number;
  /** From one step of the right operand to the next, and from one row of the sums to the next. */
  readonly rightStride: number;
  readonly sumStride: number;
  /** Whether the routine can go on from earlier sums. */
  readonly resumes: boolean;
  /** Prefetches what the epilogue will touch in one of the tile's rows, given the routine's last two arguments. */
  readonly warm?: (block: Block, row: Index, column: Index) => void;
}

/**
 * Defines `(left, right, sums, turns, resume, row, column)`. Each sum is one chain of multiply-adds in the order of the depth,
 * so its bits do not depend on the tile that it falls in.
 */
export function tileRoutine(context: Context, name: string, tile: Tile): string {
  const { lanes, elementBytes } = context;
  const { rowOffsets, depthAxes, vectors, rightStride, sumStride, resumes } = tile;
  const comment = `${rowOffsets.length} rows by ${vectors} vectors of sums in registers`;
  const parameters = ["left", "right", "sums", "turns", "resume", "row", "column"];
  return context.routine(
    `${name}_tile_${rowOffsets.length}x${vectors}`,
    comment,
    parameters,
    (top, left, right, sums, turns, resume, firstRow, column) => {
      const cells = rowOffsets.map((_, row) =>
        Array.from({ length: vectors }, (_, v): { total: Vector; address: Index } => ({
          total: top.vectorVariable(number(0), "sum"),
          address: sum(sums, (row * sumStride + v * lanes) * elementBytes),
        })),
      );
      if (resumes)
        top.if(resume, (block) => cells.flat().forEach(({ total, address }) => block.setVector(total, load(address))));

      const [[, leftStride]] = depthAxes;
      // Each step of a transposed operand lies in another cache line, further apart than the hardware follows.
      const isFar = prefetches(context.target) && depthAxes.length === 1 && leftStride * elementBytes >= FAR_BYTES;
      const step = (block: Block, a: Index, b: Index): void => {
        if (isFar)
          block.prefetch(sum(a, (STEPS_AHEAD * leftStride + rowOffsets[rowOffsets.length - 1]) * elementBytes));
        const panel = Array.from({ length: vectors }, (_, v) =>
          block.vector(load(sum(b, v * lanes * elementBytes)), "b"),
        );
        for (const [row, offset] of rowOffsets.entries()) {
          const element = block.vector(splat(sum(a, offset * elementBytes)), "a");
          cells[row].forEach(({ total }, v) => block.setVector(total, apply("fma", element, panel[v], total)));
        }
      };

      const walk = (block: Block, axes: readonly Axis[], a: Index, b: Index, count?: Index): void => {
        if (axes.length === 0) return step(block, a, b);
        const [[size, stride], ...inner] = axes;
        const [leftStep, rightStep] = [stride * elementBytes, sizeOf(inner) * rightStride * elementBytes];
        if (count === undefined && sizeOf(axes) <= UNROLLED_STEPS) {
          for (let i = 0; i < size; i++) walk(block, inner, sum(a, i * leftStep), sum(b, i * rightStep));
          return;
        }
        const [fromLeft, fromRight] = [block.indexVariable(a, "left"), block.indexVariable(b, "right")];
        // Not unrolled: V8 would hoist the loads and spill, and C gains nothing.
        block.for("k", 0, count ?? size, 1, (body) => {
          walk(body, inner, fromLeft, fromRight);
          body.setIndex(fromLeft, sum(fromLeft, leftStep));
          body.setIndex(fromRight, sum(fromRight, rightStep));
        });
      };
      const { warm } = tile;
      if (warm) {
        // A row's worth at a time, between stretches of arithmetic: all at once would stall on the misses.
        const [stretch, done] = [
          top.index(quotient(sum(turns, rowOffsets.length - 1), rowOffsets.length)),
          top.indexVariable(0, "done"),
        ];
        top.for("row", 0, rowOffsets.length, 1, (block, row) => {
          warm(block, block.index(sum(firstRow, row)), column);
          const count = block.index(least(stretch, minus(turns, done)));
          const rightStep = sizeOf(depthAxes.slice(1)) * rightStride;
          walk(
            block,
            depthAxes,
            sum(left, times(done, leftStride * elementBytes)),
            sum(right, times(done, rightStep * elementBytes)),
            count,
          );
          block.setIndex(done, sum(done, count));
        });
      } else walk(top, depthAxes, left, right, turns);
      cells.flat().forEach(({ total, address }) => top.store(address, total, lanes));
    },
  );
}
