// Splitting, imputation and scaling; and how test or prediction data is matched to a model.
import fc from "fast-check";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { beforeAll, describe, expect, it } from "vitest";
import { parse, train } from "../../../api/index.js";
import { ROLE } from "../../../data/features/prepare/split.js";
import { findMedians } from "../../../data/features/scaling/median.js";
import { askLocally } from "../../../data/query.js";
import { CLI, faultOf, file, folder, mlspec, output } from "../../support/files.js";
import { prepareRows } from "../../support/prepare.js";

const table = (xs, label = (i) => i % 2) => xs.map((x, i) => ({ x, label: label(i) }));
const column = async (xs, ...set) => (await prepareRows(table(xs), ...set)).rows.flat();
const close = (values, digits = 12) => values.map((value) => expect.closeTo(value, digits));

it("imputes, then scales by the population's deviation", async () => {
  expect(await column([1, null, 2, 9], "features.impute=median")).toEqual([1, 2, 2, 9]);
  expect(await column([1, null, 2, 9], "features.impute=mean", "features.scale=minmax")).toEqual([0, 3 / 8, 1 / 8, 1]);
  expect(await column([1, null, 5, 5], "features.impute=1", "features.scale=standard")).toEqual([-1, -1, 1, 1]);
  expect(await column([1, 3], "features.scale=divide(4)")).toEqual([0.25, 0.75]);
  expect(await column([0.1, 0.1, 0.1], "features.scale=standard")).toEqual([0, 0, 0]);
});

it("keeps the differences of large values in f32", async () => {
  expect(await column([1.7e12, 1.7e12 + 1, 1.7e12 + 4], "features.scale=minmax", "train.precision=f32")).toEqual(
    close([0, 0.25, 1], 6),
  );
  expect((await faultOf(column([1, 1e60], "train.precision=f32"))).message).toBe("`x` has values too large for f32");
});

it.each([
  ["a double", [0.3, 0.1 + 0.2]],
  ["a long sum", [100, 99.9999999999986, 100.00000000000142]],
  ["a float", [1, 0.99999994, 1.0000001]],
  ["a widened float", [0.3, Math.fround(0.3)]],
  ["a difference", [0, 0.1 + 0.2 - 0.3, -1.11022302462516e-16]],
])("does not scale up the rounding of %s", async (_, xs) => {
  for (const set of [["features.scale=standard"], ["features.scale=minmax", "train.precision=f32"]]) {
    const { fit, warnings } = await prepareRows(table(xs), ...set);
    expect([fit.spread[0], warnings]).toMatchObject([
      1,
      [{ message: expect.stringContaining("`x` differ only by rounding") }],
    ]);
  }
});

it.each([
  ["charges", [1.6e-19, 3.2e-19]],
  ["seconds with fractions", [1.7e9 + 0.25, 1.7e9 + 0.75]],
  ["microseconds", [1.7e15, 1.7e15 + 1]],
  ["latitudes", [47.6062095, 47.6062112]],
])("still scales the small differences of %s", async (_, xs) => {
  expect(await column(xs, "features.scale=standard", "train.precision=f32")).toEqual(close([-1, 1], 5));
});

it("warns of inputs that are likely to stall training", async () => {
  expect((await prepareRows(table([1, 5000]))).allWarnings).toMatchObject([
    { code: "W301", message: expect.stringContaining("`x`") },
  ]);
});

it("holds out the same share of each class of a sorted file, and takes no statistic from those rows", async () => {
  const data = Array.from({ length: 100 }, (_, i) => ({
    x: i * i,
    kind: `k${i % 20}`.replace("k19", `only${i}`),
    label: i < 70 ? "a" : i < 99 ? "b" : "c",
  }));
  const { prepared, fit, labels, columns } = await prepareRows(data, "data.holdout=0.3", "features.scale=standard");
  const rowsWith = (role) => [...labels.keys()].filter((row) => prepared.rows.roles[row] === role);
  const kept = rowsWith(ROLE.train);
  const held = rowsWith(ROLE.test);
  expect(["a", "b", "c"].map((name) => held.filter((row) => labels[row] === name).length)).toEqual([21, 9, 0]);
  expect([...kept, ...held].sort((a, b) => a - b)).toEqual([...data.keys()]);
  expect(fit.center[0]).toBeCloseTo(kept.reduce((sum, row) => sum + row * row, 0) / 70, 9);
  expect(held.some((row) => row % 20 === 19)).toBe(true);
  expect(columns[1].match(/only\d+/g).sort()).toEqual(
    kept
      .filter((row) => row % 20 === 19)
      .map((row) => `only${row}`)
      .sort(),
  );
});

it("takes 1, 1.0 and +1 as one label, in numeric order, spelled as it first came", async () => {
  const { labels, prepared } = await prepareRows(file("a", "x,label\n1,10\n2,+1\n3,1.0\n4,9\n5,1\n"));
  expect([prepared.profile.classes, labels]).toEqual([
    ["+1", "9", "10"],
    ["10", "+1", "+1", "9", "+1"],
  ]);
});

