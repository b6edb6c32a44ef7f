// FlinkML's gradient descent and perceptron; warm starts.
import { execFileSync } from "node:child_process";
import { expect, it } from "vitest";
import { parse, train } from "../../../api/index.js";
import { faultOf } from "../../support/files.js";

const SPEC = "specs/flink-perceptron.mlspec";

it.each([
  ["constant", (t) => 0.2 + 0 * t],
  ["inverse_sqrt", (t) => 0.2 / Math.sqrt(t)],
  ["inverse_scaling(0.25)", (t) => 0.2 / t ** 0.25],
  ["bottou(500)", (t) => 1 / (0.01 * (500 + t - 1))],
  ["xu(0.75, lambda: 2)", (t) => 0.2 * (1 + 2 * 0.2 * t) ** -0.75],
  ["cosine", (t) => 0.1 * (1 + Math.cos((Math.PI * (t - 1)) / 5))],
])("steps by Flink's rule with the schedule %s", async (schedule, rateAt) => {
  // The labels have mean 0 and deviation 1, so standardising them changes nothing.
  const x = [1, 2, -1, 0.5];
  const y = [1, 1, -1, -1];
  const spec = await parse(`network { dense(1) }
    train { loss = squared; optimizer = gd(0.2); schedule = ${schedule}; l1 = 0.05; l2 = 0.01; iterations = 5; tolerance = 0; init = zeros; precision = f64 }`);
  const { model, report } = await train(spec, { data: { features: x.map((value) => [value]), labels: y } });
  let w = 0;
  let b = 0;
  const mean = (of) => x.reduce((sum, value, i) => sum + of(w * value + b - y[i], value), 0) / 4;
  for (let t = 1; t <= 5; t++) {
    const rate = rateAt(t);
    expect(report.history[t - 1]).toMatchObject({
      rate: expect.closeTo(rate, 12),
      loss: expect.closeTo(
        mean((error) => error ** 2 / 2),
        12,
      ),
    });
    const stepped = w - rate * (mean((error, value) => error * value) + 0.01 * w);
    // The intercept's gradient is taken at the old `w`.
    b -= rate * mean((error) => error);
    w = Math.sign(stepped) * Math.max(0, Math.abs(stepped) - rate * 0.05);
  }
  expect([...model.weights.values()].map(({ values }) => values[0])).toEqual([
    expect.closeTo(w, 12),
    expect.closeTo(b, 12),
  ]);
  expect(report.train.ssr).toBeCloseTo(4 * mean((error) => error ** 2), 12);
});

it("stops when the loss changes by less than the tolerance", async () => {
  const { history, stopped } = (await train(SPEC, { set: ["train.tolerance=1e-3", "train.iterations=1000"] })).report;
  const changes = history.slice(1).map(({ loss }, i) => Math.abs(loss / history[i].loss - 1));
  expect([stopped.reason, changes.findIndex((change) => change < 1e-3)]).toEqual(["tolerance", changes.length - 1]);
});

it("goes on from a model exactly where that left off, and starts its schedule again", async () => {
  const run = (iterations, from, schedule = "constant") =>
    train(SPEC, { from, set: [`train.iterations=${iterations}`, `train.schedule=${schedule}`, "train.precision=f64"] });
  const { model } = await run(10);
  expect((await run(10, model)).report.objective).toBeCloseTo((await run(20)).report.objective, 12);
  expect((await run(2, model, "inverse_sqrt")).report.history[0].rate).toBe(0.5);
});

it("keeps a model's columns, categories, classes and scaling on a warm start with other rows", async () => {
  const spec = await parse("network { dense(outputs, activation: softmax) }\ntrain { optimizer = sgd(0.5) }");
  const rows = Array.from({ length: 30 }, (_, i) => ({
    x: 1e6 + i,
    kind: "pqr"[i % 3],
    label: "abc"[Math.floor(i / 10)],
  }));
  const { model } = await train(spec, { data: rows });
  const later = rows
    .slice(20)
    .filter(({ kind }) => kind !== "p")
    .map(({ x, kind, label }) => ({ label, kind, x }));
  const still = await parse("network { dense(outputs, activation: softmax) }\ntrain { optimizer = sgd(1e-20) }");
  const warm = await train(still, { data: later, from: model });
  expect(await warm.model.predict(rows)).toEqual(await model.predict(rows));
  expect(warm.report.train.log_loss).toBeCloseTo((await model.evaluate(later)).log_loss, 6);
  expect((await faultOf(train(still, { data: [{ ...rows[0], label: "z" }], from: model }))).message).toBe(
    "the model has no class `z`",
  );
  expect((await faultOf(train(still, { data: [{ x: 1, label: "a" }], from: model }))).message).toMatch(
    /inputs here are x, but the model's are x and kind/,
  );
  expect((await faultOf(train("specs/iris.mlspec", { from: model }))).message).toBe(
    "`dense_1.weight` is [4, 16] here, but [4, 3] in the model",
  );
});

it("specs/flink-bursts.js compares two schedules, and both make progress", () => {
  const [, ...rows] = execFileSync(process.execPath, ["specs/flink-bursts.js"], { encoding: "utf8" })
    .trim()
    .split("\n");
  const [first, last] = [rows[0], rows.at(-1)].map((row) => row.trim().split(/ +/).map(Number));
  expect([first[0], last[0], last[1] < first[1], last[2] < first[2], last[1] === last[2]]).toEqual([
    10,
    80,
    true,
    true,
    false,
  ]);
});
