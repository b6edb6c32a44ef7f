// Starts the command line on Spark, and watches its processes and its jobs.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished } from "vitest";
import { descendants, flagsOf, launch, LOOPBACK } from "./cluster.js";
import { CLI, folder } from "./files.js";

export const sparkOn = (master, ...conf) => [
  ...flagsOf(["distribute.engine=spark", `distribute.master="${master}"`]),
  ...["spark.ui.enabled=false", ...conf].flatMap((setting) => ["--conf", setting]),
];
/** Two executors, each a process of its own with one core. */
export const TWO = "local-cluster[2,1,1024]";
export const on =
  (...settings) =>
  (command) => [...command, ...sparkOn(...settings)];

export const isRunning = (id) => /^[^Z]/.test(launch(["ps", "-o", "stat=", "-p", String(id)]).stdout.trim());

/** Starts the command line. Every process that the command starts is ended with the test. */
export function start(args, { node = process.execPath, cwd, env } = {}) {
  const child = spawn(node, [CLI, ...args], { cwd, env: { ...process.env, ...LOOPBACK, ...env } });
  const seen = new Map([[child.pid, ""]]);
  const ended = once(child, "close");
  let said = "";
  let printed = "";
  child.stdout.on("data", (chunk) => (printed += chunk));
  child.stderr.on("data", (chunk) => {
    said += chunk;
    // A worker whose task was cancelled lives on without its parent.
    for (const { id, args } of descendants(child.pid)) seen.set(id, args);
  });
  const left = () => [...seen.keys()].filter(isRunning);
  onTestFinished(() => left().forEach((id) => launch(["kill", "-9", String(id)])));
  return {
    child,
    ended,
    left,
    said: () => said,
    printed: () => printed,
    says: (text) => expect.poll(() => said, { timeout: 120_000, interval: 10 }).toContain(text),
    idOf: (name) => left().findLast((id) => seen.get(id).includes(name)),
  };
}

/** The settings that make Spark log its events, and what that log says once the command has ended. */
export function logEvents() {
  const into = folder();
  const read = (kind) =>
    readFileSync(
      join(
        into,
        readdirSync(into).find((name) => !name.startsWith(".")),
      ),
      "utf8",
    )
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line))
      .filter(({ Event }) => Event.endsWith(`SparkListener${kind}`));
  return {
    conf: ["enabled=true", `dir=${into}`, "compress=false", "rolling.enabled=false"].map(
      (each) => `spark.eventLog.${each}`,
    ),
    read,
    /** The jobs before the first whose name matches. */
    jobsBefore(pattern) {
      const jobs = read("JobStart").map(({ Properties, "Stage Infos": stages }) => ({
        name: Properties["spark.job.description"].replace("mlspec: ", ""),
        tasks: stages.at(-1)["Number of Tasks"],
      }));
      const first = jobs.findIndex(({ name }) => pattern.test(name));
      expect(first, jobs.map(({ name }) => name).join("; ")).toBeGreaterThan(0);
      return jobs.slice(0, first);
    },
  };
}
