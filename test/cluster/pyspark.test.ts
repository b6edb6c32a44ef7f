// The PySpark package, installed by pip. The checks themselves are in pyspark/cases.py, many to one start of Spark.
import { cpSync, mkdirSync, readdirSync, symlinkSync } from "node:fs";
import { delimiter, join, resolve } from "node:path";
import { beforeAll, expect, it, vi } from "vitest";
import { load } from "../../api/index.js";
import { launch, NEWEST, OLDEST } from "../support/cluster.js";
import { CLI, folder, output } from "../support/files.js";

vi.setConfig({ testTimeout: 600_000 });

let site: string;
/** A folder for the PATH, with the command that `npm install --global` would link. */
let bin: string;

beforeAll(() => {
  // From a copy, since pip builds inside the folder.
  const source = join(folder(), "python");
  cpSync("python", source, { recursive: true });
  site = folder();
  const { status, stderr } = launch([
    "python",
    "-m",
    "pip",
    "install",
    "--quiet",
    "--no-deps",
    "--target",
    site,
    source,
  ]);
  expect(status, stderr).toBe(0);
  mkdirSync((bin = join(folder(), "bin")));
  symlinkSync(CLI, join(bin, "mlspec"));
});

/** Only the driver has the package on its path. Gives the folder that the cases wrote to. */
function runCases(master: string, names: string[], env: NodeJS.ProcessEnv = {}): string {
  const cwd = folder();
  const script = resolve("test/cluster/pyspark/cases.py");
  const { status, stdout, stderr } = launch([env.PYSPARK_PYTHON ?? "python", "-B", script, site, master, ...names], {
    cwd,
    timeout: 580_000,
    env: { ...env, PATH: bin + delimiter + (env.PATH ?? process.env.PATH) },
  });
  expect(status, stdout + stderr.slice(-6000)).toBe(0);
  expect(stdout.match(/(?<=^passed )\w+/gm)).toEqual(names);
  return cwd;
}

it("has Spark's answers, and works in its pipelines, on two executors", async () => {
  const names = [
    "xor",
    "same_as_spark",
    "placement",
    "own_artifacts",
    "arrow",
    "table",
    "pipeline",
    "cross_validator",
    "members",
    "refusals",
    "lost_worker",
    "interrupted",
    "tidy",
  ];
  const cwd = runCases("local-cluster[2,1,1024]", names);
  const stages = join(cwd, "pipeline", "stages");
  const path = join(stages, readdirSync(stages).sort()[1], "model.safetensors");
  expect((await load(path)).profile.classes).toEqual(["0", "1", "2"]);
  expect(output(["explain", path])).toContain("dense");
});

it.each([
  ["oldest", OLDEST],
  ["newest", NEWEST],
])("works on the %s Spark and Python", (_, installation) => {
  runCases("local[2]", ["xor", "placement", "arrow", "table", "pipeline", "lost_worker", "tidy"], installation);
});

it.each([
  ["MLSPEC_HOME", "npm install --global"],
  ["MLSPEC_NODE", "needs Node 20"],
])("says what to install when %s names nothing", (name, text) => {
  const code = `from mlspec.spark import Model; Model.fromFile(${JSON.stringify(CLI)})`;
  const { stderr } = launch(["python", "-B", "-c", code], {
    env: { PYTHONPATH: site, [name]: join(folder(), "none") },
  });
  expect(stderr).toMatch(new RegExp(`MlspecError: [^]*${text}`));
});

it("names the setting to change when Node does not fit the address space that PySpark leaves it", () => {
  const limit = "import resource; resource.setrlimit(resource.RLIMIT_AS, (500 << 20, -1))";
  // The limit comes last, since NumPy and PyArrow do not load under it either.
  const code = `from mlspec.spark._installation import find_launcher; launcher = find_launcher()
import mlspec._process; from mlspec._scorer import Scorer; ${limit}; Scorer(launcher).open(b"")`;
  const { stderr } = launch(["python", "-B", "-c", code], { env: { PYTHONPATH: site, MLSPEC_HOME: resolve(".") } });
  expect(stderr).toMatch(/MlspecError: .*than its 500 MiB[^]*spark\.executor\.pyspark\.memory/);
});
