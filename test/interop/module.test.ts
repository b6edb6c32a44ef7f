// An exported module against `predict`, for every kind of model.
import fc from "fast-check";
import { existsSync, mkdirSync, readFileSync, statSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it, vi } from "vitest";
import { importSpark, load, parse, train } from "../../api/index.js";
import { Model } from "../../api/model.js";
import { deriveKey, uniform } from "../../data/random.js";
import { faultOf, file, folder, mlspec, output } from "../support/files.js";
import { askLibrary, expectSame, importModule, QUIETLY } from "../support/modules.js";
import { MODELS_WITHOUT_TEXT, NEW_ROWS, ROWS, tableModel, trainTable } from "../support/tables.js";

const RUNS = Number(process.env.MLSPEC_TEST_RUNS ?? 1);
const range = (length, at) => Array.from({ length }, (_, i) => at(i));
const chance = (row, column) => uniform(deriveKey(5, row), column);
const trainOn = async (text, data) => (await train(await parse(text), { data, backend: "wasm", threads: 1 })).model;

/** The rows must be answered, and alike: many at once, a few, and one. */
async function expectAnswers(model, rows) {
  const module = await importModule(model);
  for (const some of [rows, rows.slice(-3), rows.slice(0, 1)])
    expect((await expectSame(model, module, some)).raw).toHaveLength(some.length);
  return module;
}

