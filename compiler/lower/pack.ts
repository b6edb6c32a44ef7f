// Packing copies part of an operand to scratch memory in the order in which the microkernel reads it. The operand's
// prologue runs on the way.
import type { Operand } from "../plan/plan.js";
import { CACHE_LINE, prefetches } from "../schedule/target.js";
import type { Block } from "./block.js";
import { Body } from "./body.js";
import type { Context } from "./context.js";
import { minimum, minus, sum, times, type Index } from "./ir.js";

/** Both routines pack `height` rows and `width` columns of the operand, from `row` and `column` on, to address `to`. */
const PARAMETERS = ["entry", "to", "row", "height", "column", "width"];

/** How far ahead to prefetch, to cover the latency of the outer caches. */
const ROWS_AHEAD = 12;

/** Packs without transposing. Packed rows are `stride` apart, a multiple of the lanes. `vectors` unrolls each row. */
export function definePack(context: Context, name: string, operand: Operand, stride: number, vectors?: number): string {
  const { lanes, elementBytes } = context;
  return context.routine(
    name,
    `Packs an operand at \`to\`, with rows ${stride} elements apart.`,
    PARAMETERS,
    (top, _, to, firstRow, height, firstColumn, width) => {
      const body = new Body(context, operand.values, top);
      top.for("row", 0, height, 1, (block, i) => {
        const row = body.row(block, block.index(sum(firstRow, i)));
        const start = block.index(sum(to, times(i, stride * elementBytes)));
        const copy = (inner: Block, j: Index): void => {
          const value = body.result(body.vector(row, inner, sum(firstColumn, j), lanes));
          inner.store(sum(start, times(j, elementBytes)), value, lanes);
        };
        if (vectors === undefined) block.for("column", 0, width, lanes, copy);
        else {
          for (let v = 0; v < vectors; v++) {
            // A panel's rows are short and far apart, which the hardware prefetcher does not follow.
            if (prefetches(context.target) && (v * context.target.vectorBytes) % CACHE_LINE === 0) {
              body.prefetch(body.vector(row, block, sum(firstColumn, v * lanes), lanes), ROWS_AHEAD);
            }
            copy(block, v * lanes);
          }
        }
      });
    },
  );
}

/** Packs the transpose, in squares of lanes x lanes elements. The rows written are rounded up to a whole square. */
export function defineTransposedPack(context: Context, name: string, operand: Operand, stride: number): string {
  const { lanes, elementBytes, maths } = context;
  return context.routine(
    name,
    `Packs an operand's transpose at \`to\`, with rows ${stride} elements apart.`,
    PARAMETERS,
    (top, _, to, firstRow, height, firstColumn, width) => {
      const body = new Body(context, operand.values, top);
      const lastRow = top.index(minus(sum(firstRow, height), 1));
      top.for("row", 0, height, lanes, (block, i) => {
        const rows = Array.from({ length: lanes }, (_, lane) =>
          body.row(block, block.index(minimum(sum(firstRow, i, lane), lastRow))),
        );
        block.for("column", 0, width, lanes, (inner, j) => {
          const column = inner.index(sum(firstColumn, j));
          const square = rows.map((row) => body.result(body.vector(row, inner, column, lanes)));
          const corner = inner.index(sum(to, times(sum(times(j, stride), i), elementBytes)));
          maths
            .transpose(inner, square)
            .forEach((vector, lane) => inner.store(sum(corner, lane * stride * elementBytes), vector, lanes));
        });
      });
    },
  );
}
