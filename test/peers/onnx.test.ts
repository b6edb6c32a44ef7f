import fc from "fast-check";
import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { parse, train } from "../../api/index.js";
import { GraphBuilder } from "../../compiler/graph/builder.js";
import { patchView, poolingView } from "../../compiler/graph/windows.js";
import { DATE_PARTS } from "../../compiler/network/profile.js";
import { writeRanks } from "../../data/features/scaling/ranks.js";
import { ACTIVATIONS } from "../../grammar/schema/activations.js";
import { OnnxBuilder } from "../../interop/onnx/builder.js";
import { emitDateParts } from "../../interop/onnx/dates.js";
import { encodeOnnx } from "../../interop/onnx/protobuf.js";
import { emitRanks } from "../../interop/onnx/ranks.js";
import { matrixLayout, SYMBOLIC_BATCH } from "../../interop/onnx/tensors.js";
import { translateGraph } from "../../interop/onnx/translate.js";
import { closeTo } from "../support/cluster.js";
import { randomDag } from "../support/dags.js";
import { expected, noise } from "../support/execute.js";
import { folder, output } from "../support/files.js";
import { imageNetwork, randomNetwork } from "../support/networks.js";
import { MODELS_WITHOUT_TEXT, NEW_ROWS, secondsOf, tableModel, trainTable } from "../support/tables.js";

/** ONNX Runtime's outputs for each `{ path, feeds }`. */
const runOnnx = (cases) =>
  JSON.parse(execFileSync("python3", ["test/peers/run_onnx.py"], { input: JSON.stringify(cases), maxBuffer: 2 ** 28 }));

async function expectSame(model, rows, feeds = { features: rows }, rawName = "raw") {
  const path = join(folder(), "model");
  await model.save(path);
  output(["export", path, "-o", `${path}.onnx`]);
  const firstRow = (columns) => Object.fromEntries(Object.entries(columns).map(([name, all]) => [name, [all[0]]]));
  const [theirs, alone] = runOnnx([feeds, firstRow(feeds)].map((each) => ({ path: `${path}.onnx`, feeds: each })));
  const { predictions, probabilities, raw } = await model.predict(rows);
  const ours = { prediction: predictions, ...(probabilities && { probabilities }), [rawName]: raw };
  expect([theirs, alone]).toEqual(closeTo([ours, firstRow(ours)], 1e-4));
  return ours;
}

const matrix = (rows, width) => Array.from({ length: rows }, (_, row) => [...noise(width, row)].map((x) => 3 * x + 1));

async function onNoise(text, width, classes = 3) {
  const features = matrix(60, width);
  const labels = features.map(([x], i) => (classes ? `c${i % classes}` : 1000 + 50 * x));
  const { model } = await train(await parse(text), { data: { features, labels } });
  return expectSame(
    model,
    features.slice(0, 20).map((row, i) => row.with(0, i % 5 ? row[0] : null)),
  );
}

it("an MLP with every activation", () =>
  onNoise(
    `features { scale = standard }\nnetwork { ${Object.keys(ACTIVATIONS)
      .map((name) => `dense(7, activation: ${name})`)
      .join("; ")}; dropout(0.1); dense(outputs); activation(softmax) }`,
    5,
  ));

it.each([
  "conv2d(3, kernel: 4, stride: 2, padding: same, activation: relu); maxpool(2); conv2d(2, kernel: 2, bias: false); activation(softmax); flatten; dense(outputs)",
  "avgpool(3, stride: 2); conv2d(4, padding: same, activation: gelu); maxpool(3, stride: 1); flatten; dense(outputs, activation: sigmoid)",
  "conv2d(3, kernel: 9, stride: 9, activation: softmax); flatten",
  "conv2d(3, kernel: 5, stride: 2, padding: same, activation: tanh); avgpool(3, stride: 1); maxpool(3); flatten",
  "conv2d(3, kernel: 4, stride: 3, activation: tanh); maxpool(2); flatten",
])("a CNN: %s", (layers) => onNoise(`features { shape = [9, 11, 2]; scale = divide(4) }\nnetwork { ${layers} }`, 198));

