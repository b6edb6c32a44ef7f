import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { parse, train } from "../../../api/index.js";
import { tune } from "../../../api/tune.js";
import { compileVariants } from "../../../compiler/pipeline.js";
import { describeCode, useRunTimeConstants } from "../../../compiler/plan/run-time-constants.js";
import { chooseBackend } from "../../../runtime/backends/choose.js";
import { Planner } from "../../../runtime/tuning/planner.js";
import { hasCompiler, MAIN_TARGETS, onTargets } from "../../support/backends.js";
import { chance, csv, withCores } from "../../support/blends.js";
import { faultOf, file, folder } from "../../support/files.js";

const COLUMNS = "a,b,kind,patient,day,weight,amount,label";
const cellsOf = (i) => {
  const [a, b] = [chance(i, 1), chance(i, 2)];
  return [a, b, `k${i % 7}`, `p${i % 40}`, i, 1 + (i % 3), 3 * a * b + (i % 7), a + b + 0.3 * chance(i, 3) > 1.1];
};
const TABLE = csv(COLUMNS, 300, cellsOf);

const specOf = (text, { data = "", features = "", table = TABLE } = {}) =>
  `data { train = ${JSON.stringify(table)}; ${data} }\nfeatures { columns = [a, b, kind]; ${features} }\n${text}`;
const NETWORK = "network { dense(choice([4, 8]), activation: tanh); dropout(range(0, 0.3)); dense(outputs) }";
const PLAIN = `${NETWORK}\ntrain { optimizer = adamw(rate: range(1e-3, 0.1, log: true)); epochs = 9 }`;

const tuneText = async (text, options) => tune(await parse(text), { trials: 6, backend: "wasm", ...options });
const withoutTimes = ({ trials }) => trials.map(({ seconds, elapsed, ...trial }) => trial);

describe("the best score is what `train` reports for the spec that is written", () => {
  const RATE = "rate: range(0.003, 0.1, log: true)";
  const LINEAR = "network { dense(1) }";
  it.each([
    ["a fifth of the rows", PLAIN, { data: "holdout = 0.25" }, "log_loss", ["train.validation=0.2"]],
    [
      "patience and an average",
      `${NETWORK} train { optimizer = adam(${RATE}); validation = 0.3; patience = 2; epochs = 40; average = 0.5 }`,
    ],
    [
      "folds of groups, with weights",
      `${NETWORK} train { folds = 3; epochs = 4; class_weights = balanced }`,
      { data: "group = patient; weight = weight" },
    ],
    ["folds in time", `${NETWORK} train { folds = choice([2, 3]); epochs = 4 }`, { data: "time = day" }],
    [
      "a blend with target means",
      `network { embed(2, bins: choice([0, 4])); dense(each([3, 6]), activation: relu); dense(1) } train { optimizer = adam(${RATE}); folds = 2; epochs = 5 }`,
      { data: "label = amount", features: "max_one_hot = 2; target_means = true" },
      "rmse",
    ],
    [
      "several encodings",
      `${NETWORK} train { validation = 0.2; epochs = 3 }`,
      { features: "scale = choice([none, robust(clip: range(1, 5))])" },
    ],
    [
      "partitions",
      `${NETWORK} train { validation = 0.2; epochs = 3 } distribute { partitions = 3; sync = choice([step, epoch]) }`,
    ],
    [
      "L-BFGS",
      `${LINEAR} train { optimizer = lbfgs; l2 = range(1e-4, 1, log: true); folds = 2 }`,
      { data: "label = amount" },
      "rmse",
    ],
    [
      "an SVM",
      `${LINEAR} train { optimizer = cocoa; l2 = range(1e-3, 1, log: true); iterations = 9; folds = 2 }`,
      {},
      "accuracy",
    ],
    [
      "a function's constant",
      "function swish(x, beta: 1) = x * sigmoid(beta * x)\nnetwork { dense(4, activation: swish(beta: range(0.1, 3))); dense(1) } train { loss = absolute; validation = 0.2 }",
      { data: "label = amount" },
      "mae",
    ],
  ])("with %s", async (_, text, sections, metric = "log_loss", set = []) => {
    const tuned = await tuneText(
      specOf(text.replace(" train {", "\ntrain {").replace(" distribute", "\ndistribute"), sections),
    );
    const { report } = await train(await parse(tuned.text, { set }), { backend: "wasm" });
    expect(tuned.report).toMatchObject({ metric, best: { status: "complete", share: 1 } });
    expect(tuned.report.trials.filter(({ status }) => status === "failed")).toEqual([]);
    expect(tuned.report.best.score).toBeCloseTo(report.validation[metric], 6);
  });

  it("with sparse rows", async () => {
    const rows = Array.from(
      { length: 200 },
      (_, i) => `${i % 2} ${1 + (i % 2) + 2 * (i % 11)}:1 ${500 + ((i * 7) % 90)}:0.5`,
    );
    const text = `data { train = ${JSON.stringify(file("rows.libsvm", rows.join("\n")))} }
      network { dense(choice([2, 4]), activation: tanh); dense(outputs, activation: softmax) }\ntrain { optimizer = adam(range(0.01, 0.1)); validation = 0.2 }`;
    const tuned = await tuneText(text);
    const { report, model } = await train(await parse(tuned.text), { backend: "wasm" });
    expect(model.fitted.profile.sparse).toBe(true);
    expect(tuned.report.best.score).toBeCloseTo(report.validation.log_loss, 6);
  });
});

