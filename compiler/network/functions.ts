// A spec's functions as graph operations. Calls are inlined and constants folded, so a function that spells a built-in
// activation gives that activation's graph.
import { bug } from "../../grammar/diagnostics/diagnostic.js";
import { ACTIVATIONS, type Activation } from "../../grammar/schema/activations.js";
import { keysOf, lookUp } from "../../grammar/schema/declare.js";
import type { Comparison, Expression, FunctionCall, Functions } from "../../grammar/schema/functions.js";
import type { ActivationUse } from "../../grammar/schema/vocabulary.js";
import { GraphBuilder, type Term } from "../graph/builder.js";
import { FoldingAlgebra } from "../graph/folding.js";
import type { Node } from "../graph/graph.js";

/** A larger whole power is taken through exp and log, and not by multiplying. */
const MAX_MULTIPLIED_POWER = 64;

type Scope = ReadonlyMap<string, Term>;
type Choice = (then: Term, otherwise: Term) => Term;

class Inliner {
  constructor(
    private readonly m: FoldingAlgebra,
    private readonly functions: Functions,
    /** Whether the result will be differentiated. */
    private readonly training: boolean,
  ) {}

  call(name: string, args: readonly Term[], named: Iterable<readonly [string, Term]> = []): Term {
    const definition = lookUp(this.functions, name);
    if (!definition) return this.callBuiltIn(name, args);
    const names = [...definition.inputs, ...Object.keys(definition.constants)];
    const given = args.map((value, i) => [names[i], value] as const);
    return this.evaluate(definition.body, new Map([...Object.entries(definition.constants), ...given, ...named]));
  }

  private callBuiltIn(name: string, [a, b]: readonly Term[]): Term {
    const { m } = this;
    switch (name) {
      case "exp":
      case "log":
      case "sqrt":
      case "abs":
      case "sin":
      case "cos":
        return m.map(name, a);
      case "min":
      case "max":
        // The kernels pass on a NaN in the first operand only.
        if (typeof a === "number") return m.map(name, b, a);
        return typeof b === "number" ? m.map(name, a, b) : m.map("ifEqual", b, b, m.map(name, a, b), b);
      default:
        return (lookUp<Activation>(ACTIVATIONS, name) ?? bug("an expression calls an unknown function")).apply(a, m);
    }
  }

  private evaluate(expression: Expression, scope: Scope): Term {
    const { m } = this;
    const value = (inner: Expression): Term => this.evaluate(inner, scope);
    switch (expression.op) {
      case "number":
        return expression.value;
      case "name":
        return scope.get(expression.name) ?? bug("an expression has an unknown name");
      case "negate":
        return m.mul(value(expression.arg), -1);
      case "+":
        return m.add(value(expression.left), value(expression.right));
      case "-":
        return m.sub(value(expression.left), value(expression.right));
      case "*":
        return m.mul(value(expression.left), value(expression.right));
      case "/":
        return m.div(value(expression.left), value(expression.right));
      case "^":
        return this.power(value(expression.left), value(expression.right));
      case "if": {
        const choose = this.compare(expression.comparison, value(expression.left), value(expression.right));
        const branch = (inner: Expression, when: Choice): Term =>
          this.evaluate(inner, new Map([...scope].map(([name, term]) => [name, this.gate(term, when)])));
        const then = branch(expression.then, choose);
        return choose(
          then,
          branch(expression.otherwise, (a, b) => choose(b, a)),
        );
      }
      case "call":
        return this.call(
          expression.name,
          expression.args.map(value),
          expression.named.map(([name, inner]) => [name, value(inner)]),
        );
    }
  }

  /** As in IEEE 754, only `!=` holds for a NaN. */
  private compare(comparison: Comparison, a: Term, b: Term): Choice {
    const { m } = this;
    const [greater, less] = comparison.startsWith("<") ? [b, a] : [a, b];
    return (then, otherwise) => {
      if (comparison === "!=") return m.map("ifEqual", a, b, otherwise, then);
      const unlessGreater = comparison.endsWith("=") ? m.map("ifEqual", a, b, then, otherwise) : otherwise;
      return comparison === "==" ? unlessGreater : m.ifGreater(greater, less, then, unlessGreater);
    };
  }