it.each([
  ["one sigmoid with a threshold", "network { dense(1, activation: sigmoid) }\npredict { threshold = 0.3 }", 2],
  ["two sigmoids", "network { dense(2, activation: sigmoid) }", 2],
  ["an SVM of three classes", "network { dense(1) }\ntrain { optimizer = cocoa; l2 = 0.1 }", 3],
  ["decision values in f64", "network { dense(outputs) }\ntrain { precision = f64 }\npredict { output = decision }", 3],
  ["a regression", "network { dense(4, activation: tanh); dense(1) }", 0],
])("%s", (_, text, classes) => onNoise(text, 4, classes));

it("a ResNet", () =>
  onNoise(
    `block unit(width) {
       residual { conv2d(width, padding: same, bias: false); batchnorm; activation(relu); conv2d(width, padding: same); batchnorm(epsilon: 0.1) }
       activation(relu)
     }
     features { shape = [9, 11, 2] }
     network {
       batchnorm; conv2d(4, padding: same); repeat(2) { unit(4) }
       add { conv2d(6, stride: 2, padding: same); conv2d(6, kernel: 1, stride: 2) }
       concat { layernorm; conv2d(2, kernel: [1, 3], padding: same, activation: selu) }
       global_avgpool; batchnorm; dense(outputs)
     }
     train { optimizer = adam(0.02) }`,
    198,
  ));

// The view of a convolution of the flat input does not say where a pixel ends. These sizes share factors, to mislead.
it.each([
  "conv2d(3, kernel: [3, 2], stride: [1, 2])",
  "conv2d(3, kernel: [1, 4], stride: [3, 4], activation: elu); maxpool([2, 1])",
  "conv2d(3, kernel: [2, 8], stride: [2, 8])",
  "activation(tanh); conv2d(3, kernel: [6, 2], stride: [1, 4])",
  "activation(softmax); conv2d(3, kernel: [1, 2], stride: [2, 6], padding: same)",
  "batchnorm; conv2d(3, kernel: [2, 4], stride: 2)",
  "add { conv2d(2, kernel: [3, 2], stride: [1, 2]); avgpool([3, 2], stride: [1, 2]) }",
  "multiply { batchnorm; conv2d(2, kernel: [3, 1], padding: same) }; conv2d(3, kernel: [6, 8]); batchnorm; concat { identity; activation(softplus) }",
])("oblong windows on the input: %s", (layers) =>
  onNoise(`features { shape = [6, 8, 2] }\nnetwork { ${layers}; flatten; dense(outputs) }`, 96),
);

it.each([
  "if(x >= 1, log(x), if(x < -1, -sqrt(-x), x)) + if(x == 0, 1, 0) + if(x != x, 5, 0)",
  "x^3 / 50 - (1 + x^2)^-2 + abs(x)^1.5 / 9 + 2^tanh(x) + tanh(x)^65 + (1 + x^2)^sin(x) / 9",
  "sin(3 * x) * cos(x) + min(x, sin(x)) + max(0.5, x)",
  "min(max(x, -1 / 0), 1 / 0) + if(x < 1 / 0, 1, 2) + max(x, 0)^2.5 / 9",
  "x + tanh(1 / (0 * (1 + x^2))) - 2 * tanh(1 / (-0 * (1 + x^2)))",
  "0.5",
])("a function: %s", async (body) => {
  const text = `function f(x) = ${body}\nnetwork { concat { activation(f); identity }; dense(outputs) }`;
  await onNoise(`features { scale = none }\n${text}`, 4);
});

it.each([
  ["a margin", "max(0, 1 - (2 * y - 1) * p)", "", 0],
  ["a distance", "abs(p - y)^1.5", "", 0.5],
  ["a distance and a threshold", "(p - y)^2", "predict { threshold = 0.7 }", 0.7],
])("two classes under a loss of the spec's own: %s", async (_, body, rest, threshold) => {
  const features = matrix(200, 2);
  const { model } = await train(
    await parse(
      `function cost(p, y) = ${body}\nnetwork { dense(1) }\ntrain { loss = cost; optimizer = adam(0.02) }\n${rest}`,
    ),
    { data: { features, labels: features.map(([x, y]) => (x + y > 2 ? "yes" : "no")) } },
  );
  const { prediction, raw } = await expectSame(model, features);
  expect(prediction).toEqual(raw.map(([score]) => (score > threshold ? "yes" : "no")));
  // Some rows lie between any two of the thresholds.
  for (const low of [0, 0.5]) expect(raw.some(([score]) => score > low && score < low + 0.2)).toBe(true);
});