onTargets(MAIN_TARGETS, (_, backend) => {
  it("gives the same trials on 1 and 3 threads, and others for another seed", async () => {
    const text = specOf(PLAIN.replace("choice([4, 8])", "8"));
    const run = async (threads, own = text) =>
      withoutTimes((await withCores(3, () => tuneText(own, { trials: 24, threads, backend }))).report);
    const trials = await run(1);
    expect(new Set(trials.map(({ status }) => status))).toEqual(new Set(["cut", "complete"]));
    expect(await run(3)).toEqual(trials);
    expect((await run(1, text.replace("epochs", "seed = 1; epochs")))[0].values).not.toEqual(trials[0].values);
  });
});

it.skipIf(!hasCompiler)("runs a shape natively once it has repaid the compiler, on the same rows", async () => {
  const source = await parse(specOf(PLAIN));
  const planner = new Planner(source, { threads: 2, signal: new AbortController().signal, onWarning: () => {} });
  const { placed } = await planner.findExample();
  expect([(await placed.chooseBackend(0)).name, await placed.chooseBackend(1e12)]).toMatchObject([
    "wasm",
    { target: (await chooseBackend("native", 0)).target },
  ]);
  const score = async (spent) =>
    (await (await planner.plan({ metric: "log_loss", goal: "min" }, [1, 0.1, 0.02], 1)).run(spent)).loss;
  const [wasm, native] = await Promise.all([score(0), score(1e12)]);
  await planner.close();
  expect(wasm).toBeLessThan(0.5);
  expect(native).toBeCloseTo(wasm, 4);
});

it("reads the data once, and compiles one code for trials that differ only in numbers", async () => {
  const reads = [];
  await tuneText(specOf(PLAIN), { onRead: (bytes, size) => bytes === size && reads.push(size) });
  const once = [];
  const { model } = await train(await parse(specOf("network { dense(outputs) }")), {
    onRead: (bytes, size) => bytes === size && once.push(size),
  });
  expect(once.length).toBeGreaterThan(0);
  expect(reads).toEqual(once);
  const { search } =
    await parse(`network { dense(choice([4, 5])); batchnorm(momentum: range(0.01, 0.4)); dropout(range(0.05, 0.45)); dense(outputs) }
    train { optimizer = adamw(rate: range(1e-3, 0.1), beta1: range(0.6, 0.99), decay: range(1e-3, 0.1)); l2 = range(1e-5, 1e-2); label_smoothing = range(0.01, 0.3) }`);
  const codeOf = (point) =>
    describeCode(useRunTimeConstants(compileVariants(search.fill(point), model.fitted.profile)[0]));
  const code = codeOf([0, 0.11, 0.12, 0.013, 0.74, 0.015, 0.0016, 0.17]);
  expect(codeOf([0, 0.21, 0.22, 0.023, 0.84, 0.025, 0.0026, 0.27])).toBe(code);
  expect(codeOf([1, 0.11, 0.12, 0.013, 0.74, 0.015, 0.0016, 0.17])).not.toBe(code);
});

it("never looks at the test rows", async () => {
  const spoilt = csv(COLUMNS, 300, (i) => (i < 240 ? cellsOf(i) : [100 * i, -i, "k0", "p0", i, 1, 0, i % 2 === 0]));
  const run = async (table) =>
    withoutTimes((await tuneText(specOf(PLAIN, { data: "time = day; holdout = 0.2", table }))).report);
  expect(await run(spoilt)).toEqual(await run(TABLE));
  const { report } = await tuneText(specOf(PLAIN, { data: 'test = "absent.csv"' }));
  expect(report.judged).toBe("60 validation rows");
});

it("maximises a metric of which more is better, and searches a threshold by it", async () => {
  const text =
    "network { dense(outputs) }\ntrain { optimizer = adam(0.1) }\npredict { threshold = choice([0.001, 0.5, 0.999]) }";
  const { report } = await tuneText(specOf(text), { metric: "accuracy" });
  expect(report).toMatchObject({ goal: "max", stopped: "exhausted", best: { values: { "predict.threshold": 0.5 } } });
  expect(report.best.score).toBe(Math.max(...report.trials.map(({ score }) => score)));
});

