import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { gzipSync } from "node:zlib";
import { expect, it, vi } from "vitest";
import {
  descendants,
  expectLocalBits,
  expectLocalResult,
  flagsOf,
  KEYED,
  keyedLines,
  launch,
  sparseLines,
  specFor,
  tableLines,
  weightedLines,
} from "../support/cluster.js";
import { CLI, file, folder, output } from "../support/files.js";
import { membersSpec, mixedTable, singleSpec } from "../support/mixed-table.js";
import { isRunning, logEvents, on, sparkOn, start, TWO } from "../support/spark.js";
import { branchedSpec } from "./branched.js";
import { DELTA_SETTINGS, DELTA_TABLE, hiveFolder } from "./folders.js";

vi.setConfig({ testTimeout: 300_000 });

it("runs L-BFGS on a table that two executors read in pieces, with a test set", async () => {
  const into = folder();
  const lines = tableLines();
  const test = file("test.csv.gz", gzipSync(lines.join("\n").replaceAll("Cork", "Derry")));
  const set = ["features.category=[code]", "data.holdout=0", `data.test="${test}"`, "distribute.partitions=5"];
  const { report } = await expectLocalResult(specFor(file("a [1], b.csv", lines.join("\r\n"), into)), set, on(TWO));
  expect([report.engine, report.workers]).toEqual(["spark", 2]);
});

it("gives the local result with row weights and balanced classes, where tasks do not wait for their executors", () =>
  expectLocalResult(
    specFor(file("a.csv", weightedLines().join("\n"))),
    ["features.category=[code]", "data.weight=w", "train.class_weights=balanced", "distribute.partitions=3"],
    on(TWO, "spark.default.parallelism=3", "spark.locality.wait=0", "spark.mlspec.fanIn=2"),
  ));

it("gives the local result when groups stay whole", () =>
  expectLocalResult(
    specFor(file("a.csv", keyedLines().join("\n"))),
    [...KEYED, "data.group=shop", "features.ignore=[day]", "distribute.partitions=3"],
    on("local[2]"),
  ));

it("has the local bits with folds in time", () =>
  expectLocalBits(
    specFor(file("a.csv", keyedLines().join("\n"))),
    [...KEYED, "data.time=day", "train.folds=2"],
    on("local[2]"),
  ));

it("averages a CNN, summing up a tree, with a holdout and validation", () =>
  expectLocalResult(
    "specs/digits-cnn.mlspec",
    ["train.epochs=2", "train.validation=0.1", "distribute.sync=every(20)", "distribute.partitions=4"],
    on("local[2]", "spark.default.parallelism=3", "spark.mlspec.fanIn=2"),
  ));

it("averages a network with branches and running statistics", async () => {
  const { report } = await expectLocalResult(branchedSpec(), ["distribute.sync=every(4)"], on(TWO));
  expect([report.engine, report.workers]).toEqual(["spark", 2]);
});

it("runs gd on a folder with a part that is not UTF-8, and one of gzip", () => {
  const into = folder();
  const lines = tableLines();
  file("part-0", Buffer.from(lines.join("\n").replace(/late(\d)/g, "lâte$1"), "latin1"), into);
  file("part-1", lines.slice(1, 50).join("\n"), into);
  file("part-2.gz", gzipSync(tableLines(150_000).join("\n")), into);
  file("_SUCCESS", "", into);
  return expectLocalResult(
    specFor(into),
    ["features.category=[code]", "train.optimizer=gd(0.1)", "distribute.partitions=2"],
    on("local[2]"),
  );
});

it("trains on a Hive-style folder whose key is the label", () =>
  expectLocalResult(specFor(hiveFolder()), ["features.category=[code]", "distribute.partitions=2"], on("local[2]")));

it("keeps the key of the one folder that a pattern matches", () => {
  const root = folder();
  file("year=2024/part-0", "x,label\n1,no\n2,no\n3,yes\n4,yes\n", root);
  file("year=1999/part-0", "x,label\n5,no\n", root);
  const args = ["train", specFor(`file://${root}/year=20*`), "--json", "--set", "data.holdout=0"];
  const { status, stdout, stderr } = launch([process.execPath, CLI, ...args, ...sparkOn("local[1]")]);
  expect(status, stderr).toBe(0);
  expect(JSON.parse(stdout)).toMatchObject({ rows: { train: 4 }, features: 2 });
});

