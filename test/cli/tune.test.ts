// What `tune` prints and writes, and how it stops.
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, it } from "vitest";
import { chance, csv } from "../support/blends.js";
import { CLI, file, folder, mlspec, output } from "../support/files.js";

const data = csv("a,b,label", 200, (i) => [chance(i, 1), chance(i, 2), chance(i, 1) > chance(i, 2) ? "yes" : "no"]);
const NETWORK = "network { dense(choice([2, 8]), activation: tanh); dense(outputs, activation: softmax) }";
const TRAIN = "train { optimizer = adam(rate: range(1e-4, 0.1, log: true)); epochs = 9 }";
const TEXT = `# kept\ndata { train = ${JSON.stringify(data)} }\n${NETWORK}\n${TRAIN}\n`;
const spec = file("a.mlspec", TEXT);

const read = (path) => readFileSync(path, "utf8");
const filled = ({ values }) =>
  TEXT.replace("choice([2, 8])", values["dense_1.units"]).replace(/range\(.*?\)/, values["train.optimizer.rate"]);
const outcomes = ({ trials }) => trials.map(({ values, score, status }) => ({ values, score, status }));

describe("a search", () => {
  it("shows its progress and the best trials, and names a command that works", () => {
    const cwd = folder();
    const flags = ["--trials", "20", "-o", "it's best.mlspec", "--report", "page.html"];
    const { status, stdout, stderr } = mlspec(["tune", spec, ...flags], { cwd });
    expect(status, stderr).toBe(0);
    expect(stderr).toMatch(/^settings +dense_1.units +2 or 8\n +train.optimizer.rate +0.0001 to 0.1, on a log scale\n/);
    expect(stderr).toMatch(/\ngoal +the lowest log_loss on .*\nsearch +20 trials, on /);
    expect(stderr).toMatch(
      /\ntrial 10\/20 {2}best log_loss [\d.]+[^]*\n20 trials in .*: \d+ complete and \d+ cut short\n/,
    );
    const [, score, winner] = [...stderr.matchAll(/^best log_loss ([\d.]+) by trial (\d+): /gm)].at(-1);
    const rows = stdout.split("\n").map((line) => line.split(/ {2,}/));
    expect(rows.slice(0, 2).map((row) => row.slice(0, 2))).toEqual([
      ["trial", winner],
      ["log_loss", score],
    ]);
    expect(read(join(cwd, "page.html"))).toContain(`The winner: trial ${winner}, with log_loss ${score}`);
    const [, next] = /^next: mlspec (.*)$/m.exec(stderr);
    execFileSync("sh", ["-c", `"$0" "$1" ${next}`, process.execPath, CLI], { cwd, stdio: "pipe" });
    expect(existsSync(join(cwd, "it's best.safetensors"))).toBe(true);
  });

  it("prints only the spec without -o, only the report with --json, and leaves no file", () => {
    const cwd = folder();
    const report = JSON.parse(output(["tune", spec, "--trials", "6", "--json"], { cwd }));
    expect(report).toMatchObject({ metric: "log_loss", goal: "min", stopped: "trials", trials: { length: 6 } });
    expect(output(["tune", spec, "--trials", "6"], { cwd })).toBe(filled(report.best));
    expect([readdirSync(cwd), readdirSync(dirname(spec))]).toEqual([[], ["a.mlspec"]]);
  });

  it("takes a time, a metric, and data that the next command then names", () => {
    const bare = file("bare.mlspec", `${NETWORK}\n${TRAIN}`);
    const flags = ["--time", "1h1.5m30s", "--trials", "3", "--metric", "accuracy", "--data", data, "--json"];
    const { stdout, stderr } = mlspec(["tune", bare, ...flags, "-o", join(folder(), "b.mlspec")]);
    expect(JSON.parse(stdout)).toMatchObject({ metric: "accuracy", goal: "max", stopped: "trials" });
    expect(stderr).toContain("search    3 trials or 62 min, on ");
    expect(stderr).toContain(`b.mlspec --data ${data} -o `);
  });

  it("goes on after it has ended, and starts anew without --resume", () => {
    const best = join(folder(), "best.mlspec");
    const run = (...flags) => mlspec(["tune", spec, "-o", best, "--json", ...flags]);
    const first = run("--trials", "5");
    expect(first.stderr).toContain(`kept ${best}.checkpoint; to search on, add --resume and give more --trials`);
    // A faulty spec must not set the checkpoint aside.
    expect(run("--set", "train.epochs=0").status).toBe(1);
    const longer = run("--trials", "12", "--resume");
    expect(longer.stderr).toContain(`resuming ${best}.checkpoint, with 5 trials done`);
    expect(JSON.parse(longer.stdout)).toMatchObject({ resumed: 5, trials: { length: 12 } });
    const anew = run("--trials", "5");
    expect(anew.stderr).toContain(`is now ${best}.checkpoint.earlier`);
    expect(outcomes(JSON.parse(anew.stdout))).toEqual(outcomes(JSON.parse(first.stdout)));
  });

  it.each([
    ["SIGINT", 130],
    ["SIGTERM", 143],
  ])("writes the best so far at %s, and can be resumed", async (signal, expected) => {
    const best = join(folder(), "best.mlspec");
    const args = ["tune", spec, "-o", best, "--report", `${best}.html`, "--json"];
    const child = spawn(process.execPath, [CLI, ...args, "--time", "1h"]);
    let stdout = "";
    let stderr = "";
    child.stdout.on("data", (chunk) => (stdout += chunk));
    child.stderr.on("data", (chunk) => {
      stderr += chunk;
      if (!child.killed && stderr.includes(" by trial ")) child.kill(signal);
    });
    expect((await once(child, "close"))[0], stderr).toBe(expected);
    expect(stderr).toContain(`the same command with --resume goes on from there\nstopped by ${signal}\n`);
    const report = JSON.parse(stdout);
    expect([report.stopped, read(best)]).toEqual(["signal", filled(report.best)]);
    expect(read(`${best}.html`)).toContain("the search was interrupted");
    const more = report.trials.length + 20;
    const resumed = JSON.parse(output([...args, "--resume", "--trials", String(more)]));
    expect(resumed.resumed).toBeGreaterThan(0);
    expect(resumed.trials).toHaveLength(more);
  });
});

