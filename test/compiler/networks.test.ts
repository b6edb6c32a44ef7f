// Seeded properties of whole training steps over random networks.
import fc from "fast-check";
import { it } from "vitest";
import { chooseBackend } from "../../runtime/backends/choose.js";
import { hasCompiler } from "../support/backends.js";
import { execute, expectClose, expected } from "../support/execute.js";
import { randomNetwork, scenario } from "../support/networks.js";

const wasm = await chooseBackend("wasm", 0);
const TOLERANCE = { f32: 2e-5, f64: 1e-12 };
const RUNS = Number(process.env.MLSPEC_TEST_RUNS ?? 1);

const holds = (seed, runs, property) =>
  fc.assert(
    fc.asyncProperty(randomNetwork, fc.constantFrom("f32", "f64"), (description, precision) =>
      property(scenario(description), precision),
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

it("fused equals unfused, to the bit", () =>
  holds(2, 25, async ({ programs, inputs }, precision) => {
    const [fused, unfused] = await Promise.all(
      [true, false].map((fuse) => execute(programs, inputs, wasm, { precision, fuse })),
    );
    expectClose(fused, unfused, () => 0);
  }));

it.skipIf(!hasCompiler)("native equals wasm, and three threads equal one to the bit", () =>
  holds(3, 10, async ({ programs, inputs }, precision) => {
    const native = await chooseBackend("native", 0);
    const one = await execute(programs, inputs, native, { precision });
    expectClose(one, await execute(programs, inputs, wasm, { precision }), () => TOLERANCE[precision]);
    expectClose(await execute(programs, inputs, native, { precision, threads: 3 }), one, () => 0);
  }),
);
