// Scores rows for the PySpark package, on an executor or on the driver. python/mlspec/_scorer.py is the other side.
import { readFrame, type Field } from "../../data/formats/frame/frame.js";
import { bug, formatDiagnostic, MlspecError } from "../../grammar/diagnostics/diagnostic.js";
import { listExecutorFiles } from "../../runtime/engines/spark/bridge.js";
import { BlockingChannel, HungUp } from "../../runtime/engines/spark/channel.js";
import { FittedModel } from "../../runtime/inference/model.js";
import { decodeModel, encodeModel } from "../../runtime/storage/model.js";
import { assemblePerceptron, type Perceptron } from "./perceptron.js";

type Request =
  /** The reply is the header that the Spark engine starts its driver with. */
  | { readonly op: "files" }
  /** A model file follows. */
  | { readonly op: "open"; readonly file: string }
  /** Spark's flat weights follow. The reply is a model file. */
  | ({ readonly op: "assemble" } & Perceptron)
  | ({ readonly op: "score" } & Rows);

/** Arrow batches follow. */
interface Rows {
  readonly fields: readonly Field[];
  /** What diagnostics call the partition, and how many of its rows came before these. */
  readonly file: string;
  readonly first: number;
  /** An estimate for all the data, by which the back end is chosen. */
  readonly bytes: number;
}

export const toDoubles = (bytes: Uint8Array): Float64Array => new Float64Array(new Uint8Array(bytes).buffer);
const toJson = (value: unknown): Buffer => Buffer.from(JSON.stringify(value));
const copyBytes = (values: Float64Array = new Float64Array()): Uint8Array => new Uint8Array(values.slice().buffer);

/** `Description` in python/mlspec/_scorer.py. */
export function describeModel({ profile, spec, hasProbabilities, outputs }: FittedModel): object {
  return {
    classes: profile.classes,
    givesClasses: profile.task === "classification" && spec.predict.output !== "decision",
    hasProbabilities,
    outputs,
    predictionCol: spec.predict.column,
    columns: profile.columns.map(({ name, width }) => ({ name, width })),
  };
}

/** The warnings, and then for each batch its predictions, raw scores and probabilities. */
async function score(
  model: FittedModel,
  channel: BlockingChannel,
  { fields, file, first, bytes }: Rows,
): Promise<Uint8Array[]> {
  const data = { name: "<DataFrame>", bytes, batches: () => readFrame(channel.frames(), { fields }, file, first) };
  const warnings: string[] = [];
  const frames: Uint8Array[] = [];
  const batches = model.predictBatches(data, { threads: 1, onWarning: (it) => warnings.push(formatDiagnostic(it)) });
  for await (const { scores, values } of batches)
    frames.push(...[values ?? scores.decisions, scores.raw, scores.probabilities].map((each) => copyBytes(each)));
  return [toJson(warnings), ...frames];
}

/** Answers on the socket `descriptor` until that is closed. */
export async function run(descriptor: string): Promise<void> {
  const channel = new BlockingChannel(Number(descriptor));
  let model: FittedModel | undefined;
  const take = (): Buffer => Buffer.from(channel.next() ?? bug("a request is cut short"));
  async function answer(request: Request): Promise<Uint8Array[]> {
    switch (request.op) {
      case "files":
        return [toJson({ files: listExecutorFiles().files, node: process.execPath })];
      case "assemble":
        return [Buffer.concat(encodeModel(assemblePerceptron(request, toDoubles(take()), "<layers>")))];
      case "score":
        return score(model ?? bug("no model is open"), channel, request);
      case "open":
        model?.dispose();
        model = new FittedModel(decodeModel(take(), request.file));
        return [toJson(describeModel(model))];
    }
  }
  try {
    for (;;) {
      await answer(JSON.parse(String(take())) as Request).then(
        (reply) => channel.reply(reply),
        (error: Error) => channel.fail(error instanceof MlspecError ? error.message : String(error.stack)),
      );
    }
  } catch (error) {
    if (!(error instanceof HungUp)) throw error;
  }
}
