// Graphs that no chain of layers gives, as generated code against the oracle.
import fc from "fast-check";
import { expect, it } from "vitest";
import { differentiate } from "../../../compiler/graph/autodiff.js";
import { GraphBuilder } from "../../../compiler/graph/builder.js";
import { columnsView, extentOf, shapeOf } from "../../../compiler/graph/view.js";
import { compileGraphs } from "../../../compiler/pipeline.js";
import { chooseBackend } from "../../../runtime/backends/choose.js";
import { execute, expectClose, expected, noisyStates } from "../../support/execute.js";

const wasm = await chooseBackend("wasm", 0);
const RUNS = Number(process.env.MLSPEC_TEST_RUNS ?? 1);

function programsOf(build) {
  const g = new GraphBuilder();
  build(g);
  return [{ name: "step", rows: 0, graph: g.finish() }];
}

async function expectOracle(programs) {
  const inputs = { states: noisyStates(programs) };
  const results = await execute(programs, inputs, wasm, { precision: "f64" });
  expectClose(results, expected(programs, inputs), () => 1e-12);
  return { ...inputs, results };
}

/** One step of gradient descent on the sum of `y`. */
function descend(g, y, parameters) {
  differentiate(g, y, 1, parameters).forEach((gradient, i) =>
    g.assign(parameters[i], g.sub(parameters[i], g.mul(gradient, 0.1))),
  );
}

it("two states that each need the other's old value are both updated from it", async () => {
  const programs = programsOf((g) => {
    const a = g.state("a", [5, 5]);
    const b = g.state("b", [5, 5]);
    g.assign(a, g.matmul(b, b));
    g.assign(b, g.matmul(a, a));
  });
  await expectOracle(programs);
  // Only one of them needs the detour.
  expect(compileGraphs(programs, "f32").programs[0].kernels.map(({ fused }) => fused.join())).toEqual([
    "",
    "",
    "new b",
  ]);
});

it("a matmul may replace its own operand", () =>
  expectOracle(
    programsOf((g) => g.assign(g.state("a", [70, 70]), g.matmul(g.state("a", [70, 70]), g.state("b", [70, 70])))),
  ));

it("trains through a column mean, a normalisation and a concat", () =>
  expectOracle(
    programsOf((g) => {
      const parameters = [g.state("w", [4, 6]), g.state("scale", [1, 6]), g.state("shift", [1, 6])];
      const [w, scale, shift] = parameters;
      const x = g.matmul(g.state("x", [9, 4]), w);
      const centred = g.sub(x, g.mul(g.sumOfColumn(x), 1 / 9));
      const normal = g.div(centred, g.sqrt(g.add(g.sumOfColumn(g.mul(centred, centred)), 1)));
      descend(g, g.tanh(g.concat([g.add(g.mul(normal, scale), shift), x])), parameters);
    }),
  ));

it("the gradient of any view that repeats, skips or overlaps counts each element's uses", () => {
  const axis = fc.tuple(fc.integer({ min: 1, max: 4 }), fc.constantFrom(0, 0, 1, 3, 7, 20));
  const columns = fc
    .tuple(fc.array(axis, { maxLength: 1 }), fc.integer({ min: 2, max: 5 }), fc.constantFrom(0, 1))
    .map(([outer, size, stride]) => [...outer, [size, stride]]);
  const views = fc.record(
    { offset: fc.nat(2), rows: fc.array(axis, { minLength: 1, maxLength: 3 }), columns },
    { noNullPrototype: true },
  );
  const property = fc.asyncProperty(views, async (view) => {
    const programs = programsOf((g) => {
      const x = g.state("x", [1, extentOf(view) + 1]);
      const y = g.mul(g.view(x, view), g.state("factors", shapeOf(view)));
      g.assign(g.state("y", y.shape), y);
      g.assign(g.state("dx", x.shape), differentiate(g, y, 1, [x])[0]);
    });
    const { states, results } = await expectOracle(programs);
    const offsets = [...view.rows, ...view.columns].reduce(
      (outer, [size, stride]) => outer.flatMap((at) => Array.from({ length: size }, (_, i) => at + i * stride)),
      [view.offset],
    );
    const dx = states.x.map((_, element) =>
      offsets.reduce((sum, at, i) => sum + (at === element ? states.factors[i] : 0), 0),
    );
    expectClose(
      { y: results.y, dx: results.dx },
      { y: offsets.map((at, i) => states.x[at] * states.factors[i]), dx },
      () => 1e-12,
    );
  });
  return fc.assert(property, { seed: 1, numRuns: 60 * RUNS });
});

/** Each takes two earlier matrices of one shape, and gives another, with any new parameters from `parameter`. */
const STEPS = [
  (g, a, b) => g.add(a, b),
  (g, a, b) => g.mul(g.tanh(a), b),
  (g, a, b) => g.sub(a, g.mul(g.sumOfColumn(b), 0.1)),
  (g, a, b) => g.sub(a, g.mul(g.sumOfRow(b), 0.1)),
  (g, a, b) => g.div(a, g.sqrt(g.add(g.sumOfColumn(g.mul(b, b)), 1))),
  (g, a, b) => g.mul(a, g.sigmoid(g.sumOfColumn(g.sumOfRow(b)))),
  (g, a, _, parameter) => g.add(g.mul(a, parameter(1, 6)), parameter(1, 6)),
  (g, a, b, parameter) => g.mul(g.matmul(g.concat([a, b]), parameter(12, 6)), 0.3),
  (g, a, b) => g.concat([g.view(a, columnsView(a.shape, 1, 4)), g.view(b, columnsView(b.shape, 0, 2))]),
  (g, a, b) => g.mul(g.matmul(g.matmul(a, b, false, true), a), 0.05),
];

it("a step of descent through a random graph is what the oracle computes", () => {
  const step = fc.tuple(fc.constantFrom(...STEPS), fc.nat(3), fc.nat(20));
  const property = fc.asyncProperty(fc.array(step, { minLength: 2, maxLength: 10, size: "max" }), async (steps) => {
    const programs = programsOf((g) => {
      const parameters = [];
      const parameter = (...shape) => parameters[parameters.push(g.state(`p${parameters.length}`, shape)) - 1];
      const nodes = [parameter(7, 6)];
      for (const [build, ...back] of steps)
        nodes.unshift(build(g, ...back.map((i) => nodes[i % nodes.length]), parameter));
      descend(g, g.tanh(g.add(nodes[0], nodes[1])), parameters);
    });
    await expectOracle(programs);
  });
  return fc.assert(property, { seed: 2, numRuns: 100 * RUNS });
});

it("keeps apart the constants that JSON spells alike, also in a stored plan", async () => {
  const values = [Infinity, -Infinity, NaN, 0, -0];
  const programs = programsOf((g) => values.forEach((value, i) => g.assign(g.state(`c${i}`, [1, 1]), value)));
  const results = await execute(programs, { states: noisyStates(programs) }, wasm);
  expect(Object.values(results).map(([value]) => value)).toEqual(values);
  const plan = compileGraphs(programs, "f32");
  expect(JSON.parse(JSON.stringify(plan))).toEqual(plan);
});
