// A race runs its entrants in turn, several times over, and compares them within that run.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";

/** What an entrant reports of itself. */
export interface Laps {
  /** Seconds for each repetition of the work. The first also warms up, and counts only if it is alone. */
  readonly times: readonly number[];
  readonly quality?: number;
  /** The times were scaled up from part of the work, so the command's own time says nothing. */
  readonly isScaled?: boolean;
}

export interface Entrant {
  readonly name: string;
  readonly command: readonly string[];
  /** Called for each run. */
  readonly env?: () => NodeJS.ProcessEnv;
  /** Default: the last line of the output is the laps, as JSON. */
  readonly read?: (output: string, seconds: number) => Laps;
}

export interface Race {
  readonly title: string;
  /** What a time is for, and how many of those a lap holds. */
  readonly unit: string;
  readonly unitsPerLap?: number;
  /** Of one unit, in matrix products; half as many fit in a vector if it is f64. */
  readonly flops?: number;
  readonly precision?: "f64";
  /** The first is compared with the best time of the peers; ours are not compared. */
  readonly ours: readonly Entrant[];
  readonly peers: readonly Entrant[];
  /** The least that the peers' time over ours should be, and the least share of the peak. */
  readonly target?: { readonly ratio: number; readonly peak?: number };
}

export interface Sample extends Laps {
  /** For the whole command. */
  readonly seconds: number;
  readonly peakBytes: number;
  /** The most that any one Node process had. */
  readonly workerBytes: number;
}

export const median = (values: readonly number[]): number => {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
};

/** The most memory that a process and each below it has had. Linux only. */
function highWaters(pid: number): { isNode: boolean; bytes: number }[] {
  try {
    const status = readFileSync(`/proc/${pid}/status`, "utf8");
    const own = { isNode: /^Name:\s*node/.test(status), bytes: Number(/VmHWM:\s*(\d+)/.exec(status)?.[1] ?? 0) * 1024 };
    const children = readdirSync(`/proc/${pid}/task`).flatMap((task) =>
      readFileSync(`/proc/${pid}/task/${task}/children`, "utf8").split(" "),
    );
    return [own, ...children.filter(Boolean).flatMap((child) => highWaters(Number(child)))];
  } catch {
    return [];
  }
}

export async function sample({ name, command: [program, ...args], env, read }: Entrant): Promise<Sample> {
  // The first two pin OpenBLAS to an older, slower kernel; the third slows Node's start, which would flatter ours.
  const { OPENBLAS_CORETYPE, OPENBLAS_L2_SIZE, NODE_EXTRA_CA_CERTS, ...inherited } = process.env;
  const options = { env: { ...inherited, ...env?.() } };
  const start = performance.now();
  const child = spawn(program, args, options);
  let output = "";
  let errors = "";
  let peakBytes = 0;
  let workerBytes = 0;
  child.stdout.on("data", (chunk) => (output += chunk));
  child.stderr.on("data", (chunk) => (errors += chunk));
  // Less often as time goes on, since a look at a JVM's hundred threads takes from the race.
  let nextLook = 0;
  const watch = setInterval(() => {
    const elapsed = performance.now() - start;
    if (elapsed < nextLook) return;
    nextLook = elapsed + Math.min(500, elapsed / 20);
    const all = highWaters(child.pid ?? 0);
    peakBytes = Math.max(
      peakBytes,
      all.reduce((sum, { bytes }) => sum + bytes, 0),
    );
    workerBytes = Math.max(workerBytes, ...all.map(({ isNode, bytes }) => (isNode ? bytes : 0)));
  }, 40);
  await once(child, "close").finally(() => clearInterval(watch));
  const seconds = (performance.now() - start) / 1000;
  if (child.exitCode !== 0) throw new Error(`${name} failed:\n${errors.slice(-2000)}`);
  return {
    ...(read?.(output, seconds) ?? (JSON.parse(output.trim().split("\n").at(-1) ?? "") as Laps)),
    seconds,
    peakBytes,
    workerBytes,
  };
}

export const wholeCommand = (_: string, seconds: number): Laps => ({ times: [seconds] });
