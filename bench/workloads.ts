// Networks and their data, described once for mlspec and for the peers, and the entrants that run them.
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { Report } from "../api/index.js";
import { clusters, fashion } from "./datasets.js";
import { countTrainingFlops } from "./flops.js";
import { sum, type Entrant, type Laps } from "./race.js";
import { installPython, makeOnce } from "./setup.js";

/** Convolutions of 3 x 3 with same padding, each with ReLU and a max pool of 2; dense layers with ReLU; softmax; Adam. */
export interface Workload {
  /** A folder of NumPy arrays. */
  readonly data: string;
  readonly rows: number;
  readonly shape: readonly number[];
  /** What the inputs are divided by. */
  readonly divide: number;
  readonly filters: readonly number[];
  readonly units: readonly number[];
  readonly batch: number;
  readonly epochs: number;
}

const images = (): Pick<Workload, "data" | "rows" | "divide" | "batch"> => ({
  data: fashion(),
  rows: 60_000,
  divide: 255,
  batch: 128,
});

function synthetic([inputs, ...units]: readonly number[], batch: number, steps: number, epochs: number): Workload {
  return {
    data: clusters(batch * steps, inputs),
    rows: batch * steps,
    shape: [inputs],
    divide: 255,
    filters: [],
    units,
    batch,
    epochs,
  };
}

export const WORKLOADS = {
  mlp: (): Workload => ({ ...images(), shape: [784], filters: [], units: [256, 128, 10], epochs: 5 }),
  cnn: (): Workload => ({ ...images(), shape: [28, 28, 1], filters: [16, 32], units: [128, 10], epochs: 2 }),
  wide: (): Workload => synthetic([1024, 2048, 2048, 10], 512, 10, 4),
  small: (): Workload => synthetic([64, 32, 10], 32, 2000, 6),
};

/** The matmul FLOPs as every entrant's network defines them: with the padding, and with the zeros behind a max pool. */
export function countFlopsPerRow(
  { shape, filters, units }: Pick<Workload, "shape" | "filters" | "units">,
  isTraining = true,
): number {
  let pixels = shape.length > 1 ? shape[0] * shape[1] : 1;
  let width = shape[shape.length - 1];
  const forward = [...filters, ...units].map((size, i) => {
    const flops = 2 * pixels * width * size * (i < filters.length ? 9 : 1);
    pixels = i < filters.length ? pixels / 4 : 1;
    width = size;
    return flops;
  });
  return isTraining ? countTrainingFlops(forward) : sum(forward);
}

/** A folder for this process's specs, models and caches. */
export const SCRATCH = mkdtempSync(
  join(
    makeOnce("runs", (path) => void mkdirSync(path)),
    "run-",
  ),
);
process.on("exit", () => rmSync(SCRATCH, { recursive: true, force: true }));

export function writeSpec(text: string): string {
  const path = join(mkdtempSync(join(SCRATCH, "spec-")), "bench.mlspec");
  writeFileSync(path, text);
  return path;
}

export function writeWorkloadSpec({ data, shape, divide, filters, units, batch, epochs }: Workload): string {
  const source = (prefix: string): string =>
    `npy(features: "${data}/${prefix}x.npy", labels: "${data}/${prefix}y.npy")`;
  const layers = [
    ...filters.map((size) => `conv2d(${size}, padding: same, activation: relu); maxpool(2)`),
    "flatten",
    ...units.map((size, i) => `dense(${size}, activation: ${i < units.length - 1 ? "relu" : "softmax"})`),
  ];
  return writeSpec(`data { train = ${source("")}; test = ${source("test-")} }
    features { shape = [${shape.join(", ")}]; scale = divide(${divide}) }
    network { ${layers.join("; ")} }
    train { optimizer = adam(0.001); batch = ${batch}; epochs = ${epochs} }`);
}

export const CLI = [process.execPath, "dist/cli.cjs"];

/** An empty cache of compiled kernels, so that every run pays for compiling. */
export const coldCache = (): NodeJS.ProcessEnv => ({ MLSPEC_CACHE: mkdtempSync(join(SCRATCH, "cache-")) });

/** `mlspec train`. A lap is an epoch, or for L-BFGS one loss evaluation. */
export function trainingEntrant(name: string, spec: string, threads: number, ...flags: string[]): Entrant {
  const read = (output: string): Laps => {
    const { history, test, objective } = JSON.parse(output) as Report;
    return {
      times: history.map(({ seconds, evaluations = 1 }) => seconds / evaluations),
      quality: test && "accuracy" in test ? test.accuracy : objective,
    };
  };
  const command = [...CLI, "train", spec, "--json", "--threads", String(threads), ...flags];
  return { name, threads, command, env: coldCache, read };
}

/** A script of bench/peers. */
export const pythonEntrant = (
  name: string,
  threads: number,
  script: string,
  ...args: (string | number)[]
): Entrant => ({
  name,
  threads,
  // -B: importing laps.py would leave bytecode among the sources.
  command: [installPython(), "-B", `bench/peers/${script}.py`, ...args.map(String)],
});
