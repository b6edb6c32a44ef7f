// The fusion rule. Each product and each reduction anchors a group, and an elementwise node joins the group that
// makes its last operand. A node that can join none floats: it is computed wherever it is used, as part of a body
// or as a product's prologue.
import type { Graph, Node } from "../graph/graph.js";
import { sameShape, type Shape } from "../graph/view.js";
import { MAX_POOL_GROUP } from "./verify.js";

export interface Group {
  readonly anchor: Node;
  /** The rows and columns that its members are computed at. */
  readonly shape: Shape;
  readonly members: Node[];
}

export interface Grouping {
  readonly groups: readonly Group[];
  readonly homes: ReadonlyMap<Node, Group>;
  readonly users: ReadonlyMap<Node, readonly Node[]>;
}

const STRUCTURAL: readonly Node["op"][] = ["reduce", "pool", "product", "sparse", "scatter", "view", "fold"];

export const isElementwise = ({ op, args }: Node): boolean => args.length > 0 && !STRUCTURAL.includes(op);

/** With `fuse` off, every operation gets a group of its own. */
export function groupNodes({ nodes }: Graph, fuse: boolean): Grouping {
  const users = new Map(nodes.map((node): [Node, Node[]] => [node, []]));
  for (const node of nodes) new Set(node.args).forEach((arg) => users.get(arg)?.push(node));

  const groups: Group[] = [];
  const homes = new Map<Node, Group>();
  /** The last group that must be complete before the node can be had outside its home. */
  const after = new Map<Node, number>();
  const latest = (args: readonly Node[]): number => Math.max(-1, ...args.map((arg) => after.get(arg) ?? -1));

  function open(anchor: Node, shape: Shape): Group {
    groups.push({ anchor, shape, members: [] });
    return groups[groups.length - 1];
  }

  /** The last group that the operands wait for, if they can all be had inside it, element by element. */
  function joinable({ args }: Node): Group | undefined {
    const index = latest(args);
    const inside = (arg: Node): boolean => homes.get(arg) === groups[index] && arg.op !== "fold";
    return index >= 0 && args.every((arg) => inside(arg) || latest([arg]) < index) ? groups[index] : undefined;
  }

  function homeOf(node: Node): Group | undefined {
    const [arg] = node.args;
    const group = fuse ? joinable(node) : undefined;
    const hasRows = group?.anchor.op !== "product";
    switch (node.op) {
      case "product": {
        const readers = users.get(node) ?? [];
        const isPooled =
          node.shape[0] <= MAX_POOL_GROUP * (readers.at(0)?.shape[0] ?? 0) &&
          fuse &&
          readers.length > 0 &&
          readers.every((user) => user.op === "pool" && sameShape(user.shape, readers[0].shape));
        return open(node, isPooled ? readers[0].shape : node.shape);
      }
      case "pool": {
        if (group?.anchor === arg && sameShape(group.shape, node.shape)) return group;
        // The maximum and its position come from one look at the window.
        const twin = groups.find(
          ({ anchor }) => anchor.op === "pool" && anchor.args[0] === arg && sameShape(anchor.shape, node.shape),
        );
        return (fuse && twin) || open(node, node.shape);
      }
      case "sparse":
      case "scatter":
        return open(node, node.shape);
      case "reduce":
        return group && hasRows && sameShape(group.shape, arg.shape) ? group : open(node, arg.shape);
      case "fold":
        return group && sameShape(group.shape, arg.shape) ? group : open(node, arg.shape);
      default:
        if (!isElementwise(node)) return undefined;
        if (!fuse) return open(node, node.shape);
        if (!group) return undefined;
        return sameShape(node.shape, group.shape) || (hasRows && sameShape(node.shape, [group.shape[0], 1]))
          ? group
          : undefined;
    }
  }

  for (const node of nodes) {
    const home = homeOf(node);
    home?.members.push(node);
    if (home) homes.set(node, home);
    after.set(node, home ? groups.indexOf(home) : latest(node.args));
  }
  return { groups, homes, users };
}