describe("before it searches, it refuses", () => {
  const elsewhere = join(folder(), "b.mlspec");
  it.each([
    ["a time without a unit", ["--time", "90"], 2, "such as 90s, 5m, 1h"],
    ["no time", ["--time", "0s"], 2, "above 0"],
    ["a time that is no number", ["--time", "1.2.3s"], 2, "above 0"],
    ["no trials", ["--trials", "0"], 2, "a whole number from 1"],
    ["--resume with nothing to resume from", ["--resume"], 2, "--resume needs"],
    ["one name for two outputs", ["-o", elsewhere, "--report", elsewhere], 2, "a name each"],
    ["the checkpoint's name for the page", ["-o", elsewhere, "--report", `${elsewhere}.checkpoint`], 2, "a name each"],
    ["to write over the spec", ["-o", spec], 1, "would overwrite this input"],
    ["to write over the data", ["--report", data], 1, "would overwrite this input"],
    ["a checkpoint over the data", ["--checkpoint", data, "--resume"], 1, "would overwrite this input"],
    ["a folder that is not there", ["-o", join(elsewhere, "c.mlspec")], 1, "E401"],
    ["an unknown metric", ["--metric", "acuracy"], 1, "did you mean `accuracy`?"],
  ])("%s", (_, flags, expected, message) => {
    const { status, stdout, stderr } = mlspec(["tune", spec, ...flags]);
    expect([status, stdout, stderr]).toEqual([expected, "", expect.stringContaining(message)]);
    expect(stderr).not.toMatch(/^settings/m);
  });
});
