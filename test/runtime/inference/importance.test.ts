import { describe, expect, it } from "vitest";
import { importance, parse, train } from "../../../api/index.js";
import { Model } from "../../../api/model.js";
import { deriveKey, uniform } from "../../../data/random.js";
import { Reservoir } from "../../../runtime/inference/sample.js";
import { hasCompiler } from "../../support/backends.js";
import { faultOf, file } from "../../support/files.js";
import { membersSpec, mixedLines, singleSpec } from "../../support/mixed-table.js";

const draw = (row, column) => uniform(deriveKey(column), row);
const rowsOf = (length, make) => Array.from({ length }, (_, i) => make(i));
const fit = async (text, data) => (await train(await parse(text), { data })).model;
const byName = ({ columns }) => Object.fromEntries(columns.map(({ name, importance }) => [name, importance]));
const near = (values, digits) =>
  Object.fromEntries(Object.entries(values).map(([name, value]) => [name, expect.closeTo(value, digits)]));

const LINEAR = "network { dense(1) }\ntrain { optimizer = lbfgs }";
const LOGISTIC = "network { dense(outputs, activation: softmax) }\ntrain { optimizer = lbfgs; iterations = 10 }";
const causes = rowsOf(3000, (i) => ({
  idle: draw(i, 0),
  x: draw(i, 1),
  colour: ["red", "green", "blue"][i % 3],
  label: 4 * draw(i, 1) + Number(i % 3 === 0),
}));
const linear = await fit(LINEAR, causes);
const classed = causes.map((row) => ({ ...row, label: row.label > 2 ? "high" : "low" }));

it("finds the rises that a linear model must have, the greatest first", async () => {
  const result = await importance(linear, causes);
  expect(result).toMatchObject({ metric: "rmse", baseline: expect.closeTo(0, 3), rows: 3000, repeats: 5 });
  expect(result.columns.map(({ name }) => name)).toEqual(["x", "colour", "idle"]);
  // The difference of two independent values has twice their variance.
  expect(byName(result)).toEqual(near({ x: 4 / Math.sqrt(6), colour: 2 / 3, idle: 0 }, 1));
  expect(result.columns[0].spread).toBeGreaterThan(0.002);
  expect(result.columns[0].spread).toBeLessThan(0.05);
});

// Two rows can only be swapped, so `evaluate` on swapped cells is an exact oracle.
it.each([
  ["a network", singleSpec],
  ["a blend", membersSpec],
])("swaps all that a column became, in %s with dates, text, levels, flags and ranks", async (_, spec) => {
  const { model } = await train(spec());
  const [header, ...rows] = mixedLines().map((line) => line.split(","));
  const csv = (pair) => file("two.csv", [header, ...pair].join("\n"));
  // Row 0 has missing cells.
  for (const pair of [
    [rows[0], rows[5]],
    [rows[7], rows[8]],
  ]) {
    const { rmse } = await model.evaluate(csv(pair));
    const wanted = {};
    for (const [c, name] of header.slice(0, -1).entries())
      wanted[name] = (await model.evaluate(csv(pair.map((row, i) => row.with(c, pair[1 - i][c]))))).rmse - rmse;
    expect(Object.values(wanted)).not.toContain(0);
    expect(byName(await importance(model, csv(pair)))).toEqual(near(wanted, 5));
  }
});

it("follows row weights, and passes over rows without a label or a weight", async () => {
  const model = await fit(
    `data { weight = w }\n${LOGISTIC}`,
    classed.map((row) => ({ ...row, w: 1 })),
  );
  const [a, b] = [
    { idle: 0.2, x: 0.45, colour: "red", label: "high", w: 3 },
    { idle: 0.7, x: 0.4, colour: "blue", label: "low", w: 0.5 },
  ];
  const lossOf = async (rows) => (await model.evaluate(rows)).log_loss;
  const baseline = await lossOf([a, b]);
  const swapped = await lossOf([
    { ...a, colour: b.colour },
    { ...b, colour: a.colour },
  ]);
  const result = await importance(model, [{ ...a, label: null }, a, { ...b, x: 9, w: 0 }, b]);
  expect(result).toMatchObject({ metric: "log_loss", rows: 2, baseline: expect.closeTo(baseline, 6) });
  expect(byName(result).colour).toBeCloseTo(swapped - baseline, 5);
});

