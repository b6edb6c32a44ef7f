import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { parse, train } from "../../api/index.js";
import { ACTIVATIONS } from "../../grammar/schema/activations.js";
import { closeTo } from "../support/cluster.js";
import { noise } from "../support/execute.js";
import { folder, output } from "../support/files.js";

async function expectSame(model, rows, feeds = { features: rows }, rawName = "raw") {
  const path = join(folder(), "model");
  await model.save(path);
  output(["export", path, "-o", `${path}.onnx`]);
  const [theirs] = JSON.parse(
    execFileSync("python3", ["test/peers/run_onnx.py"], { input: JSON.stringify([{ path: `${path}.onnx`, feeds }]) }),
  );
  const { predictions, probabilities, raw } = await model.predict(rows);
  expect(theirs).toEqual(
    closeTo({ prediction: predictions, ...(probabilities && { probabilities }), [rawName]: raw }, 1e-4),
  );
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
])("a CNN: %s", (layers) => onNoise(`features { shape = [9, 11, 2]; scale = divide(4) }\nnetwork { ${layers} }`, 198));

it.each([
  ["one sigmoid with a threshold", "network { dense(1, activation: sigmoid) }\npredict { threshold = 0.3 }", 2],
  ["two sigmoids", "network { dense(2, activation: sigmoid) }", 2],
  ["an SVM of three classes", "network { dense(1) }\ntrain { optimizer = cocoa; l2 = 0.1 }", 3],
  ["decision values in f64", "network { dense(outputs) }\ntrain { precision = f64 }\npredict { output = decision }", 3],
  ["a regression", "network { dense(4, activation: tanh); dense(1) }", 0],
])("%s", (_, text, classes) => onNoise(text, 4, classes));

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
