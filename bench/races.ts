// The races, by name. Each installs and makes what it needs when it is chosen.
import { dirname, join } from "node:path";
import { train } from "../api/index.js";
import { documents, fashionLibsvm, measurements } from "./datasets.js";
import { wholeCommand, type Entrant, type Race } from "./race.js";
import { python, system, tensorflow } from "./setup.js";
import { svmRace } from "./svm.js";
import {
  CLI,
  coldCache,
  flopsPerRow,
  SCRATCH,
  specFile,
  specOf,
  trainer,
  WORKLOADS,
  type Workload,
} from "./workloads.js";

const NATIVE = ["--backend", "native"];
const LIBRARIES = { torch: "PyTorch", "torch-compile": "PyTorch, compiled", jax: "JAX", sklearn: "scikit-learn" };

const script = (name: string, file: string, ...args: (string | number)[]): Entrant => ({
  name,
  command: [python(), `bench/peers/${file}.py`, ...args.map(String)],
});
const own = (...args: (string | number)[]): Entrant => ({
  name: "mlspec",
  command: [process.execPath, "--import", "tsx", "bench/own.ts", ...args.map(String)],
  env: coldCache,
});

function training(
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
    flops: flopsPerRow(work) * (perStep ? work.batch : work.rows),
    ours: [trainer("mlspec", specOf(work), ...NATIVE)],
    peers: libraries.map(([key, name]) => script(name, "train", key, JSON.stringify(work))),
    target,
  };
}

/** The first workload again, with other flags. */
function variant(
  title: string,
  flags: readonly string[],
  peers: (spec: string, work: Workload) => Entrant[],
  target?: Race["target"],
): Race {
  const work = WORKLOADS.mlp();
  const spec = specOf(work);
  return {
    title,
    unit: "an epoch",
    flops: flopsPerRow(work) * work.rows,
    ours: [trainer(`mlspec ${flags.join(" ")}`, spec, ...flags)],
    peers: peers(spec, work),
    target,
  };
}

const against =
  (...flags: string[]) =>
  (spec: string): Entrant[] => [trainer(`mlspec ${flags.join(" ")}`, spec, ...flags)];

async function prediction(name: "mlp" | "cnn", rows: number, calls: number): Promise<Race> {
  const work = { ...WORKLOADS[name](), epochs: 1 };
  const model = join(SCRATCH, `${name}.safetensors`);
  await (await train(specOf(work))).model.save(model);
  return {
    title: `Predict, ${name.toUpperCase()}, ${rows === 1 ? "one row" : "1,024 rows"}`,
    unit: "a call",
    unitsPerLap: calls,
    flops: flopsPerRow(work, false) * rows,
    ours: [own("predict", model, work.data, rows, calls)],
    peers: [1, 2].map((threads) =>
      script(
        `ONNX Runtime, ${threads === 1 ? "1 thread" : "2 threads"}`,
        "predict",
        JSON.stringify(work),
        rows,
        calls,
        threads,
      ),
    ),
    target: { ratio: rows === 1 ? 2 : 1.2 },
  };
}

const LAYERS = [784, 128, 10];

export const lbfgsSpec = (): string =>
  specFile(`data { train = "${fashionLibsvm()}" }
    features { shape = [784] }
    network { dense(128, activation: sigmoid); dense(10, activation: softmax) }
    train { optimizer = lbfgs; iterations = 10; init = spark; precision = f64 }`);

const sparkPerceptron = (master: string): Entrant => ({
  ...script(`Spark's perceptron, ${master}`, "spark", fashionLibsvm(), JSON.stringify(LAYERS), master),
  env: () => clusterEnvironment(),
});

/** On loopback only. */
const clusterEnvironment = (): NodeJS.ProcessEnv => ({
  PATH: `${dirname(python())}:${process.env.PATH}`,
  PYSPARK_PYTHON: python(),
  SPARK_LOCAL_IP: "127.0.0.1",
  OMPI_MCA_btl: "self,vader",
  OMPI_MCA_oob_tcp_if_include: "lo",
});

const executors = (count: number): string => `local-cluster[${count},1,4096]`;

