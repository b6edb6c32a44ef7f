// The microkernel: a tile of sums held in registers through a stretch of the depth.
import { sizeOf, type Axis } from "../graph/view.js";
import { prefetches } from "../schedule/target.js";
import type { Block } from "./block.js";
import { wordAt, type Context } from "./context.js";
import { apply, load, minimum, minus, number, quotient, splat, sum, times, type Index, type Vector } from "./ir.js";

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
  /** Set if the left operand is the data's rows that `order` lists: down the tile, or along the depth. */
  readonly picks?: { readonly along: "rows" | "depth"; readonly rowBytes: number };
  readonly vectors: number;
  /** From one step of the right operand to the next, and from one row of the sums to the next. */
  readonly rightStride: number;
  readonly sumStride: number;
  /** Whether the routine can go on from earlier sums. */
  readonly resumes: boolean;
  /** Prefetches what the epilogue will touch in one of the tile's rows, given the routine's `row` and `column`. */
  readonly warm?: (block: Block, row: Index, column: Index) => void;
}

/**
 * Defines `(left, right, sums, turns, resume, row, column, order)`. Each sum is one chain of multiply-adds
 * in the order of the depth, so its bits do not depend on the tile that it falls in.
 */
export function tileRoutine(context: Context, name: string, tile: Tile): string {
  const { lanes, elementBytes } = context;
  const { rowOffsets, depthAxes, vectors, rightStride, sumStride, resumes, picks } = tile;
  const comment = `${rowOffsets.length} rows by ${vectors} vectors of sums in registers`;
  const parameters = ["left", "right", "sums", "turns", "resume", "row", "column", "order"];
  return context.routine(
    `${name}_tile_${rowOffsets.length}x${vectors}`,
    comment,
    parameters,
    (top, left, right, sums, turns, resume, firstRow, column, order) => {
      const cells = rowOffsets.map((_, row) =>
        Array.from({ length: vectors }, (_, v): { total: Vector; address: Index } => ({
          total: top.vectorVariable(number(0), "sum"),
          address: sum(sums, (row * sumStride + v * lanes) * elementBytes),
        })),
      );
      if (resumes)
        top.if(resume, (block) => cells.flat().forEach(({ total, address }) => block.setVector(total, load(address))));

      const picked = (list: Index, at: number): Index => times(wordAt(list, at), picks?.rowBytes ?? 0);
      const starts = rowOffsets.map((offset, row) =>
        picks?.along === "rows" ? top.index(picked(order, row), "start") : offset * elementBytes,
      );
      // The walk goes through the list of rows, or else through the operand itself.
      const isListed = picks?.along === "depth";
      const [walked, unit] = isListed ? [order, 4] : [left, elementBytes];
      const [[, leftStride]] = depthAxes;
      const stepAt = (a: Index, ahead: number): Index =>
        isListed ? sum(left, picked(a, ahead)) : sum(a, ahead * leftStride * unit);
      // Each step of a transposed operand lies in another cache line, further apart than the hardware follows.
      const isFar =
        prefetches(context.target) &&
        depthAxes.length === 1 &&
        (isListed ? picks.rowBytes : leftStride * elementBytes) >= FAR_BYTES;
      const step = (block: Block, a: Index, b: Index): void => {
        if (isFar) block.prefetch(sum(stepAt(a, STEPS_AHEAD), starts[starts.length - 1]));
        const here = isListed ? block.index(stepAt(a, 0), "here") : a;
        const panel = Array.from({ length: vectors }, (_, v) =>
          block.vector(load(sum(b, v * lanes * elementBytes)), "b"),
        );
        for (const [row, start] of starts.entries()) {
          const element = block.vector(splat(sum(here, start)), "a");
          cells[row].forEach(({ total }, v) => block.setVector(total, apply("fma", element, panel[v], total)));
        }
      };

      const walk = (block: Block, axes: readonly Axis[], a: Index, b: Index, count?: Index): void => {
        if (axes.length === 0) return step(block, a, b);
        const [[size, stride], ...inner] = axes;
        const leftStep = stride * unit;
        const rightStep = sizeOf(inner) * rightStride * elementBytes;
        if (count === undefined && sizeOf(axes) <= UNROLLED_STEPS) {
          for (let i = 0; i < size; i++) walk(block, inner, sum(a, i * leftStep), sum(b, i * rightStep));
          return;
        }
        const fromLeft = block.indexVariable(a, "left");
        const fromRight = block.indexVariable(b, "right");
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
        const stretch = top.index(quotient(sum(turns, rowOffsets.length - 1), rowOffsets.length));
        const done = top.indexVariable(0, "done");
        top.for("row", 0, rowOffsets.length, 1, (block, row) => {
          warm(block, block.index(sum(firstRow, row)), column);
          const count = block.index(minimum(stretch, minus(turns, done)));
          const rightStep = sizeOf(depthAxes.slice(1)) * rightStride;
          walk(
            block,
            depthAxes,
            sum(walked, times(done, leftStride * unit)),
            sum(right, times(done, rightStep * elementBytes)),
            count,
          );
          block.setIndex(done, sum(done, count));
        });
      } else walk(top, depthAxes, walked, right, turns);
      cells.flat().forEach(({ total, address }) => top.store(address, total, lanes));
    },
  );
}
