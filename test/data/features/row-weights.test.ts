// Reading the column of row weights, in training data and in later data.
import { describe, expect, it } from "vitest";
import { check, init, parse, train } from "../../../api/index.js";
import { faultOf, faultsOf, file, folder } from "../../support/files.js";
import { prepareRows } from "../../support/prepare.js";

const WEIGHT = "data.weight=w";
const ROWS = [
  { a: 1, w: 2, b: 5, label: "x" },
  { a: 2, w: 0.5, b: 3, label: "y" },
  { a: 4, w: 0, b: 4, label: "x" },
  { a: 3, w: 1, b: 9, label: "y" },
];
const lines = (names, rows = ROWS) => rows.map((row) => names.map((name) => row[name]).join()).join("\n");
const csvOf = (names, rows) => file("a.csv", `${names.join()}\n${lines(names, rows)}`);
const csv = (rows) => csvOf(["a", "w", "b", "label"], rows);
const jsonl = (rows) => file("a.jsonl", rows.map((row) => JSON.stringify(row)).join("\n"));
const withWeight = (w) => ROWS.with(2, { ...ROWS[2], w });
const without = (name) => ROWS.map(({ [name]: _, ...row }) => row);

const TEXT = "network { dense(outputs) }\ntrain { optimizer = gd; iterations = 2 }";
const fit = async (data, set = [WEIGHT], options = {}) => train(await parse(TEXT, { set }), { data, ...options });
const checkWith = (data, ...set) =>
  check(file("a.mlspec", `data { train = "${data}" }\n${TEXT}`), { set, withData: true });

function hive() {
  const root = folder();
  ROWS.forEach((row, i) => file(`w=${row.w}/part-${i}.csv`, `a,b,label\n${lines(["a", "b", "label"], [row])}`, root));
  return root;
}

describe("the column of row weights", () => {
  it.each([
    ["CSV", csv],
    ["decimal commas", () => file("a.csv", "a;W;b;label\n1;2;5;x\n2;0,5;3;y\n4;0;4;x\n3;1;9;y")],
    ["JSON", () => jsonl(ROWS)],
    ["JSON strings", () => jsonl(ROWS.map((row) => ({ ...row, w: String(row.w) })))],
    ["records", () => ROWS],
    ["a folder's keys", hive],
    ["rows among which one has no label", () => csv([{ a: 7, w: "", b: 1, label: "" }, ...ROWS])],
  ])("is read from %s, and is no input", async (_, data) => {
    const { columns, rows, prepared } = await prepareRows(data(), WEIGHT);
    expect(columns).toEqual(["a", "b"]);
    const found = rows.map(([a], row) => [a, prepared.rows.rowWeights[row]]);
    expect(found.sort()).toEqual(ROWS.map(({ a, w }) => [a, w]).sort());
  });

  it("is read from a Delta table's Parquet files, and is missing in those that are older than it", async () => {
    const table = "test/fixtures/delta/sales";
    const set = ["data.weight=x", "features.columns=[month]"];
    expect([...(await prepareRows(table, ...set)).prepared.rows.rowWeights].sort()).toEqual([1, 2, 3, 5, 6, 7, 8]);
    const { model, report } = await fit(table, set);
    expect((await model.evaluate(table)).confusion).toEqual(report.train.confusion);
    expect((await faultOf(fit(table, ["data.weight=extra"]))).message).toBe("this row has no weight in `extra`");
  });

  it("is kept by init", async () => {
    const text = await init(csv(), { set: [WEIGHT] });
    expect([text.includes("weight = w"), text.includes("# numeric: a and b")]).toEqual([true, true]);
  });

  it.each([
    [["features.columns=[a, w]"], "`w` is the weight, so it cannot be an input"],
    [["features.numeric=[W]"], "`w` is the weight, so it cannot be an input"],
    [["features.category=[w]"], "`w` is the weight, so it cannot be an input"],
    [["data.label=w"], "`w` is the label, so it cannot be the weight"],
    [["data.weight=Label"], "`label` is the label, so it cannot be the weight"],
    [["data.format=libsvm"], "`weight` is for tables, and has no effect on libsvm data"],
  ])("is refused with %s", async (set, message) => {
    expect(await faultsOf(fit(csv(), [WEIGHT, ...set]))).toMatchObject([{ message }]);
  });

  it("must exist, hold single values, and be a table's", async () => {
    expect((await faultOf(fit(csv(), ["data.weight=ww"]))).help).toBe("did you mean `w`?");
    expect((await faultOf(fit(ROWS.map((row) => ({ ...row, w: [1, 2] }))))).message).toContain("is a list");
    expect((await faultOf(fit({ features: [[1], [2]], labels: [0, 1] }))).help).toContain("give the rows as objects");
  });
});

