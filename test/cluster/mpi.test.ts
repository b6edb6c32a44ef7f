import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { gzipSync } from "node:zlib";
import { describe, expect, it } from "vitest";
import { npy } from "../support/bytes.js";
import {
  datedLines,
  descendants,
  expectLocalBits,
  expectLocalResult,
  flagsOf,
  KEYED,
  keyedLines,
  launch,
  LOOPBACK,
  sparseLines,
  specFor,
  tableLines,
  weightedLines,
} from "../support/cluster.js";
import { CLI, file, folder, mlspec } from "../support/files.js";
import { membersSpec, mixedTable, singleSpec, sparseSpec } from "../support/mixed-table.js";
import { wordyTable } from "../support/wordy-table.js";
import { branchedSpec } from "./branched.js";
import { DELTA_SETTINGS, DELTA_TABLE, hiveFolder } from "./folders.js";

const MPI = ["--set", "distribute.engine=mpi"];
const on = (ranks) => (command) => ["mpirun", "-n", String(ranks), ...command, ...MPI];
const training = (spec, ...args) => [process.execPath, CLI, "train", spec, ...args];
const parts = (count) => `distribute.partitions=${count}`;

describe.each([2, 3])("on %i ranks", (ranks) => {
  it.each([
    ["lbfgs", "titanic", ["train.iterations=8", parts(5)]],
    ["gd", "flink-perceptron", ["train.iterations=8", parts(3)]],
    ["cocoa", "flink-svm", ["train.iterations=8", parts(4)]],
    ["cocoa on one partition", "flink-svm", ["train.iterations=8", parts(1)]],
    ["adam at every step", "iris", ["train.epochs=3", "train.validation=0.2", "train.patience=2", parts(4)]],
    ["adam on one partition", "iris", ["train.epochs=3", parts(1)]],
    ["a CNN averaged every few steps", "digits-cnn", ["train.epochs=1", "distribute.sync=every(7)", parts(3)]],
    [
      "a regression averaged each epoch",
      "diabetes",
      ["network=[dense(4, activation: tanh), dropout(0.1), dense(1)]", parts(2)],
    ],
    ["more partitions than rows", "spark-xor", ["train.iterations=5", "train.block=1", parts(7)]],
  ])("%s gives the local result", async (_, name, set) => {
    const spec = name === "diabetes" ? regression() : `specs/${name}.mlspec`;
    const { report } = await expectLocalResult(spec, set, on(ranks));
    expect([report.engine, report.workers]).toEqual(["mpi", Math.min(ranks, report.partitions)]);
  });
});

it.each(["step", "epoch"])(
  "a network with branches and running statistics gives the local result at every %s",
  async (sync) => {
    const { report } = await expectLocalResult(branchedSpec(), [`distribute.sync=${sync}`], on(2));
    expect([report.engine, report.workers]).toEqual(["mpi", 2]);
  },
);

it("dates, free text and an indexed category give the local result", async () => {
  const features = `features {
    category = [code]; date = [sold]; text = [note]; max_one_hot = 16; target_means = true; flag_missing = true
  }`;
  const spec = specFor(file("a.csv", datedLines().join("\n")), features);
  const { report } = await expectLocalResult(spec, [parts(3)], on(2), 1e-6);
  expect(report.data.columns.slice(-3)).toMatchObject([{ type: "date" }, { type: "text" }, { levels: 1500 }]);
});

const regression = () =>
  file(
    "a.mlspec",
    readFileSync("specs/diabetes.mlspec", "utf8")
      .replace('"data/', `"${resolve("specs/data")}/`)
      .replace(/train \{[^}]*\}/, "train { epochs = 3 }\ndistribute { sync = epoch }"),
  );

