// A spec's functions as generated code, against the same formulas in JavaScript.
import { describe, expect, it } from "vitest";
import { compile, dump, explain, parse } from "../../../api/index.js";
import { differentiate } from "../../../compiler/graph/autodiff.js";
import { GraphBuilder } from "../../../compiler/graph/builder.js";
import { buildCall, evaluateCall } from "../../../compiler/network/functions.js";
import { MAIN_TARGETS, onTargets } from "../../support/backends.js";
import { execute } from "../../support/execute.js";

const X = [-3, -1, -0.5, 0, 0.5, 1, 2];
const sigmoid = (x) => 1 / (1 + Math.exp(-x));

/** Each expression, with its value and its slope. A slope is left out where it does not exist at some of X. */
const CASES = [
  ["-x^2", (x) => -(x ** 2), (x) => -2 * x],
  ["(x-1)^3", (x) => (x - 1) ** 3, (x) => 3 * (x - 1) ** 2],
  ["x^-3", (x) => x ** -3],
  ["x^0", () => 1, () => 0],
  ["(x / 2)^65", (x) => (x / 2) ** 65, (x) => 32.5 * (x / 2) ** 64],
  ["2^x^2", (x) => 2 ** (x ** 2), (x) => 2 ** (x ** 2) * 2 * x * Math.LN2],
  ["abs(x)^1.5", (x) => Math.abs(x) ** 1.5, (x) => 1.5 * Math.sign(x) * Math.abs(x) ** 0.5],
  ["x^1.5", (x) => x ** 1.5],
  ["abs(x)^x", (x) => Math.abs(x) ** x],
  ["log(x)", Math.log],
  ["sqrt(x)", Math.sqrt],
  ["max(0, log(x))", (x) => Math.max(0, Math.log(x))],
  ["min(x, log(x))", (x) => Math.min(x, Math.log(x))],
  ["exp(1000 * x)", (x) => Math.exp(1000 * x)],
  ["min(max(x, -1 / 0), 1 / 0)", (x) => x, () => 1],
  ["if(x > 1, 1 / 0, if(x < -1, -1 / 0, 0 / 0))", (x) => (x > 1 ? Infinity : x < -1 ? -Infinity : NaN)],
  ["if(x > 0, sqrt(x), 0)", (x) => (x > 0 ? Math.sqrt(x) : 0), (x) => (x > 0 ? 0.5 / Math.sqrt(x) : 0)],
  ["if(x <= 0, x, log(x))", (x) => (x <= 0 ? x : Math.log(x)), (x) => (x <= 0 ? 1 : 1 / x)],
  [
    "if(x != 0, sin(x) / x, 1)",
    (x) => (x ? Math.sin(x) / x : 1),
    (x) => (x ? Math.cos(x) / x - Math.sin(x) / x ** 2 : 0),
  ],
  ["if(x >= 0.5, 1, 2) + if(x == 1, 10, 20)", (x) => (x >= 0.5 ? 1 : 2) + (x === 1 ? 10 : 20), () => 0],
  ["if(log(x) >= -9, 1, 2)", (x) => (Math.log(x) >= -9 ? 1 : 2)],
  [
    "cos(2 * x) - softplus(x)",
    (x) => Math.cos(2 * x) - Math.log1p(Math.exp(x)),
    (x) => -2 * Math.sin(2 * x) - sigmoid(x),
  ],
  ["scaled(x) + scaled(x, 5) + scaled(x, by: x)", (x) => 7 * x + x * x, (x) => 7 + 2 * x],
];

const definitions = CASES.map(([expression], i) => `function f${i}(x) = ${expression}`);
const { spec } = await parse(`${definitions.join("\n")}\nfunction scaled(x, by: 2) = by * x\nnetwork { dense(1) }`);
const callOf = (i) => ({ name: `f${i}`, constants: {} });

/** Infinities and NaN must be just those. */
const near = (values, tolerance) =>
  values.map((value) =>
    Number.isFinite(value) ? expect.closeTo(value, -Math.log10(2 * tolerance * Math.max(1, Math.abs(value)))) : value,
  );

