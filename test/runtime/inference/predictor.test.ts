import { expect, it, onTestFinished } from "vitest";
import { parse, train } from "../../../api/index.js";
import { MAIN_TARGETS, onTargets } from "../../support/backends.js";
import { closeTo } from "../../support/cluster.js";
import { MODELS_WITHOUT_TEXT, NEW_ROWS, ROWS, secondsOf, tableModel } from "../../support/tables.js";

async function open(name, options) {
  const model = await tableModel(name);
  const predictor = await model.predictor({ backend: "wasm", ...options });
  onTestFinished(() => predictor.close());
  return { model, predictor };
}

const toNumbers = ({ profile }, rows) =>
  rows.flatMap((row) =>
    profile.columns.flatMap(({ name, categories, indexed, date }) => {
      if (indexed) return row[name] === null ? NaN : categories.indexOf(row[name]);
      if (categories) return categories.map((category) => Number(category === row[name]));
      return date ? secondsOf(row[name]) : (row[name] ?? NaN);
    }),
  );

async function expectPredicted(model, rows, { raw, probabilities }, backend = "wasm") {
  const given = { raw: [...raw], probabilities: probabilities && [...probabilities] };
  const wanted = await model.predict(rows, { backend });
  expect(given).toEqual(closeTo({ raw: wanted.raw.flat(), probabilities: wanted.probabilities?.flat() }, 1e-5));
}

it.each(MODELS_WITHOUT_TEXT)("takes numbers and cells for a model of %s", async (name) => {
  const { model, predictor } = await open(name, { rows: NEW_ROWS.length });
  expect(predictor.inputs).toBe(toNumbers(model, [ROWS[0]]).length);
  for (const rows of [NEW_ROWS, NEW_ROWS.slice(-1)]) {
    await expectPredicted(model, rows, predictor.run(toNumbers(model, rows)));
    await expectPredicted(model, rows, predictor.runCells(rows));
  }
});

onTargets(MAIN_TARGETS, ({ backend }) => {
  it("takes more rows than one call of the kernels does, written into its own buffer", async () => {
    const rows = ROWS.slice(0, 299);
    const { model, predictor } = await open("a blend of variants and folds", { rows: rows.length, backend });
    predictor.features.set(toNumbers(model, rows));
    await expectPredicted(model, rows, predictor.runCells(rows), backend);
    await expectPredicted(model, rows, predictor.run(predictor.features), backend);
    expect(predictor.run(predictor.features)).toBe(predictor.run(predictor.features));
  });
});

it.each(["every column", "text alone"])("takes only cells for a model of %s", async (name) => {
  const { model, predictor } = await open(name, { rows: NEW_ROWS.length });
  await expectPredicted(model, NEW_ROWS, predictor.runCells(NEW_ROWS));
  await expectPredicted(model, [ROWS[1]], predictor.runCells(ROWS[1]));
  expect(() => predictor.run([])).toThrow("`note` holds text");
});

it("scales cells in doubles, and numbers as ever, where the kernels scale", async () => {
  const { model, predictor } = await open("no new feature");
  expect(predictor.features).toBeInstanceOf(Float32Array);
  predictor.features.set(toNumbers(model, [ROWS[1]]));
  const before = [...predictor.run(predictor.features).raw];
  await expectPredicted(model, [ROWS[2]], predictor.runCells(ROWS[2]));
  expect([...predictor.run(predictor.features).raw]).toEqual(before);
});

it("reads cells in any spelling, and warns once for each call", async () => {
  const warnings = [];
  const { model, predictor } = await open("every column", { onWarning: ({ message }) => warnings.push(message) });
  const { shop, ...others } = ROWS[1];
  for (const when of [new Date(1.71e9 * 1000), "5 March 2024 2:30 pm", "2024-03-05T01:00+09:00"]) {
    const row = { ...others, SHOP: ` ${shop} `, size: "4.5", when };
    await expectPredicted(model, [row], predictor.runCells(row));
  }
  expect(warnings).toEqual([]);
  for (const row of [{ ...ROWS[1], shop: "new" }, others, ROWS[1]]) predictor.runCells(row);
  expect(warnings).toEqual([
    "`shop` has a value that training never saw in 1 row, first `new`",
    "no row has a field `shop`",
  ]);
});

it("refuses what it would misread, names the column, and goes on working", async () => {
  const { model, predictor } = await open("every column but text");
  const numbers = toNumbers(model, [ROWS[1]]);
  expect(() => predictor.run(numbers.with(1, 23))).toThrow("23 in `shop` is not the position of a category");
  expect(() => predictor.run(numbers.with(1, 0.5))).toThrow("0.5 in `shop`");
  expect(() => predictor.run(numbers.with(1, -2))).toThrow("-2 in `shop`");
  expect(() => predictor.run(numbers.with(2, 1.7e12))).toThrow("in `when` is not a time in the years 0 to 9999");
  expect(() => predictor.run(Float32Array.from(numbers))).toThrow("would round the seconds in `when`");
  expect(() => predictor.run([...numbers, 0])).toThrow(`expected up to 1 row of ${numbers.length} values`);
  expect(() => predictor.runCells({ ...ROWS[1], when: "soon" })).toThrow("`when` is a column of dates");
  expect(() => predictor.runCells({ ...ROWS[1], size: [1, 2] })).toThrow("`size` must hold single values");
  expect(() => predictor.runCells(numbers)).toThrow("these are not rows of cells");
  expect(() => predictor.runCells(ROWS)).toThrow("expected up to 1 row, but got 300");
  expect(predictor.runCells([]).raw).toHaveLength(0);
  await expectPredicted(model, [ROWS[1]], predictor.run(numbers));
  await expectPredicted(model, [ROWS[1]], predictor.runCells(ROWS[1]));
});

it("keeps the digits of a label that lies far from zero", async () => {
  const features = Array.from({ length: 40 }, (_, i) => [i]);
  const data = { features, labels: features.map(([x]) => 1.7e9 + x) };
  const { model } = await train(await parse("network { dense(1) }\ntrain { optimizer = lbfgs }"), { data });
  const predictor = await model.predictor({ backend: "wasm" });
  onTestFinished(() => predictor.close());
  expect(predictor.run([17]).raw[0]).toBeCloseTo(1.7e9 + 17, 2);
});
