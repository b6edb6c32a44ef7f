// The races against Spark's own perceptron, and mlspec as an entrant on a cluster.
import { dirname } from "node:path";
import { fashion, fashionLibsvm } from "./datasets.js";
import type { Entrant, Race } from "./race.js";
import { installPython, installSystemPackage, OPENBLAS } from "./setup.js";
import { coldCache, countFlopsPerRow, pythonEntrant, trainingEntrant, writeSpec } from "./workloads.js";

export type EngineName = "local" | "mpi" | "spark";

const LAYERS = [784, 128, 10];

export const writeLbfgsSpec = (): string =>
  writeSpec(`data { train = "${fashionLibsvm()}" }
    features { shape = [784] }
    network { dense(128, activation: sigmoid); dense(10, activation: softmax) }
    train { optimizer = lbfgs; iterations = 10; init = spark; precision = f64 }`);

/** Finds the benchmark's own Spark, and keeps Spark and MPI on loopback. */
const clusterEnvironment = (): NodeJS.ProcessEnv => ({
  PATH: `${dirname(installPython())}:${process.env.PATH}`,
  PYSPARK_PYTHON: installPython(),
  SPARK_LOCAL_IP: "127.0.0.1",
  OMPI_MCA_btl: "self,vader",
  OMPI_MCA_oob_tcp_if_include: "lo",
});

/** A Spark master whose executors are processes of one core and 4 GiB each. */
export const localCluster = (executors: number): string => `local-cluster[${executors},1,4096]`;

/** Each worker has one thread. */
export function clusterEntrant(engine: EngineName, workers: number, spec: string, ...flags: string[]): Entrant {
  const sparkFlags = [
    "--set",
    `distribute.master="${localCluster(workers)}"`,
    "--conf",
    "spark.ui.enabled=false",
    "--conf",
    `spark.default.parallelism=${workers}`,
  ];
  const entrant = trainingEntrant(
    `mlspec on ${engine}`,
    spec,
    1,
    "--set",
    `distribute.engine=${engine}`,
    ...(engine === "spark" ? sparkFlags : []),
    ...flags,
  );
  const launcher =
    engine === "mpi"
      ? [installSystemPackage("/usr/bin/mpirun", "libopenmpi-dev"), "--allow-run-as-root", "-n", String(workers)]
      : [];
  return {
    ...entrant,
    threads: workers,
    command: [...launcher, ...entrant.command],
    env: () => ({ ...coldCache(), ...clusterEnvironment() }),
  };
}

/**
 * Spark runs two tasks at a time, so OpenBLAS gets one thread in each. Spark's fallback, a BLAS on Java's Vector API,
 * does not enter: it took at least half as long again.
 */
function sparkEntrant(master: string): Entrant {
  const library = installSystemPackage(OPENBLAS, "libopenblas0-pthread");
  const name = `Spark's perceptron, ${master}`;
  return {
    ...pythonEntrant(name, 2, "spark", fashionLibsvm(), JSON.stringify(LAYERS), master, library),
    env: () => ({ ...clusterEnvironment(), OPENBLAS_NUM_THREADS: "1" }),
  };
}

export function perceptronRace(title: string, ours: Entrant[], master: string, ratio: number): Race {
  return {
    title,
    unit: "a loss evaluation",
    flops:
      60_000 * countFlopsPerRow({ network: "chain", shape: LAYERS.slice(0, 1), filters: [], units: LAYERS.slice(1) }),
    precision: "f64",
    ours,
    peers: [sparkEntrant(master)],
    target: { ratio },
  };
}

/** One call of the PySpark classes, on a cached DataFrame. mlspec compiles its kernels anew in each run. */
export function pipelineRace(call: "fit" | "transform", ratio: number): Race {
  const library = installSystemPackage(OPENBLAS, "libopenblas0-pthread");
  const entrant = (name: string, kind: string): Entrant => ({
    ...pythonEntrant(name, 2, "pipeline", call, kind, fashion(), JSON.stringify(LAYERS), localCluster(2), library),
    env: () => ({ ...coldCache(), ...clusterEnvironment(), OPENBLAS_NUM_THREADS: "1" }),
  });
  return {
    title: "PySpark on two executors",
    unit: call === "fit" ? "a `fit` of 100 iterations" : "a `transform` of 60,000 rows",
    ours: [entrant("mlspec", "f64"), ...(call === "fit" ? [entrant("mlspec in f32", "f32")] : [])],
    peers: [entrant("Spark's perceptron", "spark")],
    target: { ratio },
  };
}