describe("gives the bits of predict", () => {
  it.each([...MODELS_WITHOUT_TEXT, "every column", "text alone", "no new feature"])("for %s", async (name) => {
    await expectAnswers(await tableModel(name), [...ROWS, ...NEW_ROWS]);
  });

  it.each([
    ["a threshold", "dense(1, activation: sigmoid)", "predict { threshold = 0.9 }"],
    ["two sigmoids", "dense(2, activation: sigmoid)", "predict { threshold = 0.3 }"],
    ["decision values", "dense(outputs, activation: softmax)", "predict { output = decision }"],
    ["an SVM", "dense(1)", "train { optimizer = cocoa; l2 = 0.01; iterations = 3 }"],
    ["bf16", "dense(9, activation: relu); dense(outputs)", "train { precision = bf16; epochs = 2 }"],
    ["normalisation", "dense(9); batchnorm; residual { layernorm; dense(9) }; dense(outputs)", "train { epochs = 2 }"],
    [
      "weights in panels",
      "dense(64, activation: relu); dense(512, activation: relu); dense(outputs)",
      "train { epochs = 1 }",
    ],
  ])("for %s, from objects and from lists", async (_, layers, settings) => {
    const rows = range(301, (i) => ({
      a: chance(i, 0),
      b: i % 7 ? chance(i, 1) : null,
      y: chance(i, 0) > 0.5 ? "hi" : "lo",
    }));
    const model = await trainOn(`data { label = y }\nnetwork { ${layers} }\n${settings}`, rows);
    const module = await expectAnswers(model, rows);
    expect(
      (
        await expectSame(
          model,
          module,
          rows.map(({ a, b }) => [a, b]),
        )
      ).raw,
    ).toHaveLength(301);
  });

  it("for a label near 1.7e9", async () => {
    const rows = range(200, (i) => ({ x: i, y: 1.7e9 + i / 4 }));
    const model = await trainOn(
      "data { label = y; task = regression }\nnetwork { dense(1) }\ntrain { optimizer = lbfgs }",
      rows,
    );
    const { predictions } = await (await expectAnswers(model, rows)).predict({ x: 41 });
    expect(predictions[0]).toBeCloseTo(1.7e9 + 10.25, 1);
  });

  it("for images that are flat, nested or bytes", async () => {
    const images = range(40, (i) =>
      range(8, (y) => range(8, (x) => range(2, (c) => Math.floor(256 * chance(i, 16 * y + 2 * x + c))))),
    );
    const layers = "conv2d(5, kernel: 3, activation: relu); maxpool(2); flatten; dense(outputs, activation: softmax)";
    const model = await trainOn(`network { ${layers} }\ntrain { epochs = 1 }`, {
      features: images,
      labels: range(40, (i) => i % 3),
    });
    const module = await expectAnswers(model, images);
    const { raw } = await module.predict(images[1].flat(2));
    const bytes = Uint8ClampedArray.from(images[1].flat(2));
    for (const given of [bytes, [bytes], [images[1]], { features: bytes }])
      expect((await module.predict(given)).raw).toEqual(raw);
    await expect(module.predict([bytes, bytes.subarray(1)])).rejects.toThrow(
      "row 2: `features` has 127 values, but the model takes 128",
    );
  });

  it("for vectors beside other columns", async () => {
    const rows = range(60, (i) => ({ v: i % 9 ? range(3, (j) => chance(i, j)) : null, x: i, w: [i % 2, 1], y: i % 3 }));
    const model = await trainOn("data { label = y }\nnetwork { dense(outputs, activation: softmax) }", rows.slice(1));
    const module = await expectAnswers(model, [...rows, { x: 1, v: { type: 0, size: 3, indices: [2], values: [4] } }]);
    expect((await expectSame(model, module, [[1, 2, 3, 4, 5, null]])).raw).toHaveLength(1);
    await expect(module.predict([rows[1], { v: 3 }])).rejects.toThrow("row 2: `v` must hold lists of 3 numbers");
    await expect(module.predict({ w: [1, "x"] })).rejects.toThrow("row 1: `x` in `w` is not a finite number");
  });

  it.each([
    [1000, 1000],
    [200_000, 3],
  ])("for sparse rows of %i inputs with up to %i entries", async (size, most) => {
    const vectorOf = (i, entries) => ({
      type: 0,
      size,
      indices: range(entries, (j) => Math.floor(((j + chance(i, j)) * size) / entries)),
      values: range(entries, (j) => chance(j, i) - 0.3),
    });
    const rows = range(200, (i) => ({ x: vectorOf(i, 3), y: i % 2 }));
    const model = await trainOn(
      "data { label = y }\nnetwork { dense(1) }\ntrain { optimizer = cocoa; l2 = 0.01; iterations = 2 }",
      rows,
    );
    expect(model.profile.sparse).toBe(true);
    // With 1,000 entries a row, a chunk overflows the staging buffers.
    const module = await expectAnswers(model, [
      { x: null },
      ...range(300, (i) => ({ x: vectorOf(i, i % 50 ? most : 0) })),
    ]);
    const huge = { x: { type: 0, size, indices: [1], values: [1e300] } };
    await expect(module.predict([rows[0], huge])).rejects.toThrow("row 2: 1e+300 in `x` is too large");
  });

  it("for a model from Spark", async () => {
    await expectAnswers(await importSpark("test/fixtures/spark-2"), [{ x: [3, 1] }, { a: 1, b: 2 }, { x: null }]);
  });

  it.each([
    ...["mlp", "cnn", "svm", "table"].map((name) => `version-1/${name}`),
    ...["codes", "index", "numpy", "typed"].map((name) => `version-1-matching/${name}`),
    "version-1-tables/blend",
  ])("for the stored model %s", async (name) => {
    const model = await load(`test/fixtures/${name}.safetensors`);
    const cellOf = ({ width, categories, date, text }, i) => {
      if (categories) return categories[i % categories.length];
      if (width) return range(width, (j) => chance(i, j));
      return date ? `2021-03-${10 + i}` : text ? "fine and late" : 5 * chance(i, 0);
    };
    const { columns } = model.profile;
    await expectAnswers(
      model,
      range(9, (i) => Object.fromEntries(columns.map((each) => [each.name, cellOf(each, i)]))),
    );
  });
});

/** By kind of column: its cells in training, and what the spec must say of it. */
const KINDS = {
  number: (i) => (i % 7 ? Math.floor(100 * chance(i, 0)) / 4 : null),
  stamp: (i) => 1.7e9 + i,
  word: (i) => ["caf\u00e9", "NA word", "b", null][i % 4],
  code: (i) => ["1", "2", "007", "3.10", "7"][i % 5],
  flag: (i) => i % 3 === 0,
  level: (i) => `s${i % 11}`,
  day: (i) => (i % 5 ? `${13 + (i % 15)}/0${1 + (i % 9)}/2024` : null),
  instant: (i) => new Date(1.7e12 + 9e6 * i).toISOString(),
  clock: (i) => `${i % 24}:30`,
  note: (i) => ["good and fine", "très late", "早い", null][i % 4],
  "inner.x": (i) => i % 6,
  list: (i) => [i % 3, chance(i, 1)],
};
const STATED = { category: ["word", "code", "level"], date: ["day", "instant", "clock"], text: ["note"] };

