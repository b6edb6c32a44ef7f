// Files of format version 1, which every later version must open. They are never written again.
import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { load, train } from "../../runtime/index.js";
import { file } from "../support/files.js";

const FOLDER = "test/fixtures/version-1";

it.each(["mlp", "cnn", "svm", "table"])("the %s model predicts as it did, and its plan trains", async (name) => {
  const { data, predictions, raw, accuracy } = JSON.parse(readFileSync(`${FOLDER}/${name}.json`, "utf8"));
  const now = await (await load(`${FOLDER}/${name}.safetensors`)).predict(data);
  expect(now.predictions.slice(0, predictions.length)).toEqual(predictions);
  expect(now.raw.slice(0, raw.length)).toEqual(raw.map((row) => row.map((score) => expect.closeTo(score, 3))));
  expect((await train(`${FOLDER}/${name}.mlplan`)).report.train.accuracy).toBeGreaterThan(accuracy - 0.03);
});

it.each(["adam", "lbfgs", "cocoa", "panels"])(
  "a checkpoint of %s resumes to what an unbroken run gives",
  async (name) => {
    const [spec, checkpoint] = [`${FOLDER}/${name}.mlspec`, file("a", readFileSync(`${FOLDER}/${name}.checkpoint`))];
    const iterations = [];
    const { report } = await train(spec, {
      checkpoint,
      resume: true,
      onIteration: ({ iteration }) => iterations.push(iteration),
    });
    expect([iterations, report.objective]).toEqual([[3, 4], expect.closeTo((await train(spec)).report.objective, 5)]);
  },
);
