// Lets products read a batch's rows where they lie in the data. A gathered copy is written on one core and read on
// all the others, at every step.
import { isInOrder, sameShape, shapeOf } from "../graph/view.js";
import type { Context } from "../lower/context.js";
import { buffersRead, type Kernel, type Operand, type Program, type Value } from "../plan/plan.js";
import { directLoad } from "../plan/verify.js";

export type Gather = Extract<Value, { op: "gather" }>;

/** Shorter rows are quicker to copy than to find. */
const MIN_ROW_BYTES = 1024;
/** With narrower vectors, a tile's step is too short to hide the finding of its row. */
const MIN_VECTOR_BYTES = 64;

/** The gather that is all of these values, if a tile should pick its rows. */
export function findIndirectRows(
  { target, elementBytes }: Pick<Context, "target" | "elementBytes">,
  { values }: Pick<Operand, "values">,
): Gather | undefined {
  const [only] = values;
  if (values.length > 1 || only.op !== "gather") return undefined;
  return target.vectorBytes >= MIN_VECTOR_BYTES && only.columns * elementBytes >= MIN_ROW_BYTES ? only : undefined;
}

/** The program's kernels, with no such copy if only left operands read it. Undefined stands for the one that made it. */
export function useIndirectRows(context: Context, { name, kernels }: Program): readonly (Kernel | undefined)[] {
  const copy = kernels.find((kernel) => kernel.kind === "rows" && findIndirectRows(context, kernel));
  if (copy?.kind !== "rows" || copy.stores.length > 1) return kernels;
  const [{ buffer, view }] = copy.stores;
  const picking = kernels.map((kernel) => {
    if (kernel.kind !== "product") return kernel === copy ? undefined : kernel;
    const load = directLoad(kernel.left);
    const readsCopy = load?.buffer === buffer && isInOrder(load.view) && sameShape(shapeOf(load.view), copy.shape);
    return readsCopy ? { ...kernel, left: { ...kernel.left, values: copy.values } } : kernel;
  });
  const isTemporary = buffer.startsWith(`${name}.`) && isInOrder(view);
  return isTemporary && !picking.some((kernel) => kernel && buffersRead(kernel).includes(buffer)) ? picking : kernels;
}
