import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { describe, expect, it } from "vitest";
import { compile, load, loadPlan, train } from "../../../api/index.js";
import { writeWhole } from "../../../data/io/disk.js";
import { encodeModel } from "../../../runtime/storage/model.js";
import { planText } from "../../../runtime/storage/plan.js";
import { CLI, faultOf, file, mlspec } from "../../support/files.js";

describe("a plan", async () => {
  const text = planText(await compile("specs/iris.mlspec"), resolve("specs"));

  /** Changed by someone who knows how the checksum is made. */
  function forged(change) {
    const { checksum, ...content } = JSON.parse(text);
    change(content);
    return JSON.stringify({ ...content, checksum: createHash("sha256").update(JSON.stringify(content)).digest("hex") });
  }

  it.each([
    ["a program less", (plan) => plan.programs.pop()],
    ["rows of another width", (plan) => (plan.programs[0].kernels[0].values[0].source = "targets")],
    ["row weights that its spec lacks", (plan) => (plan.programs[0].kernels[0].values[0].source = "weights")],
    ["another formula", (plan) => (plan.programs[0].kernels[1].values.at(-1).op = "exp")],
    ["sparse rows", (plan) => (plan.profile.sparse = true)],
  ])("with %s trains as its spec says, and warns", async (_, change) => {
    const options = { data: "specs/data/iris.csv" };
    const { report, warnings } = await train(file("a.mlplan", forged(change)), options);
    expect(warnings.map(({ message }) => message)).toEqual([expect.stringContaining("kernels are not those")]);
    expect(report.objective).toBe((await train("specs/iris.mlspec")).report.objective);
  });

  it("opens after its white space has changed", async () => {
    expect((await loadPlan(file("a.mlplan", `\ufeff${forged(() => {})}\r\n`))).programs).toEqual(
      JSON.parse(text).programs,
    );
  });

  it.each([
    ["cut short", text.slice(0, 500)],
    ["not an mlspec plan", "{}"],
    ["changed after", text.replace("tanh", "relu")],
    ["format version 2", forged((plan) => plan.version++)],
    ["beyond its buffer", forged((plan) => (plan.programs[0].kernels[0].stores[0].view.offset = 1))],
    ["wrong value", forged((plan) => (plan.programs[0].kernels[0].stores[0].view.offset = -1))],
    [
      "wrong value",
      forged((plan) => (plan.programs[0].kernels[1].values[0] = { op: "constant", value: "0); system(0" })),
    ],
    ["wrong value", forged((plan) => (plan.programs[0].name = "x() {}"))],
  ])("is refused: %s", async (reason, content) => {
    const { code, message, place } = await faultOf(loadPlan(file("bad.mlplan", content)));
    expect([code, message, place.file]).toEqual([
      "E501",
      expect.stringContaining(reason),
      expect.stringContaining("bad.mlplan"),
    ]);
  });
});

describe("a model", async () => {
  const { model } = await train("specs/iris.mlspec");
  const bytes = Buffer.concat(encodeModel(model.fitted));
  const replaced = (from, to) => Buffer.from(bytes.toString("latin1").replace(from, to), "latin1");

  it("is laid out as safetensors says, and does not say where its data lay", () => {
    const start = 8 + Number(bytes.readBigUInt64LE());
    const { __metadata__: metadata, ...tensors } = JSON.parse(bytes.toString("utf8", 8, start));
    const ranges = Object.values(tensors).map((tensor) => tensor.data_offsets);
    expect(ranges.map(([from]) => from)).toEqual([0, ...ranges.slice(0, -1).map(([, to]) => to)]);
    expect([start % 8, start + ranges.at(-1)[1]]).toEqual([0, bytes.length]);
    expect(Object.values(metadata).every((value) => typeof value === "string" && !value.includes("iris.csv"))).toBe(
      true,
    );
    expect(tensors["dense_1.weight"]).toMatchObject({ dtype: "F32", shape: [4, 16] });
    expect(bytes.readFloatLE(start + tensors["dense_1.weight"].data_offsets[0])).toBe(
      model.weights.get("dense_1.weight").values[0],
    );
  });

  it.each([
    ["cut short", bytes.subarray(0, -1)],
    ["cut short", bytes.subarray(0, 100)],
    ["not a safetensors file", Buffer.alloc(0)],
    ["checksum", bytes.map((byte, i) => (i === bytes.length - 9 ? byte ^ 1 : byte))],
    ["checksum", replaced("setosa", "setoso")],
    ["bytes after", Buffer.concat([bytes, Buffer.of(0)])],
    ["wrong shape", replaced("[4,16]", "[16,4]")],
    ["format version 7", replaced('"version":"1"', '"version":"7"')],
    [
      "not finite",
      Buffer.concat(encodeModel({ ...model.fitted, scaling: { ...model.fitted.scaling, fill: Float64Array.of(NaN) } })),
    ],
    ["did not write it", replaced("mlspec-model", "someone-else")],
  ])("is refused: %s", async (reason, content) => {
    const { code, message } = await faultOf(load(file("bad.safetensors", content)));
    expect([code, message]).toEqual(["E502", expect.stringContaining(reason)]);
  });
});

it("leaves the earlier file and nothing else when a write fails half-way", async () => {
  const path = file("out.csv", "earlier");
  function* pieces() {
    yield "half";
    throw Object.assign(new Error("full"), { code: "ENOSPC" });
  }
  expect((await faultOf(writeWhole(path, pieces()))).message).toContain("the disk is full");
  expect([readFileSync(path, "utf8"), readdirSync(dirname(path))]).toEqual(["earlier", ["out.csv"]]);
});

it("keeps the earlier model when the system refuses the rest of the new one", () => {
  const path = file("model", "earlier");
  const command = [
    "-c",
    'ulimit -f 1; exec "$@"',
    "sh",
    process.execPath,
    CLI,
    "train",
    "specs/iris.mlspec",
    "-o",
    path,
  ];
  const { status, stderr } = spawnSync("sh", command, { encoding: "utf8" });
  expect([status, stderr]).toEqual([1, expect.stringContaining("the file would be too large")]);
  expect([readFileSync(path, "utf8"), readdirSync(dirname(path))]).toEqual(["earlier", ["model"]]);
});

it("writes over no input, whichever output it is, and finds out before training", () => {
  const data = file("part-0", readFileSync("specs/data/iris.csv"));
  for (const flag of ["-o", "--report", "--checkpoint"]) {
    for (const [input, output, reason] of [
      [data, data, "overwrite this input"],
      [dirname(data), data, "overwrite this input"],
      [data, `${data}/x`, "cannot write"],
    ]) {
      const { status, stderr } = mlspec(["train", "specs/iris.mlspec", "--data", input, flag, output]);
      expect([status, stderr.includes(reason), stderr.includes("epoch")]).toEqual([1, true, false]);
    }
  }
  expect(readFileSync(data)).toEqual(readFileSync("specs/data/iris.csv"));
});
