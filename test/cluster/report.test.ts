// The page of a run on a cluster has its charts, from rows that only the workers hold.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it, vi } from "vitest";
import { figure } from "../../interop/report/rows.js";
import { flagsOf, launch } from "../support/cluster.js";
import { CLI, folder } from "../support/files.js";
import { membersSpec, mixedTable, singleSpec } from "../support/mixed-table.js";

vi.setConfig({ testTimeout: 300_000 });

const ENGINES = {
  mpi: (command) => ["mpirun", "-n", "2", ...command, ...flagsOf(["distribute.engine=mpi"])],
  spark: (command) => [
    ...command,
    ...flagsOf(["distribute.engine=spark", 'distribute.master="local-cluster[2,1,1024]"']),
    ...["--conf", "spark.ui.enabled=false"],
  ],
};

it.each([
  ["mpi", "holdout", () => ["specs/titanic.mlspec", "--set", "train.iterations=3"]],
  ["mpi", "test file", () => [singleSpec(), "--test", mixedTable(150, 40, 5)]],
  ["mpi", "folds", () => [membersSpec()]],
  ["spark", "holdout", () => ["specs/titanic.mlspec", "--set", "train.iterations=3"]],
  ["spark", "folds", () => [membersSpec()]],
])("on %s, from the %s", (engine, _, args) => {
  const page = join(folder(), "page.html");
  const { status, stdout, stderr } = launch(
    ENGINES[engine]([process.execPath, CLI, "train", ...args(), "--report", page, "--json"]),
  );
  expect(status, stderr).toBe(0);
  const { rows, test, validation } = JSON.parse(stdout);
  const { rmse, log_loss: logLoss } = test ?? validation;
  const text = readFileSync(page, "utf8");
  expect(text).toContain(`from ${figure(rmse ?? logLoss)}, over 5 shuffles of ${rows.test || rows.train} rows`);
  expect(text.includes("Calibration")).toBe(logLoss !== undefined);
});