it.each([
  ["poisson after exp", "network { dense(1, activation: exp) }\ntrain { loss = poisson }"],
  ["poisson after softplus", "network { dense(3); dense(1, activation: softplus) }\ntrain { loss = poisson }"],
  ["a quantile", "network { dense(3, activation: mish); dense(1) }\ntrain { loss = quantile(0.9) }"],
])("%s", (_, text) => onNoise(text, 4, 0));

it("columns that are selected from a table with categories and row weights", async () => {
  const rows = Array.from({ length: 90 }, (_, i) => ({
    age: i % 7 ? i / 9 : null,
    w: i % 4,
    city: ["Ayr", "Bath", "Cork"][i % 3],
    size: i % 5,
    kind: i % 2 ? "a" : "b",
    label: i % 6 > 1 ? "yes" : "no",
  }));
  const { model } = await train(
    await parse(`data { weight = w }
      network {
        concat { select([size]); chain { select([kind, age, city]); dense(4, activation: silu) }; select([city, size]) }
        dense(outputs)
      }
      train { class_weights = balanced; label_smoothing = 0.1 }`),
    { data: rows },
  );
  const given = [...rows.slice(0, 9), { ...rows[1], city: "unseen" }].map(({ w, label, ...inputs }) => inputs);
  const feeds = Object.fromEntries(Object.keys(given[0]).map((name) => [name, given.map((each) => [each[name]])]));
  await expectSame(model, given, feeds);
});

it("an SVM", async () => {
  const lines = readFileSync("specs/data/breast-cancer.libsvm", "utf8").split("\n", 40);
  const rows = lines.map((line) =>
    Array.from({ length: 30 }, (_, i) => Number(new RegExp(` ${i + 1}:(\\S+)`).exec(line)?.[1] ?? 0)),
  );
  await expectSame((await train("specs/breast-cancer.mlspec")).model, rows);
});

it("a table with categories, missing values, a timestamp and awkward names", async () => {
  const row = (i) => ({
    raw: i % 7 ? i / 9 : null,
    "größe x": ["s", "m", "é"][i % 3],
    stamp: 1.7e9 + 3 * i,
    label: i % 3 ? "yes" : "no",
  });
  const { model } = await train(await parse("network { dense(6, activation: relu); dense(outputs) }"), {
    data: Array.from({ length: 90 }, (_, i) => row(i)),
  });
  const rows = [...Array.from({ length: 9 }, (_, i) => row(i)), { ...row(1), "größe x": "unseen" }];
  const feeds = Object.fromEntries(Object.keys(rows[0]).map((name) => [name, rows.map((each) => [each[name]])]));
  await expectSame(model, rows, feeds, "raw_");
});

it.each([
  [1.7e9, 20, "double"],
  [-1e40, 1e39, "double"],
  [1000, 50, "float"],
])("a label around %d that varies by %d keeps its digits, as a %s", async (center, spread, element) => {
  const features = matrix(60, 2);
  const labels = features.map(([x]) => center + spread * x);
  const { model } = await train(await parse("network { dense(1) }\ntrain { optimizer = lbfgs }"), {
    data: { features, labels },
  });
  const path = join(folder(), "model.onnx");
  writeFileSync(path, await model.toOnnx());
  const [{ prediction, raw }] = runOnnx([{ path, feeds: { features } }]);
  const { predictions } = await model.predict(features);
  prediction.forEach((value, i) => expect(Math.abs(value - predictions[i])).toBeLessThan(1e-4 * spread));
  expect(raw.flat()).toEqual(prediction);
  expect(prediction.every((value) => Math.fround(value) === value)).toBe(element === "float");
});

/** JSON has no NaN, and NumPy reads null as one. */
function feedsOf({ profile: { columns } }, rows) {
  if (columns.every(({ categories, date }) => !categories && !date))
    return { features: rows.map((row) => columns.map(({ name }) => row[name])) };
  const cell = ({ categories, date }, value) => (categories ? (value ?? "") : date ? secondsOf(value) : value);
  return Object.fromEntries(
    columns.map((column) => [column.name, rows.map((row) => [cell(column, row[column.name])])]),
  );
}

it.each(MODELS_WITHOUT_TEXT)("a model of %s", async (name) => {
  const model = await tableModel(name);
  await expectSame(model, NEW_ROWS, feedsOf(model, NEW_ROWS));
});

