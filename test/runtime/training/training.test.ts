import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { compile, load, loadPlan, parse, reportPage, savePlan, train } from "../../../api/index.js";
import { granted, MAIN_TARGETS, onTargets } from "../../support/backends.js";
import { noise } from "../../support/execute.js";
import { faultOf, folder } from "../../support/files.js";

const weightsOf = ({ model }) =>
  Object.fromEntries([...model.weights].map(([name, { values }]) => [name, [...values]]));

onTargets(MAIN_TARGETS, (_, backend) => {
  it.each([
    ["iris", "accuracy", 0.93],
    ["digits", "accuracy", 0.97],
    ["breast-cancer", "accuracy", 0.95],
    ["diabetes", "r2", 0.45],
    ["spark-iris", "accuracy", 0.902],
    ["flink-perceptron", "r2", 0.3],
    ["flink-svm", "accuracy", 0.95],
    ["digits-cnn", "accuracy", 0.96],
    ["titanic", "accuracy", 0.72],
  ])("specs/%s.mlspec reaches a test %s of %d", async (name, metric, floor) => {
    const { report, warnings } = await train(`specs/${name}.mlspec`, { backend });
    expect([report.backend, warnings]).toEqual([backend, []]);
    expect(report.test[metric]).toBeGreaterThanOrEqual(floor);
  });

  it.each([1, 3])("gives the same bits on any number of threads, with %i partitions", async (partitions) => {
    const set = [
      "network=[dense(400, activation: relu), dropout(0.2), dense(300, activation: gelu), dense(outputs)]",
      "train.epochs=2",
      "train.batch=100",
      `distribute.partitions=${partitions}`,
    ];
    const runs = [];
    for (const threads of [1, 2, 5]) runs.push(await train("specs/digits.mlspec", { backend, threads, set }));
    expect(runs.map(({ report }) => report.threads)).toEqual([1, 2, 5].map(granted));
    for (const run of runs)
      expect([run.report.objective, weightsOf(run)]).toEqual([runs[0].report.objective, weightsOf(runs[0])]);
  });
});

describe("partitions", () => {
  const whole = (partitions) =>
    train("specs/iris.mlspec", {
      set: ["train.batch=1000", "train.epochs=5", "train.precision=f64", `distribute.partitions=${partitions}`],
    });

  it.each([7, 200])("sum to the gradient of all rows when there are %i, uneven or empty", async (partitions) => {
    expect((await whole(partitions)).report.objective).toBeCloseTo((await whole(1)).report.objective, 12);
  });
});

it("finds the least-squares line, in the label's own units, from arrays", async () => {
  const x = noise(202, 5);
  const features = Array.from({ length: 101 }, (_, i) => [x[2 * i], x[2 * i + 1]]);
  const labels = features.map(([a, b]) => 5000 + 300 * a - 200 * b);
  const spec = await parse(
    "network { dense(1) }\ntrain { loss = squared; optimizer = sgd(0.2); epochs = 200; precision = f64 }",
  );
  const { model, report } = await train(spec, { data: { features, labels } });
  expect(report.train.rmse).toBeLessThan(1e-6);
  expect(
    (
      await model.predict([
        [0, 0],
        [1, 1],
      ])
    ).predictions,
  ).toEqual([expect.closeTo(5000, 5), expect.closeTo(5100, 5)]);
  const flat = await train(spec, { data: { features: x, labels } });
  expect(weightsOf(flat)).toEqual(weightsOf({ model }));
});

it("reports the objective as the mean loss plus the penalty, and L1 gives exact zeros", async () => {
  const run = await train("specs/breast-cancer.mlspec", {
    set: ["train.l1=0.02", "train.l2=0.01", "train.batch=455", "train.epochs=2000"],
  });
  const weights = weightsOf(run)["dense_1.weight"];
  const penalty = weights.reduce((sum, w) => sum + 0.02 * Math.abs(w) + 0.005 * w * w, 0);
  expect(run.report.objective).toBeCloseTo(run.report.train.log_loss + penalty, 5);
  expect(weights.filter((w) => w === 0).length).toBeGreaterThan(10);
});