describe("data that three ranks read in pieces", () => {
  const lines = tableLines();
  const same = (path, ...set) => expectLocalResult(specFor(path), [parts(4), ...set], on(3));
  const CATEGORY = "features.category=[code]";

  it("is one table", () => same(file("a.csv", lines.join("\n")), CATEGORY));

  it("keeps its dialect past the first piece", () => {
    const text = `Title\r\n\r\n${lines.join("\r\n").replaceAll(",", ";").replaceAll(".", ",").replaceAll("Bath", "Bâth")}`;
    return same(file("a.csv", Buffer.from(text, "latin1")), CATEGORY, "features.scale=minmax");
  });

  it("is read whole if a cut falls inside quotes", () => {
    const noted = lines.slice(0, 6000).map((line, i) => `${line},${i === 0 ? "note" : `"${"1,2\n".repeat(90)}"`}`);
    return same(
      file("a.csv", noted.join("\n")),
      "features.ignore=[note, code]",
      "data.task=classification",
      "data.label=town",
    );
  });

  it("has a category whose later pieces hold only numbers", () => {
    const coded = lines.map((line, i) =>
      line.replace(/,[^,]*(,[^,]*)$/, i === 0 ? ",code$1" : i < 30_000 ? `,k${i % 2}$1` : `,${i % 3}$1`),
    );
    return same(file("a.csv", coded.join("\n")));
  });

  it("is a folder of parts, with a test set", () => {
    const into = folder();
    file("part-0", lines.slice(0, 1).join("\n"), into);
    file("part-1.gz", gzipSync(lines.slice(0, 300).join("\n")), into);
    file("part-2", lines.slice(300).join("\n"), into);
    const test = file("test.csv", lines.join("\n").replaceAll("Cork", "Derry"));
    return same(into, CATEGORY, "data.holdout=0", `data.test="${test}"`);
  });

  it("is a Hive-style folder whose key is the label", () => same(hiveFolder(), CATEGORY));

  it("is a Delta table", () => same(DELTA_TABLE, ...DELTA_SETTINGS));

  it("is a Delta table whose first file lacks a list", () =>
    same(resolve("test/fixtures/delta/lists"), "data.holdout=0", parts(2)));

  it("is sparse", () => same(file("a.libsvm", sparseLines().join("\n"))));

  it("is JSON Lines whose later rows leave a field out", () => {
    const rows = Array.from({ length: 70_000 }, (_, i) =>
      JSON.stringify({ label: i % 3, v: [i % 5, i % 3], ...(i < 9000 && { w: i % 11 }) }),
    );
    return same(file("a.jsonl", rows.join("\n")));
  });

  it("is a pair of arrays", () => {
    const x = npy(
      "|u1",
      [90, 4],
      Uint8Array.from({ length: 360 }, (_, i) => (i * i) % 23),
    );
    const y = npy(
      "|u1",
      [90],
      Uint8Array.from({ length: 90 }, (_, i) => i % 3),
    );
    return same("unused", `data.train=npy(features: "${file("x", x)}", labels: "${file("y", y)}")`);
  });

  it("has its faults told as one reader tells them, once", () => {
    for (const [line, text] of [
      [44_000, "1,2,Ayr,0,low,7"],
      [30_000, "oops,2,Ayr,0,low"],
    ]) {
      const args = ["train", specFor(file("a.csv", lines.with(line, text).join("\n"))), "--set", CATEGORY];
      const local = mlspec(args);
      const { status, stderr } = launch(on(3)([process.execPath, CLI, ...args]));
      expect([status, local.stderr]).toEqual([1, expect.stringContaining(`a.csv:${line + 1}:`)]);
      expect(stderr.split(local.stderr)).toHaveLength(2);
    }
  });
});

describe("row weights on three ranks", () => {
  const lines = weightedLines();
  const SET = ["features.category=[code]", "data.weight=w", "train.class_weights=balanced", parts(4)];
  const specWith = (train, rows = lines) =>
    file(
      "a.mlspec",
      `data { train = "${file("a.csv", rows.join("\n"))}"; holdout = 0.2 }\nnetwork { dense(outputs) }\ntrain { ${train} }`,
    );

  it.each([
    ["cocoa", "optimizer = cocoa; l2 = 0.01; iterations = 3", []],
    ["adam at every step", "epochs = 2; batch = 4096; validation = 0.1", []],
    ["averaged adam", "epochs = 2; batch = 4096", ["distribute.sync=every(3)"]],
  ])("give the local result with %s", (_, train, set) => expectLocalResult(specWith(train), [...SET, ...set], on(3)));

  it("give the local result on a test set whose first pieces weigh nothing", () => {
    const test = lines.map((line, i) => (i > 0 && i < 45_000 ? line.replace(/[^,]*$/, "0") : line));
    const set = [...SET, "data.holdout=0", `data.test="${file("test.csv", test.join("\n"))}"`];
    return expectLocalResult(specWith("optimizer = lbfgs; iterations = 3"), set, on(3));
  });

  it("give the local result for the classes of sparse rows", () =>
    expectLocalResult(
      specFor(file("a.libsvm", sparseLines().join("\n"))),
      ["train.class_weights=[3, 0.5]", parts(4)],
      on(3),
    ));

  it("have their faults told as one reader tells them", () => {
    const args = ["train", specWith("epochs = 1", lines.with(44_000, "1,2,Ayr,0,low,-3")), ...flagsOf(SET)];
    const local = mlspec(args);
    const { status, stderr } = launch(on(3)([process.execPath, CLI, ...args]));
    expect([status, local.stderr]).toEqual([1, expect.stringMatching(/a\.csv:44001:.*is negative/)]);
    expect(stderr.split(local.stderr)).toHaveLength(2);
  });
});