it("dates that name their zones", async () => {
  const rows = Array.from({ length: 200 }, (_, i) => ({
    when: `2024-03-0${1 + (i % 3)}T${10 + (i % 13)}:00:00${i % 2 ? "+09:00" : "-03:30"}`,
    y: i % 13,
  }));
  const model = await trainTable(rows, "y", "date = [when]", "embed(2); dense(4, activation: tanh)");
  const when = rows.map((row, i) => [secondsOf(row.when.slice(0, 19)), 3600 * (i % 2 ? 9 : -3.5)]);
  await expectSame(model, rows, { when });
});

it("a category of 70,000 levels", async () => {
  const levels = 70_000;
  const rows = Array.from({ length: 5 * levels }, (_, i) => ({ user: `u${i % levels}`, y: (i % levels) % 7 }));
  const features = "category = [user]; max_one_hot = 4; target_means = true";
  const model = await trainTable(rows, "y", features, "embed(2)", "batch = 1024");
  expect(model.profile.columns[0].categories).toHaveLength(levels);
  const given = ["u0", "u9999", "u69999", "u70000", ""].map((user) => ({ user }));
  await expectSame(model, given, feedsOf(model, given));
});

/** Runs the nodes that `emit` adds on the input `x`. */
function runNodes(element, x, width, emit) {
  const onnx = new OnnxBuilder(new Set());
  const inputs = [{ name: "x", element, shape: [x[0].length], doc: "" }];
  const outputs = [{ name: emit(onnx), element, shape: [width], doc: "" }];
  const { nodes, initializers } = onnx;
  const path = join(folder(), "nodes.onnx");
  const model = { name: "nodes", doc: "", version: "", nodes, initializers, inputs, outputs, metadata: {} };
  writeFileSync(path, encodeOnnx(model));
  return Object.values(runOnnx([{ path, feeds: { x } }])[0])[0];
}

it("the parts of dates from the year 0 to 9999, exactly", () => {
  const turns = ["0000", "0001", "1600", "1900", "1969", "1970", "2000", "2024", "2100", "9999"].flatMap((year) =>
    ["01-01", "03-01", "12-31"].map((day) => secondsOf(`${year}-${day}T00:00:00`)),
  );
  const all = [
    ...turns.flatMap((seconds) => [seconds - 0.5, seconds, seconds + 86_399]),
    ...Array.from({ length: 20_000 }, (_, i) => turns[0] + i * 15_778_463),
  ];
  const wanted = all.map((seconds) => {
    const date = new Date(1000 * seconds);
    const calendar = [date.getUTCFullYear(), date.getUTCMonth() + 1, date.getUTCDate(), (date.getUTCDay() + 6) % 7];
    return [seconds / 86_400, ...calendar, (((seconds % 86_400) + 86_400) % 86_400) / 3600];
  });
  const x = all.map((seconds) => [seconds]);
  expect(runNodes("double", x, 6, (onnx) => emitDateParts(onnx, "x", DATE_PARTS))).toEqual(wanted);
});

it.each([[[1]], [[2, 1]], [[1, 2, 3, 4, 5, 100, 129, 256, 257]]])("ranks among %j edges", (sizes) => {
  const rankings = sizes.map((length) => ({ origin: 0, edges: Float32Array.from({ length }, (_, i) => i * i - 9) }));
  const keys = [-1e30, 1e30, ...Array.from({ length: 260 }, (_, i) => [i * i - 9, i * i - 9.25]).flat()];
  const wanted = keys.map((key) =>
    rankings.map((ranking) => {
      const row = Float64Array.of(key);
      writeRanks(row, row, 1, { ...ranking, input: 0, output: 0, fill: 0 });
      return row[0];
    }),
  );
  const x = keys.map((key) => sizes.map(() => key));
  expect(runNodes("float", x, sizes.length, (onnx) => emitRanks(onnx, "x", rankings))).toEqual(closeTo(wanted, 2e-7));
});

