// Each activation is one expression. Its gradient, its kernels and its ONNX are derived from that expression.

/** The operations that an activation is written in. The compiler supplies them and derives the gradient. */
export interface Algebra<T> {
  add(a: T | number, b: T | number): T;
  sub(a: T | number, b: T | number): T;
  mul(a: T | number, b: T | number): T;
  div(a: T | number, b: T | number): T;
  max(a: T | number, b: T | number): T;
  min(a: T | number, b: T | number): T;
  abs(a: T): T;
  exp(a: T): T;
  log(a: T): T;
  tanh(a: T): T;
  sigmoid(a: T): T;
  ifGreater(a: T | number, b: T | number, then: T | number, otherwise: T | number): T;
  sumOfRow(a: T): T;
  maxOfRow(a: T): T;
  /** The same value, but no gradient flows through it. */
  detach(a: T): T;
}

export interface Activation {
  readonly doc: string;
  /** The initialiser that `init = auto` chooses for a layer with this activation. */
  readonly init: "glorot" | "he" | "lecun";
  /** A greater input never gives a smaller output, so the activation and a max pool can swap places. */
  readonly monotonic: boolean;
  /** Differentiable everywhere, as L-BFGS expects. */
  readonly smooth: boolean;
  readonly apply: <T>(x: T, m: Algebra<T>) => T;
}

/** The constants under which SELU keeps a mean of 0 and a variance of 1 (Klambauer et al., 2017). */
const SELU_ALPHA = 1.6732632423543772;
const SELU_SCALE = 1.0507009873554805;

/** exp takes min(x, 0), so that it cannot overflow on the side that is not chosen. */
const elu = <T>(x: T, m: Algebra<T>, alpha: number): T =>
  m.ifGreater(x, 0, x, m.mul(m.sub(m.exp(m.min(x, 0)), 1), alpha));

export const ACTIVATIONS = {
  linear: { doc: "x", init: "glorot", monotonic: true, smooth: true, apply: (x) => x },
  relu: { doc: "max(x, 0)", init: "he", monotonic: true, smooth: false, apply: (x, m) => m.max(x, 0) },
  leaky_relu: {
    doc: "x if x > 0, else 0.01 x",
    init: "he",
    monotonic: true,
    smooth: false,
    apply: (x, m) => m.mul(x, m.ifGreater(x, 0, 1, 0.01)),
  },
  gelu: {
    doc: "x/2 (1 + tanh(sqrt(2/pi) (x + 0.044715 x^3)))",
    init: "he",
    monotonic: false,
    smooth: true,
    // (1 + tanh u) / 2 is sigmoid(2u), which keeps its precision in the negative tail.
    apply: (x, m) =>
      m.mul(x, m.sigmoid(m.mul(m.mul(x, Math.sqrt(8 / Math.PI)), m.add(m.mul(m.mul(x, x), 0.044715), 1)))),
  },
  sigmoid: { doc: "1 / (1 + exp(-x))", init: "glorot", monotonic: true, smooth: true, apply: (x, m) => m.sigmoid(x) },
  tanh: { doc: "tanh(x)", init: "glorot", monotonic: true, smooth: true, apply: (x, m) => m.tanh(x) },
  elliott: {
    doc: "x / (1 + abs(x))",
    init: "glorot",
    monotonic: true,
    smooth: true,
    apply: (x, m) => m.div(x, m.add(m.abs(x), 1)),
  },
  silu: { doc: "x sigmoid(x)", init: "he", monotonic: false, smooth: true, apply: (x, m) => m.mul(x, m.sigmoid(x)) },
  mish: {
    doc: "x tanh(softplus(x))",
    init: "he",
    monotonic: false,
    smooth: true,
    // With e = exp(x), tanh(log(1 + e)) is 1 - 2 / (n + 2) for n = e (e + 2). Past 20 that is 1 in either precision.
    apply: (x, m) => {
      const e = m.exp(m.min(x, 20));
      const n = m.mul(e, m.add(e, 2));
      return m.mul(x, m.sub(1, m.div(2, m.add(n, 2))));
    },
  },
  elu: { doc: "x if x > 0, else exp(x) - 1", init: "he", monotonic: true, smooth: true, apply: (x, m) => elu(x, m, 1) },
  selu: {
    doc: "1.0507 x if x > 0, else 1.7581 (exp(x) - 1)",
    init: "lecun",
    monotonic: true,
    smooth: false,
    apply: (x, m) => m.mul(elu(x, m, SELU_ALPHA), SELU_SCALE),
  },
  softplus: {
    doc: "log(1 + exp(x))",
    init: "he",
    monotonic: true,
    smooth: true,
    apply: (x, m) => {
      const e = m.exp(m.sub(0, m.abs(x)));
      const rounded = m.add(e, 1);
      // What rounding 1 + e loses. Without it, the negative tail would be 0, and not small.
      const lost = m.detach(m.div(m.sub(e, m.sub(rounded, 1)), rounded));
      // Not `max`, whose slope at 0 is the left one, while that of `abs` is the right one.
      return m.add(m.ifGreater(0, x, 0, x), m.add(m.log(rounded), lost));
    },
  },
  exp: { doc: "exp(x)", init: "glorot", monotonic: true, smooth: true, apply: (x, m) => m.exp(x) },
  softmax: {
    doc: "exp(x) / the row's sum of exp(x)",
    init: "glorot",
    monotonic: false,
    smooth: true,
    apply: (x, m) => {
      const powers = m.exp(m.sub(x, m.detach(m.maxOfRow(x))));
      return m.div(powers, m.sumOfRow(powers));
    },
  },
} as const satisfies Record<string, Activation>;

export type ActivationName = keyof typeof ACTIVATIONS;
