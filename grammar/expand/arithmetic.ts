// Arithmetic in an argument, such as `width / 2`: tells it from a word, and computes it.
import { quote, suggest } from "../diagnostics/wording.js";
import { describeValue } from "../schema/describe.js";
import { allNodes, showExpression } from "../schema/expressions.js";
import type { Expression } from "../schema/functions.js";
import { suggestHoleSpelling } from "../schema/written.js";
import { ExpressionFault, parseExpression } from "../syntax/expression.js";
import { isWord } from "../syntax/names.js";
import type { Scalar, Span, Tree } from "../syntax/tree.js";
import type { Reporter } from "./reporter.js";

export const isBareText = (tree: Tree): tree is Scalar & { value: string } =>
  tree.kind === "scalar" && typeof tree.value === "string" && tree.style !== "quoted";

/** Whether a bare value is to be computed, where only a number can stand. */
export const hasOperator = ({ text, style }: Scalar): boolean => style === "arithmetic" || /[-+*/^(]/.test(text);

/**
 * Whether a bare value is to be computed, where a word could stand too: in the argument of a block. `a-b` may be a
 * column's name, so it is arithmetic only if `a` and `b` are both arguments.
 */
export function isArithmetic(scalar: Scalar, isArgument: (name: string) => boolean): boolean {
  if (scalar.style === "arithmetic") return true;
  if (!hasOperator(scalar)) return false;
  const parsed = parseExpression(scalar);
  if (parsed instanceof ExpressionFault) return false;
  return allNodes(parsed.expression).every((node) =>
    node.op === "name" ? isArgument(node.name) : node.op !== "call" && node.op !== "if",
  );
}

/** The arguments that arithmetic can name. */
export interface Operands {
  readonly names: readonly string[];
  /** The value of the argument that is named at `span`. */
  readonly valueAt: (name: string, span: Span) => Tree | undefined;
  /** Adds the calls through which a span was reached. */
  readonly locate: (span: Span) => Span;
}

export const NO_OPERANDS: Operands = { names: [], valueAt: () => undefined, locate: (span) => span };

const OPERATIONS = {
  "+": (a: number, b: number) => a + b,
  "-": (a: number, b: number) => a - b,
  "*": (a: number, b: number) => a * b,
  "/": (a: number, b: number) => a / b,
  "^": (a: number, b: number) => a ** b,
};

/** `100 * 1.1` is a little over 110 in floating point, and is meant as a size all the same. */
function snapToWhole(value: number): number {
  const whole = Math.round(value);
  // Adding 0 turns -0 into 0, as storing it in JSON would.
  return (Math.abs(value - whole) <= 4 * Number.EPSILON * Math.abs(value) ? whole : value) + 0;
}

function suggestOperand(name: string, names: readonly string[], { text }: Scalar): string {
  if (name === "outputs") return "`outputs` comes from the data, so it can only stand alone";
  if (names.length > 0) return suggest(name, names, "the block's arguments are");
  return isWord(text) ? "write a number" : "only a block's arguments have names here";
}

/** A number, or a broken node if there is an error or an operand is broken. */
export function computeArithmetic(scalar: Scalar, { names, valueAt, locate }: Operands, reporter: Reporter): Tree {
  const span = locate(scalar.span);
  const parsed = parseExpression(scalar);
  if (parsed instanceof ExpressionFault)
    return reporter.report(
      parsed.problem,
      parsed.message,
      locate(parsed.span),
      suggestHoleSpelling(scalar.text) ?? parsed.help,
    );
  const { expression, spanOf, spellingOf } = parsed;
  const usedAs = new Set(scalar.usedAs);

  function readName(name: string, at: Span): number | undefined {
    const value = valueAt(name, at);
    if (value?.kind === "scalar" && typeof value.value === "number") {
      value.usedAs?.forEach((types) => usedAs.add(types));
      return value.value;
    }
    if (!value)
      reporter.report("unknownName", `unknown name ${quote(name)}`, locate(at), suggestOperand(name, names, scalar));
    else if (value.kind !== "broken") {
      const message = `arithmetic needs a number, but ${quote(name)} is ${describeValue(value)}`;
      const isOutputs = value.kind === "scalar" && value.value === "outputs";
      reporter.report("badValue", message, value.span, isOutputs ? suggestOperand("outputs", [], scalar) : undefined);
    }
    return undefined;
  }

  function compute(node: Expression): number | undefined {
    switch (node.op) {
      case "number":
        return node.value;
      case "name":
        return readName(node.name, spanOf(node));
      case "negate": {
        const value = compute(node.arg);
        return value === undefined ? undefined : -value;
      }
      case "if":
      case "call": {
        const help =
          suggestHoleSpelling(scalar.text) ?? "it has numbers, a block's arguments, + - * / ^ and parentheses";
        return void reporter.report("badValue", "arithmetic in an argument has no calls", locate(spanOf(node)), help);
      }
      default: {
        const left = compute(node.left);
        const right = compute(node.right);
        return left === undefined || right === undefined ? undefined : OPERATIONS[node.op](left, right);
      }
    }
  }

  const result = compute(expression);
  if (result === undefined) return { kind: "broken", span };
  const computedFrom = showExpression(expression, spellingOf);
  if (!Number.isFinite(result))
    return reporter.report("badValue", `${quote(computedFrom)} is ${result}, not a finite number`, span);
  const value = snapToWhole(result);
  return {
    kind: "scalar",
    value,
    text: String(value),
    computedFrom,
    span,
    ...(usedAs.size > 0 && { usedAs: [...usedAs] }),
  };
}
