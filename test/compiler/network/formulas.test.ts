// Activations, losses and optimizers against their textbook formulas. The other tests take the graph as given.
import { expect, it } from "vitest";
import { GraphBuilder } from "../../../compiler/graph/builder.js";
import { LOSSES } from "../../../compiler/network/losses.js";
import { buildUpdate, scalarsAt } from "../../../compiler/network/optimizers.js";
import { checkTree } from "../../../grammar/check/check.js";
import { ACTIVATIONS } from "../../../grammar/schema/activations.js";
import { fromJson } from "../../../grammar/syntax/tree.js";
import { expected } from "../../support/execute.js";

function compute(states, build) {
  const g = new GraphBuilder();
  const y = build(g, (name) => g.state(name, [1, states[name].length]));
  g.assign(g.state("y", y.shape), y);
  return [...expected([{ graph: g.finish() }], { states }).y];
}

const close = (values) => values.map((value) => expect.closeTo(value, 12));
const X = [-2, -0.5, 0, 3];

const TEXTBOOK = {
  linear: (x) => x,
  relu: (x) => (x > 0 ? x : 0),
  leaky_relu: (x) => (x > 0 ? x : x / 100),
  gelu: (x) => (x / 2) * (1 + Math.tanh(Math.sqrt(2 / Math.PI) * (x + 0.044715 * x ** 3))),
  sigmoid: (x) => 1 / (1 + Math.exp(-x)),
  tanh: Math.tanh,
  elliott: (x) => x / (1 + Math.abs(x)),
  silu: (x) => x / (1 + Math.exp(-x)),
  mish: (x) => x * Math.tanh(Math.log1p(Math.exp(x))),
  elu: (x) => (x > 0 ? x : Math.expm1(x)),
  selu: (x) => 1.0507009873554805 * (x > 0 ? x : 1.6732632423543772 * Math.expm1(x)),
  softplus: (x) => Math.log1p(Math.exp(x)),
  exp: Math.exp,
  softmax: (x) => Math.exp(x) / X.reduce((sum, other) => sum + Math.exp(other), 0),
};

it.each(Object.keys(ACTIVATIONS))("%s", (name) => {
  expect(compute({ x: X }, (g, state) => ACTIVATIONS[name].apply(state("x"), g))).toEqual(close(X.map(TEXTBOOK[name])));
});

it("softplus keeps its digits far below zero", () => {
  const [tail] = compute({ x: [-50] }, (g, state) => ACTIVATIONS.softplus.apply(state("x"), g));
  expect(tail / Math.exp(-50)).toBeCloseTo(1, 12);
});

it.each([
  ["absolute", {}, [3, 1.5, 1, 2]],
  ["huber", { delta: 1.5 }, [3.375, 1.125, 0.5, 1.875]],
  ["quantile", { q: 0.9 }, [2.7, 1.35, 0.9, 0.2]],
])("the %s loss of a label of 1", (loss, constants, values) => {
  const of = (g, state) => LOSSES[loss].of(g, { output: state("x"), expected: state("t"), constants });
  expect(compute({ x: X, t: [1] }, of)).toEqual(close(values));
});

it.each(["exp", "softplus"])("the poisson loss after %s, even where the mean underflows", (activation) => {
  const of = (g, state) => {
    const output = ACTIVATIONS[activation].apply(state("x"), g);
    return LOSSES.poisson.of(g, { raw: state("x"), output, expected: state("t"), activation });
  };
  const means = X.map(TEXTBOOK[activation]);
  expect(compute({ x: [...X, -1000], t: [2] }, of)).toEqual(
    close([...means.map((mean) => mean - 2 * Math.log(mean)), 2000]),
  );
});

it.each([
  ["cross_entropy", -Math.log(TEXTBOOK.softmax(-0.5))],
  ["squared", (4 + 2.25 + 0 + 9) / 2],
  ["hinge", 0 + 1.5 + 1 + 4],
  ["logistic", [-2, 0.5, 0, 3].reduce((sum, x) => sum + Math.log(1 + Math.exp(x)), 0)],
])("the %s loss", (loss, value) => {
  const of = (g, state) => LOSSES[loss].of(g, { raw: state("x"), output: state("x"), expected: state("t") });
  expect(compute({ x: X, t: [0, 1, 0, 0] }, of)).toEqual(close([value]));
});

/** The value of one parameter that starts at 1, after one step for each gradient. */
function descend(settings, gradients, role = "weight") {
  const { train } = checkTree(fromJson({ network: [{ dense: 1 }], train: settings }, "")).spec;
  const g = new GraphBuilder();
  buildUpdate(g, train, { name: "w", dimensions: [1], role }, g.state("g", [1, 1]));
  let states = { w: [1], "velocity:w": [0], "mean:w": [0], "square:w": [0] };
  for (const [i, gradient] of gradients.entries()) {
    const scalars = { rate: train.optimizer.rate, ...scalarsAt(train.optimizer, i + 1) };
    states = expected([{ graph: g.finish() }], { states: { ...states, g: [gradient] }, scalars });
  }
  return states.w[0];
}

function adam(gradients, decay) {
  let w = 1;
  let m = 0;
  let v = 0;
  for (const [i, gradient] of gradients.entries()) {
    m = 0.9 * m + 0.1 * gradient;
    v = 0.999 * v + 0.001 * gradient ** 2;
    w = w * (1 - 0.1 * decay) - (0.1 * (m / (1 - 0.9 ** (i + 1)))) / (Math.sqrt(v / (1 - 0.999 ** (i + 1))) + 1e-8);
  }
  return w;
}

it.each([
  ["sgd", { optimizer: { sgd: 0.1 } }, [2, -1], 0.9],
  ["momentum", { optimizer: { sgd: { rate: 0.1, momentum: 0.5 } } }, [2, 2], 0.5],
  ["l2", { optimizer: { sgd: 0.1 }, l2: 3 }, [2], 0.5],
  ["l1", { optimizer: { sgd: 0.1 }, l1: 3 }, [2], 0.5],
  ["l1, which stops at zero", { optimizer: { sgd: 0.1 }, l1: 9 }, [2], 0],
  ["adam", { optimizer: { adam: 0.1 } }, [2, -1, 0.5], adam([2, -1, 0.5], 0)],
  ["adamw", { optimizer: { adamw: { rate: 0.1, decay: 0.3 } } }, [2, -1, 0.5], adam([2, -1, 0.5], 0.3)],
])("steps of %s", (_, settings, gradients, weight) => {
  expect(descend(settings, gradients)).toBeCloseTo(weight, 12);
});

it("neither penalises nor decays a bias", () => {
  expect(descend({ optimizer: { adamw: { rate: 0.1, decay: 0.3 } }, l1: 1, l2: 1 }, [2, -1], "bias")).toBeCloseTo(
    adam([2, -1], 0),
    12,
  );
});
