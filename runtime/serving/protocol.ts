// What the Open Inference Protocol (KServe's version 2) says of a model, and its reply to an inference request.
import type { Profile } from "../../compiler/network/profile.js";
import { JSON_LENGTH_HEADER, rowShape, type InferRequest } from "./infer-request.js";
import { holdsOnlyNumbers } from "./predict-route.js";
import { diagnosticToText, jsonText, type Reply } from "./reply.js";
import type { RequestScorer, Scored } from "./request-scorer.js";
import { writeBinaryElements, type TensorHeader } from "./tensor-data.js";

/** For a spec without `model`. */
const DEFAULT_NAME = "model";
/** A server has one model, and that has one version. */
export const MODEL_VERSION = "1";

export class ProtocolModel {
  readonly name: string;
  readonly profile: Profile;
  /** The names of the outputs. */
  readonly outputs: readonly string[];
  private readonly tensors: readonly TensorHeader[];

  constructor({ model, givesValues }: RequestScorer) {
    this.name = model.spec.model || DEFAULT_NAME;
    this.profile = model.profile;
    const probabilities = { name: "probabilities", datatype: "FP64", shape: [-1, model.profile.classes.length] };
    this.tensors = [
      { name: "prediction", datatype: givesValues ? "FP64" : "BYTES", shape: [-1] },
      ...(model.hasProbabilities ? [probabilities] : []),
      { name: "raw", datatype: "FP64", shape: [-1, model.outputs] },
    ];
    this.outputs = this.tensors.map(({ name }) => name);
  }

  metadata(): object {
    const { name, profile, tensors } = this;
    const inputs = profile.columns.map((column) => ({
      name: column.name,
      datatype: holdsOnlyNumbers(column) ? "FP64" : "BYTES",
      shape: [-1, ...rowShape(column, profile)],
    }));
    return { name, versions: [MODEL_VERSION], platform: "mlspec_safetensors", inputs, outputs: tensors };
  }

  reply({ id, outputs: wanted }: InferRequest, { predictions, probabilities, raw, warnings }: Scored): Reply {
    const rows = predictions.length;
    const binary: Buffer[] = [];
    const outputs = wanted.map(({ name, isBinary }) => {
      const { datatype, shape: declared } = this.tensors[this.outputs.indexOf(name)];
      const shape = declared.with(0, rows);
      const data = name === "prediction" ? predictions : name === "raw" ? raw : probabilities;
      if (!isBinary) return { name, datatype, shape, data };
      const bytes = writeBinaryElements(data);
      binary.push(bytes);
      return { name, datatype, shape, parameters: { binary_data_size: bytes.length } };
    });
    // A parameter cannot be a list.
    const parameters = warnings.length > 0 ? { warnings: warnings.map(diagnosticToText).join("\n") } : undefined;
    const json = jsonText({ model_name: this.name, model_version: MODEL_VERSION, id, parameters, outputs });
    if (binary.length === 0) return { status: 200, body: json, rows };
    const head = Buffer.from(json);
    const headers = { "content-type": "application/octet-stream", [JSON_LENGTH_HEADER]: String(head.length) };
    return { status: 200, body: Buffer.concat([head, ...binary]), headers, rows };
  }
}
