// Runs the command line on real engines, on loopback only, and compares with the local engine.
import { execFileSync, spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { homedir } from "node:os";
import { delimiter, join } from "node:path";
import { expect } from "vitest";
import { load, train } from "../../api/index.js";
import { deriveKey, uniform } from "../../data/random.js";
import { CLI, file, folder } from "./files.js";

export const LOOPBACK = {
  NO_COLOR: "1",
  SPARK_LOCAL_IP: "127.0.0.1",
  OMPI_ALLOW_RUN_AS_ROOT: "1",
  OMPI_ALLOW_RUN_AS_ROOT_CONFIRM: "1",
  OMPI_MCA_btl: "self,vader",
  OMPI_MCA_oob_tcp_if_include: "lo",
  OMPI_MCA_rmaps_base_oversubscribe: "1",
};

/** The environment variables that choose a Spark and a Python which .ci/run has installed. */
function installation(name, version) {
  const bin = join(process.env.XDG_CACHE_HOME ?? join(homedir(), ".cache"), `mlspec-ci-${name}`, "bin");
  return {
    PATH: bin + delimiter + process.env.PATH,
    PYSPARK_PYTHON: join(bin, "python"),
    SPARK_HOME: join(bin, `../lib/python${version}/site-packages/pyspark`),
  };
}

export const OLDEST = installation("oldest", "3.9");
export const NEWEST = installation("newest", "3.14");

export const flagsOf = (set) => set.flatMap((setting) => ["--set", setting]);

export function launch([command, ...args], { env, ...options } = {}) {
  const result = spawnSync(command, args, {
    encoding: "utf8",
    timeout: 280_000,
    maxBuffer: 1 << 28,
    env: { ...process.env, ...LOOPBACK, ...env },
    ...options,
  });
  expect(result.error).toBeUndefined();
  return result;
}

/** A matcher for `value` in which numbers may differ by the rounding of another order of summation. */
export function closeTo(value, tolerance) {
  const isNear = (other, own) => Math.abs(other - own) <= tolerance * Math.max(1, Math.abs(own));
  // JSON has null for NaN.
  if (Number.isNaN(value)) return expect.toBeOneOf([NaN, null]);
  if (typeof value === "number") return expect.toSatisfy((other) => isNear(other, value), `near ${value}`);
  // A matcher for each number of a large table would take seconds.
  if (value?.length > 10_000 && typeof value[0] === "number")
    return expect.toSatisfy(
      (others) => others.length === value.length && value.every((own, i) => isNear(others[i], own)),
      `near ${value.length} numbers`,
    );
  if (Array.isArray(value) || ArrayBuffer.isView(value)) return Array.from(value, (item) => closeTo(item, tolerance));
  return value && typeof value === "object"
    ? Object.fromEntries(Object.entries(value).map(([key, item]) => [key, closeTo(item, tolerance)]))
    : value;
}

/** `value` with arrays in place of its typed arrays. */
function plain(value) {
  if (Array.isArray(value) || ArrayBuffer.isView(value)) return Array.from(value, plain);
  return value && typeof value === "object"
    ? Object.fromEntries(Object.entries(value).map(([key, item]) => [key, plain(item)]))
    : value;
}

export function resultOf(
  { backend, target, threads, engine, workers, history, members, ...report },
  { fitted: { profile, scaling, weights } },
) {
  const tensors = [...weights, ...Object.entries(scaling)].map(([name, values]) => [name, plain(values)]);
  const untimed = (list) => list?.map(({ seconds, ...entry }) => entry);
  return { ...report, history: untimed(history), members: untimed(members), profile, ...Object.fromEntries(tensors) };
}

/** `command` wraps the command line of a `train`. The report, the warnings and the model must be the local engine's. */
export async function expectLocalResult(spec, set, command, tolerance = 1e-9) {
  const path = join(folder(), "model");
  const all = ["train.precision=f64", ...set];
  const { status, stdout, stderr } = launch(
    command([process.execPath, CLI, "train", spec, "-o", path, "--json", ...flagsOf(all)]),
  );
  expect(status, stderr).toBe(0);
  const local = await train(spec, { set: all });
  const report = JSON.parse(stdout);
  expect(resultOf(report, await load(path))).toEqual(closeTo(resultOf(local.report, local.model), tolerance));
  const said = [...stderr.matchAll(/^(.*): warning\[W\d+\]: (.*)$/gm)].filter(([line]) => !line.includes("idle"));
  const placeOf = ({ file, line, column }) => [file, line, column].filter(Boolean).join(":");
  expect(said.map(([, place, message]) => [place, message])).toEqual(
    local.warnings.map(({ place, message }) => [placeOf(place), message]),
  );
  return { report, path };
}

/** Trains a spec with members by `command`, and locally. The two model files must be the same. */
export async function expectLocalBits(spec, set, command) {
  const [path, local] = [join(folder(), "model"), join(folder(), "model")];
  const { status, stdout, stderr } = launch(
    command([process.execPath, CLI, "train", spec, "-o", path, "--json", ...flagsOf(set)]),
  );
  expect(status, stderr).toBe(0);
  const { model, report: expected } = await train(spec, { set });
  await model.save(local);
  const report = JSON.parse(stdout);
  expect(readFileSync(path).equals(readFileSync(local))).toBe(true);
  expect(resultOf(report, model)).toEqual(closeTo(resultOf(expected, model), 1e-9));
  return { report, path, stderr };
}

export const specFor = (data, rest = "") =>
  file(
    "a.mlspec",
    `data { train = "${data}"; holdout = 0.2 }\nnetwork { dense(outputs, activation: softmax) }\ntrain { optimizer = lbfgs; iterations = 4 }\n${rest}`,
  );

/** Some 2.4 MB, which is cut into pieces. It is sorted by label, and has missing values and late categories. */
export function tableLines(rows = 50_000) {
  const line = (i) => {
    const x = uniform(deriveKey(7, i), 0);
    const y = uniform(deriveKey(7, i), 1);
    const town = i > rows - 9 ? `late${i % 7}` : ["Ayr", "Bath", "Cork"][i % 3];
    const label = i % 20_011 === 20_010 ? "" : ["low", "mid", "high"][Math.floor((3 * i) / rows)];
    return [
      i % 17 === 0 ? "NA" : (x * 9 + i / rows).toFixed(9),
      (1e9 + 50 * y).toFixed(9),
      town,
      i < 3000 ? `k${i % 2}` : i < 40_000 ? "" : i % 3,
      label,
    ].join();
  };
  return ["x,stamp,town,code,label", ...Array.from({ length: rows }, (_, i) => line(i))];
}

/** `tableLines` with the row weights `w`. They grow along the file, so that no piece has the mean of the whole. */
export const weightedLines = () =>
  tableLines().map((line, i) => `${line},${i === 0 ? "w" : i < 25_000 && i % 3 === 0 ? 0 : (i % 7) * (i / 1e4)}`);

/** `tableLines` with dates, whose order only the last rows show, free text, and a category of many levels. */
export const datedLines = () =>
  tableLines().map((line, i) => {
    const sold = i % 13 === 0 ? "" : `${1 + (i % (i < 49_000 ? 12 : 28))}/${1 + (i % 11)}/2024 ${i % 24}:30`;
    return `${line},${i === 0 ? "sold,note,shop" : `${sold},${i % 9 ? `größe ${i % 7} 猫${i >> 13}` : ""},s${(i * 7) % 1500}`}`;
  });

/** `tableLines` with groups that span the pieces, and with times whose order only the last rows show. */
export const keyedLines = () =>
  tableLines().map((line, i) => {
    const day = `${1 + (i % 11)}/${1 + (i % (i < 49_000 ? 12 : 28))}/2024 ${i % 24}:30`;
    return `${line},${i === 0 ? "shop,day" : `${(i * 7) % 1500}${i < 25_000 ? "" : ".0"},${day}`}`;
  });

/** Settings for `keyedLines` with inputs that are fitted to the labels. */
export const KEYED = ["features.category=[code]", "features.max_one_hot=2", "features.target_means=true"];

export function sparseLines(rows = 30_000) {
  const line = (i) => {
    const indices = new Set(
      Array.from({ length: 8 }, (_, j) => 1 + Math.floor(uniform(deriveKey(8, i), j) * (i > rows - 5 ? 900 : 300))),
    );
    return [
      indices.has(1 + (i % 300)) || i % 2 ? 1 : -1,
      ...[...indices].sort((a, b) => a - b).map((index) => `${index}:${(index % 2) * (i % 2) + 0.25}`),
    ].join(" ");
  };
  return Array.from({ length: rows }, (_, i) => line(i));
}

/** All descendants of a process that a test has started. */
export function descendants(pid) {
  const rows = execFileSync("ps", ["-eww", "-o", "pid=,ppid=,args="], { encoding: "utf8" }).trim().split("\n");
  const all = rows
    .map((row) => /^\s*(\d+)\s+(\d+) (.*)/.exec(row))
    .map(([, id, parent, args]) => ({ id: Number(id), parent: Number(parent), args }));
  const under = (id) => all.filter(({ parent }) => parent === id).flatMap((child) => [child, ...under(child.id)]);
  return under(pid);
}
