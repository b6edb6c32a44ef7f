import { ESLint } from "eslint";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { beforeAll, describe, expect, it } from "vitest";
import { compile, savePlan, train } from "../../api/index.js";
import { progressLine } from "../../cli/terminal/progress.js";
import { file, folder, mlspec, output } from "../support/files.js";

const SPEC = "specs/iris.mlspec";
const DATA = "specs/data/iris.csv";
const model = join(folder(), "iris.safetensors");
let training;

beforeAll(() => {
  training = mlspec(["train", SPEC, "-o", model, "--json", "--set", "train.epochs=30"]);
});

describe("train", () => {
  it("prints one JSON object, and plain lines of progress apart from it", () => {
    const report = JSON.parse(training.stdout);
    expect(report).toMatchObject({ backend: "wasm", engine: "local", features: 4, rows: { train: 120, test: 30 } });
    expect(report.history.map(({ iteration }) => iteration)).toEqual(Array.from({ length: 30 }, (_, i) => i + 1));
    expect(report.history[0]).toEqual({
      iteration: 1,
      loss: expect.any(Number),
      rate: 0.01,
      seconds: expect.any(Number),
    });
    expect(report.objective).toBeCloseTo(report.train.log_loss, 5);
    expect(training.stderr).toMatch(/species: setosa \(50\)[^]*epoch 30\/30 {2}loss/);
    expect([...training.stderr].filter((character) => "\r\x1b".includes(character))).toEqual([]);
  });

  it("shows loss, pace and time left on a terminal", () => {
    const line = progressLine({
      iteration: 3,
      iterations: 5,
      fraction: 0.5,
      loss: 0.25,
      rowsPerSecond: 123456,
      secondsLeft: 2.2,
    });
    expect(line).toBe("████████░░░░░░░░ 3/5  loss 0.2500  123,000 rows/s  3 s left");
  });

  it("takes --test in place of the holdout", () => {
    expect(JSON.parse(output(["train", SPEC, "--test", DATA, "--json"])).rows).toEqual({ train: 150, test: 150 });
  });

  it("finds a bad output path before it trains, and never overwrites its input", () => {
    const data = file("iris.csv", readFileSync(DATA));
    for (const path of [join(folder(), "absent", "m"), folder(), data]) {
      const { status, stderr } = mlspec(["train", SPEC, "--data", data, "-o", path]);
      expect([status, stderr.includes("E401"), stderr.includes("epoch")]).toEqual([1, true, false]);
    }
    expect(readFileSync(data)).toEqual(readFileSync(DATA));
  });
});

describe("predict", () => {
  it("puts kept columns, the prediction, probabilities and raw scores in that order", () => {
    const [header, first, ...rest] = output([
      "predict",
      model,
      DATA,
      "--raw",
      "--probabilities",
      "--keep",
      "species,sepal_width",
    ])
      .trim()
      .split("\n");
    const classes = (prefix) => ["setosa", "versicolor", "virginica"].map((name) => `${prefix}_${name}`);
    expect(header.split(",")).toEqual([
      "species",
      "sepal_width",
      "prediction",
      ...classes("probability"),
      ...classes("raw"),
    ]);
    const cells = first.split(",").slice(0, 3);
    const scores = first.split(",").slice(3).map(Number);
    expect([cells, rest.length]).toEqual([["setosa", "3.5", "setosa"], 149]);
    expect(scores[0]).toBeCloseTo(
      Math.exp(scores[3]) / scores.slice(3).reduce((sum, raw) => sum + Math.exp(raw), 0),
      6,
    );
  });

  it("gives the same from standard input, into a file, and as JSON", () => {
    const csv = output(["predict", model, DATA]);
    const path = join(folder(), "out.csv");
    expect(output(["predict", model, "-", "-o", path], { input: readFileSync(DATA) })).toBe("");
    expect(readFileSync(path, "utf8")).toBe(csv);
    expect(JSON.parse(output(["predict", model, DATA, "--json"])).map(({ prediction }) => prediction)).toEqual(
      csv.trim().split("\n").slice(1),
    );
  });
});

it("evaluate prints rows and metrics side by side, and the confusion matrix", () => {
  const { rows, accuracy, confusion } = JSON.parse(output(["evaluate", model, DATA, "--json"]));
  expect([rows, accuracy]).toEqual([150, (confusion[0][0] + confusion[1][1] + confusion[2][2]) / 150]);
  expect(output(["evaluate", model, DATA])).toMatch(
    /actual \\ predicted +setosa +versicolor +virginica\nsetosa +50 +0 +0/,
  );
});

it("explain shows a plan as it shows its spec, and each stage", async () => {
  const plan = join(folder(), "iris.mlplan");
  output(["compile", SPEC, "-o", plan]);
  const text = output(["explain", plan]);
  await expect(text).toMatchFileSnapshot("__snapshots__/explain.txt");
  expect(output(["explain", SPEC])).toBe(text);
  const marks = {
    graph: "= product(",
    plan: '"mlspec-plan"',
    loops: "vector sum0",
    c: "vector_size",
    wat: "v128.load",
  };
  for (const [stage, mark] of Object.entries(marks))
    expect(output(["explain", plan, "--stage", stage])).toContain(mark);
});

