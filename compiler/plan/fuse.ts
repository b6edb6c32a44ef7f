// Graph to kernels: group.ts says what belongs together, materialize.ts what is kept; this writes it out.
import { bug } from "../../grammar/diagnostics/diagnostic.js";
import type { Graph, Node } from "../graph/graph.js";
import {
  countElements,
  mayOverlap,
  plainView,
  sameShape,
  sizeOf,
  type Axis,
  type Shape,
  type View,
} from "../graph/view.js";
import { groupNodes, isElementwise, type Group } from "./group.js";
import { materialize } from "./materialize.js";
import { buffersRead, buffersWritten, type Kernel, type Operand, type Store, type Value } from "./plan.js";

export interface Temporary {
  readonly name: string;
  readonly elements: number;
  /** Its kernel leaves gaps, such as padding, that must stay zero: it shares its place with nothing. */
  readonly pinned: boolean;
}

export interface Fused {
  readonly kernels: readonly Kernel[];
  readonly temporaries: readonly Temporary[];
}

/** Takes the innermost row axes that make up a pooling window off a view. */
function splitWindow(view: View, size: number): { view: View; window: readonly Axis[] } {
  const cut = [...view.rows.keys(), view.rows.length].findLast((i) => sizeOf(view.rows.slice(i)) === size);
  if (cut !== undefined) return { view: { ...view, rows: view.rows.slice(0, cut) }, window: view.rows.slice(cut) };
  const [[rows, stride], ...others] = view.rows;
  if (others.length > 0) bug("a pooling window cuts across an axis");
  return { view: { ...view, rows: [[rows / size, stride * size]] }, window: [[size, stride]] };
}

/** Arithmetic on a call's scalars alone. Kernels share it, so it says nothing of what one of them does. */
const isUniform = (node: Node): boolean =>
  node.op === "constant" ||
  node.op === "scalar" ||
  (isElementwise(node) && sameShape(node.shape, [1, 1]) && node.args.every(isUniform));

/** Collects the values of one body or prologue. */
class Expression {
  readonly values: Value[] = [];
  private readonly positions = new Map<Node, number>();

  constructor(
    private readonly bufferOf: (node: Node) => string,
    private readonly isLoaded: (node: Node) => boolean,
    private readonly computed: Set<Node>,
    private readonly anchor?: Node,
  ) {}

  of(node: Node): number {
    let position = this.positions.get(node);
    if (position === undefined) {
      const value = this.translate(node);
      position = typeof value === "number" ? value : this.values.push(value) - 1;
      this.positions.set(node, position);
    }
    return position;
  }

  private translate(node: Node): Value | number {
    const [arg] = node.args;
    if (node.op === "state" || this.isLoaded(node)) {
      return { op: "load", buffer: this.bufferOf(node), view: plainView(node.shape) };
    }
    if (node.op === "gather" || (node.args.length > 0 && node.op !== "view" && node.op !== "copy" && !isUniform(node)))
      this.computed.add(node);
    switch (node.op) {
      case "constant":
        return { op: "constant", value: node.value };
      case "scalar":
        return { op: "scalar", name: node.name };
      case "gather":
        return { op: "gather", source: node.source, columns: node.shape[1] };
      case "row":
        return { op: "row", period: node.period };
      case "column":
        return { op: "column" };
      case "random":
        return { op: "random", stream: node.stream, columns: node.shape[1] };
      case "view":
        return { op: "load", buffer: this.bufferOf(arg), view: node.view };
      case "product":
        return node === this.anchor ? { op: "product", how: "sum" } : bug("a product is neither stored nor at home");
      case "pool": {
        if (arg === this.anchor) return { op: "product", how: node.how };
        const [source, view] = arg.op === "view" ? [arg.args[0], arg.view] : [arg, plainView(arg.shape)];
        return { op: "pool", how: node.how, buffer: this.bufferOf(source), ...splitWindow(view, node.size) };
      }
      case "reduce":
        return { op: "reduce", how: node.how, args: [this.of(arg)] };
      case "sparse":
        if (node.transposed) bug("a transposed sparse product can only be added to a state");
        return { op: "sparse", buffer: this.bufferOf(arg), inputs: arg.shape[0] };
      case "fold":
      case "scatter":
        return bug(`a ${node.op} is not stored`);
      case "copy":
      case "detach":
        return this.of(arg);
      default:
        return { op: node.op, args: node.args.map((operand) => this.of(operand)) };
    }
  }
}