it("takes the error rate of a classifier without probabilities", async () => {
  const data = "specs/data/breast-cancer.libsvm";
  const { model } = await train("specs/flink-svm.mlspec");
  const { metric, baseline, columns } = await importance(model, data);
  expect([metric, baseline]).toEqual(["error_rate", expect.closeTo(1 - (await model.evaluate(data)).accuracy, 12)]);
  expect(columns.map(({ name }) => name).sort()).toEqual(rowsOf(30, (i) => `features[${i + 1}]`).sort());
  expect(columns[0].importance).toBeGreaterThan(0.005);
});

it("gives the same bits on any threads, the same to rounding on both back ends, and others for another seed", async () => {
  const model = await fit(
    "network { dense(256, activation: relu); dense(64); dense(1) }\ntrain { epochs = 1 }",
    causes,
  );
  const run = (options) => importance(model, causes, { rows: 700, backend: "wasm", ...options });
  const first = await run({ threads: 1 });
  expect(await run({ threads: 2 })).toEqual(first);
  expect(byName(await run({ seed: 1 })).x).not.toBe(byName(first).x);
  expect((await run({ columns: ["colour"] })).columns).toEqual(first.columns.filter(({ name }) => name === "colour"));
  if (!hasCompiler) return;
  const native = await run({ backend: "native", threads: 2 });
  expect(native).toEqual(await run({ backend: "native", threads: 1 }));
  expect([native.backend, byName(native)]).toEqual(["native", near(byName(first), 4)]);
});

describe("the sample", () => {
  const sample = (length, request, width = () => 1) => {
    const reservoir = new Reservoir({ seed: 3, values: Infinity, ...request });
    for (let row = 0; row < length; row++)
      reservoir.offer(row, () => ({ target: row, weight: 1, values: new Float32Array(width(row)) }));
    return reservoir.take().map(({ target }) => target);
  };

  it("is even over the data, and is the start of any larger one", () => {
    const rows = sample(200_000, { rows: 2000 });
    const tenths = rowsOf(10, (tenth) => rows.filter((row) => Math.floor(row / 20_000) === tenth).length);
    // Four standard deviations.
    for (const found of tenths) expect(Math.abs(found - 200)).toBeLessThan(54);
    expect(rows).toEqual(sample(200_000, { rows: Infinity }).slice(0, 2000));
    expect(rows).toEqual(sample(200_000, { rows: 2000, cutoff: 0.012 }));
  });

  it("keeps to its values without favouring short rows", () => {
    const width = (row) => (row % 2 ? 99 : 1);
    const rows = sample(50_000, { rows: 5000, values: 20_000 }, width);
    expect(rows.reduce((sum, row) => sum + width(row), 0)).toSatisfy((sum) => sum > 19_900 && sum <= 20_000);
    expect(rows).toEqual(sample(50_000, { rows: rows.length }));
  });

  it("does not depend on the format, and leaves the warnings those of all rows", async () => {
    const rows = causes.map((row, i) => (i % 100 === 1 ? { ...row, colour: "pink" } : row));
    const csv = file("a.csv", ["idle,x,colour,label", ...rows.map((row) => Object.values(row).join())].join("\n"));
    const warnings = [];
    const result = await importance(linear, csv, { rows: 50, onWarning: ({ message }) => warnings.push(message) });
    expect([result.rows, result]).toEqual([50, await importance(linear, rows, { rows: 50 })]);
    expect(warnings).toEqual([expect.stringMatching(/never saw in 30 rows/)]);
  });
});

