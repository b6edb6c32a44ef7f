// Decides which nodes get a buffer. Memory costs more than arithmetic, so a kernel recomputes what it cheaply can.
import type { Graph, Node } from "../graph/graph.js";
import { isElementwise, type Group, type Grouping } from "./group.js";

const WIDEST_PROLOGUE = 64;

/** Nodes that are already in memory, and cost nothing to have again. */
const isFree = ({ op }: Node): boolean => op === "state" || op === "view";

/** The last member that all the group's results come through: a layer's value before its activation. */
function bottleneck(group: Group, { homes, users }: Grouping, wanted: ReadonlySet<Node>): Node {
  let node = group.anchor;
  for (;;) {
    const next = (users.get(node) ?? []).filter((user) => homes.get(user) === group);
    if (next.length !== 1 || wanted.has(node) || !isElementwise(next[0])) return node;
    [node] = next;
  }
}

export function materialize({ nodes, assignments }: Graph, grouping: Grouping, recompute: boolean): Set<Node> {
  const { groups, homes, users } = grouping;
  const stored = new Set<Node>();
  for (const node of nodes) {
    const readers = users.get(node) ?? [];
    const products = readers.filter((user) => user.op === "product").length;
    const isPooledAtHome = (user: Node): boolean => homes.has(node) && homes.get(user) === homes.get(node);
    const isAddressed = readers.some(
      (user) =>
        ["view", "sparse", "scatter"].includes(user.op) ||
        (user.op === "pool" && node.op !== "view" && !isPooledAtHome(user)),
    );
    const isConstant = node.op === "copy" && node.args[0].op === "constant";
    // A prologue runs once for each product, and on the left once for each panel of a wide one.
    const isRepeated =
      products > 1 ||
      readers.some((user) => user.op === "product" && user.args[0] === node && user.shape[1] > WIDEST_PROLOGUE);
    const isOperand = homes.has(node) ? products > 0 : isRepeated && !isFree(node) && !isConstant;
    if (node.op === "fold" || isOperand || (isAddressed && node.op !== "state")) stored.add(node);
  }

  const wanted = new Set(stored);
  const seen = new Map<Group | undefined, Set<Node>>();
  const visit = (node: Node, from: Group | undefined): void => {
    const visited = seen.get(from) ?? new Set();
    if (visited.has(node)) return;
    seen.set(from, visited.add(node));
    if (homes.has(node)) {
      if (homes.get(node) !== from) wanted.add(node);
    } else if (!stored.has(node) || !from) node.args.forEach((arg) => visit(arg, from));
  };
  for (const group of groups) group.members.forEach(({ args }) => args.forEach((arg) => visit(arg, group)));
  for (const node of [...stored, ...assignments.map(({ value }) => value)])
    if (!homes.has(node)) visit(node, undefined);

  for (const group of groups) {
    const derivable = new Set<Node>();
    const isAtHand = (arg: Node): boolean => homes.get(arg) !== group || stored.has(arg) || derivable.has(arg);
    for (const node of group.members)
      if (recompute && isElementwise(node) && node.args.every(isAtHand)) derivable.add(node);
    const missing = group.members.filter((node) => wanted.has(node) && !isAtHand(node));
    const hasOneSource = group.members.every(
      (node) => node === group.anchor || node.op === "fold" || isElementwise(node),
    );
    if (missing.length > 1 && hasOneSource && ["product", "sparse"].includes(group.anchor.op))
      stored.add(bottleneck(group, grouping, wanted));
    else missing.forEach((node) => stored.add(node));
  }
  return stored;
}
