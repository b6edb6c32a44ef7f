// A model as an ONNX file, from raw inputs to the prediction. This file adds the encoding of the inputs and the choice
// of a class; the network between them comes from the tensor graph, through translate.ts.
import { countElements } from "../../compiler/graph/view.js";
import { showDimensions } from "../../compiler/layers/layer.js";
import { findLink } from "../../compiler/network/output.js";
import { exportGraph, RESULTS } from "../../compiler/network/programs.js";
import type { Network } from "../../compiler/network/shapes.js";
import { FEATURES } from "../../data/batch.js";
import { bug, fail } from "../../grammar/diagnostics/diagnostic.js";
import manifest from "../../package.json" with { type: "json" };
import { decisionBoundary } from "../../runtime/inference/scorer.js";
import type { Fitted } from "../../runtime/storage/model.js";
import { OnnxBuilder } from "./builder.js";
import { ELEMENT, encodeOnnx, ML_DOMAIN, type Element, type Port } from "./protobuf.js";
import { SYMBOLIC_BATCH } from "./tensors.js";
import { translateGraph } from "./translate.js";

/** An input whose centre is this many spreads from zero would lose digits as a float, so the model takes doubles. */
const FAR_FROM_ZERO = 100;
/** A protocol buffer holds 2 GiB. This leaves 1 MiB of it for all but the weights. */
const MAX_WEIGHT_BYTES = 2 ** 31 - 2 ** 20;

function describeInputs({ profile: { columns, shape }, scaling: { center, spread } }: Fitted): Port[] {
  const element = center.some((middle, i) => Math.abs(middle) > FAR_FROM_ZERO * spread[i % spread.length])
    ? "double"
    : "float";
  if (columns.every(({ categories }) => !categories)) {
    const layout =
      shape.length > 1
        ? `an image of ${showDimensions(shape)}, by row, then column, then channel`
        : columns.map(({ name }) => name).join(", ");
    return [
      {
        name: FEATURES,
        element,
        shape: [countElements(shape)],
        doc: `Not scaled, with NaN where a value is missing: ${layout}`,
      },
    ];
  }
  return columns.map(({ name, categories, width = 1 }) =>
    categories
      ? {
          name,
          element: "string",
          shape: [1],
          doc: "A category, spelled as in the metadata's `columns`. Any other counts as missing.",
        }
      : { name, element, shape: [width], doc: "Not scaled, with NaN where a value is missing." },
  );
}

/** One-hot encodes, joins, imputes and scales the inputs. */
function emitScaledInputs(
  onnx: OnnxBuilder,
  { profile: { columns }, scaling }: Fitted,
  ports: readonly Port[],
): string {
  const isDouble = ports.some(({ element }) => element === "double");
  const parts = ports.flatMap(({ name, element }, i) => {
    const { categories } = columns[i];
    if (element !== "string" || !categories) return name;
    if (categories.length === 0) return [];
    const oneHot = onnx.op("Flatten", [
      onnx.op("OneHotEncoder", [name], { cats_strings: categories, zeros: 1 }, { domain: ML_DOMAIN }),
    ]);
    return isDouble ? onnx.op("Cast", [oneHot], { to: ELEMENT.double }) : oneHot;
  });
  const x = parts.length > 1 ? onnx.op("Concat", parts, { axis: 1 }) : parts[0];
  const [fill, center, spread] = (["fill", "center", "spread"] as const).map((key) =>
    onnx.constant(isDouble ? scaling[key] : new Float32Array(scaling[key]), undefined, `features.${key}`),
  );
  const imputed = onnx.op("Where", [onnx.op("IsNaN", [x]), fill, x]);
  const scaled = onnx.op("Div", [onnx.op("Sub", [imputed, center]), spread]);
  return isDouble ? onnx.op("Cast", [scaled], { to: ELEMENT.float }) : scaled;
}

interface Scores {
  readonly raw: string;
  readonly probabilities?: string;
}

function emitNetwork(onnx: OnnxBuilder, network: Network, { weights }: Fitted, features: string): Scores {
  const results = translateGraph(onnx, exportGraph(network, SYMBOLIC_BATCH), {
    features,
    state(name, matrixShape) {
      const shape = network.parameters.find((parameter) => parameter.name === name)?.dimensions ?? matrixShape;
      const values = weights.get(name) ?? bug(`the model has no values for ${name}`);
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
    const value = onnx.op("Add", [onnx.op("Mul", [raw, scaling.label.spread]), scaling.label.center]);
    return [
      port("prediction", squeeze(value), "float", [], "In the label's units."),
      port("raw", value, "float", [1], "The same."),
    ];
  }
  const margin = (): string => squeeze(emitMargin(onnx, network, raw));
  const classIndex = (): string =>
    outputs > 2
      ? onnx.op("ArgMax", [raw], { axis: 1, keepdims: 0 })
      : onnx.op("Cast", [onnx.op("Greater", [margin(), decisionBoundary(spec, network)])], { to: ELEMENT.int64 });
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

export function exportOnnx(fitted: Fitted, network: Network): Uint8Array {
  const { spec, profile } = fitted;
  const stored = network.parameters.reduce((sum, { dimensions }) => sum + countElements(dimensions), 0);
  if (4 * stored > MAX_WEIGHT_BYTES) fail("tooLarge", "an ONNX file holds 2 GiB, and this model is larger");
  const inputs = describeInputs(fitted);
  const onnx = new OnnxBuilder(new Set(inputs.map(({ name }) => name)));
  const scores = emitNetwork(onnx, network, fitted, emitScaledInputs(onnx, fitted, inputs));
  const outputs = emitOutputs(onnx, network, fitted, scores);
  return encodeOnnx({
    name: spec.model ?? "model",
    doc: [...inputs, ...outputs].map(({ name, doc }) => `${name}: ${doc}`).join("\n"),
    version: manifest.version,
    nodes: onnx.nodes,
    initializers: onnx.initializers,
    inputs,
    outputs,
    metadata: { columns: JSON.stringify(profile.columns), classes: JSON.stringify(profile.classes) },
  });
}
