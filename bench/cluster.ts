// What a round costs on each engine, how work and memory divide, and a projection from those figures.
//   npm run bench:cluster
import { clusters } from "./datasets.js";
import { CORES, median, runEntrant } from "./race.js";
import { formatMegabytes, formatRow, formatTime } from "./report.js";
import { clusterEntrant, writeLbfgsSpec, type EngineName } from "./spark.js";
import { writeSpec } from "./workloads.js";

/** A round's time is the median of the later half, by when the JVMs have warmed up. */
async function measure(
  engine: EngineName,
  workers: number,
  spec: string,
  ...flags: string[]
): Promise<{ round: number; whole: number; bytes: number }> {
  // Not pinned to the workers' cores, since on a real cluster the driver has cores besides those.
  const entrant = { ...clusterEntrant(engine, workers, spec, ...flags), cores: CORES };
  const { times, seconds, workerBytes } = await runEntrant(entrant);
  return { round: median(times.slice(times.length >> 1)), whole: seconds, bytes: workerBytes };
}

/** So few rows that a round is all overhead. */
function writeTinySpec(inputs: number, units: number, rounds: number): string {
  const data = clusters(16, inputs);
  return writeSpec(`data { train = npy(features: "${data}/x.npy", labels: "${data}/y.npy"); task = classification }
    features { scale = divide(255) }
    network { dense(${units}, activation: tanh); dense(outputs) }
    train { optimizer = gd(0.001); iterations = ${rounds}; tolerance = 0 }`);
}

const LARGE_INPUTS = 1024;
const LARGE_UNITS = 1024;
const LARGE_BYTES = 4 * LARGE_INPUTS * LARGE_UNITS;
const printRow = (...cells: (string | number)[]): void => console.log(formatRow(...cells));

/** The time of a round with almost no state, and what each byte of state adds. */
async function measureOverhead(engine: EngineName, rounds: number): Promise<{ fixed: number; perByte: number }> {
  const small = await measure(engine, 2, writeTinySpec(4, 4, rounds));
  const large = await measure(engine, 2, writeTinySpec(LARGE_INPUTS, LARGE_UNITS, rounds));
  printRow(engine, formatTime(small.round), formatTime(large.round));
  return { fixed: small.round, perByte: (large.round - small.round) / LARGE_BYTES };
}

console.log("| Engine | A round with 70 weights | With 4 MiB of them |\n|---|--:|--:|");
const local = await measureOverhead("local", 200);
const mpi = await measureOverhead("mpi", 200);
const spark = await measureOverhead("spark", 200);
const manyTasks = await measure("spark", 2, writeTinySpec(4, 4, 200), "--conf", "spark.default.parallelism=16");
const perTask = (manyTasks.round - spark.fixed) / (16 - 2);
console.log(`\nEach further Spark task adds ${formatTime(perTask)} to a round.\n`);

console.log("| Engine | Workers | A loss evaluation | Whole command | Memory of a worker |\n|---|--:|--:|--:|--:|");
let localRound = NaN;
for (const [engine, workers] of [
  ["local", 1],
  ["mpi", 1],
  ["mpi", 2],
  ["spark", 1],
  ["spark", 2],
] as const) {
  const { round, whole, bytes } = await measure(engine, workers, writeLbfgsSpec(), "--backend", "native");
  if (engine === "local") localRound = round;
  printRow(engine, workers, formatTime(round), formatTime(whole), formatMegabytes(bytes));
}

// The projection: the same model on a thousand times the rows, over a network of 10 Gbit/s and 50 µs.
const WORK_SECONDS = 1000 * localRound;
const STATE_BYTES = 8 * (785 * 128 + 129 * 10);
const SECONDS_PER_BYTE = 8 / 10e9;
const LATENCY = 50e-6;
const FAN_IN = 16;
/** What an engine spends on copying the model's state in a round, beyond what the local engine does. */
const copySeconds = ({ perByte }: typeof mpi): number => STATE_BYTES * Math.max(0, perByte - local.perByte);
console.log("\n| Workers | Computing | MPI adds | Spark adds | MPI's speed-up | Spark's |\n|--:|--:|--:|--:|--:|--:|");
for (const workers of [10, 100, 1000]) {
  // MPI's sum and Spark's broadcast take a step for each doubling of the workers. Spark's sum is a tree of stages.
  const doublings = Math.ceil(Math.log2(workers));
  const stages = Math.ceil(Math.log(workers) / Math.log(FAN_IN));
  const added = [
    doublings * (mpi.fixed + copySeconds(mpi) + 2 * (LATENCY + STATE_BYTES * SECONDS_PER_BYTE)),
    stages * (spark.fixed + copySeconds(spark) + FAN_IN * STATE_BYTES * SECONDS_PER_BYTE) +
      doublings * STATE_BYTES * SECONDS_PER_BYTE +
      workers * perTask,
  ];
  printRow(
    workers,
    formatTime(WORK_SECONDS / workers),
    ...added.map(formatTime),
    ...added.map((more) => Math.round(WORK_SECONDS / (WORK_SECONDS / workers + more))),
  );
}
