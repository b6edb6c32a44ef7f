// The races, by name. Each installs and makes what it needs when it is chosen.
import { join } from "node:path";
import { train } from "../api/index.js";
import type { BackendName } from "../runtime/backends/backend.js";
import { documents, measurements } from "./datasets.js";
import { CORES, wholeCommand, type Entrant, type Race } from "./race.js";
import { installTensorflow } from "./setup.js";
import { clusterEntrant, localCluster, perceptronRace, writeLbfgsSpec } from "./spark.js";
import { svmRace } from "./svm.js";
import {
  CLI,
  coldCache,
  countFlopsPerRow,
  pythonEntrant,
  SCRATCH,
  trainingEntrant,
  WORKLOADS,
  writeSpec,
  writeWorkloadSpec,
  type Workload,
} from "./workloads.js";

const NATIVE = ["--backend", "native"];
const WASM = ["--backend", "wasm"];
const LIBRARIES = { torch: "PyTorch", "torch-compile": "PyTorch, compiled", jax: "JAX", sklearn: "scikit-learn" };

/** mlspec through entrant.ts, which takes `args`. */
const libraryEntrant = (threads: number, ...args: (string | number)[]): Entrant => ({
  name: "mlspec",
  threads,
  command: [process.execPath, "--import", "tsx", "bench/entrant.ts", ...args.map(String)],
  env: coldCache,
});

function trainingRace(
  title: string,
  work: Workload,
  target: Race["target"],
  { sklearn = false, perStep = false } = {},
): Race {
  const libraries = Object.entries(LIBRARIES).filter(([key]) => sklearn || key !== "sklearn");
  return {
    title,
    unit: perStep ? "a step" : "an epoch",
    unitsPerLap: perStep ? work.rows / work.batch : 1,
    flops: countFlopsPerRow(work) * (perStep ? work.batch : work.rows),
    ours: [trainingEntrant("mlspec", writeWorkloadSpec(work), CORES, ...NATIVE)],
    peers: libraries.map(([key, name]) => pythonEntrant(name, CORES, "train", key, JSON.stringify(work))),
    target,
  };
}

/** An epoch of the Fashion-MNIST MLP, for entrants other than the usual ones. */
function mlpRace(race: Omit<Race, "unit" | "flops">): Race {
  const work = WORKLOADS.mlp();
  return { ...race, unit: "an epoch", flops: countFlopsPerRow(work) * work.rows };
}

const mlpEntrant = (threads: number, ...flags: string[]): Entrant =>
  trainingEntrant(["mlspec", ...flags].join(" "), writeWorkloadSpec(WORKLOADS.mlp()), threads, ...flags);

/** Under Node, TensorFlow.js turns the threads of its WebAssembly back end off, and fails to start if they are forced on. */
const tensorflowEntrant = (name: string, method: "fit" | "ops"): Entrant => ({
  name,
  threads: 1,
  command: [process.execPath, "bench/peers/tfjs.js", installTensorflow(), method, JSON.stringify(WORKLOADS.mlp())],
});

/** Eight threads to a core. If threads that wait kept the cores from those that work, a step would take many times as long. */
function oversubscribedRace(backend: BackendName): Race {
  const work = WORKLOADS.mlp();
  const steps = 400;
  const entrant = (threads: number): Entrant => ({
    ...libraryEntrant(threads, "steps", backend, threads, steps, JSON.stringify(work)),
    cores: 2,
  });
  return {
    title: `Sixteen threads on two cores against two, ${backend}`,
    unit: "a step",
    unitsPerLap: steps,
    flops: countFlopsPerRow(work) * work.batch,
    ours: [entrant(16)],
    peers: [entrant(2)],
    comparesThreads: true,
    target: { ratio: 1 / 2 },
  };
}

async function predictionRace(name: "mlp" | "cnn", rows: number, calls: number): Promise<Race> {
  const work = { ...WORKLOADS[name](), epochs: 1 };
  const model = join(SCRATCH, `${name}.safetensors`);
  await (await train(writeWorkloadSpec(work))).model.save(model);
  return {
    title: `Predict, ${name.toUpperCase()}, ${rows === 1 ? "one row" : "1,024 rows"}`,
    unit: "a call",
    unitsPerLap: calls,
    flops: countFlopsPerRow(work, false) * rows,
    ours: [libraryEntrant(CORES, "predict", model, work.data, rows, calls)],
    // One thread is sometimes the faster for one row.
    peers: [1, CORES].map((threads) =>
      pythonEntrant("ONNX Runtime", threads, "predict", JSON.stringify(work), rows, calls, threads),
    ),
    target: { ratio: rows === 1 ? 2 : 1.2 },
  };
}

