// Spark as real clusters have it: old versions, dynamic allocation, excluded executors, limits, and missing programs.
import {
  copyFileSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { hostname } from "node:os";
import { delimiter, dirname, join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { expect, it, vi } from "vitest";
import {
  descendants,
  expectLocalBits,
  expectLocalResult,
  flagsOf,
  launch,
  OLDEST,
  specFor,
  tableLines,
} from "../support/cluster.js";
import { file, folder, output } from "../support/files.js";
import { mixedTable } from "../support/mixed-table.js";
import { isRunning, logEvents, on, sparkOn, start, TWO } from "../support/spark.js";

vi.setConfig({ testTimeout: 300_000 });

const withEnv = (env, command) => ["env", ...Object.entries(env).map((pair) => pair.join("=")), ...command];

/** Of 200,000 rows, which are too many for the medians to come from one sample. */
const WRITE_PARQUET = `
import sys, numpy, pyarrow, pyarrow.parquet
random, rows = numpy.random.default_rng(1), 200_000
table = {f"x{i}": pyarrow.array(random.normal(size=rows), mask=random.random(rows) < 0.1) for i in range(30)}
table["town"] = random.choice(["Ayr", "Bath", "Cork"], rows)
table["list"] = pyarrow.FixedSizeListArray.from_arrays(random.random(2 * rows), 2)
table["label"] = numpy.where(table["x0"].fill_null(0).to_numpy() + random.normal(size=rows) > 0, "yes", "no")
pyarrow.parquet.write_table(pyarrow.table(table), sys.argv[1], row_group_size=25_000)`;

it("reads Parquet by row groups on the oldest Spark, in at most 8 jobs", async () => {
  const data = join(folder(), "a.parquet");
  expect(launch([OLDEST.PYSPARK_PYTHON, "-c", WRITE_PARQUET, data]).stderr).toBe("");
  const events = logEvents();
  const TMPDIR = join(folder(), "é".repeat(60));
  mkdirSync(TMPDIR);
  await expectLocalResult(specFor(data), ["features.scale=standard", "distribute.partitions=2"], (command) =>
    withEnv({ ...OLDEST, TMPDIR }, on(TWO, ...events.conf)(command)),
  );
  expect(events.read("LogStart")[0]["Spark Version"]).toMatch(/^3\.5\./);
  const jobs = events.jobsBefore(/gradient/);
  expect(jobs.length, jobs.map(({ name }) => name).join("; ")).toBeLessThanOrEqual(8);
  expect(jobs.filter(({ name }) => name === "survey")).toEqual([{ name: "survey", tasks: 2 }]);
  expect(jobs.map(({ name }) => name)).toContain("window values");
});

it("trains what `init` writes on all the executors that dynamic allocation gives", async () => {
  const spec = join(folder(), "a.mlspec");
  output(["init", mixedTable(), "--label", "price", "-o", spec]);
  const events = logEvents();
  const dynamic = ["spark.dynamicAllocation.enabled=true", "spark.executor.cores=1", ...events.conf];
  const { report } = await expectLocalBits(spec, [], on("local-cluster[3,1,1024]", ...dynamic));
  expect([report.workers, report.folds > 1]).toEqual([3, true]);
  const jobs = events.jobsBefore(/targets/).map(({ name }) => name);
  expect(jobs.length, jobs.join("; ")).toBeLessThanOrEqual(8);
});

it("goes on when an idle executor is lost, and when a live one is excluded", async () => {
  const set = ["train.iterations=100", "train.tolerance=0", "train.precision=f64", "distribute.partitions=2"];
  const args = ["train", "specs/flink-svm.mlspec", "--json", ...flagsOf(set)];
  const events = logEvents();
  const excluding = [
    "spark.excludeOnFailure.enabled=true",
    "spark.excludeOnFailure.application.maxFailedTasksPerExecutor=1",
  ];
  const run = start([...args, ...sparkOn("local-cluster[3,1,1024]", ...excluding, ...events.conf)]);
  const under = (id, name) => descendants(id).filter(({ args }) => args.includes(name));
  const executors = () => under(run.child.pid, "--executor-id ");
  const workers = () => ["worker 0 of", "worker 1 of"].map(run.idOf);
  /** Does something while both workers have a task under way. */
  async function inRound(act) {
    const ids = workers();
    for (const id of ids) process.kill(id, "SIGSTOP");
    await setTimeout(1500);
    await act();
    for (const id of ids) process.kill(id, "SIGCONT");
  }

  await run.says("iteration 10/");
  const before = workers();
  await inRound(async () => {
    process.kill(
      executors().find(({ id }) => under(id, "worker 0 of").length + under(id, "worker 1 of").length === 0).id,
      "SIGKILL",
    );
    await setTimeout(2000);
  });
  await run.says("iteration 20/");
  expect(workers()).toEqual(before);
  // The mark of a failure and an empty text, as if the worker had sent them, fail its task.
  await inRound(() => writeFileSync(`/proc/${before[0]}/fd/1`, BigInt64Array.of(-2n, 0n)));
  await run.says("iteration 50/");
  await expect.poll(() => isRunning(before[0]), { timeout: 10_000 }).toBe(false);
  expect(await run.ended, run.said()).toEqual([0, null]);
  expect(JSON.parse(run.printed()).objective).toBeCloseTo(JSON.parse(output(args)).objective, 10);
  expect(events.read("ExecutorExcluded").length).toBeGreaterThan(0);
  expect(new Set(events.read("JobEnd").map((end) => end["Job Result"].Result))).toEqual(new Set(["JobSucceeded"]));
});

/** A folder with the programs of `bin`, but for one. */
function linkAllBut(bin, omitted) {
  const into = folder();
  for (const name of readdirSync(bin)) if (name !== omitted) symlinkSync(join(bin, name), join(into, name));
  return into;
}

it("ships Node as the manual says, and names a host without a C compiler", async () => {
  const [, flag] = /--conf (spark\.archives=\S+)/.exec(readFileSync("docs/clusters.md", "utf8"));
  const into = folder();
  // An archive like those of nodejs.org. The command itself runs on its program, which is removed once it has started.
  const archive = /=(.*)\.tar\.gz#/.exec(flag)[1];
  const node = join(into, archive, "bin", "node");
  mkdirSync(dirname(node), { recursive: true });
  copyFileSync(process.execPath, node);
  expect(launch(["tar", "-I", "gzip -1", "-cf", `${archive}.tar.gz`, archive], { cwd: into }).status).toBe(0);
  const PATH = process.env.PATH.split(delimiter)
    .map((bin) => (existsSync(join(bin, "node")) ? linkAllBut(bin, "node") : bin))
    .join(delimiter);

  const data = file("a.csv", tableLines().join("\n").replaceAll("Cork", "C\ufffdrk"));
  // So many iterations would repay native code, but the tolerance ends them early.
  const set = ["features.category=[code]", "train.iterations=100000", "train.tolerance=0.01"];
  const events = logEvents();
  const conf = [flag, "spark.executorEnv.CC=/nowhere/cc", ...events.conf];
  const run = start(["train", specFor(data), ...flagsOf(set), ...sparkOn(TWO, ...conf)], {
    node,
    cwd: into,
    env: { PATH },
  });
  await expect.poll(() => descendants(run.child.pid).length, { timeout: 30_000 }).toBeGreaterThan(0);
  rmSync(node);
  expect(await run.ended, run.said()).toEqual([0, null]);
  expect(run.said().match(/the workers on .*/g)).toEqual([
    expect.stringMatching(`on ${hostname()} fall back to WebAssembly.*needs a C compiler`),
  ]);
  const jobs = events.jobsBefore(/gradient/);
  expect(jobs.length, jobs.map(({ name }) => name).join("; ")).toBeLessThanOrEqual(8);
  expect(new Set(jobs.filter(({ name }) => name === "survey").map(({ tasks }) => tasks))).toEqual(new Set([2]));
});

it("reserves little address space in YARN's containers, and is not held to the limit on Python's", async () => {
  const set = flagsOf(["train.iterations=40", "train.tolerance=0"]);
  const conf = ["spark.executorEnv.CONTAINER_ID=container_1", "spark.executor.pyspark.memory=100m"];
  const run = start(["train", "specs/flink-svm.mlspec", "--backend", "wasm", ...set, ...sparkOn("local[1]", ...conf)]);
  await run.says("iteration ");
  const [, kibibytes] = /VmPeak:\s+(\d+)/.exec(readFileSync(`/proc/${run.idOf("worker 0 of")}/status`, "utf8"));
  expect(kibibytes / 2 ** 20).toBeLessThan(2);
  expect(await run.ended, run.said()).toEqual([0, null]);
});