describe("later data", () => {
  const csv = `age,town,label\n${Array.from({ length: 21 }, (_, i) => `${20 + i},${["Oslo", "Rome", "=Paris"][i % 3]},${i < 10 ? "1.0" : '"=2,b"'}`).join("\n")}`;
  const path = join(folder(), "model.safetensors");
  let model, reference;

  beforeAll(async () => {
    ({ model } = await train(
      await parse("network { dense(outputs, activation: softmax) }\ntrain { optimizer = sgd(1) }"),
      { data: file("a", csv) },
    ));
    await model.save(path);
    reference = (
      await model.predict([
        { age: 22, town: "Rome" },
        { age: 30, town: null },
      ])
    ).raw;
  });

  async function heard(call) {
    const warnings = [];
    return { ...(await call({ onWarning: ({ message }) => warnings.push(message) })), warnings };
  }

  it.each([
    ["columns in any order and case, among others", " TOWN ;extra;Age\nRome;x;22\n;y;30\n", []],
    [
      "a value missing where training had none, as the median",
      "age,town\n22,Rome\nNA,?\n",
      ["no input has a value in 1 row; this is the first"],
    ],
    [
      "an unseen category, as missing",
      "age,town\n22,Rome\n30,Bern\n",
      ["`town` has a value that training never saw in 1 row, first `Bern`"],
    ],
    ["no header", "22,Rome,1\n30,,1\n", [expect.stringContaining("taken to be age, town and label")]],
    ["JSON Lines", '{"town": "Rome", "age": 22}\n{"age": 30}', []],
  ])("may have %s", async (_, content, warnings) => {
    expect(await heard((options) => model.predict(file("b", content), options))).toMatchObject({
      raw: reference,
      warnings,
    });
  });

  it("may not have a word for a number, or two columns that both fit", async () => {
    expect((await faultOf(model.predict(file("b", "age,town\n22,Rome\nold,Rome\n")))).place).toMatchObject({
      line: 3,
      column: 1,
    });
    expect((await faultOf(model.predict(file("b", "Age,AGE,town\n1,2,Rome\n")))).message).toMatch(
      /more than one column named `age`/,
    );
  });

  it("has its unseen labels named and counted as wrong, and its unlabelled rows left out", async () => {
    const result = await heard((options) =>
      model.evaluate(file("b", "age,town,label\n20,Oslo,+1\n21,Rome,3\n22,Rome,\n"), options),
    );
    expect(result).toMatchObject({
      rows: 2,
      accuracy: 0.5,
      warnings: [expect.stringContaining("the label `3`"), expect.stringContaining("1 row without a label")],
    });
  });

  it("keeps the index base of LibSVM training data, and ignores indices beyond its width", async () => {
    const spec = await parse("network { dense(1) }\ntrain { loss = squared }");
    const trainOn = async (rows) => (await train(spec, { data: file("a", rows) })).model;
    const zero = await trainOn("0.5 0:1 1:2\n1.5 1:1");
    const one = await trainOn("0.5 1:1 2:2\n1.5 2:1");
    const { raw } = await one.predict([[0, 5]]);
    expect(await heard((options) => zero.predict(file("b", "1:5 9:1"), options))).toMatchObject({
      raw,
      warnings: ["1 value beyond the model's 2 inputs is ignored"],
    });
    expect((await faultOf(one.predict(file("b", "0 0:0 1:5")))).help).toContain("index_base");
    expect((await one.predict(file("b", "0 0:0 1:5"), { set: ["data.index_base=0"] })).raw).toEqual(raw);
  });

  it("comes out quoted, with formulas made harmless and numbers untouched", () => {
    const data = file("b", 'id,age,town\n@SUM(A1),40,=Paris\n-5,20,Oslo\n"say ""x""",20,Oslo\n');
    const args = ["predict", path, data, "--keep", "id"];
    expect(output(args)).toBe(`id,prediction\n'@SUM(A1),"'=2,b"\n-5,1.0\n"say ""x""",1.0\n`);
    expect(output([...args, "--allow-formulas"]).split("\n")[1]).toBe('@SUM(A1),"=2,b"');
    expect(
      output(["predict", path, file("b", '{"id": 12345678901234567891, "age": 20, "town": "Oslo"}'), "--keep", "id"]),
    ).toContain("12345678901234567891,");
  });

  it("is said once to have got apostrophes", () => {
    const args = ["predict", path, file("b", "age,town\n40,Oslo\n40,Rome\n")];
    expect(mlspec(args).stderr.match(/`'=2,b`[^]*?--allow-formulas/g)).toHaveLength(1);
    expect(mlspec([...args, "--allow-formulas"]).stderr).toBe("");
    expect(mlspec(["predict", path, file("b", "age,town\n20,Oslo\n")]).stderr).toBe("");
  });

  it("stops quietly when the reader of its output has gone", async () => {
    const child = spawn(process.execPath, [
      CLI,
      "predict",
      path,
      file("b", `age,town\n${"25,Rome\n".repeat(400_000)}`),
    ]);
    let said = "";
    child.stderr.on("data", (chunk) => (said += chunk));
    await once(child.stdout, "data");
    child.stdout.destroy();
    expect([(await once(child, "close"))[0], said]).toEqual([0, ""]);
  });
});

it.each([Float32Array, Float64Array])("finds the median that sorting finds, in a %o", async (Type) => {
  const value = fc.oneof(
    fc.double({ min: -1e30, max: 1e30, noNaN: true }),
    fc.constantFrom(NaN, 0, -1, 1, 1 + 2 ** -40),
  );
  const property = fc.asyncProperty(fc.array(fc.tuple(value, fc.constantFrom(0, 0, 2))), async (rest) => {
    const rows = [[0.5, ROLE.train], ...rest];
    const values = Type.from(rows, ([x]) => x);
    const roles = Uint8Array.from(rows, ([, role]) => role);
    const matrix = { rows: rows.length, width: 1, span: (first, count) => values.subarray(first, first + count) };
    const sorted = values.filter((x, row) => x === x && roles[row] === ROLE.train).sort();
    const present = sorted.length;
    expect(await findMedians(askLocally({ matrix, roles }), [{ input: 0, present }], Type.BYTES_PER_ELEMENT)).toEqual([
      (sorted[(present - 1) >> 1] + sorted[present >> 1]) / 2,
    ]);
  });
  await fc.assert(property, { seed: 1, numRuns: 300 });
});