/** Writers of a temporary come before its readers; readers of a state come before the kernel that updates it. */
function inOrder(kernels: readonly Kernel[], states: ReadonlySet<string>): Kernel[] {
  const writers = new Map(
    kernels.flatMap((kernel) => buffersWritten(kernel).map((name): [string, Kernel] => [name, kernel])),
  );
  const before = new Map(kernels.map((kernel) => [kernel, new Set<Kernel>()]));
  for (const reader of kernels) {
    for (const name of buffersRead(reader)) {
      const writer = writers.get(name);
      if (!writer || writer === reader) continue;
      if (states.has(name)) before.get(writer)?.add(reader);
      else before.get(reader)?.add(writer);
    }
  }
  const ordered = new Set<Kernel>();
  const entered = new Set<Kernel>();
  const place = (kernel: Kernel): void => {
    if (ordered.has(kernel)) return;
    if (entered.has(kernel)) bug("kernels wait for each other");
    entered.add(kernel);
    before.get(kernel)?.forEach(place);
    ordered.add(kernel);
  };
  kernels.forEach(place);
  return [...ordered];
}

/** `prefix` names the temporaries. With `fuse` off, each operation is a kernel: the tests' reference. */
export function fuseGraph(graph: Graph, prefix: string, fuse = true): Fused {
  const grouping = groupNodes(graph, fuse);
  const stored = materialize(graph, grouping, fuse);
  const names = new Map(graph.nodes.filter((node) => stored.has(node)).map((node, i) => [node, `${prefix}.${i}`]));
  const bufferOf = (node: Node): string => (node.op === "state" ? node.name : (names.get(node) ?? bug("no buffer")));

  // A floating node that is stored or assigned needs a kernel too. Updates of one shape share theirs.
  const groups = [...grouping.groups];
  const homes = new Map(grouping.homes);
  const isIndependent = new Set<Node>();
  for (const node of graph.nodes) {
    if (!homes.has(node) && !stored.has(node) && node.args.every((arg) => isIndependent.has(arg)))
      isIndependent.add(node);
  }
  for (const node of [...names.keys(), ...graph.assignments.map(({ value }) => value)]) {
    if (homes.has(node)) continue;
    const shares = ({ anchor }: Group): boolean =>
      isIndependent.has(node) && isIndependent.has(anchor) && sameShape(anchor.shape, node.shape);
    const group = groups.find(shares) ?? groups[groups.push({ anchor: node, shape: node.shape, members: [] }) - 1];
    homes.set(node, group);
  }

  function kernelOf(group: Group): Kernel {
    const { anchor, shape } = group;
    if (anchor.op === "scatter") {
      const [into, from] = anchor.args;
      return {
        kind: "scatter",
        shape: from.shape,
        inputs: shape[0],
        from: bufferOf(from),
        into: bufferOf(into),
        fused: [anchor.origin],
      };
    }
    const computed = new Set<Node>();
    const body = new Expression(bufferOf, (node) => stored.has(node) && homes.get(node) !== group, computed, anchor);
    const store = (buffer: string, node: Node): Store => {
      if (node.op !== "fold") return { buffer, view: plainView(node.shape), value: body.of(node) };
      computed.add(node);
      return {
        buffer,
        view: node.view,
        value: body.of(node.args[0]),
        ...(mayOverlap(node.view) && { accumulate: true }),
      };
    };
    const stores = [
      ...[...names].filter(([node]) => homes.get(node) === group).map(([node, name]) => store(name, node)),
      ...graph.assignments
        .filter(({ value }) => homes.get(value) === group)
        .map(({ state, value }) => store(state, value)),
    ];
    const fused = (): string[] => [...new Set([...computed].sort((a, b) => a.id - b.id).map(({ origin }) => origin))];
    if (anchor.op !== "product") return { kind: "rows", shape, fused: fused(), values: body.values, stores };

    const [left, right] = anchor.args.map((arg, i): Operand => {
      const prologue = new Expression(bufferOf, (node) => stored.has(node), computed);
      prologue.of(arg);
      return { transposed: anchor.transposed[i], values: prologue.values };
    });
    computed.add(anchor);
    const factor: Shape = anchor.args[0].shape;
    const sizes = { shape, depth: factor[left.transposed ? 0 : 1], group: anchor.shape[0] / shape[0] };
    return { kind: "product", ...sizes, fused: fused(), left, right, values: body.values, stores };
  }

  const kernels = groups
    .toSorted((a, b) => a.anchor.id - b.anchor.id)
    .map(kernelOf)
    .filter((kernel) => buffersWritten(kernel).length > 0);
  const temporaries = [...names].map(([node, name]): Temporary => {
    const elements = countElements(node.shape);
    return {
      name,
      elements,
      pinned: node.op === "fold" && !mayOverlap(node.view) && countElements(node.args[0].shape) < elements,
    };
  });
  return { kernels: inOrder(kernels, new Set(graph.assignments.map(({ state }) => state))), temporaries };
}
