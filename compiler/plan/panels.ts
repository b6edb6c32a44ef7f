// Stores a wide dense layer's weights in panels of columns, each in one piece, and its moments and gradient likewise.
// A product then reads a panel where it lies, without packing it. And threads, which share a layer by its columns,
// each keep to memory of their own: by rows, every prefetch past a row's half would take a line from the other core.
import type { Graph, Node } from "../graph/graph.js";
import { isInOrder, type Shape, type View } from "../graph/view.js";
import { PANEL, parameterOf, type Kernel, type Store, type Value } from "./plan.js";

/** Smaller weights stay in the first-level cache. */
const MIN_ELEMENTS = 1 << 14;

const panelView = ([rows, columns]: Shape): View => ({
  offset: 0,
  rows: [[rows, PANEL]],
  columns: [
    [columns / PANEL, rows * PANEL],
    [PANEL, 1],
  ],
});

/** The shapes of the states that are stored so. */
export function findPanelledWeights(graphs: readonly Graph[]): Map<string, Shape> {
  const nodes = graphs.flatMap((graph) => graph.nodes);
  const states = nodes.filter((node) => node.op === "state");
  const isWide = ({ shape: [rows, columns] }: Node): boolean =>
    rows > 1 && columns > PANEL && columns % PANEL === 0 && rows * columns >= MIN_ELEMENTS;
  // Sparse rows pick single rows of weights, a view counts on rows, and a convolution's weights are walked by its window.
  const byRows = nodes.filter(
    ({ op, args }) =>
      op === "sparse" || op === "view" || (op === "product" && args[0].op === "view" && !isInOrder(args[0].view)),
  );
  const others = new Set(
    byRows.flatMap(({ args }) => args.flatMap((arg) => (arg.op === "state" ? parameterOf(arg.name) : []))),
  );
  const chosen = new Set(
    states
      .filter((node) => node.role === "parameter" && isWide(node) && !others.has(node.name))
      .map(({ name }) => name),
  );
  return new Map(states.filter(({ name }) => chosen.has(parameterOf(name))).map(({ name, shape }) => [name, shape]));
}

export function rewriteForPanels(kernel: Kernel, panelled: ReadonlyMap<string, Shape>): Kernel {
  if (kernel.kind === "scatter" || kernel.kind === "dual") return kernel;
  const moved = <T extends Value | Store>(access: T): T => {
    const shape = "view" in access ? panelled.get(access.buffer) : undefined;
    return shape ? { ...access, view: panelView(shape) } : access;
  };
  const body = { values: kernel.values.map(moved), stores: kernel.stores.map(moved) };
  if (kernel.kind === "rows") return { ...kernel, ...body };
  const [left, right] = [kernel.left, kernel.right].map((operand) => ({
    ...operand,
    values: operand.values.map(moved),
  }));
  return { ...kernel, ...body, left, right };
}
