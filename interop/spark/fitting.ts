// Trains on a DataFrame, for the PySpark package. python/mlspec/spark/_fit.py is the other side: it answers the Spark
// engine's requests on the caller's own session, and those of this file.
import { Socket } from "node:net";
import { MAX_CLASSES } from "../../data/features/columns/label-column.js";
import { trainingOptions } from "../../data/features/prepare/prepare.js";
import { BLOCK_WEIGHT, isListField, type Field } from "../../data/formats/frame/frame.js";
import {
  diagnose,
  fail,
  formatDiagnostic,
  MlspecError,
  type Diagnostic,
} from "../../grammar/diagnostics/diagnostic.js";
import { count, groupDigits } from "../../grammar/diagnostics/wording.js";
import { hasMembers, MAX_DIMENSION, MINIBATCH } from "../../grammar/schema/vocabulary.js";
import type { Cluster } from "../../runtime/engines/cluster/cluster.js";
import { Dataset } from "../../runtime/engines/cluster/dataset.js";
import { clusterEnvironment } from "../../runtime/engines/cluster/environment.js";
import { findShapes } from "../../runtime/engines/cluster/frame-shapes.js";
import { askJson, createBridge, type Bridge } from "../../runtime/engines/spark/bridge.js";
import { withDirectRounds } from "../../runtime/engines/spark/direct.js";
import { createSpark } from "../../runtime/engines/spark/engine.js";
import { FittedModel } from "../../runtime/inference/model.js";
import { encodeModel, type Fitted } from "../../runtime/storage/model.js";
import { openLeniently, openTrainable } from "../../runtime/storage/open.js";
import { parseText, type ParsedSpec } from "../../runtime/storage/spec.js";
import type { TrainingOptions } from "../../runtime/training/options.js";
import { runTraining } from "../../runtime/training/train.js";
import { assemblePerceptron, countWeights, describeLayers, drawWeights, type Perceptron } from "./perceptron.js";
import { describeModel, toDoubles } from "./scoring.js";

const FRAME = "<DataFrame>";

interface PerceptronRequest extends Perceptron {
  readonly maxIter: number;
  readonly tol: number;
  readonly solver: "l-bfgs" | "gd";
  readonly stepSize: number;
  readonly precision: string;
  readonly blockSize: number;
  /** In decimal, since it has 64 bits. */
  readonly seed: string;
}

interface SpecRequest {
  /** Its text or its path. */
  readonly spec: string;
  readonly set: readonly string[];
  readonly featuresCol?: string;
  readonly labelCol?: string;
  readonly weightCol?: string;
}

type Request = SpecRequest | { readonly perceptron: PerceptronRequest };

/** The frame's partitions that have rows, once Spark has stored them. */
interface StoredFrame {
  readonly partitions: readonly { readonly index: number; readonly rows: number; readonly size: number }[];
  readonly fields: readonly Field[];
  /** Set to weigh the rows as the blocks of Spark's perceptron do. */
  readonly blockSize?: number;
}

type Warn = (warning: Diagnostic) => void;

/** The Spark engine, with the frame as one more path. A partition is a file of one piece. */
function withFrame(spark: Cluster, { partitions, fields, blockSize }: StoredFrame): Cluster {
  const parts = partitions.map(({ index, rows, size }) => ({
    path: `<DataFrame partition ${index}>`,
    size,
    frame: { index, rows, fields, blockSize },
  }));
  return { ...spark, list: async (path, mention) => (path === FRAME ? parts : spark.list(path, mention)) };
}

const setting = (key: string, value: unknown): string[] =>
  value === undefined ? [] : [`${key}=${JSON.stringify(value)}`];

