// Stores a wide dense layer's weights in contiguous panels of columns, and its moments and gradient likewise. A matmul
// then reads a panel in place, without packing it. And threads, which divide a layer by its columns, each keep to their
// own memory: in row-major order, every prefetch past a thread's columns would take a cache line from another core.
import type { Graph, Node } from "../graph/graph.js";
import { isInOrder, type Shape, type View } from "../graph/view.js";
import {
  hasBody,
  PANEL,
  parameterOf,
  programFlops,
  type Executable,
  type Kernel,
  type Operand,
  type Store,
  type Value,
} from "./plan.js";

/** Smaller weights stay in the first-level cache. */
const MIN_ELEMENTS = 1 << 14;
/** Predicting a single row skips rows of the weights, which is quicker if they are whole. One pass takes this many columns. */
const MAX_WHOLE_ROW = 4 * PANEL;
/** A row with more FLOPs than this is shared among threads, each of which is better off with panels of its own. */
const MAX_SERIAL_FLOPS = 2e6;

export const panelView = ([rows, columns]: Shape): View => ({
  offset: 0,
  rows: [[rows, PANEL]],
  columns: [
    [columns / PANEL, rows * PANEL],
    [PANEL, 1],
  ],
});

/** Calls `visit` with each contiguous segment of a state buffer, and with the segment's start in row-major order. */
export function eachSegment<T extends Float32Array | Float64Array>(
  state: T,
  panels: number | undefined,
  visit: (segment: T, start: number) => void,
): void {
  if (!panels) return visit(state, 0);
  const rows = state.length / (panels * PANEL);
  for (let i = 0; i < rows * panels; i++)
    visit(state.subarray(i * PANEL, (i + 1) * PANEL) as T, ((i % rows) * panels + Math.floor(i / rows)) * PANEL);
}

/** The shapes of the states to store in panels, by name. */
function findPanelledWeights(graphs: readonly Graph[], maxRowMajor: number): Map<string, Shape> {
  const nodes = graphs.flatMap((graph) => graph.nodes);
  const states = nodes.filter((node) => node.op === "state");
  const isWide = ({ shape: [rows, columns] }: Node): boolean =>
    rows > 1 && columns > maxRowMajor && columns % PANEL === 0 && rows * columns >= MIN_ELEMENTS;
  // These need row-major weights: a sparse matmul, lookup or scan reads single rows, a view's strides assume that order, and a
  // convolution walks its weights by its window.
  const rowMajorReaders = nodes.filter(
    ({ op, args }) =>
      op === "lookup" ||
      op === "scan" ||
      op === "sparse" ||
      op === "view" ||
      (op === "product" && args[0].op === "view" && !isInOrder(args[0].view)),
  );
  const rowMajor = new Set(
    rowMajorReaders.flatMap(({ args }) => args.flatMap((arg) => (arg.op === "state" ? parameterOf(arg.name) : []))),
  );
  const chosen = new Set(
    states
      .filter((node) => node.role === "parameter" && isWide(node) && !rowMajor.has(node.name))
      .map(({ name }) => name),
  );
  return new Map(states.filter(({ name }) => chosen.has(parameterOf(name))).map(({ name, shape }) => [name, shape]));
}

function rewriteViews(kernel: Kernel, panelled: ReadonlyMap<string, Shape>): Kernel {
  if (!hasBody(kernel)) return kernel;
  const moved = <T extends Value | Store>(access: T): T => {
    const shape = "view" in access ? panelled.get(access.buffer) : undefined;
    return shape ? { ...access, view: panelView(shape) } : access;
  };
  const body = { values: kernel.values.map(moved), stores: kernel.stores.map(moved) };
  if (kernel.kind === "rows") return { ...kernel, ...body };
  const movedOperand = (operand: Operand): Operand => ({ ...operand, values: operand.values.map(moved) });
  return { ...kernel, ...body, left: movedOperand(kernel.left), right: movedOperand(kernel.right) };
}

/** `graphs` are those that the executable's programs were made from. */
export function usePanels(executable: Executable, graphs: readonly { readonly graph: Graph }[]): Executable {
  const predictsOneRow = executable.programs.some(
    (program) => program.name === "predict" && program.rows === 1 && programFlops(program) < MAX_SERIAL_FLOPS,
  );
  const panelled = findPanelledWeights(
    graphs.map(({ graph }) => graph),
    predictsOneRow ? MAX_WHOLE_ROW : PANEL,
  );
  const buffers = executable.buffers.map((buffer) => {
    const shape = panelled.get(buffer.name);
    return shape ? { ...buffer, panels: shape[1] / PANEL } : buffer;
  });
  const programs = executable.programs.map((program) => ({
    ...program,
    kernels: program.kernels.map((kernel) => rewriteViews(kernel, panelled)),
  }));
  return { ...executable, buffers, programs };
}
