// Makes a run's plan read packed rows. No buffer moves and no value changes, so a result does not show it.
import { isInOrder, plainView, sameShape, shapeOf } from "../graph/view.js";
import type { Packing } from "../network/packing.js";
import {
  ALIGNMENT,
  bytesPerElement,
  mapValues,
  roundUp,
  valuesOf,
  type Buffer,
  type Kernel,
  type Plan,
  type Program,
  type RowsKernel,
  type Value,
} from "./plan.js";

const gathersFeatures = (value: Value): boolean => value.op === "gather" && value.source === "features";
const readsFeatures = (kernel: Kernel): boolean => valuesOf(kernel).some(gathersFeatures);

function isPlainGather(kernel: Kernel): kernel is RowsKernel {
  if (kernel.kind !== "rows" || kernel.values.length > 1 || kernel.stores.length > 1) return false;
  const [{ view, accumulate }] = kernel.stores;
  return readsFeatures(kernel) && !accumulate && isInOrder(view) && sameShape(shapeOf(view), kernel.shape);
}

/** Gives the gather a kernel to itself, which fills `buffer` for the kernels that it was fused into. */
function separateGather({ kernels, rows }: Program, buffer: string, columns: number): Kernel[] {
  const view = plainView([rows, columns]);
  const replace = (value: Value): Value => (gathersFeatures(value) ? { op: "load", buffer, view } : value);
  const gather: RowsKernel = {
    kind: "rows",
    shape: [rows, columns],
    values: [{ op: "gather", source: "features", columns }],
    stores: [{ buffer, view, value: 0 }],
    fused: ["gather"],
  };
  return [gather, ...kernels.map((kernel) => mapValues(kernel, replace))];
}

/** Undefined for an SVM, whose kernels read the rows where they lie. */
export function usePackedRows(plan: Plan, packing: Packing): Plan | undefined {
  if (plan.programs.some(({ kernels }) => kernels.some(({ kind }) => kind === "dual"))) return undefined;
  const columns = packing.segments.reduce((sum, { count }) => sum + count, 0);
  // After the arena. Programs never run at the same time, so theirs share the place.
  const offset = roundUp(plan.arena, ALIGNMENT);
  const added: Buffer[] = [];
  const programs = plan.programs.map((program) => {
    const name = `${program.name}.rows`;
    const isFused = !program.kernels.filter(readsFeatures).every(isPlainGather);
    if (isFused) added.push({ name, elements: program.rows * columns, offset });
    const kernels = (isFused ? separateGather(program, name, columns) : program.kernels).map((kernel): Kernel =>
      isPlainGather(kernel) ? { ...kernel, values: [{ op: "gather", source: "features", columns, packing }] } : kernel,
    );
    return { ...program, kernels };
  });
  const bytes = Math.max(0, ...added.map(({ elements }) => elements)) * bytesPerElement(plan.precision);
  return {
    ...plan,
    packing,
    arena: offset + roundUp(bytes, ALIGNMENT),
    buffers: [...plan.buffers, ...added],
    programs,
  };
}