it("counts a short last batch at its true size", async () => {
  const { report } = await train("specs/iris.mlspec", {
    set: ["train.optimizer=sgd(1e-12)", "train.batch=17", "train.epochs=1"],
  });
  expect(report.history[0].loss).toBeCloseTo(report.train.log_loss, 5);
});

it("depends on the seed and on nothing else", async () => {
  const [first, again, other] = await Promise.all(
    [1, 1, 2].map((seed) => train("specs/iris.mlspec", { set: [`train.seed=${seed}`] })),
  );
  expect(weightsOf(again)).toEqual(weightsOf(first));
  expect(weightsOf(other)).not.toEqual(weightsOf(first));
});

it("trains the same from a plan, wherever the plan is put", async () => {
  const path = join(folder(), "iris.mlplan");
  await savePlan(await compile("specs/iris.mlspec"), path);
  const direct = weightsOf(await train("specs/iris.mlspec"));
  expect(weightsOf(await train(path))).toEqual(direct);
  expect(weightsOf(await train(await loadPlan(path)))).toEqual(direct);
  const set = ["train.l2=0.1", "train.batch=5"];
  expect(weightsOf(await train(path, { set }))).toEqual(weightsOf(await train("specs/iris.mlspec", { set })));
});

it("compiles without data when the spec gives both widths, and refuses data of others", async () => {
  const plan = await compile(await parse("features { shape = [2] }\nnetwork { dense(3, activation: softmax) }"));
  const data = (classes) => ({
    features: Array.from({ length: 12 }, (_, i) => [i, 1]),
    labels: Array.from({ length: 12 }, (_, i) => i % classes),
  });
  expect((await train(plan, { data: data(3) })).report.rows.train).toBe(12);
  expect((await faultOf(train(plan, { data: data(4) }))).message).toMatch(
    /compiled for inputs \[2\] and 3 classes.*4 classes/,
  );
});

it("names the layer and both shapes when the classes do not fit", async () => {
  const { message, place } = await faultOf(
    train("specs/iris.mlspec", { set: ["network=[dense(2, activation: softmax)]"] }),
  );
  expect([message, place.column]).toEqual(["`dense_1` gives [2], but the data's 3 classes need [3]", 10]);
});

it.each(["f32", "f64"])(
  "saves an %s model that predicts as it did, and the same bytes each time",
  async (precision) => {
    const { model, report } = await train("specs/iris.mlspec", {
      set: [`train.precision=${precision}`, "data.holdout=0"],
    });
    const first = join(folder(), "a");
    const second = join(folder(), "b");
    await model.save(first);
    const loaded = await load(first);
    await loaded.save(second);
    expect(readFileSync(second).equals(readFileSync(first))).toBe(true);
    expect(await loaded.predict("specs/data/iris.csv")).toEqual(await model.predict("specs/data/iris.csv"));
    const { accuracy, log_loss } = await loaded.evaluate("specs/data/iris.csv");
    expect([accuracy, log_loss]).toEqual([report.train.accuracy, expect.closeTo(report.train.log_loss, 6)]);
  },
);

it("predicts a row alone as it does among others, from an object or a list", async () => {
  const { model } = await train("specs/iris.mlspec");
  const all = await model.predict("specs/data/iris.csv");
  const named = await model.predict([
    { PETAL_WIDTH: 0.2, petal_length: 1.4, sepal_width: "3.5", sepal_length: 5.1, extra: "x" },
  ]);
  expect([named.predictions, named.raw]).toEqual([["setosa"], all.raw.slice(0, 1)]);
  expect((await model.predict([[5.1, 3.5, 1.4, 0.2]])).probabilities).toEqual(all.probabilities.slice(0, 1));
  expect((await faultOf(model.predict([[5.1, 3.5]]))).message).toBe("a row has 2 values, but the model takes 4");
});

