// All races for speed, and those that time training.
import type { BackendName } from "../runtime/backends/backend.js";
import { FILE_RACES } from "./files.js";
import { PREDICTION_RACES } from "./prediction.js";
import { CORES, type Entrant, type Race, type Races } from "./race.js";
import { installTensorflow } from "./setup.js";
import { clusterEntrant, localCluster, perceptronRace, pipelineRace, writeLbfgsSpec } from "./spark.js";
import { START_UP_RACES } from "./start-up.js";
import { svmRace } from "./svm.js";
import { WIDTH_RACES } from "./widths.js";
import {
  countFlopsPerRow,
  libraryEntrant,
  pythonEntrant,
  trainingEntrant,
  WORKLOADS,
  writeWorkloadSpec,
  type Workload,
} from "./workloads.js";

const NATIVE = ["--backend", "native"];
const WASM = ["--backend", "wasm"];
const LIBRARIES = { torch: "PyTorch", "torch-compile": "PyTorch, compiled", jax: "JAX", sklearn: "scikit-learn" };

/** The peers allocate their tensors at every step. This keeps glibc from unmapping them, and gives them huge pages. */
export const KEEP_MEMORY = {
  MALLOC_MMAP_THRESHOLD_: "4000000000",
  MALLOC_TRIM_THRESHOLD_: "4000000000",
  GLIBC_TUNABLES: "glibc.malloc.hugetlb=1",
};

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
    peers: libraries.map(([key, name]) => ({
      ...pythonEntrant(name, CORES, "train", key, JSON.stringify(work)),
      env: () => KEEP_MEMORY,
    })),
    target,
  };
}

/** Our bf16 against the peers in either precision. Our f32 is shown beside it. */
function bf16Race(title: string, work: Workload, ratio: number, options?: { perStep: boolean }): Race {
  const [bf16, f32] = (["bf16", "f32"] as const).map((precision) =>
    trainingRace(`${title} in bf16`, { ...work, precision }, { ratio }, options),
  );
  const rounding = bf16.peers.map((peer) => ({ ...peer, name: `${peer.name} (bf16)` }));
  return { ...bf16, precision: "bf16", ours: [...bf16.ours, ...f32.ours], peers: [...rounding, ...f32.peers] };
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

export const RACES: Races = {
  mlp: () =>
    trainingRace("Fashion-MNIST 784-256-128-10", WORKLOADS.mlp(), { ratio: 1.5, peak: 0.55 }, { sklearn: true }),
  cnn: () => trainingRace("Fashion-MNIST CNN", WORKLOADS.cnn(), { ratio: 2.5 }),
  "bf16-mlp": () => bf16Race("Fashion-MNIST 784-256-128-10", WORKLOADS.mlp(), 2.2),
  "bf16-wide": () => bf16Race("Wide 784-2048-2048-10", WORKLOADS.wideBf16(), 1.15, { perStep: true }),
  "residual-mlp": () => trainingRace("Fashion-MNIST residual MLP", WORKLOADS.residualMlp(), { ratio: 1.5 }),
  resnet: () => trainingRace("Fashion-MNIST ResNet", WORKLOADS.resnet(), { ratio: 1.5 }, { perStep: true }),
  wide: () => trainingRace("Wide 1024-2048-2048-10", WORKLOADS.wide(), { ratio: 1, peak: 0.7 }, { perStep: true }),
  small: () => trainingRace("Small 64-32-10", WORKLOADS.small(), { ratio: 5 }, { perStep: true }),
  lbfgs: () =>
    perceptronRace(
      "L-BFGS 784-128-10 in f64",
      [trainingEntrant("mlspec", writeLbfgsSpec(), 2, ...NATIVE)],
      "local[2]",
      5,
    ),
  spark: () =>
    perceptronRace(
      "L-BFGS on two Spark executors",
      [
        clusterEntrant("spark", 2, writeLbfgsSpec(), ...NATIVE),
        {
          ...clusterEntrant("spark", 2, writeLbfgsSpec(), ...NATIVE, "--conf", "spark.mlspec.directRounds=true"),
          name: "mlspec with direct rounds",
        },
      ],
      localCluster(2),
      3,
    ),
  "pyspark-fit": () => pipelineRace("fit", 5),
  "pyspark-transform": () => pipelineRace("transform", 1),
  svm: svmRace,
  ...PREDICTION_RACES,
  ...WIDTH_RACES,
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
  ...START_UP_RACES,
  ...FILE_RACES,
};