describe.each(["data.group=shop", "data.time=day"])("%s on three ranks", (setting) => {
  const lines = keyedLines();
  const set = [...KEYED, setting, ...(setting.includes("group") ? ["features.ignore=[day]"] : [])];
  const spec = (rows = lines) => specFor(file("a.csv", rows.join("\n")));

  it("gives the local result", () => expectLocalResult(spec(), [...set, parts(4)], on(3)));

  it.each(["f32", "f64"])("has the local bits with folds in %s", (precision) =>
    expectLocalBits(spec(), [...set, "train.folds=3", `train.precision=${precision}`], on(3)),
  );

  it("has a missing value told as one reader tells it", () => {
    const args = ["train", spec(lines.with(44_000, "1,2,Ayr,0,low,,")), ...flagsOf(set)];
    const local = mlspec(args);
    const { status, stderr } = launch(on(3)([process.execPath, CLI, ...args]));
    expect([status, local.stderr]).toEqual([1, expect.stringMatching(/a\.csv:44001:.*this row has no (group|time)/)]);
    expect(stderr.split(local.stderr)).toHaveLength(2);
  });
});

describe("a table that is large enough for packed rows", () => {
  const spec = () =>
    file(
      "a.mlspec",
      `data { train = "${wordyTable()}" }\nnetwork { dense(outputs, activation: softmax) }\ntrain { epochs = 1; batch = 256 }`,
    );

  it("gives the local result", () => expectLocalResult(spec(), [parts(3), "data.holdout=0.1"], on(2)));

  it("has the local bits with members", () => expectLocalBits(spec(), ["train.folds=2"], on(2)));
});

describe("a table with dates, text and an embedding", () => {
  it.each([
    ["at every step", singleSpec(), []],
    ["at every step, with a sparse table of levels", sparseSpec(), []],
    ["averaged", singleSpec(), ["distribute.sync=every(3)"]],
  ])("gives the local result %s", (_, spec, set) =>
    expectLocalResult(spec, [parts(3), "train.validation=0.2", ...set], on(2)),
  );

  it("has the local bits with members, and a test set", async () => {
    const { report } = await expectLocalBits(membersSpec(), [`data.test="${mixedTable(90, 50, 12)}"`], on(2));
    expect([report.engine, report.workers]).toEqual(["mpi", 2]);
  });

  it("leaves a rank idle if there are fewer members", async () => {
    const { report, stderr } = await expectLocalBits(singleSpec(), ["train.folds=2", "data.holdout=0.2"], on(3));
    expect([report.workers, stderr]).toEqual([2, expect.stringContaining("1 of the 3 workers will be idle")]);
  });

  it("ends all ranks when every member diverges, and points into the spec", () => {
    const args = ["train", membersSpec(), "--set", "train.optimizer=sgd(rate: 1e30)"];
    const { status, stderr } = launch(on(2)([process.execPath, CLI, ...args]));
    const faultOf = (text) => text.match(/^.*error\[E602\].*$/gm);
    expect([status, faultOf(stderr)]).toEqual([1, [faultOf(mlspec(args).stderr)[0]]]);
  });

  it("saves its members when it is told to stop, and resumes on other ranks", async () => {
    const spec = membersSpec();
    const set = ["train.epochs=500", "train.folds=2"];
    const model = join(folder(), "model");
    const checkpoint = ["--checkpoint", join(folder(), "checkpoint")];
    const command = training(spec, "-o", model, ...flagsOf(set), ...checkpoint, "--checkpoint-every", "0");
    const [program, ...args] = on(2)(command);
    const job = spawn(program, args, { env: { ...process.env, ...LOOPBACK }, stdio: ["ignore", "ignore", "pipe"] });
    let said = "";
    job.stderr.on("data", (chunk) => (said += chunk));
    await expect.poll(() => existsSync(checkpoint[1]), { timeout: 100_000, interval: 5 }).toBe(true);
    for (const { id, args } of descendants(job.pid)) if (args.includes(CLI)) process.kill(id, "SIGTERM");
    await once(job, "close");
    expect([said, existsSync(model)]).toEqual([expect.stringContaining("stopped by SIGTERM"), false]);
    const { stderr } = await expectLocalBits(spec, set, (own) => on(3)([...own, ...checkpoint, "--resume"]));
    expect(stderr).toMatch(/resuming .*, with [1-9]/);
  });
});

