// Lowers loops over sparse rows. The code checks no bounds: the runtime has checked every index against the inputs.
import type { ScatterKernel } from "../plan/plan.js";
import type { Block } from "./block.js";
import { ENTRY, pointerIn } from "./commands.js";
import { wordAt, type Context, type Phase } from "./context.js";
import { apply, equal, load, splat, sum, times, type Index, type Vector } from "./ir.js";

/** A guess, for dividing work among threads: some dozens of nonzeros, each of which may miss the cache. */
export const SPARSE_ROW_CYCLES = 400;

/** Visits the index and the value of each nonzero of a row of the data set. */
export function eachNonzero(
  context: Context,
  block: Block,
  row: Index,
  visit: (block: Block, input: Index, value: Vector) => void,
): void {
  const indices = block.index(pointerIn("indices"), "indices");
  const values = block.index(pointerIn("features"), "values");
  const bounds = block.index(sum(pointerIn("starts"), times(row, 4)));
  block.for("at", wordAt(bounds, 0), wordAt(bounds, 1), 1, (inner, at) =>
    visit(inner, wordAt(indices, at), splat(sum(values, times(at, context.elementBytes)))),
  );
}

/** Two rows may share an input, so threads divide the columns, and each thread goes through all rows in order. */
export function lowerScatter(context: Context, { shape, from, into }: ScatterKernel, name: string): Phase[] {
  const { lanes, elementBytes } = context;
  const [rows, columns] = shape;
  const tasks = Math.ceil(columns / lanes);
  const routineFor = (width: number): string =>
    context.routine(
      `${name}_scatter_${width}`,
      `Scatters ${width} of the ${columns} columns.`,
      ["entry", "column"],
      (top, _, column) =>
        top.for("row", 0, rows, 1, (block, row) => {
          const factor = block.vector(load(context.address(from, sum(times(row, columns), column))));
          eachNonzero(context, block, wordAt(pointerIn("order"), row), (inner, input, x) => {
            const address = inner.index(sum(context.address(into, column), times(input, columns * elementBytes)));
            inner.store(address, apply("fma", x, factor, load(address)), width);
          });
        }),
    );
  const emit: Phase["emit"] = (top, first, end) =>
    top.for("task", first, end, 1, (block, task) => {
      const call = (width: number) => (inner: Block) => inner.call(routineFor(width), ENTRY, times(task, lanes));
      block.if(columns % lanes === 0 ? 0 : equal(task, tasks - 1), call(columns % lanes), call(lanes));
    });
  return [{ tasks, cost: rows * tasks * SPARSE_ROW_CYCLES, emit }];
}
