// A network and its data, described once for mlspec and for the peers.
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { Report } from "../api/index.js";
import { clusters, fashion } from "./datasets.js";
import type { Entrant, Laps } from "./race.js";
import { made } from "./setup.js";

/** Convolutions of 3 x 3 with same padding, each with ReLU and a max pool of 2; dense layers with ReLU; softmax; Adam. */
export interface Workload {
  readonly data: string;
  readonly rows: number;
  readonly shape: readonly number[];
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

export function synthetic(
  [inputs, ...units]: readonly number[],
  batch: number,
  steps: number,
  epochs: number,
): Workload {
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

/** Of a row's matrix products: forward, the weights' gradient, and for every layer but the first the input's. */
export function flopsPerRow(
  { shape, filters, units }: Pick<Workload, "shape" | "filters" | "units">,
  isTraining = true,
): number {
  let pixels = shape.length > 1 ? shape[0] * shape[1] : 1;
  let width = shape[shape.length - 1];
  const layers = [...filters, ...units].map((size, i) => {
    const flops = 2 * pixels * width * size * (i < filters.length ? 9 : 1);
    pixels = i < filters.length ? pixels / 4 : 1;
    width = size;
    return flops;
  });
  return layers.reduce((sum, flops, i) => sum + flops * (!isTraining ? 1 : i === 0 ? 2 : 3), 0);
}

export const SCRATCH = mkdtempSync(
  join(
    made("runs", (path) => void mkdirSync(path)),
    "run-",
  ),
);
process.on("exit", () => rmSync(SCRATCH, { recursive: true, force: true }));

export function specFile(text: string): string {
  const path = join(mkdtempSync(join(SCRATCH, "spec-")), "bench.mlspec");
  writeFileSync(path, text);
  return path;
}

export function specOf({ data, shape, divide, filters, units, batch, epochs }: Workload): string {
  const source = (prefix: string): string =>
    `npy(features: "${data}/${prefix}x.npy", labels: "${data}/${prefix}y.npy")`;
  const layers = [
    ...filters.map((size) => `conv2d(${size}, padding: same, activation: relu); maxpool(2)`),
    "flatten",
    ...units.map((size, i) => `dense(${size}, activation: ${i < units.length - 1 ? "relu" : "softmax"})`),
  ];
  return specFile(`data { train = ${source("")}; test = ${source("test-")} }
    features { shape = [${shape.join(", ")}]; scale = divide(${divide}) }
    network { ${layers.join("; ")} }
    train { optimizer = adam(0.001); batch = ${batch}; epochs = ${epochs} }`);
}

export const CLI = [process.execPath, "dist/cli.cjs"];

/** Every run pays for compiling. */
export const coldCache = (): NodeJS.ProcessEnv => ({ MLSPEC_CACHE: mkdtempSync(join(SCRATCH, "cache-")) });

export function trainer(name: string, spec: string, ...flags: string[]): Entrant {
  const read = (output: string): Laps => {
    const { history, test, objective } = JSON.parse(output) as Report;
    return {
      times: history.map(({ seconds, evaluations = 1 }) => seconds / evaluations),
      quality: test && "accuracy" in test ? test.accuracy : objective,
    };
  };
  return { name, command: [...CLI, "train", spec, "--json", ...flags], env: coldCache, read };
}