const randomModel = fc.record({
  columns: fc.subarray(Object.keys(KINDS), { minLength: 1 }),
  scale: fc.constantFrom("standard", "robust", "minmax", "none"),
  extras: fc.subarray(["flag_missing = true", "max_one_hot = 4; target_means = true"]),
  first: fc.constantFrom("dense(5, activation: tanh)", "embed(2, bins: 4); dense(3, activation: silu)"),
  label: fc.constantFrom("two", "three", "value"),
  settings: fc.subarray(["folds = 2", "precision = f64"]),
});

function trainRandom({ columns, scale, extras, first, label, settings }) {
  const rows = range(60, (i) => ({
    ...Object.fromEntries(columns.map((name) => [name, KINDS[name](i)])),
    y: { two: i % 2 ? "a" : "b", three: `c${i % 3}`, value: 10 * chance(i, 2) }[label],
  }));
  const stated = Object.entries(STATED)
    .map(([key, names]) => [key, names.filter((name) => columns.includes(name))])
    .flatMap(([key, names]) => (names.length > 0 ? `${key} = [${names}]` : []));
  return trainOn(
    `data { label = y; missing = ["-999", none] }
    features { ${[`scale = ${scale}`, ...stated, ...extras].join("; ")} }
    network { ${first}; dense(outputs) }
    train { ${["epochs = 1", ...settings].join("; ")} }`,
    rows,
  );
}

// prettier-ignore
const AWKWARD = [
  null, undefined, "", " ", "NA", "n/a", "?", "none", -999, "-999.0", NaN, Infinity, 1e300, -0, 7n, true, "TRUE", "1.0", "+2", 7, 3.1,
  "007", "\u22123", " 4.5 ", "1,5", "0x10", "cafe\u0301", "CAF\u00c9", "s3", "__proto__", "2024-02-30", "03/04/2025", "12/25/2024",
  "5 March 2024 2pm EST", "23:59", new Date(1.7e12), new Date(NaN), "half \ud83d pair", "\u65e9".repeat(3000), [], [1, 2], [1, null], [1, "x"],
  [[1], [2]], new Float32Array(2), { x: 1 }, { type: 1, values: [1, 2] }, { type: 0, size: 2, indices: [1], values: [3] },
];

const randomRow = (columns) =>
  fc
    .tuple(
      fc.nat(59),
      fc.array(
        fc.tuple(
          fc.constantFrom(...columns),
          fc.constantFrom("replace", "replace", "replace", "omit", "shout", "twice"),
          fc.constantFrom(...AWKWARD),
        ),
        { maxLength: 2 },
      ),
    )
    .map(([i, changes]) => {
      const row = Object.fromEntries(columns.map((name) => [name, KINDS[name](i)]));
      for (const [name, change, cell] of changes) {
        if (change === "replace") row[name] = cell;
        else delete row[name];
        if (change === "shout" || change === "twice") row[name.toUpperCase()] = cell;
        if (change === "twice") row[` ${name}`] = cell;
      }
      return row;
    });