  /**
   * The same value, whose gradient passes only where `choose` takes its first choice. The gradient of a branch that is
   * not taken can be 0 times NaN, as in `if(x > 0, sqrt(x), 0)`, and this keeps that from the input.
   */
  private gate(term: Term, choose: Choice): Term {
    return this.training && typeof term !== "number" ? choose(term, this.m.detach(term)) : term;
  }

  private power(base: Term, exponent: Term): Term {
    const { m } = this;
    if (typeof base === "number" && typeof exponent === "number") return base ** exponent;
    if (exponent === 0.5) return m.map("sqrt", base);
    if (typeof exponent !== "number" || !Number.isInteger(exponent)) return this.positivePower(base, exponent);
    if (Math.abs(exponent) > MAX_MULTIPLIED_POWER) {
      const magnitude = this.positivePower(m.abs(base), exponent);
      return exponent % 2 === 0 ? magnitude : m.mul(magnitude, m.ifGreater(0, base, -1, 1));
    }
    let result: Term = 1;
    for (let rest = Math.abs(exponent), square = base; rest > 0; rest >>= 1) {
      if (rest % 2 === 1) result = m.mul(result, square);
      if (rest > 1) square = m.mul(square, square);
    }
    return exponent < 0 ? m.div(1, result) : result;
  }

  /** NaN for a negative base. At a base of 0, where the logarithm's gradient would give NaN, the gradient is 0. */
  private positivePower(base: Term, exponent: Term): Term {
    const { m } = this;
    const unlessZero: Choice = (then, otherwise) => m.map("ifEqual", base, 0, otherwise, then);
    const general = m.exp(m.mul(this.gate(exponent, unlessZero), m.log(this.gate(base, unlessZero))));
    return unlessZero(general, m.ifGreater(exponent, 0, 0, m.ifGreater(0, exponent, Infinity, 1)));
  }
}

/** What inlining a function needs of the program that it goes into. */
export interface FunctionContext {
  readonly g: GraphBuilder;
  readonly training: boolean;
  readonly functions: Functions;
}

/** The result has the shape of the first input, even if the function ignores that. */
export function buildCall(
  { g, training, functions }: FunctionContext,
  call: FunctionCall,
  inputs: readonly Node[],
): Node {
  const inliner = new Inliner(new FoldingAlgebra(g), functions, training);
  return g.copy(inliner.call(call.name, inputs, Object.entries(call.constants)), inputs[0].shape);
}

export const buildActivation = (context: FunctionContext, activation: ActivationUse, x: Node): Node =>
  typeof activation === "string" ? ACTIVATIONS[activation].apply(x, context.g) : buildCall(context, activation, [x]);

/** A function's value at some numbers. */
export function evaluateCall(functions: Functions, call: FunctionCall, inputs: readonly number[]): number {
  const inliner = new Inliner(new FoldingAlgebra(new GraphBuilder()), functions, false);
  const value = inliner.call(call.name, inputs, Object.entries(call.constants));
  return typeof value === "number" ? value : bug("a function of numbers is not a number");
}

/** The built-in activation whose graph a function has, if there is one. Every rule for that activation then holds for it. */
export function resolveActivation(activation: ActivationUse, functions: Functions): ActivationUse {
  if (typeof activation === "string") return activation;
  // The builder shares equal nodes, so equal graphs end in the same one.
  const g = new GraphBuilder();
  const x = g.state("x", [1, 2]);
  const y = buildCall({ g, functions, training: false }, activation, [x]);
  return (
    keysOf(ACTIVATIONS).find((name) => ACTIVATIONS[name].apply<Term>(x, new FoldingAlgebra(g)) === y) ?? activation
  );
}

/**
 * The initialiser that `init = auto` chooses for a result of `resolveActivation`. A function gets He's if it passes on
 * one sign and damps the other.
 */
export function initialiserFor(activation: ActivationUse, functions: Functions): Activation["init"] {
  if (typeof activation === "string") return ACTIVATIONS[activation].init;
  const [low, high] = [-4, 4].map((x) => Math.abs(evaluateCall(functions, activation, [x])));
  return high > 2 && high < 8 && low < high / 2 ? "he" : "glorot";
}