describe("vectors", () => {
  it("gives sparse rows the importances that they have when dense", async () => {
    const line = (i) => {
      const indices = rowsOf(200, (j) => j + 1).filter((j) => j !== 50 && draw(i, j) < (j === 7 ? 0.5 : 0.03));
      return [indices.includes(7) ? 1 : 0, ...indices.map((j) => `${j}:${1 + (i % 2)}`)].join(" ");
    };
    const data = file("a.libsvm", rowsOf(600, line).join("\n"));
    const model = await fit("network { dense(4, activation: tanh); dense(1, activation: sigmoid) }", data);
    const { sparse, ...profile } = model.profile;
    const result = await importance(model, data);
    const { "features[50]": absent, ...dense } = byName(
      await importance(new Model({ ...model.fitted, profile }), data),
    );
    expect([sparse, result.columns[0].name, absent]).toEqual([true, "features[7]", 0]);
    expect(byName(result)).toEqual(near(dense, 5));
  });

  it("shuffles a vector whole beside other columns, unless its elements are asked for", async () => {
    const rows = causes.map(({ idle, x, colour, label }) => ({ colour, v: [idle, x], label }));
    const model = await fit(LINEAR, rows);
    const names = async (options) => Object.keys(byName(await importance(model, rows, options)));
    expect([await names(), await names({ elements: true })]).toEqual([
      ["v", "colour"],
      ["v[1]", "colour", "v[0]"],
    ]);
  });

  it("cuts an image into patches", async () => {
    const features = rowsOf(900, (i) => rowsOf(15 * 8 * 2, (j) => draw(i, j)));
    // Row 4, column 7, the second channel.
    const data = { features, labels: features.map((pixels) => pixels[(4 * 8 + 7) * 2 + 1]) };
    const model = await fit(
      "features { shape = [15, 8, 2] }\nnetwork { flatten; dense(1) }\ntrain { optimizer = lbfgs }",
      data,
    );
    const { columns } = await importance(model, data, { repeats: 1 });
    expect([columns.length, columns[0].name, columns[0].spread]).toEqual([20, "features[3:6,6:8]", 0]);
    expect(columns[1].importance).toBeLessThan(0.01 * columns[0].importance);
  });
});

it("warns of few rows, and of shuffles that leave a function's domain", async () => {
  const rows = rowsOf(20, (i) => ({ a: i + 1, b: i, label: 1 }));
  const spec = "function root(x) = sqrt(x)\nfeatures { scale = none }\nnetwork { dense(1, activation: root) }";
  const { fitted } = await fit(`data { task = regression }\n${spec.replace("sqrt(x)", "x")}`, rows);
  const weights = new Map([
    ["dense_1.weight", Float32Array.of(1, -1)],
    ["dense_1.bias", Float32Array.of(0)],
  ]);
  const model = new Model({ ...fitted, spec: (await parse(`data { task = regression }\n${spec}`)).spec, weights });
  const warnings = [];
  const { columns } = await importance(model, rows, { onWarning: ({ message }) => warnings.push(message) });
  expect(columns.every(({ importance }) => importance > 0 && importance < Infinity)).toBe(true);
  expect(warnings).toEqual([expect.stringMatching(/20 rows are too few/), expect.stringMatching(/no finite loss/)]);
  const outside = [...rows, { a: 0, b: 5, label: 1 }];
  expect((await faultOf(importance(model, outside))).message).toMatch(/not finite/);
});

it.each([
  [causes.slice(0, 1), {}, /one row cannot be shuffled/],
  [causes.map((row) => ({ ...row, label: null })), {}, /no labelled rows/],
  [causes, { columns: ["color"] }, /no input column `color`.*did you mean `colour`/],
  [causes, { rows: 1 }, /`rows` must be a whole number from 2/],
  [causes, { repeats: 1.5 }, /`repeats` must be/],
  [causes, { seed: -1 }, /`seed` must be/],
])("refuses case %#", async (data, options, wanted) => {
  const { message, help } = await faultOf(importance(linear, data, options));
  expect(`${message} ${help}`).toMatch(wanted);
});

it("counts unknown classes as `evaluate` does, and refuses data that has no others", async () => {
  const model = await fit(LOGISTIC, classed);
  const odd = classed.slice(0, 40).map((row) => ({ ...row, label: "middle" }));
  const some = [...odd, ...classed.slice(0, 200)];
  expect((await importance(model, some)).baseline).toBeCloseTo((await model.evaluate(some)).log_loss, 6);
  expect((await faultOf(importance(model, odd))).message).toMatch(/one of the model's classes/);
});

it("refuses endless work before it reads the data, and stops at a signal", async () => {
  const features = rowsOf(4, (i) => new Float32Array(120_000).fill(i));
  const wide = await fit("network { dense(1) }\ntrain { epochs = 1 }", { features, labels: [0.5, 1, 2, 3] });
  expect((await faultOf(importance(wide, "absent.csv"))).message).toMatch(/120,000 columns would take too long/);
  const stopper = new AbortController();
  const options = { rows: 4, signal: stopper.signal, onRead: () => stopper.abort("enough") };
  await expect(importance(linear, file("a.csv", "idle,x,colour,label\n1,2,red,3\n2,1,red,4\n"), options)).rejects.toBe(
    "enough",
  );
});
