// A store whose view overlaps itself is divided among threads by slices of its buffer: one image each. A slice is
// zeroed and added to by one thread in one order, so the sums neither race nor depend on the number of threads.
import type { BodyKernel } from "../plan/plan.js";
import type { Block } from "./block.js";
import type { Context } from "./context.js";
import { number, sum, times, type Index } from "./ir.js";

export interface Slices {
  readonly count: number;
  readonly clear: (block: Block, slice: Index) => void;
}

export function findSlices(context: Context, { stores }: BodyKernel): Slices | undefined {
  const store = stores.find(({ accumulate }) => accumulate);
  if (!store) return undefined;
  const { lanes } = context;
  const [[count, stride]] = store.view.rows;
  const whole = stride - (stride % lanes);
  const clear = (block: Block, slice: Index): void => {
    const at = (element: Index): Index => context.address(store.buffer, sum(times(slice, stride), element));
    block.for("zero", 0, whole, lanes, (inner, element) => inner.store(at(element), number(0), lanes));
    if (whole < stride) block.store(at(whole), number(0), stride - whole);
  };
  return { count, clear };
}