describe("a bad weight", async () => {
  const { model } = await fit(ROWS);

  it.each([
    [-1, "the weight `-1` in `w` is negative", "write 0"],
    ["", "this row has no weight in `w`", "give it one"],
    ["NA", "this row has no weight in `w`", "give it one"],
    ["heavy", "the weight `heavy` in `w` is not a finite number", "write a number"],
    ["inf", "the weight `inf` in `w` is not a finite number", "write a number"],
    ["1e999", "the weight `1e999` in `w` is not a finite number", "write a number"],
    ["1e200", "the weight `1e200` in `w` is above 1e+100", "divide"],
    ["1 500", "the weight `1 500` in `w` is not a finite number", "data.decimal"],
  ])("such as %j is told with its place, wherever it is read", async (w, message, help) => {
    const data = csv(withWeight(w));
    const place = { file: expect.stringContaining("a.csv"), line: 4, column: 3 };
    const expected = { code: "E402", message, help: expect.stringContaining(help), place };
    expect(await faultOf(fit(data))).toMatchObject(expected);
    expect(await faultOf(fit(ROWS, [WEIGHT], { test: data }))).toMatchObject(expected);
    expect(await faultOf(model.evaluate(data))).toMatchObject(expected);
    expect(await checkWith(data, WEIGHT)).toMatchObject([expected]);
    expect(await model.predict(data)).toEqual(await model.predict(ROWS));
  });

  it.each([undefined, null, true, -2])("such as %j in JSON is told with its line", async (w) => {
    const data = jsonl(withWeight(w));
    for (const promise of [() => fit(data), () => model.evaluate(data)])
      expect(await faultOf(promise())).toMatchObject({ code: "E402", place: { line: 3 } });
  });

  it("may be a declared marker of a missing value", async () => {
    const { message } = await faultOf(fit(csv(withWeight(999)), [WEIGHT, "data.missing=[999]"]));
    expect(message).toBe("this row has no weight in `w`");
  });

  it("may be a whole part without the column", async () => {
    const root = folder();
    [ROWS, without("w")].forEach((rows, i) =>
      file(`${i}.jsonl`, rows.map((row) => JSON.stringify(row)).join("\n"), root),
    );
    const place = { file: expect.stringContaining("1.jsonl"), line: 1 };
    for (const promise of [() => fit(root), () => model.evaluate(root)])
      expect(await faultOf(promise())).toMatchObject({ message: "this row has no weight in `w`", place });
  });

  it("may be 0 in every row", async () => {
    const data = csv(ROWS.map((row) => ({ ...row, w: 0 })));
    const message = "every training row has the weight 0 in `w`";
    expect([await faultOf(fit(data)), ...(await checkWith(data, WEIGHT))]).toMatchObject([{ message }, { message }]);
    for (const promise of [() => fit(ROWS, [WEIGHT], { test: data }), () => model.evaluate(data)])
      expect((await faultOf(promise())).message).toBe("every labelled row has the weight 0");
    const onlyX = ROWS.map((row) => ({ ...row, w: Number(row.label === "x") }));
    expect((await faultOf(fit(onlyX, [WEIGHT, "train.class_weights=[0, 1]"]))).message).toBe(
      "with these class weights, every training row has the weight 0",
    );
  });
});

