import { spawn } from "node:child_process";
import { once } from "node:events";
import { copyFileSync, existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, it } from "vitest";
import { load, parse, train } from "../../../api/index.js";
import { CLI, faultOf, file, folder, mlspec, output } from "../../support/files.js";

const DIGITS = 'data { train = "specs/data/digits.csv"; label = digit; holdout = 0.1 }';
const LAYERS = "network { dense(12, activation: tanh); dropout(0.1); dense(outputs) }";
const specOf = (train, rest = LAYERS) => parse(`${DIGITS}\n${rest}\ntrain { ${train} }`);
const resultOf = ({ model, report: { history, ...report } }) => [
  model.fitted.weights,
  report,
  history.map(({ seconds, ...entry }) => entry),
];

const CASES = [
  ["sgd with momentum", "optimizer = sgd(0.001, momentum: 0.9); epochs = 2; batch = 1"],
  ["adam with patience", "optimizer = adam(0.3); epochs = 30; validation = 0.2; patience = 2; schedule = cosine"],
  ["adamw on partitions", "optimizer = adamw; epochs = 3", `${LAYERS}\ndistribute { partitions = 3 }`],
  ["averaged adam", "epochs = 2", `${LAYERS}\ndistribute { partitions = 3; sync = every(20) }`],
  ["gd", "optimizer = gd(0.5); iterations = 9; tolerance = 0.1"],
  ["lbfgs", "optimizer = lbfgs(2); iterations = 6", "network { dense(5, activation: tanh); dense(outputs) }"],
  ["cocoa", "optimizer = cocoa(300); l2 = 0.1; iterations = 4", "network { dense(1) }\ndistribute { partitions = 2 }"],
];

it.each(CASES)("%s ends with the same bits from every checkpoint", async (_, settings, rest) => {
  const spec = await specOf(settings, rest);
  const checkpoint = join(folder(), "a");
  const copies = [];
  const keep = () => copyFileSync(checkpoint, copies[copies.push(join(folder(), "a")) - 1]);
  const unbroken = resultOf(await train(spec));
  expect(resultOf(await train(spec, { checkpoint, checkpointEvery: 0, onCheckpoint: keep }))).toEqual(unbroken);
  expect(copies.length).toBeGreaterThan(3);
  for (const copy of copies) {
    const events = [];
    expect(
      resultOf(await train(spec, { checkpoint: copy, resume: true, onCheckpoint: (event) => events.push(event) })),
    ).toEqual(unbroken);
    expect(events).toEqual(["resumed"]);
  }
});

it.each([
  [
    "averaging",
    "epochs = 3; batch = 2; optimizer = sgd(0.01)",
    `${LAYERS}\ndistribute { partitions = 2; sync = epoch }`,
  ],
  [
    "a line search",
    "optimizer = lbfgs(2); iterations = 5; block = 1",
    "network { dense(5, activation: tanh); dense(outputs) }",
  ],
  ["a pass of gd", "optimizer = gd(0.5); iterations = 4; block = 1"],
])("a run that is stopped in the middle of %s saves the point before", async (_, settings, rest) => {
  const spec = await specOf(settings, rest);
  const checkpoint = join(folder(), "a");
  const controller = new AbortController();
  const seen = [];
  // The event loop's next turn comes within the next round, and so does the turn after it.
  const onIteration = ({ iteration }) =>
    seen.push(iteration) === 2 && setImmediate(() => setImmediate(() => controller.abort("stop")));
  await expect(train(spec, { checkpoint, signal: controller.signal, onIteration })).rejects.toBe("stop");
  const resumed = [];
  const result = await train(spec, {
    checkpoint,
    resume: true,
    onIteration: ({ iteration }) => resumed.push(iteration),
  });
  expect([resumed[0], resultOf(result)]).toEqual([seen.length + 1, resultOf(await train(spec))]);
});

describe("a checkpoint is refused", async () => {
  const checkpoint = join(folder(), "a");
  const { model } = await train("specs/iris.mlspec", { checkpoint, checkpointEvery: 0, set: ["train.epochs=2"] });
  const bytes = readFileSync(checkpoint);
  const data = file("a.csv", readFileSync("specs/data/iris.csv", "utf8").replace("5.1", "5.2"));

  it.each([
    ["differs in `train.epochs` and `train.seed`", { set: ["train.epochs=3", "train.seed=1"] }],
    ["other data", { data }],
    ["from another model", { from: model }],
    ["cut short", { checkpoint: file("a", bytes.subarray(0, -4)) }],
    [
      "checksum",
      {
        checkpoint: file(
          "a",
          bytes.map((byte, i) => (i === bytes.length - 200 ? byte ^ 1 : byte)),
        ),
      },
    ],
    [
      "format version 2",
      {
        checkpoint: file(
          "a",
          Buffer.from(bytes.toString("latin1").replace('"version":"1"', '"version":"2"'), "latin1"),
        ),
      },
    ],
  ])("with the reason: %s", async (reason, options) => {
    const { message, place } = await faultOf(
      train("specs/iris.mlspec", { checkpoint, resume: true, set: ["train.epochs=2"], ...options }),
    );
    expect([message, place.file]).toEqual([expect.stringContaining(reason), options.checkpoint ?? checkpoint]);
  });

  it("as a model", async () => expect((await faultOf(load(checkpoint))).message).toContain("it is a checkpoint"));
});

describe("the command", () => {
  const args = (model) => ["train", "specs/digits.mlspec", "-o", model, "--set", "train.epochs=300"];
  const unbroken = join(folder(), "model");
  output(args(unbroken));

  it.each([
    ["SIGINT", 130],
    ["SIGTERM", 143],
    ["SIGKILL", null],
  ])("resumes after %s with the same file", async (signal, expected) => {
    const model = join(folder(), "model");
    const child = spawn(process.execPath, [CLI, ...args(model), ...(expected ? [] : ["--checkpoint-every", "0"])]);
    child.stderr.on("data", (chunk) => /^epoch 30\//m.test(chunk) && child.kill(signal));
    const [status] = await once(child, "close");
    expect([status, existsSync(model), existsSync(`${model}.checkpoint`)]).toEqual([expected, false, true]);
    expect(mlspec([...args(model), "--resume"]).stderr).toMatch(/resuming .*, with \d\d+ done/);
    expect([readFileSync(model).equals(readFileSync(unbroken)), readdirSync(dirname(model))]).toEqual([
      true,
      ["model"],
    ]);
  });

  it("starts anew without a checkpoint, and puts one aside that it is not told to resume", () => {
    const model = join(folder(), "model");
    expect(mlspec(["train", "specs/iris.mlspec", "-o", model, "--resume"])).toMatchObject({
      status: 0,
      stderr: expect.stringContaining("from the beginning"),
    });
    writeFileSync(`${model}.checkpoint`, "hours");
    output(["train", "specs/iris.mlspec", "-o", model]);
    expect(readFileSync(`${model}.checkpoint.earlier`, "utf8")).toBe("hours");
  });
});
