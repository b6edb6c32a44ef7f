import { resolve } from "node:path";
import { describe, expect, it } from "vitest";
import { compile, dump, parse } from "../../../api/index.js";
import { compileGraphs } from "../../../compiler/pipeline.js";
import { buffersRead, buffersWritten } from "../../../compiler/plan/plan.js";
import { verifyPlan } from "../../../compiler/plan/verify.js";
import { planText } from "../../../runtime/storage/plan.js";
import { HEADS, scenario, withHead } from "../../support/networks.js";

const dense = (units, activation) => ({ dense: { units, activation } });
const compiled = (layers) =>
  compileGraphs(scenario(withHead(layers, HEADS[0], { shape: [20], train: { batch: 32 } })).programs, "f32");

it("the plan of specs/iris.mlspec is as it was, and the same from YAML", async () => {
  const textOf = async (path) => planText(await compile(path), resolve("specs"));
  const dsl = await textOf("specs/iris.mlspec");
  const yaml = await textOf("specs/iris.mlspec.yaml");
  await expect(dsl).toMatchFileSnapshot("__snapshots__/iris.mlplan");
  expect(yaml).toBe(dsl);
});

describe("fusion", () => {
  it.each(["relu", "leaky_relu", "gelu", "sigmoid", "tanh", "elliott"])(
    "bias, %s, dropout, their gradients and the update cost no pass",
    (activation) => {
      const [{ kernels }] = compiled([dense(24, activation), { dropout: 0.5 }]).programs;
      expect(kernels.filter(({ kind }) => kind === "rows").map(({ fused }) => fused[0])).toEqual([
        "gather",
        "dense_2 softmax",
      ]);
      const forward = kernels.find(({ fused }) => fused.includes("dense_1 product"));
      expect(forward.fused.slice(0, 4)).toEqual([
        "dense_1 product",
        "dense_1 bias",
        `dense_1 ${activation}`,
        "dropout_1",
      ]);
      // The layer's output, and one value for its derivative; the mask is hashed again.
      expect(forward.stores).toHaveLength(2);
      expect(
        kernels.find(({ fused }) => fused.includes("dense_1 weight gradient")).stores.map(({ buffer }) => buffer),
      ).toEqual(["mean:dense_1.weight", "square:dense_1.weight", "dense_1.weight"]);
    },
  );

  it("names in each kernel only the parameter that it updates", () => {
    const updates = compiled([dense(24, "relu")]).programs[0].kernels.map(({ fused }) =>
      fused.filter((part) => part.startsWith("adam")),
    );
    expect(updates.flat().sort()).toEqual(
      ["dense_1.bias", "dense_1.weight", "dense_2.bias", "dense_2.weight"].map((name) => `adam on ${name}`),
    );
  });

  it("takes no gradient of the input, and no softmax that only the loss needs", () => {
    const [{ kernels }] = compiled([dense(24, "relu")]).programs;
    expect(kernels.flatMap(({ fused }) => fused)).not.toContain("dense_1 input gradient");
    expect(kernels.flatMap(({ values }) => values).filter(({ op }) => op === "exp")).toHaveLength(1);
  });

  it("takes a max pool inside its convolution, and writes neither the patches nor the full-size output", () => {
    const layers = [{ conv2d: { filters: 8, padding: "same", activation: "relu" } }, { maxpool: 2 }, "flatten"];
    const { programs, buffers } = compileGraphs(
      scenario(withHead(layers, HEADS[0], { shape: [16, 16, 3], train: { batch: 4 } })).programs,
      "f32",
    );
    expect(programs[0].kernels.map(({ fused }) => fused.slice(0, 4))).toContainEqual([
      "conv2d_1 product",
      "maxpool_1",
      "conv2d_1 bias",
      "conv2d_1 relu",
    ]);
    // The padded images are the largest.
    expect(Math.max(...buffers.filter(({ name }) => name.startsWith("step.")).map(({ elements }) => elements))).toBe(
      4 * 18 * 18 * 3,
    );
  });

  it("makes the gather a prologue when one matmul reads it", () => {
    const [first] = compiled([]).programs[1].kernels;
    expect(first.left.values).toEqual([{ op: "gather", source: "features", columns: 20 }]);
  });
});

it("lets temporaries share bytes only when their lifetimes do not overlap", () => {
  const { buffers, programs } = compiled(Array(6).fill(dense(64, "relu")));
  for (const { name, kernels } of programs) {
    const lifetimes = buffers
      .filter((buffer) => buffer.name.startsWith(`${name}.`))
      .map(({ name, offset, elements }) => ({
        offset,
        end: offset + 4 * elements,
        first: kernels.findIndex((kernel) => buffersWritten(kernel).includes(name)),
        last: kernels.findLastIndex((kernel) => buffersRead(kernel).includes(name)),
      }));
    const sharing = lifetimes.flatMap((a, i) =>
      lifetimes.slice(i + 1).flatMap((b) => (a.offset < b.end && b.offset < a.end ? [[a, b]] : [])),
    );
    expect(sharing.length).toBeGreaterThan(0);
    expect(sharing.filter(([a, b]) => a.first <= b.last && b.first <= a.last)).toEqual([]);
  }
});

it.each([
  ["outside the arena", (plan) => (plan.arena -= 64)],
  ["misaligned", (plan) => (plan.buffers[0].offset += 4)],
  ["beyond its buffer", (plan) => plan.buffers[0].elements--],
  ["beyond its buffer", (_, kernel) => kernel.stores[0].view.offset++],
  ["the kernel's shape", (_, kernel) => kernel.depth++],
  ["does not exist", (_, kernel) => (kernel.stores[0].buffer = "other")],
  ["a later one", (_, kernel) => (kernel.values.at(-1).args[0] = 99)],
  ["overlaps itself", (_, kernel) => (kernel.stores[0].view.rows[0][1] = 1)],
  ["side by side", (_, kernel) => (kernel.right.values[0].view.columns[0][1] = 0)],
  ["gather has the wrong shape", (plan) => plan.programs[0].rows--],
])("the verifier finds: %s", (fault, damage) => {
  const plan = JSON.parse(JSON.stringify(compiled([dense(24, "relu")])));
  expect(verifyPlan(plan)).toBeUndefined();
  damage(plan, plan.programs[0].kernels[1]);
  expect(verifyPlan(plan)).toContain(fault);
});

it("puts no text of the user's into generated code", async () => {
  const spec = await parse('model "EVIL */"\nnetwork { dense(outputs, activation: softmax) }');
  const plan = await compile(spec, { data: [0, 1, 2, 3].map((i) => ({ "EVIL\n#x": i, label: `EVIL${i % 2}` })) });
  expect(await dump(plan, "plan")).toContain("EVIL");
  for (const stage of ["loops", "c", "wat"]) expect(await dump(plan, stage)).not.toContain("EVIL");
});