it("trains on a Delta table, predicts its rows in order, and refuses a pattern inside it", async () => {
  const set = [...DELTA_SETTINGS, "distribute.partitions=2"];
  const { path: model } = await expectLocalResult(specFor(DELTA_TABLE), set, on("local[2]"));
  const parts = join(folder(), "parts");
  const predict = (data, into) =>
    launch([process.execPath, CLI, "predict", model, data, "--keep", "shop,x", "-o", into, ...sparkOn("local[2]")]);
  const { status, stderr } = predict(DELTA_TABLE, parts);
  expect(status, stderr).toBe(0);
  const rowsOf = (text) => text.trimEnd().split("\n").slice(1);
  const rows = readdirSync(parts)
    .filter((name) => name.startsWith("part-"))
    .sort()
    .flatMap((name) => rowsOf(readFileSync(join(parts, name), "utf8")));
  expect(rows).toEqual(rowsOf(output(["predict", model, DELTA_TABLE, "--keep", "shop,x"])));

  const refused = predict(`file://${DELTA_TABLE}/shop=007/*/*.parquet`, `${parts}2`);
  expect([refused.status, refused.stderr]).toEqual([1, expect.stringContaining("inside a Delta table")]);
});

it("gives the same bits when an executor and then a Node process are killed, and leaves no process behind", async () => {
  const data = file("a.libsvm", sparseLines(3000).join("\n"));
  const spec = file(
    "a.mlspec",
    `data { train = "${data}" }\nnetwork { dense(1) }\ntrain { optimizer = cocoa(20); l2 = 0.01; iterations = 80; tolerance = 0; precision = f64 }\ndistribute { partitions = 5 }`,
  );
  const four = "spark.default.parallelism=4";
  const { path: unbroken } = await expectLocalResult(spec, [], on("local[2]", four));
  const broken = join(folder(), "model");

  const run = start(["train", spec, "-o", broken, ...sparkOn(TWO, four)]);
  // One kill comes before the replay log's first snapshot, and one after. The executor dies while both executors have a
  // task under way and one waiting.
  await run.says("iteration 16/");
  const workers = [0, 1, 2, 3].map((worker) => run.idOf(`worker ${worker} of`));
  for (const id of workers) process.kill(id, "SIGSTOP");
  await setTimeout(2000);
  process.kill(run.idOf("--executor-id 0 "), "SIGKILL");
  await setTimeout(2000);
  for (const id of workers.filter(isRunning)) process.kill(id, "SIGCONT");
  await run.says("iteration 72/");
  process.kill(run.idOf("worker 0 of"), "SIGKILL");
  expect(await run.ended, run.said()).toEqual([0, null]);
  expect(readFileSync(broken).equals(readFileSync(unbroken))).toBe(true);
  await expect.poll(run.left, { timeout: 30_000 }).toEqual([]);
});

it("averages a table with dates, text and an embedding", () =>
  expectLocalResult(
    singleSpec(),
    ["distribute.sync=epoch", "distribute.partitions=3", "train.validation=0.2", "train.epochs=2"],
    on("local[2]"),
  ));

it("trains members to the local bits through a lost worker and a stop, and predicts with them", async () => {
  const spec = membersSpec();
  const test = mixedTable(90, 50, 12);
  const set = ["train.epochs=3000", "train.folds=2", `data.test="${test}"`];
  const checkpoint = ["--checkpoint", join(folder(), "checkpoint")];
  const run = start(["train", spec, ...flagsOf(set), ...checkpoint, "--checkpoint-every", "0", ...sparkOn("local[2]")]);
  await expect.poll(() => existsSync(checkpoint[1]), { timeout: 200_000, interval: 10 }).toBe(true);
  const worker = () => descendants(run.child.pid).find(({ args }) => args.includes("worker 1 of"))?.id;
  const lost = worker();
  process.kill(lost, "SIGKILL");
  await expect.poll(() => worker() ?? lost, { timeout: 60_000, interval: 50 }).not.toBe(lost);
  run.child.kill("SIGINT");
  expect([await run.ended, run.said()]).toEqual([[130, null], expect.stringContaining("saved ")]);

  const resume = (command) => on("local[2]")([...command, ...checkpoint, "--resume"]);
  const { report, path, stderr } = await expectLocalBits(spec, set, resume);
  expect([report.engine, report.workers, stderr]).toEqual([
    "spark",
    2,
    expect.stringMatching(/resuming .*, with [1-9]/),
  ]);

  const parts = join(folder(), "parts");
  const predicted = launch([process.execPath, CLI, "predict", path, test, "-o", parts, ...sparkOn("local[1]")]);
  expect(predicted.status, predicted.stderr).toBe(0);
  expect(readFileSync(join(parts, "part-00000"), "utf8")).toBe(output(["predict", path, test]));
});