/** The target is to take at most `within` times as long as Node takes to do nothing. */
function startUpRace(title: string, args: readonly string[], within: number): Race {
  return {
    title,
    unit: "the command",
    ours: [{ name: "mlspec", threads: CORES, command: [...CLI, ...args], env: coldCache, read: wholeCommand }],
    peers: [{ name: "node -e 0", threads: CORES, command: [process.execPath, "-e", "0"], read: wholeCommand }],
    target: { ratio: 1 / within },
  };
}

/** mlspec is compared on as many threads as the peer's reader can use, and also shown on all cores. */
function loadingRace(title: string, format: "csv" | "libsvm", path: string, peer: string, threads: number): Race {
  const spec = writeSpec(`data { train = "${path}" }\nnetwork { dense(2, activation: softmax) }`);
  return {
    title,
    unit: "the file",
    ours: [...new Set([threads, CORES])].map((count) => libraryEntrant(count, "load", spec)),
    peers: [pythonEntrant(peer, threads, "load", format, path)],
    target: { ratio: 1 },
  };
}

export const RACES: Readonly<Record<string, () => Race | Promise<Race>>> = {
  mlp: () => trainingRace("Fashion-MNIST 784-256-128-10", WORKLOADS.mlp(), { ratio: 2, peak: 0.55 }, { sklearn: true }),
  cnn: () => trainingRace("Fashion-MNIST CNN", WORKLOADS.cnn(), { ratio: 2 }),
  "residual-mlp": () => trainingRace("Fashion-MNIST residual MLP", WORKLOADS.residualMlp(), { ratio: 1.5 }),
  resnet: () => trainingRace("Fashion-MNIST ResNet", WORKLOADS.resnet(), { ratio: 1.5 }, { perStep: true }),
  wide: () => trainingRace("Wide 1024-2048-2048-10", WORKLOADS.wide(), { ratio: 1, peak: 0.7 }, { perStep: true }),
  small: () => trainingRace("Small 64-32-10", WORKLOADS.small(), { ratio: 5 }, { perStep: true }),
  lbfgs: () =>
    perceptronRace(
      "L-BFGS 784-128-10 in f64",
      trainingEntrant("mlspec", writeLbfgsSpec(), 2, ...NATIVE),
      "local[2]",
      5,
    ),
  spark: () =>
    perceptronRace(
      "L-BFGS on two Spark executors",
      clusterEntrant("spark", 2, writeLbfgsSpec(), ...NATIVE),
      localCluster(2),
      3,
    ),
  svm: svmRace,
  "predict-mlp-one": () => predictionRace("mlp", 1, 5000),
  "predict-mlp-batch": () => predictionRace("mlp", 1024, 50),
  "predict-cnn-one": () => predictionRace("cnn", 1, 2000),
  "predict-cnn-batch": () => predictionRace("cnn", 1024, 8),
  "wasm-tfjs": () =>
    mlpRace({
      title: "MLP on WebAssembly, one thread each",
      ours: [mlpEntrant(1, ...WASM)],
      peers: [
        tensorflowEntrant("TensorFlow.js, a step written in ops", "ops"),
        tensorflowEntrant("TensorFlow.js, model.fit", "fit"),
      ],
      target: { ratio: 15 },
    }),
  "wasm-native": () =>
    mlpRace({
      title: "WebAssembly against native",
      ours: [mlpEntrant(CORES, ...WASM)],
      peers: [mlpEntrant(CORES, ...NATIVE)],
      target: { ratio: 1 / 4.5 },
    }),
  avx2: () =>
    mlpRace({
      title: "MLP on AVX2",
      ours: [mlpEntrant(CORES, ...NATIVE, "--target", "avx2")],
      peers: [mlpEntrant(CORES, ...NATIVE)],
    }),
  "threads-two": () =>
    mlpRace({
      title: "Two threads against one",
      ours: [mlpEntrant(2)],
      peers: [mlpEntrant(1)],
      comparesThreads: true,
      target: { ratio: 1.7 },
    }),
  "threads-many-native": () => oversubscribedRace("native"),
  "threads-many-wasm": () => oversubscribedRace("wasm"),
  "start-check": () => startUpRace("`check` of one spec", ["check", "specs/iris.mlspec"], 3),
  "start-train": () =>
    startUpRace("Iris from spec to model", ["train", "specs/iris.mlspec", "-o", join(SCRATCH, "iris.safetensors")], 8),
  "load-csv": () =>
    loadingRace("Numeric CSV, 1,000,000 x 21", "csv", measurements(1_000_000, 20), "pandas.read_csv", CORES),
  "load-libsvm": () =>
    loadingRace("LibSVM, 500,000 rows, one thread each", "libsvm", documents(500_000, 50_000), "load_svmlight_file", 1),
};