/** Each worker has one core. */
export function onCluster(
  engine: "local" | "mpi" | "spark",
  workers: number,
  spec: string,
  ...flags: string[]
): Entrant {
  const spark = [
    "--set",
    `distribute.master="${executors(workers)}"`,
    "--conf",
    "spark.ui.enabled=false",
    "--conf",
    `spark.default.parallelism=${workers}`,
  ];
  const own = trainer(
    `mlspec on ${engine}`,
    spec,
    "--threads",
    "1",
    "--set",
    `distribute.engine=${engine}`,
    ...(engine === "spark" ? spark : []),
    ...flags,
  );
  const launcher =
    engine === "mpi" ? [system("/usr/bin/mpirun", "libopenmpi-dev"), "--allow-run-as-root", "-n", String(workers)] : [];
  return { ...own, command: [...launcher, ...own.command], env: () => ({ ...coldCache(), ...clusterEnvironment() }) };
}

function perceptron(title: string, ours: Entrant, master: string, ratio: number): Race {
  const flops = 60_000 * flopsPerRow({ shape: LAYERS.slice(0, 1), filters: [], units: LAYERS.slice(1) });
  return {
    title,
    unit: "a loss evaluation",
    flops,
    precision: "f64",
    ours: [ours],
    peers: [sparkPerceptron(master)],
    target: { ratio },
  };
}

function startUp(title: string, args: readonly string[], within: number): Race {
  const ours = { name: "mlspec", command: [...CLI, ...args], env: coldCache, read: wholeCommand };
  return {
    title,
    unit: "the command",
    ours: [ours],
    peers: [{ name: "node -e 0", command: [process.execPath, "-e", "0"], read: wholeCommand }],
    target: { ratio: 1 / within },
  };
}

function loading(title: string, format: string, path: string, peer: string): Race {
  const spec = specFile(`data { train = "${path}" }\nnetwork { dense(2, activation: softmax) }`);
  return {
    title,
    unit: "the file",
    ours: [own("load", spec)],
    peers: [script(peer, "load", format, path)],
    target: { ratio: 1 },
  };
}

export const RACES: Readonly<Record<string, () => Race | Promise<Race>>> = {
  mlp: () => training("Fashion-MNIST 784-256-128-10", WORKLOADS.mlp(), { ratio: 2, peak: 0.55 }, { sklearn: true }),
  cnn: () => training("Fashion-MNIST CNN", WORKLOADS.cnn(), { ratio: 2 }),
  wide: () => training("Wide 1024-2048-2048-10", WORKLOADS.wide(), { ratio: 1, peak: 0.7 }, { perStep: true }),
  small: () => training("Small 64-32-10", WORKLOADS.small(), { ratio: 5 }, { perStep: true }),
  lbfgs: () => perceptron("L-BFGS 784-128-10 in f64", trainer("mlspec", lbfgsSpec(), ...NATIVE), "local[2]", 5),
  spark: () =>
    perceptron("The same on two Spark executors", onCluster("spark", 2, lbfgsSpec(), ...NATIVE), executors(2), 3),
  svm: svmRace,
  "predict-mlp-one": () => prediction("mlp", 1, 5000),
  "predict-mlp-batch": () => prediction("mlp", 1024, 50),
  "predict-cnn-one": () => prediction("cnn", 1, 2000),
  "predict-cnn-batch": () => prediction("cnn", 1024, 8),
  "wasm-tfjs": () =>
    variant(
      "MLP on WebAssembly",
      ["--backend", "wasm"],
      (_, work) => [
        {
          name: "TensorFlow.js on WebAssembly",
          command: [process.execPath, "bench/peers/tfjs.js", tensorflow(), JSON.stringify(work)],
        },
      ],
      { ratio: 15 },
    ),
  "wasm-native": () =>
    variant("WebAssembly against native", ["--backend", "wasm"], against(...NATIVE), { ratio: 1 / 4.5 }),
  avx2: () => variant("MLP on AVX2", [...NATIVE, "--target", "avx2"], against(...NATIVE)),
  "threads-two": () =>
    variant("Two threads against one", ["--threads", "2"], against("--threads", "1"), { ratio: 1.7 }),
  "threads-many": () =>
    variant("Sixteen threads asked for, against two", ["--threads", "16"], against("--threads", "2"), { ratio: 1 / 2 }),
  "start-check": () => startUp("`check` of one spec", ["check", "specs/iris.mlspec"], 3),
  "start-train": () =>
    startUp("Iris from spec to model", ["train", "specs/iris.mlspec", "-o", join(SCRATCH, "iris.safetensors")], 8),
  "load-csv": () => loading("Numeric CSV, 1,000,000 x 21", "csv", measurements(1_000_000, 20), "pandas.read_csv"),
  "load-libsvm": () => loading("LibSVM, 500,000 rows", "libsvm", documents(500_000, 50_000), "load_svmlight_file"),
};
