// Row weights and class weights in the loss. The oracle is the same training on rows that are repeated.
import { copyFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { compile, loadPlan, parse, savePlan, train } from "../../../api/index.js";
import { deriveKey, uniform } from "../../../data/random.js";
import { prepareData } from "../../../runtime/training/data.js";
import { granted, MAIN_TARGETS, onTargets } from "../../support/backends.js";
import { closeTo } from "../../support/cluster.js";
import { faultOf, file, folder, mlspec } from "../../support/files.js";

const chance = (row, column) => uniform(deriveKey(5, row), column);

/** Weights run from 0 to 3. The classes are of unequal size. */
const table = (task, rows = 61) =>
  Array.from({ length: rows }, (_, row) => {
    const [a, b, c] = [0, 1, 2].map((column) => 2 * chance(row, column) - 1);
    const score = a - b + c;
    const label = { two: score > 0.4 ? "y" : "n", three: score > 0.7 ? "r" : score > 0 ? "q" : "p", quantity: score };
    return { a, b, w: row % 4, label: label[task] };
  });

const repeat = (rows, times = ({ w }) => w) => rows.flatMap(({ w, ...row }) => Array(times({ w, ...row })).fill(row));
const unweighted = (rows) => repeat(rows, () => 1);
/** The same inputs as two of 30 in a sparse vector. */
const sparse = (rows) =>
  rows.map(({ a, b, ...rest }) => ({ x: { type: 0, size: 30, indices: [3, 17], values: [a, b] }, ...rest }));

/** Enough inputs for threads to be worth starting. */
const wide = (rows) => rows.map((row, i) => ({ ...row, x: Array.from({ length: 200 }, (_, j) => chance(i, 3 + j)) }));

const HIDDEN = "dense(4, activation: tanh); dense(outputs)";
const WEIGHT = "data.weight=w";
const specOf = (network, settings, set = []) =>
  parse(`features { scale = none }\nnetwork { ${network} }\ntrain { precision = f64; ${settings} }`, { set });
const run = async (network, settings, data, set, options) =>
  train(await specOf(network, settings, set), { data, ...options });

const withoutCounts = ({ classes, ...metrics }) => ({ ...metrics, classes: classes?.map(({ rows, ...rest }) => rest) });
const fitOf = ({ model, report }) => ({
  objective: report.objective,
  history: report.history.map(({ loss }) => loss),
  weights: [...model.fitted.weights.values()].map((values) => [...values]),
});

const GD = "optimizer = gd(0.5); iterations = 12; tolerance = 0; l1 = 0.003; l2 = 0.01; block = 7";
const COCOA = "optimizer = cocoa; l2 = 0.1; iterations = 20000; tolerance = 1e-11";
const PARTS = "distribute.partitions=3";

onTargets(MAIN_TARGETS, (_, backend) => {
  it.each([
    ["gd", "three", HIDDEN, GD],
    ["gd on partitions", "two", "dense(1)", GD, [PARTS]],
    ["gd in f32", "three", HIDDEN, GD, ["train.precision=f32"], 1e-5],
    ["a regression", "quantity", "dense(3, activation: tanh); dense(1, activation: tanh)", GD],
    ["lbfgs", "three", HIDDEN, "optimizer = lbfgs; iterations = 8; l2 = 0.01"],
    ["adam on whole batches", "three", HIDDEN, "epochs = 5; batch = 1000"],
    ["sgd that sums its partitions", "two", HIDDEN, "optimizer = sgd(0.3); epochs = 5; batch = 1000", [PARTS]],
    [
      "sgd that averages its partitions",
      "two",
      HIDDEN,
      "optimizer = sgd(0.3); epochs = 5; batch = 1000",
      [PARTS, "distribute.sync=epoch"],
    ],
  ])("%s takes whole weights as repeated rows", async (_, task, network, settings, set = [], tolerance = 1e-10) => {
    const weighted = await run(network, settings, table(task), [...set, WEIGHT], { backend });
    const repeated = await run(network, settings, repeat(table(task)), set, { backend });
    expect(fitOf(weighted)).toEqual(closeTo(fitOf(repeated), tolerance));
    expect(withoutCounts(weighted.report.train)).toEqual(closeTo(withoutCounts(repeated.report.train), tolerance));
    expect([weighted.report.rows.train, weighted.report.features]).toEqual([61, 2]);
  });

  it.each([
    ["dense rows", table("two"), "dense(1)", []],
    ["three classes on partitions", table("three"), "dense(outputs)", [PARTS]],
    ["sparse rows", sparse(table("two")), "dense(1)", []],
    ["a row of zeros", [...table("two"), { a: 0, b: 0, w: 5, label: "y" }], "dense(1, bias: false)", []],
  ])("cocoa closes the gap at the optimum of repeated rows, for %s", async (_, rows, network, set) => {
    const weighted = await run(network, COCOA, rows, [...set, WEIGHT], { backend });
    const repeated = await run(network, COCOA, repeat(rows), set, { backend });
    expect(weighted.model.profile.sparse).toBe("x" in rows[0] || undefined);
    expect(weighted.report.stopped.reason).toBe("gap");
    expect(Math.min(...weighted.report.history.map(({ gap }) => gap))).toBeGreaterThan(-1e-13);
    expect(weighted.report.objective).toBeCloseTo(repeated.report.objective, 10);
    expect(fitOf(weighted).weights).toEqual(closeTo(fitOf(repeated).weights, 1e-4));
  });

  it.each([
    [
      "adam",
      "dense(300, activation: tanh); dense(300); dense(outputs)",
      "epochs = 2; batch = 256",
      table("three", 5000),
    ],
    [
      "cocoa",
      "dense(outputs)",
      "optimizer = cocoa; l2 = 0.01; iterations = 200; tolerance = 0",
      wide(table("three", 5000)),
    ],
  ])("%s gives the same bits on any threads", async (_, network, settings, data) => {
    const set = [WEIGHT, "train.class_weights=balanced", "train.precision=f32", PARTS];
    const on = (threads) => run(network, settings, data, set, { backend, threads });
    const [one, two] = [await on(1), await on(2)];
    expect(two.report.threads).toBe(granted(2));
    expect(fitOf(two)).toEqual(fitOf(one));
  });
});

it.each([1e-30, 1e30, 1e-60, 1e60])("weights of the order of %d train in f32 as those near 1 do", async (scale) => {
  const set = [WEIGHT, "train.precision=f32"];
  const scaled = table("two").map((row) => ({ ...row, w: row.w * scale }));
  const [plain, other] = await Promise.all([table("two"), scaled].map((rows) => run(HIDDEN, GD, rows, set)));
  expect(fitOf(other)).toEqual(closeTo(fitOf(plain), 1e-6));
  const { confusion, ...ratios } = plain.report.train;
  expect(other.report.train).toMatchObject(closeTo(ratios, 1e-6));
});

it("takes nothing from a row of weight 0, however absurd its label", async () => {
  const rows = table("quantity");
  const fit = async (data) =>
    run("dense(1, activation: tanh)", GD, data, [WEIGHT, "train.precision=f32"]).then((each) => [
      fitOf(each),
      each.report.train,
    ]);
  expect(await fit(rows.map((row) => (row.w > 0 ? row : { ...row, label: 1e300 })))).toEqual(await fit(rows));
});

it("leaves no random weight on a sparse input that only rows of weight 0 have", async () => {
  const rows = [...sparse(table("two")), { x: { type: 0, size: 30, indices: [9], values: [1] }, w: 0, label: "y" }];
  const { model } = await run("dense(1)", "optimizer = gd; iterations = 2", rows, [WEIGHT]);
  expect(model.weights.get("dense_1.weight").values[9]).toBe(0);
});

it("scales and splits as if there were no weights", async () => {
  const set = ["features.scale=standard", "data.holdout=0.3"];
  const weighted = await run("dense(1)", GD, table("quantity"), [...set, WEIGHT]);
  const plain = await run("dense(1)", GD, unweighted(table("quantity")), set);
  expect(weighted.model.fitted.scaling).toEqual(plain.model.fitted.scaling);
});

it("weighs the validation loss by both weights, and every set's metrics by the rows' alone", async () => {
  const data = table("two", 200);
  const set = [WEIGHT, "data.holdout=0.2", "train.class_weights=[1, 5]"];
  const spec = await specOf(HIDDEN, "epochs = 3; validation = 0.25", set);
  const { model, report } = await train(spec, { data });
  const { roles } = (await prepareData(spec, { data })).rows;
  for (const [role, name] of ["train", "validation", "test"].entries()) {
    const rows = data.filter((_, row) => roles[row] === role);
    const { rows: _, backend, ...expected } = await model.evaluate(repeat(rows));
    expect(withoutCounts(report[name])).toEqual(closeTo(withoutCounts(expected), 1e-10));
    expect(report[name].classes[0].rows + report[name].classes[1].rows).toBe(rows.length);
    const { log_loss: loss } = await model.evaluate(repeat(rows, ({ w, label }) => w * (label === "y" ? 5 : 1)));
    if (name === "train") expect(report.objective).toBeCloseTo(loss, 10);
    if (name === "validation") expect(report.history.at(-1).validation_loss).toBeCloseTo(loss, 10);
  }
});

describe("class weights", () => {
  const FACTORS = { p: 1, q: 3, r: 2 };

  it.each([
    ["dense", (rows) => rows],
    ["sparse", sparse],
  ])("multiply the row weights of %s rows", async (_, store) => {
    const rows = store(table("three"));
    const both = await run(HIDDEN, GD, rows, [WEIGHT, "train.class_weights=[1e30, 3e30, 2e30]"]);
    const repeated = repeat(rows, ({ w, label }) => w * FACTORS[label]);
    expect(fitOf(both)).toEqual(closeTo(fitOf(await run(HIDDEN, GD, repeated)), 1e-10));
  });

  it("work on LibSVM rows with cocoa", async () => {
    const rows = unweighted(table("three"));
    const libsvm = (some) => file("a.svm", some.map(({ a, b, label }) => `${label} 2:${a} 30:${b}`).join("\n"));
    const weighted = await run("dense(outputs)", COCOA, libsvm(rows), ["train.class_weights=[1, 3, 2]"]);
    const repeated = await run("dense(outputs)", COCOA, libsvm(repeat(rows, ({ label }) => FACTORS[label])));
    expect(weighted.report.objective).toBeCloseTo(repeated.report.objective, 10);
  });

  it("are balanced over the training rows", async () => {
    const rows = unweighted(table("three"));
    const balanced = await run(HIDDEN, GD, rows, ["data.holdout=0.3", "train.class_weights=balanced"]);
    const { data, train: metrics, rows: counts } = balanced.report;
    expect(data.class_weights).toEqual(metrics.classes.map(({ rows }) => counts.train / (3 * rows)));
    const listed = await run(HIDDEN, GD, rows, ["data.holdout=0.3", `train.class_weights=[${data.class_weights}]`]);
    expect(fitOf(balanced)).toEqual(fitOf(listed));
  });

  it("are balanced in a warm start whose data lacks a class", async () => {
    const rows = unweighted(table("three"));
    const { model: from } = await run(HIDDEN, GD, rows);
    const some = rows.filter(({ label }) => label !== "q");
    const { report } = await run(HIDDEN, GD, some, ["train.class_weights=balanced"], { from });
    expect(report.data.class_weights.map(Math.sign)).toEqual([1, 0, 1]);
    expect(report.objective).toBeLessThan(2);
  });
});

it("goes on from a model with the new data's weights", async () => {
  const { model: from } = await run(HIDDEN, GD, table("two"), [WEIGHT]);
  const weighted = await run(HIDDEN, GD, table("two", 30), [WEIGHT], { from });
  expect(fitOf(weighted)).toEqual(closeTo(fitOf(await run(HIDDEN, GD, repeat(table("two", 30)), [], { from })), 1e-10));
});

it.each([
  ["adam", HIDDEN, "epochs = 4; batch = 8; validation = 0.2; patience = 2"],
  ["cocoa", "dense(outputs)", "optimizer = cocoa; l2 = 0.1; iterations = 4"],
])("%s keeps its weights through a plan and a checkpoint", async (_, network, settings) => {
  const data = table("three");
  const spec = await specOf(network, settings, [WEIGHT, "train.class_weights=balanced"]);
  const unbroken = fitOf(await train(spec, { data }));
  const [plan, checkpoint, copy] = ["a.mlplan", "a", "b"].map((name) => join(folder(), name));
  await savePlan(await compile(spec, { data }), plan);
  const onCheckpoint = (_, done) => done === 2 && copyFileSync(checkpoint, copy);
  const planned = await train(await loadPlan(plan), { data, checkpoint, checkpointEvery: 0, onCheckpoint });
  expect([fitOf(planned), planned.warnings]).toEqual([unbroken, []]);
  const resume = { checkpoint: copy, resume: true };
  expect(fitOf(await train(spec, { data, ...resume }))).toEqual(unbroken);
  const changed = data.with(7, { ...data[7], w: 2.5 });
  expect((await faultOf(train(spec, { data: changed, ...resume }))).message).toContain("other data");
});

it("says what weighs the rows, and prints sums of weights briefly", () => {
  const data = file("a.csv", "x,w,label\n1,0.1,a\n2,0.2,a\n3,0.4,a\n9,1.5,b");
  const spec = file(
    "a.mlspec",
    `data { train = "${data}"; weight = w }\nnetwork { dense(outputs) }\ntrain { optimizer = lbfgs; class_weights = balanced }`,
  );
  const model = join(folder(), "model");
  const { stdout, stderr } = mlspec(["train", spec, "-o", model, "--json"]);
  expect(stderr).toContain("\nweights   rows by w; classes a (0.6667) and b (2)\n");
  expect(JSON.parse(stdout).data).toMatchObject({ weight: "w", class_weights: [4 / 6, 2] });
  expect(mlspec(["evaluate", model, data]).stdout).toMatch(/\na +0\.7 +0\nb +0 +1\.5\n/);
});
