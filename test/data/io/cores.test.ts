import { expect, it } from "vitest";
import { availableCores, readAffinity, readQuotas } from "../../../data/io/cores.js";
import { file, folder, output } from "../../support/files.js";

/** A stand-in for /proc/self, whose cgroups are mounted at a path with a space. */
function createProc(cgroup, root, type, files) {
  const proc = folder();
  for (const [path, text] of Object.entries(files)) file(`c groups/${path}`, `${text}\n`, proc);
  file("cgroup", `${cgroup}\n`, proc);
  const mounts = [
    "22 1 8:1 / / rw - ext4 /dev/sda1 rw",
    `33 22 0:30 ${root} ${proc}/c\\040groups rw shared:9 - ${type}`,
  ];
  file("mountinfo", `${mounts.join("\n")}\n`, proc);
  return proc;
}

const V1 = "cgroup cgroup rw,cpu,cpuacct";
const V2 = "cgroup2 cgroup2 rw";
const v1 = (path, quota) => ({ [`${path}/cpu.cfs_quota_us`]: quota, [`${path}/cpu.cfs_period_us`]: 50_000 });

it.each([
  ["a container of version 2", "0::/", "/", V2, { "cpu.max": "150000 100000" }, [1.5]],
  ["version 2 without a limit", "0::/", "/", V2, { "cpu.max": "max 100000" }, []],
  [
    "a task within a job",
    "0::/job/step/task",
    "/",
    V2,
    { "job/step/task/cpu.max": "400000 100000", "job/cpu.max": "200000 100000", "other/cpu.max": "1000 100000" },
    [4, 2],
  ],
  ["version 1", "3:cpuset:/x\n2:cpu,cpuacct:/job\n0::/", "/", V1, { ...v1("job", 150_000), ...v1(".", -1) }, [3]],
  ["a container of version 1", "2:cpu,cpuacct:/docker/a", "/docker/a", V1, v1(".", 25_000), [0.5]],
  ["a mount of another cgroup", "2:cpu,cpuacct:/docker/ab", "/docker/a", V1, v1(".", 25_000), []],
  ["a cgroup outside the namespace", "0::/../a", "/", V2, { "cpu.max": "150000 100000" }, []],
])("the CPU quotas of %s", (_, cgroup, root, type, files, cores) => {
  expect(readQuotas(createProc(cgroup, root, type, files)).map((quota) => quota.cores)).toEqual(cores);
});

it("reads an affinity mask, and finds nothing where there is no /proc", () => {
  const proc = folder();
  expect([readAffinity(proc), readQuotas(proc)]).toEqual([[], []]);
  file("status", "Cpus_allowed:\t0d07\nCpus_allowed_list:\t0-2,8,10-11\n", proc);
  expect(readAffinity(proc)).toEqual([0, 1, 2, 8, 10, 11]);
});

it.skipIf(availableCores() < 2)("the local engine keeps to a container's quota", () => {
  const threadsUnder = (quota) => {
    const proc = createProc("0::/", "/", V2, { "cpu.max": `${quota} 100000` });
    const preload = `const fs = require("node:fs"), { readFileSync } = fs;
      fs.readFileSync = (path, ...rest) => readFileSync(path.replace?.("/proc/self", ${JSON.stringify(proc)}) ?? path, ...rest);`;
    const set = [
      "--set",
      "network=[dense(600, activation: relu), dense(300), dense(outputs)]",
      "--set",
      "train.epochs=2",
    ];
    const env = { NODE_OPTIONS: `--require "${file("preload.cjs", preload)}"` };
    return JSON.parse(output(["train", "specs/digits.mlspec", "--json", "--backend", "wasm", ...set], { env })).threads;
  };
  expect([threadsUnder(150_000), threadsUnder(200_000)]).toEqual([1, 2]);
});
