// Files of format version 1, which every later version must open. They are never written again.
import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { load, train, tune } from "../../../api/index.js";
import { faultOf, file } from "../../support/files.js";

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
    const spec = `${FOLDER}/${name}.mlspec`;
    const checkpoint = file("a", readFileSync(`${FOLDER}/${name}.checkpoint`));
    const iterations = [];
    const { report } = await train(spec, {
      checkpoint,
      resume: true,
      onIteration: ({ iteration }) => iterations.push(iteration),
    });
    expect([iterations, report.objective]).toEqual([[3, 4], expect.closeTo((await train(spec)).report.objective, 5)]);
  },
);

it.each(["codes.csv", "index.csv", "numpy.csv", "typed.parquet"])(
  "a model of %s matches its columns and values as it did, and its plan trains",
  async (name) => {
    const base = `${FOLDER}-matching/${name.split(".")[0]}`;
    const warnings = [];
    const model = await load(`${base}.safetensors`);
    const { raw } = await model.predict(`${FOLDER}-matching/${name}`, { onWarning: (each) => warnings.push(each) });
    const then = JSON.parse(readFileSync(`${base}.json`, "utf8"));
    expect([raw.flat(), warnings]).toEqual([then.map((row) => expect.closeTo(row.raw, 4)), []]);
    // A plan of merged codes has fewer inputs than the data now gives.
    if (name === "codes.csv") expect((await faultOf(train(`${base}.mlplan`))).help).toContain("compile its spec again");
    else expect((await train(`${base}.mlplan`)).model.profile.shape).toEqual(model.profile.shape);
  },
);

it("a blend with dates, text and embeddings predicts as it did, and resumes in its second member", async () => {
  const base = `${FOLDER}-tables/blend`;
  const { raw } = await (await load(`${base}.safetensors`)).predict(`${FOLDER}-tables/sales.csv`);
  expect(raw.flat()).toEqual(JSON.parse(readFileSync(`${base}.json`, "utf8")).map((then) => expect.closeTo(then, 3)));
  const iterations = [];
  const { report } = await train(`${base}.mlspec`, {
    threads: 1,
    checkpoint: file("a", readFileSync(`${base}.checkpoint`)),
    resume: true,
    onIteration: ({ iteration }) => iterations.push(iteration),
  });
  expect(iterations.slice(0, 6)).toEqual([4, 5, 6, 7, 8, 1]);
  expect(report.objective).toBeCloseTo((await train(`${base}.mlspec`)).report.objective, 4);
});

it("a search's checkpoint resumes, with the trials that it has", async () => {
  const base = `${FOLDER}-search/space`;
  const checkpoint = file("a", readFileSync(`${base}.checkpoint`));
  const { report } = await tune(`${base}.mlspec`, { trials: 12, checkpoint, resume: true });
  expect(report).toMatchObject({ stopped: "trials", trials: { length: 12 }, best: { status: "complete" } });
  expect(report.resumed).toBeGreaterThan(5);
});