it("ends the Spark job when mlspec is killed in the middle of a round", async () => {
  const run = start(["train", "specs/flink-svm.mlspec", "--set", "train.tolerance=0", ...sparkOn("local[1]")]);
  await run.says("iteration ");
  const worker = run.idOf("worker 0 of");
  const spark = run.idOf("SparkSubmit");
  process.kill(worker, "SIGSTOP");
  await setTimeout(2000);
  run.child.kill("SIGKILL");
  await expect.poll(() => isRunning(spark), { timeout: 60_000 }).toBe(false);
});

it("predicts into part files what one machine predicts, and tells a fault with its line", () => {
  const lines = tableLines();
  const data = file("a.csv", lines.join("\n"));
  const model = join(folder(), "model");
  const parts = join(folder(), "parts");
  output(["train", specFor(data), "--set", "features.category=[code]", "-o", model]);
  const command = (path, into) => [
    process.execPath,
    CLI,
    "predict",
    model,
    path,
    "--keep",
    "town",
    "--probabilities",
    "-o",
    into,
  ];
  const { status, stderr } = launch([...command(data, parts), ...sparkOn(TWO)]);
  expect([status, stderr]).toEqual([0, expect.stringContaining("50,000 rows")]);
  const texts = readdirSync(parts)
    .filter((name) => name.startsWith("part-"))
    .sort()
    .map((name) => readFileSync(join(parts, name), "utf8"));
  const local = output(command(data, "").slice(2, -2));
  const header = local.slice(0, local.indexOf("\n") + 1);
  expect([texts.length, texts.every((text) => text.startsWith(header))]).toEqual([2, true]);
  expect(header + texts.map((text) => text.slice(header.length)).join("") === local).toBe(true);

  const broken = launch([
    ...command(file("b.csv", lines.with(45_000, "oops,2,Ayr,0,low").join("\n")), `${parts}2`),
    ...sparkOn("local[2]"),
  ]);
  expect([broken.status, broken.stderr]).toEqual([1, expect.stringContaining("b.csv:45001:1: error[E402]")]);
});

it.each([
  ["spark-submit", { SPARK_HOME: "/nowhere" }, /spark-submit[^]*pip install pyspark/],
  ["Java", { JAVA_HOME: "/nowhere" }, /needs Java 17[^]*apt install/],
  ["Node on an executor", { MLSPEC_NODE: "/nowhere/node" }, /has no Node 20[^]*install Node 20/],
])("says what to install without %s", (_, env, message) => {
  const { status, stderr } = launch(
    [process.execPath, CLI, "train", "specs/spark-xor.mlspec", ...sparkOn("local[1]")],
    { env },
  );
  expect([status, stderr]).toEqual([1, expect.stringMatching(message)]);
});

it("saves the dual variables when it is told to stop, and resumes with them", async () => {
  const spec = "specs/flink-svm.mlspec";
  const model = join(folder(), "model");
  const set = ["train.iterations=50", "train.tolerance=0", "train.precision=f64", "distribute.partitions=3"];
  const args = ["train", spec, "-o", model, "--json", ...flagsOf(set), ...sparkOn("local[2]")];
  const run = start(args);
  await run.says("iteration 10/");
  run.child.kill("SIGTERM");
  expect(await run.ended).toEqual([143, null]);
  const { stdout, stderr } = launch([process.execPath, CLI, ...args, "--resume"]);
  expect(stderr).toMatch(/resuming .*, with 1\d done/);
  expect(JSON.parse(stdout).objective).toBeCloseTo(
    JSON.parse(output(["train", spec, "--json", ...flagsOf(set)])).objective,
    10,
  );
});

it("runs rounds without jobs when told to, and stops and resumes among them", async () => {
  const set = ["train.optimizer=gd(0.01)", "train.iterations=3000", "train.tolerance=0", "distribute.partitions=2"];
  const spec = specFor(file("a.csv", tableLines(600).join("\n")));
  const flags = [
    "--checkpoint",
    join(folder(), "checkpoint"),
    ...sparkOn("local[2]", "spark.mlspec.directRounds=true"),
  ];
  const run = start(["train", spec, ...flagsOf(["train.precision=f64", ...set]), ...flags]);
  await run.says("iteration ");
  // With a worker stopped, the signal has to interrupt a round.
  process.kill(run.idOf("worker 1 of"), "SIGSTOP");
  await setTimeout(500);
  run.child.kill("SIGTERM");
  expect([await run.ended, run.said()]).toEqual([[143, null], expect.stringContaining("saved ")]);

  const events = logEvents();
  const logging = events.conf.flatMap((setting) => ["--conf", setting]);
  await expectLocalResult(spec, set, (command) => [...command, ...flags, ...logging, "--resume"]);
  expect(events.read("JobStart").length).toBeLessThanOrEqual(8);
});
