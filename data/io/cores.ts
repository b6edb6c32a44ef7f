// How many cores this process may use. Node counts those of its affinity mask, but Node 20 ignores the CPU quota of a
// cgroup, which is how a container is limited.
import { readFileSync, statSync } from "node:fs";
import { availableParallelism } from "node:os";
import { dirname, join } from "node:path";

/** A cgroup's limit on the CPU time of all processes in it and below it. */
export interface Quota {
  /** The same for all processes on a machine that are under this cgroup, wherever they have it mounted. */
  readonly cgroup: string;
  readonly cores: number;
}

/** Empty if the file is absent, as on any system but Linux. */
function readOrEmpty(path: string): string {
  try {
    return readFileSync(path, "utf8");
  } catch {
    return "";
  }
}

/** Undefined if the cgroup sets none, for which version 1 writes -1 and version 2 `max`. */
function readQuota(folder: string, isVersion2: boolean): Quota | undefined {
  const [time, period] = isVersion2
    ? readOrEmpty(join(folder, "cpu.max")).split(" ")
    : ["cpu.cfs_quota_us", "cpu.cfs_period_us"].map((name) => readOrEmpty(join(folder, name)));
  const cores = Number(time) / Number(period);
  const found = cores > 0 && statSync(folder, { throwIfNoEntry: false });
  return found ? { cgroup: `${found.dev}:${found.ino}`, cores } : undefined;
}

/** In mountinfo, a space is `\040`. */
const unescapePath = (path: string): string =>
  path.replace(/\\([0-7]{3})/g, (_, code: string) => String.fromCharCode(parseInt(code, 8)));

/** The quotas of a process's cgroup and of those above it. `proc` is the process's folder in /proc. */
export function readQuotas(proc = "/proc/self"): Quota[] {
  const memberships = [...readOrEmpty(join(proc, "cgroup")).matchAll(/^\d+:([^:]*):(.*)$/gm)];
  const mounts = readOrEmpty(join(proc, "mountinfo")).matchAll(/^(?:\S+ ){3}(\S+) (\S+) .* - (cgroup2?) \S+ (\S+)$/gm);
  const quotas = new Map<string, Quota>();
  for (const [, root, mountPoint, type, options] of mounts) {
    const isVersion2 = type === "cgroup2";
    const hasCpu = (list: string): boolean => list.split(",").includes("cpu");
    const path = memberships.find(([, list]) => (isVersion2 ? list === "" : hasCpu(list) && hasCpu(options)))?.[2];
    if (path === undefined) continue;
    // A container mounts only its own part of the hierarchy.
    const prefix = unescapePath(root).replace(/\/?$/, "/");
    if (!`${path}/`.startsWith(prefix) || path.split("/").includes("..")) continue;
    for (let below = `/${path.slice(prefix.length)}`; ; below = dirname(below)) {
      const quota = readQuota(join(unescapePath(mountPoint), below), isVersion2);
      if (quota) quotas.set(quota.cgroup, quota);
      if (below === "/") break;
    }
  }
  return [...quotas.values()];
}

/** The numbers of the CPUs in a process's affinity mask. Empty where the system does not say. */
export function readAffinity(proc = "/proc/self"): number[] {
  const list = /^Cpus_allowed_list:\s*(\S+)/m.exec(readOrEmpty(join(proc, "status")))?.[1];
  return (list?.split(",") ?? []).flatMap((range) => {
    const [first, last = first] = range.split("-").map(Number);
    return Array.from({ length: last - first + 1 }, (_, i) => first + i);
  });
}

/** Rounds down: threads that wait for each other all stall when one has used up the quota. */
export const wholeCores = (cores: number): number => Math.max(1, Math.floor(cores + 1e-9));

let quota: number | undefined;
let share = Infinity;

/** The most threads that can run at once. */
export function availableCores(): number {
  quota ??= Math.min(...readQuotas().map(({ cores }) => cores));
  return wholeCores(Math.min(availableParallelism(), quota));
}

/** Says that other processes use the same cores, and that this many are left for this one. */
export function setCoreShare(cores: number): void {
  share = cores;
}

/** How many threads or compilers to run at once, unless the user says otherwise. */
export const defaultCores = (): number => Math.min(share, availableCores());
