// Every record gets one answer, which depends on that record and the model alone.
import fc from "fast-check";
import { beforeAll, describe, expect, it } from "vitest";
import { parse, train } from "../../../api/index.js";
import { hasCompiler } from "../../support/backends.js";
import { streamOf } from "../../support/bytes.js";
import { faultOf, file, folder } from "../../support/files.js";

const RUNS = Number(process.env.MLSPEC_TEST_RUNS ?? 1);
const NETWORK = "network { dense(19, activation: tanh); dense(outputs, activation: softmax) }";
const TOWNS = ["Oslo", "Rome", "Köln", "3.1", "3.10"];
const trainingRows = Array.from({ length: 40 }, (_, i) => ({
  town: TOWNS[i % 5],
  age: (i * 7) % 23,
  home: { size: i / 4 },
  label: "abc"[i % 3],
}));
const fit = async (data) => (await train(await parse(NETWORK), { data })).model;

const maybe = (value) => fc.option(value, { freq: 3 });
const record = fc.record({
  town: maybe(fc.constantFrom(...TOWNS, "Bern")),
  age: maybe(fc.integer({ min: -3, max: 40 })),
  size: maybe(fc.integer({ min: 0, max: 99 }).map((value) => value / 8)),
  // Each bit is one choice of how the row is written.
  style: fc.nat(1023),
});

function asObject({ town, age, size, style }) {
  const has = (bit) => (style >> bit) & 1;
  const home = has(0)
    ? ["home.size", size]
    : ["home", size === null && has(1) ? null : { [has(2) ? "Size" : "size"]: size }];
  const entries = [[has(3) ? "TOWN" : "town", town], [has(4) ? " Age" : "age", age], home];
  if (has(5)) entries.push(["extra", has(6) ? { deep: [1] } : "word"]);
  if (has(7)) entries.reverse();
  return Object.fromEntries(entries.filter(([, value]) => value !== null || has(8)));
}

function asLine({ town, age, size, style }, separator, quote = "") {
  const cells = [town, age, size].map((cell) => `${quote}${cell ?? (style & 1 ? "NA" : "")}${quote}`);
  // Empty cells at the end may be left off, as long as the line is not blank.
  while (style & 2 && cells.at(-1) === "" && cells.length > (cells[0] === "" ? 2 : 1)) cells.pop();
  return `${cells.join(separator)}\n${style & 4 ? "\n" : ""}`;
}

const delimited = (separator, quote) => (records) =>
  `${["town", "age", "home.size"].join(separator)}\n${records.map((each) => asLine(each, separator, quote)).join("")}`;

const TEXTS = {
  csv: delimited(","),
  tsv: delimited("\t"),
  quoted: delimited(";", '"'),
  jsonl: (records) => records.map((each) => `${JSON.stringify(asObject(each))}\n`).join(""),
  array: (records) => JSON.stringify(records.map(asObject), null, records.length % 2),
};

function asData(format, records, cuts, asParts) {
  if (format === "memory") return records.map(asObject);
  if (!asParts) return streamOf(TEXTS[format](records), cuts);
  // Each part is a batch of its own.
  const root = folder();
  const edges = [...new Set([0, ...cuts.map((cut) => cut % records.length)])].sort((a, b) => a - b);
  for (const [i, edge] of edges.entries()) file(`part-${i}`, TEXTS[format](records.slice(edge, edges[i + 1])), root);
  return root;
}

let model;
beforeAll(async () => (model = await fit(trainingRows)));

describe.each(["wasm", ...(hasCompiler ? ["native"] : [])])("on %s", (backend) => {
  it("a row has the same scores in any format, batch and order as it has alone", async () => {
    const property = fc.asyncProperty(
      fc.array(record, { minLength: 1, maxLength: 50, size: "max" }),
      fc.constantFrom("memory", ...Object.keys(TEXTS)),
      fc.array(fc.nat(), { maxLength: 4 }),
      fc.boolean(),
      async (records, format, cuts, asParts) => {
        const alone = [];
        for (const { town, age, size } of records)
          alone.push(...(await model.predict([{ town, age, home: { size } }], { backend })).raw);
        expect((await model.predict(asData(format, records, cuts, asParts), { backend })).raw).toEqual(alone);
        expect((await model.predict(asData(format, records.toReversed(), cuts, asParts), { backend })).raw).toEqual(
          alone.toReversed(),
        );
      },
    );
    await fc.assert(property, { seed: 13, numRuns: 150 * RUNS });
  });
});

