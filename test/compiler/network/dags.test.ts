// Seeded properties of whole training steps over random networks with branches and functions of their own.
import fc from "fast-check";
import { it } from "vitest";
import { chooseBackend } from "../../../runtime/backends/choose.js";
import { ALL_TARGETS, onTargets } from "../../support/backends.js";
import { randomDag } from "../../support/dags.js";
import { execute, expectClose, expected } from "../../support/execute.js";
import { scenario, scoringFirst } from "../../support/networks.js";

const wasm = await chooseBackend("wasm", 0);
const TOLERANCE = { f32: 5e-5, f64: 1e-12 };
const RUNS = Number(process.env.MLSPEC_TEST_RUNS ?? 1);

const holds = (seed, runs, property) =>
  fc.assert(
    fc.asyncProperty(randomDag, fc.constantFrom("f32", "f64"), (description, precision) =>
      property(scoringFirst(scenario(description)), precision),
    ),
    { seed, numRuns: runs * RUNS, endOnFailure: true },
  );

it("a fused step is what the oracle computes", () =>
  holds(1, 60, async ({ programs, inputs }, precision) => {
    expectClose(
      await execute(programs, inputs, wasm, { precision }),
      expected(programs, inputs),
      () => TOLERANCE[precision],
    );
  }));

it("an unfused step is what the oracle computes", () =>
  holds(2, 10, async ({ programs, inputs }, precision) => {
    const unfused = await execute(programs, inputs, wasm, { precision, fuse: false });
    expectClose(unfused, expected(programs, inputs), () => TOLERANCE[precision]);
  }));

onTargets(ALL_TARGETS, (backend) => {
  it("a step is what the oracle computes, and three threads equal one to the bit", () =>
    holds(3, 3, async ({ programs, inputs }, precision) => {
      const one = await execute(programs, inputs, await backend(), { precision });
      expectClose(one, expected(programs, inputs), () => TOLERANCE[precision]);
      expectClose(await execute(programs, inputs, await backend(), { precision, threads: 3 }), one, () => 0);
    }));
});
