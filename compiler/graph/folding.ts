// Arithmetic on nodes and numbers alike, with constant folding: an operation on numbers alone gives a number.
import type { Algebra } from "../../grammar/schema/activations.js";
import type { GraphBuilder, Term } from "./builder.js";
import type { Elementwise } from "./operations.js";

const ON_NUMBERS: Readonly<Record<Elementwise, (...args: number[]) => number>> = {
  add: (a, b) => a + b,
  sub: (a, b) => a - b,
  mul: (a, b) => a * b,
  div: (a, b) => a / b,
  max: Math.max,
  min: Math.min,
  abs: Math.abs,
  flush: (a) => a,
  sqrt: Math.sqrt,
  exp: Math.exp,
  log: Math.log,
  sin: Math.sin,
  cos: Math.cos,
  tanh: Math.tanh,
  sigmoid: (a) => 1 / (1 + Math.exp(-a)),
  softplus: (a) => Math.max(a, 0) + Math.log(1 + Math.exp(-Math.abs(a))),
  ifGreater: (a, b, then, otherwise) => (a > b ? then : otherwise),
  ifEqual: (a, b, then, otherwise) => (a === b ? then : otherwise),
};

const isNumber = (term: Term): term is number => typeof term === "number";

export class FoldingAlgebra implements Algebra<Term> {
  constructor(private readonly g: GraphBuilder) {}

  map(op: Elementwise, ...args: Term[]): Term {
    const [a, b, then, otherwise] = args;
    if (args.every(isNumber)) return ON_NUMBERS[op](...args);
    if ((op === "ifGreater" || op === "ifEqual") && isNumber(a) && isNumber(b))
      return ON_NUMBERS[op](a, b, 1, 0) ? then : otherwise;
    // A number goes second, so that `1 + x` and `x + 1` are one node.
    if (op === "add" || op === "mul") return isNumber(a) ? this.g[op](b, a) : this.g[op](a, b);
    return this.g.map(op, ...args);
  }

  add = (a: Term, b: Term): Term => this.map("add", a, b);
  sub = (a: Term, b: Term): Term => this.map("sub", a, b);
  mul = (a: Term, b: Term): Term => this.map("mul", a, b);
  div = (a: Term, b: Term): Term => this.map("div", a, b);
  max = (a: Term, b: Term): Term => this.map("max", a, b);
  min = (a: Term, b: Term): Term => this.map("min", a, b);
  abs = (a: Term): Term => this.map("abs", a);
  exp = (a: Term): Term => this.map("exp", a);
  log = (a: Term): Term => this.map("log", a);
  tanh = (a: Term): Term => this.map("tanh", a);
  sigmoid = (a: Term): Term => this.map("sigmoid", a);
  ifGreater = (a: Term, b: Term, then: Term, otherwise: Term): Term => this.map("ifGreater", a, b, then, otherwise);
  detach = (a: Term): Term => (isNumber(a) ? a : this.g.detach(a));
  sumOfRow = (a: Term): Term => (isNumber(a) ? a : this.g.sumOfRow(a));
  maxOfRow = (a: Term): Term => (isNumber(a) ? a : this.g.maxOfRow(a));
}