describe("a trial that fails", () => {
  const DIVERGING =
    "network { dense(choice([3, 300])); dense(1) }\ntrain { optimizer = sgd(rate: choice([0.01, 1e6])) }";

  it("loses, whether it diverges or breaks a budget", async () => {
    const { report } = await tuneText(specOf(`${DIVERGING}\nlimits { parameters = 100 }`, { data: "label = amount" }));
    expect(Object.values(report.best.values)).toEqual([3, 0.01]);
    const reasons = report.trials
      .filter(({ status, score }) => status === "failed" && score === null)
      .map(({ reason }) => reason);
    expect(reasons.map((reason) => /diverged|over the limit/.exec(reason)?.[0]).sort()).toEqual([
      "diverged",
      "over the limit",
      "over the limit",
    ]);
  });

  it("is an error, with its place, if all do", async () => {
    const fault = await faultOf(tuneText(specOf(DIVERGING.replace("0.01", "1e5"), { data: "label = amount" })));
    expect(fault).toMatchObject({
      code: "E602",
      message: expect.stringMatching(/^all 4 trials failed: training diverged/),
      place: { line: 4 },
    });
  });
});

describe("a search that is stopped", () => {
  async function interrupt(after, options) {
    const stop = new AbortController();
    let calls = 0;
    return tuneText(specOf(PLAIN), {
      trials: 20,
      signal: stop.signal,
      onTrial: () => ++calls === after && stop.abort(),
      ...options,
    });
  }

  it("gives the best so far, and resumes to the result of an unbroken one", async () => {
    const checkpoint = join(folder(), "search");
    const early = await interrupt(2, { checkpoint });
    expect(early.report).toMatchObject({ stopped: "signal", best: { cut: true } });
    expect(early.warnings.map(({ message }) => message)).toEqual([
      expect.stringContaining("no trial has had its full training"),
    ]);
    expect((await parse(early.text)).search).toBeUndefined();
    await interrupt(12, { checkpoint, resume: true, threads: 1 });
    const resumed = await tuneText(specOf(PLAIN), { trials: 20, checkpoint, resume: true });
    expect(resumed.report.resumed).toBeGreaterThan(early.report.resumed + 2);
    expect(withoutTimes(resumed.report)).toEqual(withoutTimes((await tuneText(specOf(PLAIN), { trials: 20 })).report));
    const longer = await tuneText(specOf(PLAIN), { trials: 25, checkpoint, resume: true });
    expect(longer.report).toMatchObject({ resumed: 20, trials: { length: 25 } });
  });

  it("is not resumed with another space, metric or data, nor from another kind of file", async () => {
    const checkpoint = join(folder(), "search");
    await interrupt(3, { checkpoint });
    const refusal = async (text, options) =>
      (await faultOf(tuneText(text, { checkpoint, resume: true, ...options }))).message;
    expect(await refusal(specOf(PLAIN.replace("0.1, log", "0.2, log")))).toContain("differs in `train.optimizer.rate`");
    expect(await refusal(specOf(PLAIN), { metric: "auc" })).toContain("differs in `metric`");
    expect(await refusal(specOf(PLAIN, { table: csv(COLUMNS, 299, cellsOf) }))).toContain("other data");
    const plain = await parse(specOf("network { dense(outputs) }"));
    expect((await faultOf(train(plain, { checkpoint, resume: true }))).message).toContain("it is a search checkpoint");
    writeFileSync(checkpoint, readFileSync(checkpoint, "latin1").replace('rung\\":0', 'rung\\":1'), "latin1");
    expect(await refusal(specOf(PLAIN))).toContain("checksum");
  });

  it("ends by the clock", async () => {
    const checkpoint = join(folder(), "search");
    await interrupt(5, { checkpoint });
    const { report } = await tuneText(specOf(PLAIN), { trials: undefined, seconds: 1e-3, checkpoint, resume: true });
    expect(report.stopped).toBe("time");
    const slow = specOf(PLAIN.replace("epochs = 9", "epochs = 9000000"));
    expect((await faultOf(tuneText(slow, { seconds: 1e-3 }))).message).toBe("no trial got a score within 0.001 s");
  });
});

it.each([
  ["nothing to search", "network { dense(outputs) }", {}, /nothing to search.*choice\(\[32, 64\]\)/],
  ["a misspelt metric", PLAIN, { metric: "acuracy" }, /did you mean `accuracy`/],
  ["a metric that the model lacks", PLAIN, { metric: "rmse" }, /has no rmse.*it has accuracy/],
  [
    "the loss as the metric, where it is searched",
    `${NETWORK}\ntrain { label_smoothing = range(0, 0.1) }`,
    { metric: "loss" },
    /cannot be compared/,
  ],
  ["no trials", PLAIN, { trials: 0 }, /from 1 to 10000/],
  ["data that is not there", PLAIN, { data: "absent.csv" }, /^cannot read/],
])("refuses %s", async (_, text, options, pattern) => {
  const { message, help } = await faultOf(tuneText(specOf(text), options));
  expect(`${message} ${help}`).toMatch(pattern);
});

it("runs a cluster's spec here, says so, and keeps its engine", async () => {
  const { text, warnings } = await tuneText(specOf(`${PLAIN}\ndistribute { engine = mpi }`));
  expect(warnings).toMatchObject([{ message: "trials run on this machine's cores, not on `mpi`" }]);
  expect(text).toContain("engine = mpi");
});