/** Trains each random network for an epoch, and compares its scores for one row and for several. */
async function expectSameScores(descriptions) {
  const directory = folder();
  const cases = [];
  for (const [i, { network, functions, shape, classes, train: settings }] of descriptions.entries()) {
    const data = { task: classes ? "classification" : "regression" };
    const spec = { data, functions, network, features: { shape }, train: { loss: settings.loss, epochs: 1, seed: i } };
    const features = matrix(
      Math.max(12, 3 * classes),
      shape.reduce((a, b) => a * b),
    );
    const labels = features.map(([x], row) =>
      classes ? `c${row % classes}` : settings.loss === "poisson" ? x + 2 : x,
    );
    // `select` needs the columns to have their names.
    const asTable = (rows) => (JSON.stringify(network).includes("select") ? rows.map(toColumns) : undefined);
    const { model } = await train(await parse(JSON.stringify(spec), { syntax: "yaml" }), {
      data: asTable(features)?.map((row, at) => ({ ...row, label: labels[at] })) ?? { features, labels },
      backend: "wasm",
    });
    const path = join(directory, `${i}.onnx`);
    writeFileSync(path, await model.toOnnx());
    for (const rows of [features.slice(0, 1), features.slice(0, 2 + (i % 4))]) {
      const { probabilities, raw } = await model.predict(asTable(rows) ?? rows, { backend: "wasm" });
      cases.push({ path, feeds: { features: rows }, spec, ours: { ...(probabilities && { probabilities }), raw } });
    }
  }
  // The classes are left out: barely trained networks have ties, which rounding decides.
  for (const [i, { prediction, ...scores }] of runOnnx(cases).entries())
    expect(scores, JSON.stringify(cases[i].spec)).toEqual(closeTo(cases[i].ours, 1e-4));
}

const toColumns = (row) => Object.fromEntries(row.map((value, i) => [`c${i}`, value]));

it(
  "seeded random networks, with odd shapes, strides and paddings",
  () =>
    expectSameScores([
      ...fc.sample(imageNetwork, { seed: 1, numRuns: 80 }),
      ...fc.sample(randomNetwork, { seed: 2, numRuns: 30 }),
    ]),
  600_000,
);

it(
  "seeded random networks with branches, normalisation and functions",
  () => expectSameScores(fc.sample(randomDag, { seed: 3, numRuns: 100 })),
  600_000,
);

const IMAGE = [4, 5, 3];
const INPUTS = 60;

const square = (side) => ({ size: [side, side], stride: [1, 1] });
const mean = (g, x) => g.mul(g.sumOfRow(x), 1 / x.shape[1]);
const convolve = (g, x, rows, window, filters, group) =>
  g.matmul(
    g.view(x, patchView(rows, IMAGE, window, group)),
    g.state("kernel", [3 * window.size[0] * window.size[1], filters]),
  );
const pixelwise = (g, x, rows) => convolve(g, x, rows, square(1), 3);

function concat(g, parts) {
  const [rows] = parts[0].shape;
  const width = parts.reduce((sum, { shape }) => sum + shape[1], 0);
  let offset = 0;
  const placed = parts.map((part) => {
    const view = { offset, rows: [[rows, width]], columns: [[part.shape[1], 1]] };
    offset += part.shape[1];
    return g.fold(part, view, [rows, width]);
  });
  return placed.reduce((a, b) => g.add(a, b));
}

function normalize(g, x) {
  const centered = g.sub(x, mean(g, x));
  const unit = g.div(centered, g.sqrt(g.add(mean(g, g.mul(centered, centered)), 0.01)));
  return g.add(g.mul(unit, g.state("gain", [1, x.shape[1]])), g.state("shift", [1, x.shape[1]]));
}

