import type { Graph, Node } from "./graph.js";

/** Dead-code removal: keeps the nodes that an assignment depends on. */
export function prune({ nodes, assignments }: Graph): Graph {
  const live = new Set<Node>(assignments.map(({ value }) => value));
  for (const node of nodes.toReversed()) {
    if (live.has(node)) node.args.forEach((arg) => live.add(arg));
  }
  return { nodes: nodes.filter((node) => live.has(node)), assignments };
}