async function openSpec({ spec, set, featuresCol, labelCol, weightCol }: SpecRequest, warn: Warn): Promise<ParsedSpec> {
  const isText = /[{\n]/.test(spec);
  // A YAML spec has a colon after its first word, and the other syntax never has.
  const syntax = /^(\s*(#.*|---)\n)*\s*(\{|\w+:)/.test(spec) ? "yaml" : undefined;
  const given = [
    ...set,
    ...setting("features.columns", featuresCol && [featuresCol]),
    ...setting("data.label", labelCol),
    ...setting("data.weight", weightCol),
    "distribute.engine=spark",
  ];
  const parse = async (changes: readonly string[]): Promise<ParsedSpec> =>
    isText ? parseText(spec, { syntax, set: changes }) : (await openLeniently(spec, changes)).source;
  const source = await parse(given);
  const isValid = source.diagnostics.every(({ severity }) => severity !== "error");
  if (isValid || source.has(["distribute", "sync"])) return source;
  // Left to itself, a minibatch optimizer asks for `sync = step`, which Spark refuses.
  const averaged = await parse([...given, "distribute.sync=epoch"]);
  if (hasMembers(averaged.spec) || !MINIBATCH.includes(averaged.spec.train.optimizer.kind)) return source;
  const message = "on Spark, the partitions train apart and are averaged after each epoch";
  const help = "to choose, set `distribute.sync` to `epoch` or `every(n)`";
  warn(diagnose("guessed", message, averaged.at(["train", "optimizer"]), help));
  return averaged;
}

interface Result {
  readonly fitted: Fitted;
  readonly report?: object;
  /** As in Spark's `objectiveHistory`. */
  readonly losses: readonly number[];
}

async function train(cluster: Cluster, source: ParsedSpec, options: TrainingOptions): Promise<Result> {
  const losses: number[] = [];
  const { fitted, report } = await runTraining(clusterEnvironment(cluster), await openTrainable(source, {}), {
    ...options,
    data: FRAME,
    keepsSample: false,
    onFirstLoss: (loss) => (losses[0] = loss),
  });
  for (const { loss } of report.history) losses.push(loss);
  // Gradient descent records the loss before each step, and L-BFGS the one after it.
  if (report.optimizer === "gd") losses.push(report.objective ?? NaN);
  return { fitted, report, losses };
}

async function fitSpec(bridge: Bridge, request: SpecRequest, onWarning: Warn): Promise<Result> {
  const { source } = await openTrainable(await openSpec(request, onWarning), {});
  const { data, features } = source.spec;
  const special = [data.label ?? "label", data.weight, data.group, data.time].flatMap((name) => name ?? []);
  const frame = await askJson<StoredFrame>(bridge, {
    op: "store_frame",
    name: "store",
    special,
    columns: features.columns,
    ignore: features.ignore,
  });
  const spark = createSpark(bridge);
  let { fields } = frame;
  if (frame.partitions.length > 0 && fields.some(isListField)) {
    const dataset = await Dataset.open(withFrame(spark, frame), FRAME, trainingOptions(source.spec, onWarning));
    fields = await findShapes(dataset, source.spec, fields);
  }
  return train(withFrame(spark, { ...frame, fields }), source, { onWarning });
}

/** The frame of features and labels, with Spark's rules for them. */
function forPerceptron({ partitions, fields }: StoredFrame, { layers, blockSize }: PerceptronRequest): StoredFrame {
  const blocks = new Set(partitions.flatMap(({ rows }) => [Math.min(rows, blockSize), rows % blockSize || blockSize]));
  return {
    partitions,
    fields: fields.map((field) =>
      isListField(field)
        ? { ...field, shape: layers.slice(0, 1), refusesMissing: true }
        : { ...field, classes: layers.at(-1) },
    ),
    blockSize: blocks.size > 1 ? blockSize : undefined,
  };
}

async function fitPerceptron(
  bridge: Bridge,
  request: PerceptronRequest,
  given: Buffer | undefined,
  warn: Warn,
): Promise<Result> {
  const { layers, labelCol, maxIter, tol, solver, stepSize, precision, seed } = request;
  if (Math.max(...layers) > MAX_DIMENSION || layers[layers.length - 1] > MAX_CLASSES)
    fail("tooLarge", `\`layers\` may have ${groupDigits(MAX_DIMENSION)} units and ${groupDigits(MAX_CLASSES)} classes`);
  const total = countWeights(layers);
  const flat = given ? toDoubles(given) : drawWeights(layers, BigInt(seed));
  if (flat.length !== total || !flat.every(Number.isFinite))
    fail("mismatch", `\`layers\` call for ${count(total, "finite weight")}, which \`initialWeights\` does not have`);
  // A warm start keeps the classes that `layers` promise, even those that no row has.
  const start = assemblePerceptron(request, flat, "<layers>");
  if (maxIter === 0) return { fitted: start, losses: [] };
  const frame = forPerceptron(await askJson<StoredFrame>(bridge, { op: "store_frame", name: "store" }), request);
  const spec = {
    data: { label: labelCol, weight: frame.blockSize && BLOCK_WEIGHT },
    network: describeLayers(layers),
    train: {
      optimizer: solver === "gd" ? { gd: { rate: stepSize } } : "lbfgs",
      iterations: maxIter,
      tolerance: tol,
      precision,
    },
    distribute: { engine: "spark" },
  };
  const source = await parseText(JSON.stringify(spec), { file: "<parameters>", syntax: "yaml" });
  // Its solvers take all rows at once, and nothing else is fitted to them.
  const cluster = withFrame(createSpark(bridge, true), frame);
  const { fitted, ...result } = await train(cluster, source, { from: new FittedModel(start), onWarning: warn });
  // The model keeps no trace of the blocks' weights.
  const weights = new Map([...fitted.weights].map(([name, values]) => [name, Float64Array.from(values)]));
  return { ...result, fitted: { ...start, weights } };
}

/** Trains once, for the process at the other end of the socket `descriptor`. */
export async function run(descriptor: string): Promise<void> {
  const socket = new Socket({ fd: Number(descriptor) });
  const python = createBridge(socket, {
    failOnEnd: () => fail("engine", "the Python process that started this training has ended"),
    close: () => Promise.resolve(void socket.destroy()),
  });
  const [header, ...frames] = await python.ask({ op: "request" });
  const request = JSON.parse(String(header)) as Request;
  const bridge = await withDirectRounds(python, true);
  const warnings: string[] = [];
  const warn: Warn = (warning) => void warnings.push(formatDiagnostic(warning));
  try {
    const { fitted, ...result } = await ("perceptron" in request
      ? fitPerceptron(bridge, request.perceptron, frames.at(0), warn)
      : fitSpec(bridge, request, warn));
    const description = describeModel(new FittedModel(fitted));
    await bridge.ask({ op: "finish", warnings, description, ...result }, Buffer.concat(encodeModel(fitted)));
  } catch (error) {
    const text = error instanceof MlspecError ? error.message : `This is a bug in mlspec: ${(error as Error).stack}`;
    await bridge.ask({ op: "finish", warnings, error: text });
  } finally {
    await bridge.close();
  }
}
