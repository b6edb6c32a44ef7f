// Behind a max pool, only each window's winner has a gradient, and the rest of a convolution's is zeros. This finds
// the products that can go by the winners alone; pooled.ts lowers them.
import { extentOf, fitsAxes, isInOrder, merged, plainView, sameShape, shapeOf, type View } from "../graph/view.js";
import type { Context } from "../lower/context.js";
import {
  buffersRead,
  type Kernel,
  type MatmulKernel,
  type Operand,
  type Program,
  type RowsKernel,
  type Value,
} from "../plan/plan.js";
import { directLoad } from "../plan/verify.js";

type Load = Extract<Value, { op: "load" }>;

/** A pool's gradient. Both loads have a row for each member of each window, and a column for each filter. */
interface Unpooled {
  readonly group: number;
  readonly winners: Load;
  readonly gradient: Load;
}

export interface PooledGradient extends Unpooled {
  /** Which gradient the product is. The weights' reads the patches, and the image's adds to them. */
  readonly of: "weights" | "image";
  readonly patches: { readonly buffer: string; readonly view: View };
  /** How many vectors of a patch are held in registers at once. */
  readonly vectors: number;
}

/** With fewer, each multiply-add waits for the one before it, and the whole product is as fast. */
const MIN_VECTORS = 4;

function unpooledOf(values: readonly Value[]): Unpooled | undefined {
  if (values.length !== 5) return undefined;
  const [winners, member, gradient, zero, choice] = values;
  if (winners.op !== "load" || member.op !== "row" || member.period < 2 || gradient.op !== "load") return undefined;
  const repeats = ({ view }: Load): boolean => view.rows.at(-1)?.join() === `${member.period},0`;
  const chooses =
    zero.op === "constant" && zero.value === 0 && choice.op === "ifEqual" && choice.args.join() === "0,1,2,3";
  return chooses && repeats(winners) && repeats(gradient) ? { group: member.period, winners, gradient } : undefined;
}

export function matchPooledGradient(
  { lanes, elementBytes, target }: Context,
  kernel: MatmulKernel,
): PooledGradient | undefined {
  const { left, right, values, stores } = kernel;
  const of = left.transposed ? "weights" : "image";
  const isBare = values.length === 1 && stores.length === 1 && stores[0].accumulate;
  const [unpooled, patches] =
    of === "weights"
      ? [!right.transposed && unpooledOf(right.values), directLoad(left)]
      : [right.transposed && unpooledOf(left.values), isBare && stores[0]];
  if (!unpooled || !patches || kernel.group > 1) return undefined;

  const { view } = patches;
  const rows = merged(view.rows);
  const columns = merged(view.columns);
  const [run, step] = columns.at(-1) ?? [1, 1];
  // A load that straddles two earlier stores would wait for both, so pixels are whole vectors.
  const strides = [...rows, ...columns.slice(0, -1)].map(([, stride]) => stride);
  const isWhole = step === 1 && [run, ...strides].every((elements) => elements % lanes === 0);
  // The list of winners holds their places in 32 bits.
  if (!isWhole || !fitsAxes(rows, unpooled.group) || extentOf(view) * elementBytes >= 2 ** 32) return undefined;
  for (let vectors = target.registers - 2; vectors >= MIN_VECTORS; vectors--)
    if (fitsAxes(columns, vectors * lanes)) return { ...unpooled, of, patches, vectors };
  return undefined;
}

/**
 * `spread` without the zeros: a kernel that stores the winners and their gradients, and the values that spread
 * those. The originals will not do, since the arena is laid out for their memory to be free after this kernel.
 */
function compacted(spread: RowsKernel, { group, winners, gradient }: Unpooled): [RowsKernel, Value[]] {
  const [{ buffer }] = spread.stores;
  const shape = [spread.shape[0] / group, spread.shape[1]] as const;
  const loads = [winners, gradient];
  const views = loads.map((_, i) => ({ ...plainView(shape), offset: i * shape[0] * shape[1] }));
  const kernel: RowsKernel = {
    ...spread,
    shape,
    values: loads.map((load) => ({ ...load, view: { ...load.view, rows: load.view.rows.slice(0, -1) } })),
    stores: views.map((view, value) => ({ buffer, view, value })),
  };
  const copies = views.map((view): Load => ({
    op: "load",
    buffer,
    view: { ...view, rows: [...view.rows, [group, 0]] },
  }));
  return [kernel, spread.values.with(0, copies[0]).with(2, copies[1])];
}

/** The kernels, with no pool's gradient spread out in memory if all its readers can go by the winners. */
export function useArgmaxPositions(context: Context, { name, kernels }: Program): readonly Kernel[] {
  return kernels.reduce((current, spread) => {
    const unpooled = spread.kind === "rows" && spread.stores.length === 1 && unpooledOf(spread.values);
    if (!unpooled) return current;
    const [{ buffer, view }] = spread.stores;
    const [compact, values] = compacted(spread, unpooled);
    const inline = (operand: Operand): Operand => {
      const load = directLoad(operand);
      const readsAll = load?.buffer === buffer && isInOrder(load.view) && sameShape(shapeOf(load.view), spread.shape);
      return readsAll ? { ...operand, values } : operand;
    };
    const next = current.map((kernel) => {
      if (kernel === spread) return compact;
      if (!buffersRead(kernel).includes(buffer)) return kernel;
      if (kernel.kind !== "product") return undefined;
      const inlined = { ...kernel, left: inline(kernel.left), right: inline(kernel.right) };
      return matchPooledGradient(context, inlined)?.winners.buffer === buffer ? inlined : undefined;
    });
    return buffer.startsWith(`${name}.`) && isInOrder(view) && next.every((kernel) => kernel !== undefined)
      ? next
      : current;
  }, kernels);
}