/** Graphs that no layer builds. `x` is [rows, INPUTS]. */
const GRAPHS = {
  "a residual sum": (g, x) => g.add(x, g.tanh(g.matmul(x, g.state("w", [INPUTS, INPUTS])))),
  "a residual sum of images": (g, x, rows) => g.add(g.reshape(x, [rows * 20, 3]), g.tanh(pixelwise(g, x, rows))),
  "a concatenation": (g, x) => concat(g, [g.matmul(x, g.state("w", [INPUTS, 7])), x, g.maxOfRow(x)]),
  "a concatenation of channels": (g, x, rows) => concat(g, [pixelwise(g, x, rows), g.reshape(x, [rows * 20, 3])]),
  "a normalised row": normalize,
  "normalised channels": (g, x, rows) => normalize(g, pixelwise(g, x, rows)),
  "a matmul on each pixel, with transposed weights": (g, x, rows) =>
    g.add(g.matmul(pixelwise(g, x, rows), g.state("w", [4, 3]), false, true), g.state("b", [1, 4])),
  "weights that are computed": (g, x) =>
    g.matmul(x, g.matmul(g.state("u", [2, INPUTS]), g.exp(g.state("v", [2, 5])), true)),
  "a slice of columns": (g, x, rows) => g.view(x, { offset: 7, rows: [[rows, INPUTS]], columns: [[11, 3]] }),
  "a transposed image": (g, x, rows) =>
    g.view(pixelwise(g, x, rows), {
      offset: 0,
      rows: [
        [rows, INPUTS],
        [5, 3],
        [4, 15],
      ],
      columns: [[3, 1]],
    }),
  "a fold that transposes and leaves gaps": (g, x, rows) =>
    g.fold(
      x,
      {
        offset: 5,
        rows: [[rows, 200]],
        columns: [
          [4, 2],
          [5, 37],
          [3, 9],
        ],
      },
      [rows * 2, 100],
    ),
  "patches in groups": (g, x, rows) => g.pool("max", convolve(g, x, rows, square(2), 2, [2, 2]), 4),
  "a sum over windows": (g, x, rows) => g.pool("sum", g.view(x, poolingView(rows, IMAGE, square(3))), 9),
  "a sum over each image": (g, x, rows) => g.pool("sum", pixelwise(g, x, rows), 20),
  "a constant for each pixel": (g, x, rows) =>
    g.add(
      pixelwise(g, x, rows),
      g.view(g.state("positions", [20, 3]), {
        offset: 0,
        rows: [
          [rows, 0],
          [20, 3],
        ],
        columns: [[3, 1]],
      }),
    ),
  "a lookup between rows, also beyond the table": (g, x) =>
    g.lookup(g.state("table", [5, 6]), g.mul(x, 2), { width: 2, interpolates: true }),
  "a lookup of whole rows for each pixel": (g, x, rows) =>
    g.lookup(g.state("table", [5, 2]), g.mul(g.reshape(x, [rows * 20, 3]), 7), { width: 2, interpolates: false }),
  "running sums and rows' numbers": (g, x) =>
    g.matmul(
      x,
      g.add(g.scan(g.state("u", [INPUTS, 3])), g.mul(g.scan(g.state("v", [INPUTS, 3]), true), g.row(INPUTS, 7))),
    ),
  "broadcasts and comparisons": (g, x, rows) =>
    g.ifEqual(g.column(INPUTS), 3, g.copy(g.sumOfRow(x), x.shape), g.min(x, g.copy(0.25, [rows, 1]))),
};

it("graphs that no layer builds, against the oracle", () => {
  const directory = folder();
  const batch = 3;
  const features = noise(batch * INPUTS, 1);
  const cases = Object.entries(GRAPHS).map(([name, build], i) => {
    const graphOf = (rows) => {
      const g = new GraphBuilder();
      const y = build(g, g.gather("features", [rows, INPUTS]), rows);
      g.assign(g.state("y", y.shape), y);
      return g.finish();
    };
    const graph = graphOf(SYMBOLIC_BATCH);
    const onnx = new OnnxBuilder(new Set());
    const states = {};
    const results = translateGraph(onnx, graph, {
      features: "features",
      state(state, shape) {
        states[state] = noise(shape[0] * shape[1], i, onnx.initializers.length);
        return { name: onnx.constant(new Float32Array(states[state]), shape, state), shape };
      },
    });
    const port = (value, shape) => ({ name: value, element: "float", shape, doc: "" });
    const inputs = [port("features", [INPUTS])];
    const outputs = [port(results.get("y"), matrixLayout(graph.assignments[0].value.shape).slice(1))];
    const { nodes, initializers } = onnx;
    const path = join(directory, `${i}.onnx`);
    writeFileSync(path, encodeOnnx({ name, doc: "", version: "", nodes, initializers, inputs, outputs, metadata: {} }));
    const { y } = expected([{ graph: graphOf(batch) }], { states, features, order: [0, 1, 2] });
    const rows = Array.from({ length: batch }, (_, row) => [...features.subarray(row * INPUTS, (row + 1) * INPUTS)]);
    return { name, path, feeds: { features: rows }, y };
  });
  for (const [i, theirs] of runOnnx(cases).entries())
    expect(Object.values(theirs).flat(Infinity), cases[i].name).toEqual(closeTo(cases[i].y, 1e-4));
});