it("stops with the cure when the loss is no longer finite", async () => {
  const { code, help } = await faultOf(train("specs/diabetes.mlspec", { set: ["train.optimizer=sgd(1e6)"] }));
  expect([code, help]).toEqual(["E602", expect.stringContaining("rate")]);
});

it("stops when its signal is aborted", async () => {
  const controller = new AbortController();
  const run = train("specs/iris.mlspec", {
    signal: controller.signal,
    onIteration: () => controller.abort(new Error("enough")),
  });
  await expect(run).rejects.toThrow("enough");
});

describe("averaging", () => {
  const run = async (...set) =>
    (
      await train("specs/iris.mlspec", {
        set: ["train.precision=f64", "train.epochs=6", "distribute.partitions=7", ...set],
      })
    ).report;

  it("after every step of plain SGD is the same as summing gradients", async () => {
    const sgd = "train.optimizer=sgd(0.1, momentum: 0.5)";
    expect((await run(sgd, "distribute.sync=every(1)")).objective).toBeCloseTo((await run(sgd)).objective, 12);
  });

  it("once an epoch is its own method, and learns", async () => {
    const [epoch, long, step] = await Promise.all(
      ["epoch", "every(1000)", "step"].map((sync) => run(`distribute.sync=${sync}`, "train.epochs=60")),
    );
    expect([long.objective === epoch.objective, step.objective === epoch.objective]).toEqual([true, false]);
    expect(epoch.train.accuracy).toBeGreaterThan(0.93);
  });
});

it("stops when the validation loss no longer improves, and keeps the best weights", async () => {
  const set = [
    "network=[dense(200, activation: relu), dense(1)]",
    "train.optimizer=adam(0.01)",
    "train.l2=0",
    "train.validation=0.25",
  ];
  const { report, model } = await train("specs/diabetes.mlspec", {
    set: [...set, "train.patience=5", "train.epochs=500"],
  });
  const losses = report.history.map((entry) => entry.validation_loss);
  const best = losses.indexOf(Math.min(...losses)) + 1;
  expect([report.stopped.reason, report.stopped.best, losses.length]).toEqual(["patience", best, best + 5]);
  expect(report.rows).toEqual({ train: 265, validation: 89, test: 88 });
  expect(weightsOf({ model })).toEqual(
    weightsOf(await train("specs/diabetes.mlspec", { set: [...set, `train.epochs=${best}`] })),
  );
});

onTargets(MAIN_TARGETS, (_, backend) => {
  it.each([
    ["iris", 1, 4],
    ["diabetes", 3, 10],
    ["digits-cnn", 2100, 64],
  ])("a predictor of %s gives what predict gives, for up to %i rows", async (name, rows, inputs) => {
    const { model } = await train(`specs/${name}.mlspec`, { set: ["train.epochs=2"] });
    const predictor = await model.predictor({ backend, rows });
    for (const given of new Set([rows, 1])) {
      const features = Float32Array.from(noise(given * inputs, 3), (value, i) => (i === 2 ? NaN : 5 * value));
      const wanted = await model.predict({ features, width: inputs });
      const scores = predictor.run(features);
      for (const key of ["raw", "probabilities"])
        expect([...(scores[key] ?? [])]).toEqual((wanted[key] ?? []).flat().map((value) => expect.closeTo(value, 3)));
    }
    expect(() => predictor.run(Array(inputs + 1).fill(0))).toThrow(/expected up to/);
    await predictor.close();
  });
});

it("samples a large regression's rows evenly for its report", async () => {
  const labels = Array.from({ length: 5000 }, (_, i) => i);
  const trained = await train(await parse("network { dense(1) }"), {
    data: { features: labels.map((i) => [i]), labels },
  });
  expect(trained.pairs.map(([actual]) => actual)).toEqual(labels.filter((i) => i % 4 === 0));
  expect((await reportPage(trained)).match(/<circle/g).length).toBeGreaterThanOrEqual(1250);
});