it("answers and refuses as predict does, for random models and awkward cells", async () => {
  const seen = { answers: 0, refusals: 0, warnings: 0 };
  const property = fc.asyncProperty(randomModel, fc.integer(), async (options, seed) => {
    const model = await trainRandom(options);
    const module = await importModule(model);
    const good = [];
    const rows = fc.sample(randomRow(options.columns), { seed, numRuns: 60 });
    for (const row of rows) {
      const { refusal, actual, warnings } = await expectSame(model, module, [row]);
      seen[refusal ? "refusals" : warnings.length > 0 ? "warnings" : "answers"]++;
      if (!refusal) good.push(row);
      else {
        expect(
          options.columns.some((name) => actual.message.includes(`\`${name}\``)),
          actual.message,
        ).toBe(true);
        // Of a wrong list, the module says what the model takes, where `predict` compares it with the data's first.
        if (!/must hold|but the model takes/.test(actual.message))
          expect(actual).toMatchObject({
            message: `row 1: ${refusal.message}`,
            code: refusal.code,
            help: refusal.help,
          });
      }
    }
    await expectSame(model, module, good);
    await expectSame(model, module, rows);
  });
  await fc.assert(property, {
    numRuns: 25 * RUNS,
    seed: Number(process.env.MLSPEC_TEST_SEED ?? 1),
    endOnFailure: true,
  });
  expect(Math.min(...Object.values(seen))).toBeGreaterThan(50);
});

describe("a call", () => {
  const open = async () => {
    const model = await tableModel("no new feature");
    return { model, module: await importModule(model) };
  };

  it("takes a row alone, no rows, and very many", async () => {
    const { model, module } = await open();
    expect(await module.predict(ROWS[1])).toEqual(await askLibrary(model, [ROWS[1]]));
    expect(await module.predict([], QUIETLY)).toMatchObject({
      predictions: [],
      raw: [],
      warnings: [{ message: "this data has no rows" }],
    });
    const { predictions } = await module.predict(range(200_000, (i) => ROWS[i % 300]));
    expect(predictions.slice(199_500, 199_800)).toEqual((await askLibrary(model, ROWS)).predictions);
  });

  it("names the row and the column of a fault, and leaves the module as it was", async () => {
    const { model, module } = await open();
    const calls = [
      [...ROWS, { size: "big" }],
      [ROWS[0], { serial: 1e300 }],
      [ROWS[0], { colour: ["red"] }],
      [ROWS[0], null],
      [[1, 2, 3]],
      undefined,
      { rows: ROWS },
      ROWS,
    ].map((rows) => module.predict(rows).catch(({ message }) => message));
    expect(await Promise.all(calls)).toEqual([
      "row 301: `big` is not a finite number, but `size` is a column of numbers",
      "row 2: 1e+300 in `serial` is too large for the model's precision",
      "row 2: `colour` must hold single values",
      "row 2: this is not an object with the columns' names",
      "row 1: this is not an object with the columns' names",
      "row 1: this is not an object with the columns' names",
      "row 1: this object has none of the model's columns, but a list of rows in `rows`",
      await askLibrary(model, ROWS),
    ]);
  });

  it("takes a numeric marker in a list as missing where the list stands for cells", async () => {
    const data = Array.from({ length: 40 }, (_, i) => ({ a: i % 7 ? i : -999, v: [i % 3, i % 5], y: i + (i % 3) }));
    const spec = await parse("data { label = y; missing = [-999] }\nnetwork { dense(1) }\ntrain { optimizer = lbfgs }");
    const { model } = await train(spec, { data, backend: "wasm", threads: 1 });
    const module = await importModule(model);
    const named = await expectSame(model, module, [
      { a: null, v: [-999, 1] },
      { a: 3, v: [0, 1] },
    ]);
    const listed = await expectSame(model, module, [
      [-999, -999, 1],
      [3, 0, 1],
    ]);
    expect(listed.raw).toEqual(named.raw);
    expect(named.predictions[0]).toBeLessThan(-100);
  });

  it("takes a list that starts with a missing number as one row", async () => {
    const model = await tableModel("numbers alone");
    expect(await (await importModule(model)).predict([null, 2])).toEqual(await askLibrary(model, [[null, 2]]));
  });

  it("names the column of a bad number in a list", async () => {
    const { predict } = await importModule(await tableModel("numbers alone"));
    await expect(
      predict([
        [1, 2],
        [1, "x"],
      ]),
    ).rejects.toThrow("row 2: `x` in `rare` is not a finite number");
  });

  it("logs each warning once, unless the caller takes them", async () => {
    const { module } = await open();
    const warn = vi.spyOn(console, "warn").mockImplementation(() => {});
    const row = { size: 1, colour: "pi\u001bnk" };
    const taken = [];
    const { warnings } = await module.predict(row, { onWarning: (warning) => taken.push(warning) });
    expect([taken, warn.mock.calls]).toEqual([warnings, []]);
    await module.predict(row);
    await module.predict(row);
    const logged = warn.mock.calls.flat();
    warn.mockRestore();
    expect(logged).toEqual([
      "model warning: no row has a field `serial`",
      "model warning: row 1: `colour` has a value that training never saw in 1 row, first `pi\ufffdnk`",
    ]);
  });

  it("gives no class for scores that are NaN, and says so", async () => {
    const spec =
      "function root(x) = sqrt(x + 50)\ndata { label = y }\nfeatures { scale = none }\nnetwork { activation(root); dense(outputs) }";
    const model = await trainOn(
      spec,
      range(40, (i) => ({ x: i, y: i % 2 ? "a" : "b" })),
    );
    const { predictions, warnings } = await expectSame(model, await importModule(model), [{ x: 1 }, { x: -99 }]);
    expect([predictions[1], warnings[0].line]).toEqual(["", 2]);
  });
});