it.each(CASES.map((each, i) => [...each.slice(0, 2), i]))("%s folds to its value", (_, value, i) => {
  expect(X.map((x) => evaluateCall(spec.functions, callOf(i), [x]))).toEqual(near(X.map(value), 1e-14));
});

onTargets(MAIN_TARGETS, (backend) => {
  it.each([
    ["f32", 1e-5],
    ["f64", 1e-13],
  ])("gives each function's value and slope in %s", async (precision, tolerance) => {
    const g = new GraphBuilder();
    const x = g.state("x", [1, X.length]);
    const states = { x: X };
    for (const i of CASES.keys()) {
      const y = buildCall({ g, functions: spec.functions, training: true }, callOf(i), [x]);
      for (const [name, node] of [
        [`value ${i}`, y],
        [`slope ${i}`, differentiate(g, y, 1, [x])[0]],
      ]) {
        g.assign(g.state(name, x.shape), node);
        states[name] = X;
      }
    }
    const results = await execute([{ name: "step", rows: 0, graph: g.finish() }], { states }, await backend(), {
      precision,
    });
    for (const [i, [expression, value, slope]] of CASES.entries()) {
      expect([...results[`value ${i}`]], expression).toEqual(
        near(X.map(value).map(precision === "f32" ? Math.fround : Number), tolerance),
      );
      if (slope)
        expect([...results[`slope ${i}`]], `the slope of ${expression}`).toEqual(near(X.map(slope), tolerance));
    }
  });
});

describe("what a function costs", () => {
  const planOf = async (layers, before = "", train = "") =>
    compile(await parse(`${before}\nfeatures { shape = [20] }\nnetwork { ${layers} }\ntrain { ${train} }`));
  const stepOf = (plan) => explain(plan).programs[0].kernels;

  it.each(["c", "wat"])("elliott as a function gives the built-in's %s, to the letter", async (stage) => {
    const layers = (name) => `dense(16, activation: ${name}); dense(3, activation: softmax)`;
    const written = await planOf(layers("soft"), "function soft(x) = x / (1 + abs(x))");
    expect(await dump(written, stage)).toBe(await dump(await planOf(layers("elliott")), stage));
  });

  it("no name of the user's reaches generated code", async () => {
    const functions = "function zebra(quagga, okapi: 2) = okapi * quagga^2\nfunction tapir(p, y) = abs(p - y)";
    const plan = await planOf("dense(16, activation: zebra); dense(1)", functions, "loss = tapir");
    expect(stepOf(plan).flatMap(({ fused }) => fused)).toEqual(expect.arrayContaining(["dense_1 zebra()", "tapir()"]));
    for (const stage of ["c", "wat"]) expect(await dump(plan, stage)).not.toMatch(/zebra|quagga|okapi|tapir/);
  });

  it("a residual sum and a user's activation take no kernel of their own", async () => {
    const inner = "dense(32, activation: swish); dense(16)";
    const full = await planOf(
      `dense(16); residual { ${inner} }; dense(1)`,
      "function swish(x) = if(x > -9, x * sigmoid(1.5 * x), 0)",
    );
    const plain = await planOf("dense(16); dense(32); dense(16); dense(1)");
    expect(stepOf(full).map(({ kind, shape }) => [kind, shape])).toEqual(
      stepOf(plain).map(({ kind, shape }) => [kind, shape]),
    );
    expect(stepOf(full)[3].fused).toEqual(["dense_3 product", "dense_3 bias", "residual_1"]);
  });

  it.each([
    "residual { batchnorm; activation(tanh) }",
    "residual { layernorm; dense(20, activation: gelu) }",
    "batchnorm",
  ])("the work of repeating %s grows in proportion", async (layer) => {
    const flops = async (times) => explain(await planOf(`repeat(${times}) { ${layer} }; dense(1)`)).programs[0].flops;
    expect((await flops(120)) / (await flops(60))).toBeLessThan(2.2);
  });

  it("compiles the longest function, and the longest run of them", async () => {
    const deep = `function f(x) = ${Array(300).fill("x^63").join(" + ")}\nfunction g(x) = x + sin(x) / 9`;
    const plan = await planOf("dense(4, activation: f); repeat(1000) { activation(g) }; dense(1)", deep);
    expect(await dump(plan, "wat")).toContain("(module");
  });
});