it.each([
  ["a short first row", "Oslo\nRome,2,3\n", [{ town: "Oslo" }, { town: "Rome", age: 2, "home.size": 3 }]],
  ["a first row with one value", "Oslo,,\nRome,2,3\n", [{ town: "Oslo" }, { town: "Rome", age: 2, "home.size": 3 }]],
  ["an empty first row", ",,\nRome,2,3\n", [{}, { town: "Rome", age: 2, "home.size": 3 }]],
  ["only empty rows", ",,\n\n,,\n", [{}, {}]],
  ["a comment", "# by hand\nRome,2,3\n", [{ town: "Rome", age: 2, "home.size": 3 }]],
])("a table without a header may start with %s", async (_, text, rows) => {
  expect((await model.predict(file("a", text))).raw).toEqual((await model.predict(rows)).raw);
});

it("empty rows are rows in a file that is large enough for the SIMD scanner, but not in training or evaluation", async () => {
  const numeric = await fit(trainingRows.map(({ age, label }, b) => ({ a: age, b, label })));
  const path = file("a", `a,b,label\n${"1.25,2.5,a\n,,\n\n3.5,4,b\n".repeat(60_000)}`);
  const { raw } = await numeric.predict(path, { backend: "wasm" });
  const three = (await numeric.predict([{ a: 1.25, b: 2.5 }, {}, { a: 3.5, b: 4 }], { backend: "wasm" })).raw;
  expect(raw.join()).toBe(Array(60_000).fill(three).join());
  expect((await numeric.evaluate(path)).rows).toBe(120_000);
  const { report, warnings } = await train(await parse(`${NETWORK}\ntrain { epochs = 1 }`), { data: path });
  expect([report.rows.train, warnings]).toEqual([120_000, []]);
});

it("a list that is left out is missing, alone and beside dense or sparse ones", async () => {
  const lists = await fit(trainingRows.map(({ age, label }, i) => ({ pair: [age, i], label })));
  const [missing] = (await lists.predict([{ pair: [null, null] }])).raw;
  for (const others of [[], [{ pair: [1, 2] }], [{ pair: { type: 0, size: 2, indices: [1], values: [3] } }]])
    expect((await lists.predict([{ id: 1 }, ...others])).raw[0]).toEqual(missing);
});

it("a field stands in only for the one column that it can mean", async () => {
  expect((await faultOf(model.predict([{ age: 1 }, { Age: 1, AGE: 2 }]))).place.line).toBe(2);
  expect((await model.predict([{ Age: 1, AGE: 2, age: 3 }])).raw).toEqual((await model.predict([{ age: 3 }])).raw);
  const twins = await fit(trainingRows.map(({ age, label }, i) => ({ a: age, A: i, label })));
  expect((await twins.predict([{ a: 1 }])).raw).toEqual((await twins.predict([{ a: 1, A: null }])).raw);
  expect((await faultOf(twins.predict(file("a", "a,z\n1,2\n")))).message).toBe("this data has no column `A`");
});

it("a model that knows its inputs by position takes fields in one order only", async () => {
  const arrays = await fit({
    features: trainingRows.map(({ age }, i) => [age, i]),
    labels: trainingRows.map(({ label }) => label),
  });
  expect((await arrays.predict([{ x: 1, y: 2 }])).raw).toEqual((await arrays.predict([[1, 2]])).raw);
  expect(
    (
      await faultOf(
        arrays.predict([
          { x: 1, y: 2 },
          { y: 2, x: 1 },
        ]),
      )
    ).place.line,
  ).toBe(2);
  expect((await faultOf(arrays.predict([{ x: 1, y: 2 }, { x: 1 }]))).message).toContain("1 field of inputs");
});

it("a table inside an object is not taken for one empty row", async () => {
  const split = file("a", '{"columns": ["town", "age"], "data": [["Oslo", 3], ["Rome", 4]]}');
  expect((await faultOf(model.predict(split))).message).toContain("a list of rows in `data`");
});
