// Walks over an expression, and prints it.
import type { Expression } from "./functions.js";

function operandsOf(node: Expression): readonly Expression[] {
  switch (node.op) {
    case "number":
    case "name":
      return [];
    case "negate":
      return [node.arg];
    case "if":
      return [node.left, node.right, node.then, node.otherwise];
    case "call":
      return [...node.args, ...node.named.map(([, value]) => value)];
    default:
      return [node.left, node.right];
  }
}

/** Every node, each before its operands. */
export function allNodes(node: Expression, found: Expression[] = []): Expression[] {
  found.push(node);
  for (const operand of operandsOf(node)) allNodes(operand, found);
  return found;
}

const PRECEDENCE = { "+": 1, "-": 1, "*": 2, "/": 2, negate: 3, "^": 4, number: 5, name: 5, if: 5, call: 5 } as const;

/**
 * The canonical text, with only the parentheses that make it parse to the same tree. `a + (b + c)` keeps them, since
 * floating-point sums depend on their order.
 */
export function showExpression(root: Expression, spellingOf?: (number: Expression) => string | undefined): string {
  function operand(node: Expression, minPrecedence: number): string {
    const isNegative = node.op === "number" && node.value < 0;
    return PRECEDENCE[isNegative ? "negate" : node.op] < minPrecedence ? `(${show(node)})` : show(node);
  }
  function show(node: Expression): string {
    switch (node.op) {
      case "number":
        return spellingOf?.(node) ?? String(node.value);
      case "name":
        return node.name;
      case "negate":
        return `-${operand(node.arg, PRECEDENCE.negate)}`;
      case "^":
        return `${operand(node.left, PRECEDENCE.name)}^${operand(node.right, PRECEDENCE.negate)}`;
      case "if":
        return `if(${show(node.left)} ${node.comparison} ${show(node.right)}, ${show(node.then)}, ${show(node.otherwise)})`;
      case "call": {
        const named = node.named.map(([name, value]) => `${name}: ${show(value)}`);
        return `${node.name}(${[...node.args.map(show), ...named].join(", ")})`;
      }
      default:
        return `${operand(node.left, PRECEDENCE[node.op])} ${node.op} ${operand(node.right, PRECEDENCE[node.op] + 1)}`;
    }
  }
  return show(root);
}
