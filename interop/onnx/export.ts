// A model as an ONNX file, from raw inputs to the prediction. row.ts encodes the inputs, translate.ts makes the network
// from the tensor graph, and this file adds the choice of a class.
import { countElements } from "../../compiler/graph/view.js";
import { findLink } from "../../compiler/network/output.js";
import { RESULTS } from "../../compiler/network/programs.js";
import type { Network } from "../../compiler/network/shapes.js";
import { needsDoubles } from "../../data/floats.js";
import { bug, fail } from "../../grammar/diagnostics/diagnostic.js";
import manifest from "../../package.json" with { type: "json" };
import { decisionBoundary } from "../../runtime/inference/scorer.js";
import type { Fitted } from "../../runtime/storage/model.js";
import { OnnxBuilder } from "./builder.js";
import { foldWeights, type FoldedGraph } from "./fold-weights.js";
import { describeInputs } from "./inputs.js";
import { encodeOnnx, type Element, type Port } from "./protobuf.js";
import { emitRow } from "./row.js";
import { translateGraph } from "./translate.js";

/** A protocol buffer holds 2 GiB. This leaves 1 MiB of it for all but the weights and the categories. */
const MAX_BYTES = 2 ** 31 - 2 ** 20;

interface Scores {
  readonly raw: string;
  readonly probabilities?: string;
}

function emitNetwork(onnx: OnnxBuilder, network: Network, { graph, states }: FoldedGraph, features: string): Scores {
  const results = translateGraph(onnx, graph, {
    features,
    state(name, matrixShape) {
      const shape = network.parameters.find((parameter) => parameter.name === name)?.dimensions ?? matrixShape;
      const values = states.get(name) ?? bug(`the model has no values for ${name}`);
      return { name: onnx.constant(new Float32Array(values), shape, name), shape };
    },
  });
  return {
    raw: results.get(RESULTS.raw) ?? bug("the prediction program gives no scores"),
    probabilities: results.get(RESULTS.probabilities),
  };
}

/** The score that decides a row's class, as one column. With two classes and a link, it is their log-odds. */
function emitMargin(onnx: OnnxBuilder, network: Network, raw: string): string {
  if (network.outputs === 1) return raw;
  if (network.outputs > 2) return onnx.op("ReduceMax", [raw], { axes: [1] });
  const negate = (x: string): string => onnx.op("Sub", [0, x]);
  const logits = findLink(network) === "sigmoid" ? negate(onnx.op("Softplus", [negate(raw)])) : raw;
  const column = (i: number): string => onnx.op("Gather", [logits, onnx.integers(i)], { axis: 1 });
  return onnx.op("Sub", [column(1), column(0)]);
}

function emitOutputs(onnx: OnnxBuilder, network: Network, fitted: Fitted, { raw, probabilities }: Scores): Port[] {
  const { spec, profile, scaling } = fitted;
  const { classes } = profile;
  const { outputs } = network;
  const port = (name: string, value: string, element: Element, shape: number[], doc: string): Port => ({
    name: onnx.op("Identity", [value], {}, { name }),
    element,
    shape,
    doc,
  });
  const squeeze = (column: string): string => onnx.op("Squeeze", [column, onnx.integers(1)]);
  if (network.task === "regression") {
    const { center, spread } = scaling.label;
    const element = needsDoubles(center, spread) ? "double" : "float";
    const scores = element === "double" ? onnx.cast(raw, element) : raw;
    const value = onnx.op("Add", [onnx.op("Mul", [scores, onnx[element](spread)]), onnx[element](center)]);
    return [
      port("prediction", squeeze(value), element, [], "In the label's units."),
      port("raw", value, element, [1], "The same."),
    ];
  }
  const margin = (): string => squeeze(emitMargin(onnx, network, raw));
  const classIndex = (): string =>
    outputs > 2
      ? onnx.op("ArgMax", [raw], { axis: 1, keepdims: 0 })
      : onnx.cast(onnx.op("Greater", [margin(), decisionBoundary(spec, network)]), "int64");
  return [
    spec.predict.output === "decision"
      ? port("prediction", margin(), "float", [], "The score that decides the class.")
      : port(
          "prediction",
          onnx.op("Gather", [onnx.constant(classes, undefined, "classes"), classIndex()]),
          "string",
          [],
          "The class, as the training data spelled it.",
        ),
    ...(probabilities
      ? [port("probabilities", probabilities, "float", [classes.length], "In the order of the metadata's `classes`.")]
      : []),
    port("raw", raw, "float", [outputs], "The scores before a last softmax or sigmoid."),
  ];
}

/** A level takes its spelling and at most this many bytes more in the operator that looks it up. */
const LEVEL_BYTES = 10;

function checkSize({ profile, scaling }: Fitted, network: Network, metadata: string): void {
  const weights = network.parameters.reduce((sum, { dimensions }) => sum + countElements(dimensions), 0);
  const means = (scaling.fitted ?? []).reduce((sum, fit) => sum + (fit.kind === "levels" ? fit.table.length : 0), 0);
  const levels = profile.columns.reduce((sum, { categories = [] }) => sum + categories.length, 0);
  if (4 * (weights + means) + 2 * Buffer.byteLength(metadata) + LEVEL_BYTES * levels > MAX_BYTES)
    fail("tooLarge", "an ONNX file holds 2 GiB, and this model is larger");
}

export async function exportOnnx(fitted: Fitted, network: Network): Promise<Uint8Array> {
  const { spec, profile } = fitted;
  const inputs = describeInputs(fitted);
  const columns = JSON.stringify(profile.columns);
  checkSize(fitted, network, columns);
  const folded = await foldWeights(network, fitted);
  const onnx = new OnnxBuilder(new Set(inputs.map(({ name }) => name)));
  const scores = emitNetwork(onnx, network, folded, emitRow(onnx, fitted, inputs));
  const outputs = emitOutputs(onnx, network, fitted, scores);
  return encodeOnnx({
    name: spec.model ?? "model",
    doc: [...inputs, ...outputs].map(({ name, doc }) => `${name}: ${doc}`).join("\n"),
    version: manifest.version,
    nodes: onnx.nodes,
    initializers: onnx.initializers,
    inputs,
    outputs,
    metadata: { columns, classes: JSON.stringify(profile.classes) },
  });
}