it("holds only the preprocessing that its model uses", async () => {
  const marks = {
    dates: "january",
    text: "NFKC",
    categories: "bySpelling",
    ranks: "edges",
    vectors: "must hold lists",
    sparse: ".starts.length",
  };
  const partsOf = async (name) => {
    const { code } = await (await tableModel(name)).toModule();
    return Object.keys(marks).filter((part) => code.includes(marks[part]));
  };
  expect(await partsOf("no new feature")).toEqual(["categories"]);
  expect(await partsOf("text alone")).toEqual(["text"]);
  expect(await partsOf("a date with standard scaling")).toEqual(["dates"]);
  expect(await partsOf("every column")).toEqual(["dates", "text", "categories", "ranks"]);
});

it("refuses a model whose module no engine could read, before it compiles", async () => {
  const { fitted } = await trainTable(ROWS, "value", "columns = [size]", "dense(2)");
  const weights = new Map([...fitted.weights, ["dense_1.weight", new Float32Array(51e6).fill(1, 1)]]);
  expect(await faultOf(new Model({ ...fitted, weights }).toModule())).toMatchObject({
    code: "E304",
    message: "a module of this model would take 259.4 MiB, and the most is 256.0 MiB",
  });
});

describe("the command", () => {
  const trained = (spec) => {
    const path = join(folder(), "model.safetensors");
    output(["train", spec, "-o", path, "--backend", "wasm"]);
    return path;
  };

  it.each(["iris", "titanic"])("writes %s in under 30 KB, as the library does from source", async (name) => {
    const model = trained(`specs/${name}.mlspec`);
    const into = folder();
    output(["export", model, "-o", join(into, "a.mjs")]);
    const { code, types } = await (await load(model)).toModule();
    expect(["a.mjs", "a.d.mts"].map((each) => readFileSync(join(into, each), "utf8"))).toEqual([code, types]);
    expect(statSync(join(into, "a.mjs")).size).toBeLessThan(30_000);
  });

  it("writes neither file if one cannot be written, or is the model", () => {
    const model = trained("specs/iris.mlspec");
    const into = folder();
    mkdirSync(join(into, "a.d.mts"));
    symlinkSync(model, join(into, "b.d.mts"));
    mkdirSync(join(into, "c.mjs"));
    const results = ["a", "b", "c"].map((name) => mlspec(["export", model, "-o", join(into, `${name}.mjs`)]));
    expect(results.map(({ status }) => status)).toEqual([1, 1, 1]);
    expect(results[1].stderr).toContain("would overwrite this input");
    expect(["a.mjs", "b.mjs", "c.d.mts"].filter((name) => existsSync(join(into, name)))).toEqual([]);
  });

  it("writes ONNX under any other name", async () => {
    const model = trained("specs/iris.mlspec");
    const path = file("a.js", "");
    expect(mlspec(["export", model, "-o", path]).stderr).toContain("end the name with .mjs");
    expect(new Uint8Array(readFileSync(path))).toEqual(new Uint8Array(await (await load(model)).toOnnx()));
  });
});
