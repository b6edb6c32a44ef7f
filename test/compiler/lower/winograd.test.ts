// Convolutions by Winograd's method, and both of their gradients, against the oracle.
import fc from "fast-check";
import { expect, it } from "vitest";
import { compileGraphs, generate } from "../../../compiler/pipeline.js";
import { TARGETS } from "../../../compiler/schedule/target.js";
import { chooseBackend } from "../../../runtime/backends/choose.js";
import { ALL_TARGETS, onTargets } from "../../support/backends.js";
import { execute, expectClose, expected } from "../../support/execute.js";
import { HEADS, scenario, withHead } from "../../support/networks.js";

const TOLERANCE = { f32: 2e-5, f64: 1e-12 };
const RUNS = Number(process.env.MLSPEC_TEST_RUNS ?? 1);

const conv = (filters, more) => ({ conv2d: { filters, activation: "tanh", ...more } });

/** The first layer gives the second its channels, and a gradient to pass back. */
const network = ({ height, width, channels, filters, padding, batch, partitions, isResidual }) => {
  const tested = isResidual
    ? { residual: [conv(channels, { padding: "same", activation: "linear" }), { batchnorm: { epsilon: 0.5 } }] }
    : conv(filters, { padding });
  return withHead([conv(channels, { kernel: 1 }), tested, "flatten"], HEADS[0], {
    shape: [height, width, 2],
    train: { optimizer: "sgd", batch },
    partitions,
  });
};

const CASES = {
  "tiles of 4 that overhang": { height: 11, width: 14, channels: 16, filters: 32, padding: "same", batch: 7 },
  "tiles of 2, without padding": { height: 4, width: 8, channels: 32, filters: 16, padding: "valid", batch: 33 },
  "a residual block": { height: 8, width: 8, channels: 16, isResidual: true, batch: 17 },
};

const routinesOf = (description, program, target) => {
  const programs = scenario(description).programs.filter(({ name }) => name === program);
  return generate(compileGraphs(programs, "f32"), target).module.routines.map(({ name }) => name);
};

it.each(Object.values(TARGETS))("on $name, training takes the method and scoring does not", (target) => {
  for (const description of Object.values(CASES).map(network)) {
    expect(routinesOf(description, "step", target).filter((name) => /_(chunk|split)$/.test(name))).toHaveLength(3);
    expect(routinesOf(description, "evaluate", target).filter((name) => name.startsWith("winograd"))).toEqual([]);
  }
});

async function expectOracle(description, backend, precision) {
  const { programs: all, inputs } = scenario(description);
  const programs = all.filter(({ name }) => name !== "evaluate");
  for (const name of ["raw", "probabilities"]) delete inputs.states[name];
  const one = await execute(programs, inputs, backend, { precision });
  expectClose(one, expected(programs, inputs), () => TOLERANCE[precision]);
  expectClose(await execute(programs, inputs, backend, { precision, threads: 3 }), one, () => 0);
}

onTargets(ALL_TARGETS, (backend) => {
  it.each(Object.entries(CASES))("a step with %s is what the oracle computes, on any threads", async (_, sizes) =>
    expectOracle(network(sizes), await backend(), "f32"),
  );
});

it("a step of random sizes is what the oracle computes, on any threads", async () => {
  const side = fc.integer({ min: 3, max: 19 });
  const channels = fc.constantFrom(16, 20, 24, 36);
  const sizes = fc.record({
    ...{ height: side, width: side, channels, filters: channels, isResidual: fc.boolean() },
    padding: fc.constantFrom("same", "valid"),
    partitions: fc.constantFrom(1, 2),
  });
  const wasm = await chooseBackend("wasm", 0);
  await fc.assert(
    fc.asyncProperty(sizes, fc.constantFrom("f32", "f64"), (given, precision) => {
      const batch = given.partitions * Math.ceil(1100 / (given.height * given.width));
      return expectOracle(network({ ...given, batch }), wasm, precision);
    }),
    { seed: 1, numRuns: 6 * RUNS, endOnFailure: true },
  );
});