it("takes a partition for each rank, also from a plan, and only the first rank prints", () => {
  const plan = join(folder(), "a.mlplan");
  expect(mlspec(["compile", "specs/iris.mlspec", "-o", plan, ...MPI]).status).toBe(0);
  const { stdout, stderr } = launch(["mpirun", "-n", "3", ...training(plan, "--json", "--backend", "native")]);
  expect(JSON.parse(stdout)).toMatchObject({ partitions: 3, workers: 3, backend: "native" });
  expect(stderr.match(/^stopped after/gm)).toHaveLength(1);
});

it("tells a fault in the spec once", () => {
  const { status, stderr } = launch(on(3)(training("specs/iris.mlspec", "--set", "train.epocs=1")));
  expect([status, stderr.match(/error\[/g)]).toEqual([1, ["error["]]);
});

it("ends all ranks with the message of the one that fails, and writes nothing", () => {
  const model = join(folder(), "model");
  const command = [...training("specs/iris.mlspec", "-o", model, "--backend", "native"), ...MPI];
  const { status, stderr } = launch([
    "mpirun",
    "-n",
    "2",
    ...command,
    ":",
    "-n",
    "1",
    "env",
    "CC=/nowhere/cc",
    ...command,
  ]);
  expect([status, existsSync(model)]).toEqual([1, false]);
  expect(stderr).toMatch(/error\[E601\]: the native back end needs a C compiler.*\(rank 2, on /);
});

it("ends all ranks when training diverges", () => {
  const { status, stderr } = launch(
    on(2)(training("specs/flink-perceptron.mlspec", ...flagsOf(["network=[dense(1)]", "train.optimizer=gd(1e9)"]))),
  );
  expect([status, stderr.match(/error\[E602\]/g)?.length]).toEqual([1, 1]);
});

it("takes an MPICC with arguments", () => {
  const { status, stderr } = launch([...training("specs/iris.mlspec"), ...MPI], { env: { MPICC: "env mpicc -g0" } });
  expect(status, stderr).toBe(0);
});

it("says what to install without mpicc", () => {
  const { status, stderr } = launch([...training("specs/iris.mlspec"), ...MPI], { env: { MPICC: "/nowhere/mpicc" } });
  expect([status, stderr]).toEqual([1, expect.stringMatching(/E604.*mpicc[^]*apt install openmpi-bin libopenmpi-dev/)]);
});

it("gives every rank the model through the library, twice in one process", () => {
  const script = `import { train } from "${pathToFileURL(resolve("dist/index.js"))}";
    const seen = [];
    for (const seed of [1, 2]) {
      const { model } = await train("specs/iris.mlspec", { set: ["distribute.engine=mpi", "train.seed=" + seed] });
      seen.push((await model.predict([[5.1, 3.5, 1.4, 0.2]])).raw[0][0]);
    }
    console.log(JSON.stringify(seen));`;
  const { status, stdout } = launch(["mpirun", "-n", "2", process.execPath, file("a.mjs", script)]);
  const [first, second] = stdout
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  expect([status, second, new Set(first).size]).toEqual([0, first, 2]);
});

it.each([
  ["adam at every step", "digits", ["train.epochs=40"]],
  ["cocoa", "flink-svm", ["train.iterations=400", "train.tolerance=0"]],
])("resumes %s with the same bits after a rank is lost", async (_, name, set) => {
  const spec = `specs/${name}.mlspec`;
  const unbroken = join(folder(), "model");
  const broken = join(folder(), "model");
  const command = (model, ...more) => on(3)(training(spec, "-o", model, ...flagsOf([...set, parts(4)]), ...more));
  expect(launch(command(unbroken)).status).toBe(0);
  const [program, ...args] = command(broken, "--checkpoint-every", "0");
  const job = spawn(program, args, { env: { ...process.env, ...LOOPBACK }, stdio: "ignore" });
  await expect.poll(() => existsSync(`${broken}.checkpoint`), { timeout: 60_000, interval: 5 }).toBe(true);
  process.kill(descendants(job.pid).findLast(({ args }) => args.includes(CLI)).id, "SIGKILL");
  const [status] = await once(job, "exit");
  expect([status === 0, existsSync(broken)]).toEqual([false, false]);
  const { stderr } = launch(command(broken, "--resume"));
  expect([stderr, readFileSync(broken).equals(readFileSync(unbroken))]).toEqual([
    expect.stringContaining("resuming"),
    true,
  ]);
});