describe("later data", async () => {
  const { model } = await fit(csvOf(["a", "b", "label", "w"]));
  const headerless = (...names) => file("a.csv", lines(names));
  const heard = async (call) => {
    const warnings = [];
    const result = await call({ onWarning: ({ message }) => warnings.push(message) });
    return { result, warnings: warnings.filter((message) => !message.includes("no header")) };
  };

  it.each([
    ["records", () => without("w")],
    ["CSV", () => csvOf(["b", "a"])],
    ["no header, all columns", () => headerless("a", "b", "label", "w")],
    ["no header, no label", () => headerless("a", "b", "w")],
    ["no header, no weight", () => headerless("a", "b", "label")],
    ["no header, only inputs", () => headerless("a", "b")],
  ])("needs no weights to be predicted: %s", async (_, data) => {
    const result = await model.predict(ROWS);
    expect(await heard((options) => model.predict(data(), options))).toEqual({ result, warnings: [] });
  });

  it("is refused without a header where the inputs could lie in two places", async () => {
    const { model } = await fit(csv());
    expect((await faultOf(model.predict(headerless("a", "b", "label")))).message).toContain("the label or the weight");
    expect((await model.evaluate(headerless("a", "b", "label"))).rows).toBe(4);
  });

  it("does not pass its weights off as a part of a vector", async () => {
    const { model } = await fit(ROWS.map(({ a, b, ...rest }) => ({ features: [a, b], ...rest })));
    const expected = await model.predict(ROWS.map(({ a, b }) => [a, b]));
    expect([await model.predict(ROWS), await model.predict(csv())]).toEqual([expected, expected]);
  });

  it.each([
    ["records", () => without("w")],
    ["CSV", () => csvOf(["a", "b", "label"])],
    ["no header", () => headerless("a", "b", "label")],
    ["arrays", () => ({ features: ROWS.map(({ a, b }) => [a, b]), labels: ROWS.map(({ label }) => label) })],
  ])("counts each row once if it lacks the column, and warns: %s", async (_, data) => {
    expect(await heard((options) => model.evaluate(data(), options))).toEqual({
      result: await model.evaluate(ROWS.map((row) => ({ ...row, w: 1 }))),
      warnings: ["this data has no column `w` to weigh its rows, so each counts once"],
    });
  });

  it("is weighted as a test set just as in an evaluation", async () => {
    const { model, report } = await fit(ROWS, [WEIGHT], { test: csv() });
    expect(await model.evaluate(headerless("a", "w", "b", "label"))).toMatchObject({ rows: 4, ...report.test });
    expect([report.rows.test, report.test.confusion.flat().reduce((a, b) => a + b)]).toEqual([4, 3.5]);
  });

  it("may name another column, which must then be there", async () => {
    const set = ["data.weight=cost"];
    const renamed = ROWS.map(({ w, ...row }) => ({ ...row, cost: w }));
    expect(await model.evaluate(renamed, { set })).toEqual(await model.evaluate(ROWS));
    for (const data of [ROWS, csv()])
      expect((await faultOf(model.evaluate(data, { set }))).message).toBe("this data has no column `cost`");
  });
});

describe("class weights", () => {
  const faults = (text) => faultsOf(parse(text)).then((all) => all.map(({ message }) => message));

  it.each([
    ["network { dense(3) }", "[1, 2]", "`class_weights` has 2 weights, but the network is for 3 classes"],
    ["network { dense(1) }", "[1, 2, 3]", "`class_weights` has 3 weights, but the network is for 2 classes"],
    ["data { task = regression }\nnetwork { dense(1) }", "balanced", "a regression has no classes to weigh"],
    ["network { dense(outputs) }", "[0, 0]", "every class has the weight 0"],
  ])("are checked without data: %s with %s", async (text, value, message) => {
    expect(await faults(`${text}\ntrain { class_weights = ${value} }`)).toEqual([message]);
  });

  it("are checked against the data's task and classes", async () => {
    expect(await checkWith(csv(), "train.class_weights=[1, 2, 3]")).toMatchObject([
      { code: "E302", help: "give one for each class, in the order `x` and `y`, or write `balanced`" },
    ]);
    const set = ["data.label=w", "features.ignore=[label]", "train.class_weights=balanced"];
    expect(await checkWith(csv(), ...set)).toMatchObject([{ message: "a regression has no classes to weigh" }]);
  });
});

it("refuses a negative label under the poisson loss, with its place", async () => {
  const set = ["network=[dense(1, activation: exp)]", "train.loss=poisson"];
  const counts = (last) => csv(ROWS.map((row, i) => ({ ...row, label: i < 3 ? i : last })));
  const expected = {
    code: "E404",
    message: expect.stringContaining("`-1` in `label` is negative"),
    place: { line: 5 },
  };
  expect([await faultOf(fit(counts(-1), set)), ...(await checkWith(counts(-1), ...set))]).toMatchObject([
    expected,
    expected,
  ]);
  expect((await fit(counts(7), set)).report.data.task).toBe("regression");
});
