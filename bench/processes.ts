// What a process and its descendants use, from /proc. Linux only.
import { readdirSync, readFileSync } from "node:fs";

/** USER_HZ, the unit of CPU time in /proc. */
const TICKS_PER_SECOND = 100;

/** Empty if the process has ended. */
function readProc(path: string): string {
  try {
    return readFileSync(`/proc/${path}`, "utf8");
  } catch {
    return "";
  }
}

/** The ids of a process and all of its descendants. Empty if the process has ended. */
export function listProcessTree(pid: number): number[] {
  let tasks: string[];
  try {
    tasks = readdirSync(`/proc/${pid}/task`);
  } catch {
    return [];
  }
  const children = tasks.flatMap((task) => readProc(`${pid}/task/${task}/children`).split(" ").filter(Boolean));
  return [pid, ...children.map(Number).flatMap(listProcessTree)];
}

/** The most resident memory that a process has had. */
export function readPeakMemory(pid: number): { isNode: boolean; bytes: number } {
  const status = readProc(`${pid}/status`);
  // A Spark worker gives itself a title.
  return {
    isNode: /^Name:\s*(node|mlspec)/.test(status),
    bytes: Number(/VmHWM:\s*(\d+)/.exec(status)?.[1] ?? 0) * 1024,
  };
}

/** User and system time: of all the threads of a process, and of the descendants that have ended and been waited for. */
export function readCpuSeconds(pid: number): { own: number; endedChildren: number } {
  const stat = readProc(`${pid}/stat`);
  // Fields are counted from the end of the program's name, which may hold spaces.
  const fields = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
  const [user = 0, system = 0, childUser = 0, childSystem = 0] = fields.slice(11, 15).map(Number);
  return { own: (user + system) / TICKS_PER_SECOND, endedChildren: (childUser + childSystem) / TICKS_PER_SECOND };
}

/** The numbers of the cores that this process may run on. */
export function listCores(): number[] {
  const [, ranges] = /Cpus_allowed_list:\s*(\S+)/.exec(readProc("self/status")) ?? [];
  if (!ranges) throw new Error("the benchmark needs Linux's /proc");
  return ranges.split(",").flatMap((range) => {
    const [first, last = first] = range.split("-").map(Number);
    return Array.from({ length: last - first + 1 }, (_, i) => first + i);
  });
}
