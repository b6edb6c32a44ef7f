// Each activation is one expression. Its gradient, its kernels and its ONNX are derived from that expression.

/** The operations that an activation is written in. The compiler supplies them and derives the gradient. */
export interface Algebra<T> {
  add(a: T | number, b: T | number): T;
  sub(a: T | number, b: T | number): T;
  mul(a: T | number, b: T | number): T;
  div(a: T | number, b: T | number): T;
  max(a: T | number, b: T | number): T;
  abs(a: T): T;
  exp(a: T): T;
  log(a: T): T;
  tanh(a: T): T;
  sigmoid(a: T): T;
  softplus(a: T): T;
  ifGreater(a: T | number, b: T | number, then: T | number, otherwise: T | number): T;
  sumOfRow(a: T): T;
  maxOfRow(a: T): T;
  /** The same value, but no gradient flows through it. */
  detach(a: T): T;
}

export interface Activation {
  readonly doc: string;
  /** The initialiser that `init = auto` chooses for a layer with this activation. */
  readonly init: "glorot" | "he";
  /** A greater input never gives a smaller output, so the activation and a max pool can swap places. */
  readonly monotonic: boolean;
  /** Differentiable everywhere, as L-BFGS expects. */
  readonly smooth: boolean;
  readonly apply: <T>(x: T, m: Algebra<T>) => T;
}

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
