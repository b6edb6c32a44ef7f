// What a round costs on each engine, how work and memory divide, and a projection from those figures.
//   npm run bench:cluster
import { clusters } from "./datasets.js";
import { median, sample } from "./race.js";
import { lbfgsSpec, onCluster } from "./races.js";
import { time } from "./report.js";
import { specFile } from "./workloads.js";

type Engine = "local" | "mpi" | "spark";

async function measure(
  engine: Engine,
  workers: number,
  spec: string,
  ...flags: string[]
): Promise<{ round: number; whole: number; bytes: number }> {
  const { times, seconds, workerBytes } = await sample(onCluster(engine, workers, spec, ...flags));
  return { round: median(times.slice(times.length >> 1)), whole: seconds, bytes: workerBytes };
}

/** So few rows that a round is all overhead. */
function idle(inputs: number, units: number, rounds: number): string {
  const data = clusters(16, inputs);
  return specFile(`data { train = npy(features: "${data}/x.npy", labels: "${data}/y.npy"); task = classification }
    features { scale = divide(255) }
    network { dense(${units}, activation: tanh); dense(outputs) }
    train { optimizer = gd(0.001); iterations = ${rounds}; tolerance = 0 }`);
}

const LARGE_INPUTS = 1024;
const LARGE_UNITS = 1024;
const LARGE_BYTES = 4 * LARGE_INPUTS * LARGE_UNITS;
const row = (...cells: (string | number)[]): void => console.log(`| ${cells.join(" | ")} |`);

/** The time of a round with almost no state, and what each byte of state adds. */
async function overhead(engine: Engine, rounds: number): Promise<{ fixed: number; perByte: number }> {
  const small = await measure(engine, 2, idle(4, 4, rounds));
  const large = await measure(engine, 2, idle(LARGE_INPUTS, LARGE_UNITS, rounds));
  row(engine, time(small.round), time(large.round));
  return { fixed: small.round, perByte: (large.round - small.round) / LARGE_BYTES };
}

console.log("| Engine | A round with 70 weights | With 4 MiB of them |\n|---|--:|--:|");
const here = await overhead("local", 200);
const mpi = await overhead("mpi", 200);
const spark = await overhead("spark", 40);
const crowded = await measure("spark", 2, idle(4, 4, 40), "--conf", "spark.default.parallelism=16");
const perTask = (crowded.round - spark.fixed) / 14;
console.log(`\nEach further Spark task adds ${time(perTask)} to a round.\n`);

console.log("| Engine | Workers | A loss evaluation | Whole command | Memory of a worker |\n|---|--:|--:|--:|--:|");
let alone = NaN;
for (const [engine, workers] of [
  ["local", 1],
  ["mpi", 1],
  ["mpi", 2],
  ["spark", 1],
  ["spark", 2],
] as const) {
  const { round, whole, bytes } = await measure(engine, workers, lbfgsSpec(), "--backend", "native");
  if (engine === "local") alone = round;
  row(engine, workers, time(round), time(whole), `${Math.round(bytes / 1e6)} MB`);
}

// The same model on a thousand times the rows, over a network of 10 Gbit/s and 50 µs.
const WORK = 1000 * alone;
const BYTES = 8 * (785 * 128 + 129 * 10);
const WIRE = 8 / 10e9;
const LATENCY = 50e-6;
const FAN_IN = 16;
const copying = ({ perByte }: typeof mpi): number => BYTES * Math.max(0, perByte - here.perByte);
console.log("\n| Workers | Computing | MPI adds | Spark adds | MPI's speed-up | Spark's |\n|--:|--:|--:|--:|--:|--:|");
for (const workers of [10, 100, 1000]) {
  const [doublings, stages] = [2, FAN_IN].map((base) => Math.ceil(Math.log(workers) / Math.log(base)));
  const added = [
    doublings * (mpi.fixed + copying(mpi) + 2 * (LATENCY + BYTES * WIRE)),
    stages * (spark.fixed + copying(spark) + FAN_IN * BYTES * WIRE) + doublings * BYTES * WIRE + workers * perTask,
  ];
  row(
    workers,
    time(WORK / workers),
    ...added.map(time),
    ...added.map((more) => Math.round(WORK / (WORK / workers + more))),
  );
}