describe("check", () => {
  it("walks a folder, needs no data, and passes over other YAML", () => {
    const root = dirname(file("a.mlspec", 'data { train = "absent.csv" }\nnetwork { dense(1) }'));
    file("deep/b.yml", "network:\n  - dense: 1", root);
    file("compose.yaml", "services: {}", root);
    expect(output(["check", root])).toBe("2 specs checked: 0 errors, 0 warnings\n");
    const { status, stdout } = mlspec(["check", root, "--with-data", "--json"]);
    expect([status, JSON.parse(stdout).diagnostics.map(({ code }) => code)]).toEqual([1, ["E401", "E204"]]);
  });

  it("passes every example", () => {
    expect(output(["check", "specs"])).toMatch(/0 errors, 0 warnings/);
  });
});

it.each([
  [1, /absent\.mlspec: error\[E401\]/, ["train", "absent.mlspec"]],
  [1, /^--set:1:7: error\[E201\]/, ["train", SPEC, "--set", "train.epoks=1"]],
  [
    1,
    /bad\.csv:3:3: error\[E402\]: `x`/,
    ["train", SPEC, "--data", file("bad.csv", "a,b,species\n1,2,p\n3,x,q\n5,6,p\n")],
  ],
  [1, /this is a model/, ["train", model]],
  [1, /not a safetensors file/, ["predict", SPEC, DATA]],
  [1, /no column `petal_length`/, ["predict", model, file("few.csv", "sepal_length,sepal_width\n1,2\n")]],
  [1, /cannot be changed in a trained model/, ["predict", model, DATA, "--set", "train.seed=1"]],
  [1, /no spec in this folder/, ["check", folder()]],
  [2, /Did you mean train/, ["trian"]],
  [2, /missing required argument/, ["predict", model]],
  [2, /section\.key=value/, ["train", SPEC, "--set", "epochs"]],
  [2, /as in spark\.executor/, ["train", SPEC, "--conf", "instances"]],
  [2, /whole number/, ["train", SPEC, "--threads", "0"]],
  [2, /Allowed choices/, ["train", SPEC, "--backend", "gpu"]],
])("exits %i with %s and no stack trace", (code, message, args) => {
  const { status, stderr } = mlspec(args);
  expect([status, stderr]).toEqual([code, expect.stringMatching(message)]);
  expect(stderr).not.toMatch(/\n\s+at /);
});

it("writes no model when training fails", () => {
  const path = join(folder(), "m.safetensors");
  expect(mlspec(["train", "specs/diabetes.mlspec", "-o", path, "--set", "train.optimizer=sgd(1e6)"]).status).toBe(1);
  expect(existsSync(path)).toBe(false);
});

it("lint refuses an import that points the wrong way or closes a cycle, and I/O in the compiler", async () => {
  const eslint = new ESLint();
  const lines = [
    'import "../../data/random.js";',
    'import "node:fs";',
    'import "../../grammar/syntax/tree.js";',
    'await import("../../data/query.js");',
    'export type { Node } from "./graph.js";',
    'export type Target = import("../schedule/target.js").Target;',
  ];
  const [{ messages }] = await eslint.lintText(lines.join("\n"), { filePath: "compiler/graph/view.ts" });
  expect(
    messages
      .filter(({ ruleId }) => /^(imports|no-restricted)/.test(ruleId))
      .map(({ line, ruleId }) => `${line} ${ruleId}`),
  ).toEqual([
    "1 imports/direction",
    "2 no-restricted-imports",
    "4 imports/direction",
    "5 imports/no-cycle",
    "6 imports/direction",
    "6 imports/no-cycle",
  ]);
});

it("takes the Titanic table from raw CSV to a submission", () => {
  const path = join(folder(), "titanic.safetensors");
  expect(JSON.parse(output(["train", "specs/titanic.mlspec", "-o", path, "--json"])).features).toBe(10);
  const predict = ["predict", path, "specs/data/titanic-test.csv", "--keep", "PassengerId"];
  expect(output(predict)).toMatch(/^PassengerId,Survived\n4,[01]\n(\d+,[01]\n){326}$/);
  expect(output([...predict, "--prediction-column", "Guess"])).toMatch(/^PassengerId,Guess\n/);
  expect(mlspec(["train", "specs/titanic.mlspec", "--from", path]).stderr).toMatch(/stopped after \d+ iterations?: /);
});

it.each(readdirSync("specs").filter((name) => name.endsWith(".mlspec") && !/^fashion|-search\./.test(name)))(
  "explains %s, and its plan opens and trains",
  async (name) => {
    const plan = join(folder(), "a.mlplan");
    await savePlan(await compile(`specs/${name}`), plan);
    expect(output(["explain", plan])).toMatch(/\nevaluate: \d+ rows/);
    const [direct, planned] = await Promise.all([`specs/${name}`, plan].map((path) => train(path)));
    expect(planned.report.objective).toBe(direct.report.objective);
  },
);
