// A model as an ONNX graph, from raw inputs to the prediction. Images are channels-first inside it, as ONNX wants.
import { countElements } from "../../compiler/graph/view.js";
import { paddedSide } from "../../compiler/layers/images.js";
import { showDimensions, windowOf, type LayerInstance } from "../../compiler/layers/layer.js";
import { findLink } from "../../compiler/network/output.js";
import { parameterCount, type Network } from "../../compiler/network/shapes.js";
import { FEATURES } from "../../data/batch.js";
import { fail } from "../../grammar/diagnostics/diagnostic.js";
import { ACTIVATIONS } from "../../grammar/schema/activations.js";
import { activationOf } from "../../grammar/schema/vocabulary.js";
import manifest from "../../package.json" with { type: "json" };
import { decisionBoundary } from "../../runtime/inference/scorer.js";
import type { Fitted } from "../../runtime/storage/model.js";
import { OnnxBuilder } from "./builder.js";
import { ELEMENT, encodeOnnx, ML_DOMAIN, type Element, type Port } from "./protobuf.js";

/** An input that lies this many of its spreads from zero would lose its last digits as a float. */
const FAR_FROM_ZERO = 100;
/** In a protocol buffer. */
const MAX_MESSAGE = 2 ** 31 - 2 ** 20;

function portsOf({ profile: { columns, shape }, scaling: { center, spread } }: Fitted): Port[] {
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

function scaledInputs(g: OnnxBuilder, { profile: { columns }, scaling }: Fitted, ports: readonly Port[]): string {
  const isDouble = ports.some(({ element }) => element === "double");
  const parts = ports.flatMap(({ name, element }, i) => {
    const { categories } = columns[i];
    if (element !== "string" || !categories) return name;
    if (categories.length === 0) return [];
    const hot = g.op("Flatten", [
      g.op("OneHotEncoder", [name], { cats_strings: categories, zeros: 1 }, { domain: ML_DOMAIN }),
    ]);
    return isDouble ? g.op("Cast", [hot], { to: ELEMENT.double }) : hot;
  });
  const x = parts.length > 1 ? g.op("Concat", parts, { axis: 1 }) : parts[0];
  const [fill, center, spread] = (["fill", "center", "spread"] as const).map((key) =>
    g.constant(isDouble ? scaling[key] : new Float32Array(scaling[key]), undefined, `features.${key}`),
  );
  const scaled = g.div(g.sub(g.op("Where", [g.op("IsNaN", [x]), fill, x]), center), spread);
  return isDouble ? g.op("Cast", [scaled], { to: ELEMENT.float }) : scaled;
}

/** The layer up to its activation. */
function layerOf(
  g: OnnxBuilder,
  { layer, input, parameters }: LayerInstance,
  x: string,
  weights: Fitted["weights"],
): string {
  const [weight, ...bias] = parameters.map(({ name, dimensions }) =>
    g.constant(new Float32Array(weights.get(name) ?? []), dimensions, name),
  );
  switch (layer.kind) {
    case "dense":
      return g.op("Gemm", [x, weight, ...bias]);
    case "conv2d":
    case "maxpool":
    case "avgpool": {
      const window = windowOf(layer);
      const sizes = { kernel_shape: [window.size, window.size], strides: [window.stride, window.stride] };
      if (layer.kind !== "conv2d") return g.op(layer.kind === "maxpool" ? "MaxPool" : "AveragePool", [x], sizes);
      const zeros = input.slice(0, 2).map((side) => paddedSide(side, window) - side);
      const pads = [...zeros.map((all) => Math.floor(all / 2)), ...zeros.map((all) => Math.ceil(all / 2))];
      return g.op("Conv", [x, g.op("Transpose", [weight], { perm: [3, 2, 0, 1] }), ...bias], { ...sizes, pads });
    }
    case "flatten":
      return input.length > 1 ? g.op("Flatten", [g.op("Transpose", [x], { perm: [0, 2, 3, 1] })]) : x;
    case "dropout":
    case "activation":
      return x;
  }
}

/** The last values before and after the last activation. */
function forward(
  g: OnnxBuilder,
  { layers: stages }: Network,
  { weights }: Fitted,
  inputs: string,
): { raw: string; output: string } {
  const { input: shape } = stages[0];
  let output =
    shape.length > 1
      ? g.op("Transpose", [g.op("Reshape", [inputs, g.integers(0, ...shape)])], { perm: [0, 3, 1, 2] })
      : inputs;
  let raw = output;
  for (const stage of stages) {
    const before = layerOf(g, stage, output, weights);
    const after = ACTIVATIONS[activationOf(stage.layer)].apply(before, g);
    if (stage.layer.kind === "flatten") raw = raw === output ? after : layerOf(g, stage, raw, weights);
    else if (after !== output) raw = before;
    output = after;
  }
  return { raw, output };
}

function outputsOf(g: OnnxBuilder, network: Network, fitted: Fitted, inputs: string): Port[] {
  const {
    spec,
    profile: { classes },
    scaling: { label },
  } = fitted;
  const { outputs } = network;
  const last = forward(g, network, fitted, inputs);
  const port = (name: string, value: string, element: Element, shape: number[], doc: string): Port => ({
    name: g.op("Identity", [value], {}, { name }),
    element,
    shape,
    doc,
  });
  const flat = (column: string): string => g.op("Squeeze", [column, g.integers(1)]);
  if (network.task === "regression") {
    const value = g.add(g.mul(last.output, label.spread), label.center);
    return [
      port("prediction", flat(value), "float", [], "In the label's units."),
      port("raw", value, "float", [1], "The same."),
    ];
  }
  const link = findLink(network);
  const raw = link ? last.raw : last.output;
  const logits = link === "sigmoid" && outputs > 1 ? g.sub(0, g.softplus(g.sub(0, raw))) : raw;
  const column = (i: number): string => g.op("Gather", [logits, g.integers(i)], { axis: 1 });
  const margin = flat(outputs === 1 ? raw : outputs === 2 ? g.sub(column(1), column(0)) : g.maxOfRow(raw));
  const winner = (): string =>
    outputs > 2
      ? g.op("ArgMax", [raw], { axis: 1, keepdims: 0 })
      : g.op("Cast", [g.op("Greater", [margin, decisionBoundary(spec, network)])], { to: ELEMENT.int64 });
  const probabilities =
    link &&
    (outputs === 1
      ? g.sigmoid(g.mul(raw, g.constant(Float32Array.of(-1, 1))))
      : g.op("Softmax", [logits], { axis: 1 }));
  return [
    spec.predict.output === "decision"
      ? port("prediction", margin, "float", [], "The score that decides the class.")
      : port(
          "prediction",
          g.op("Gather", [g.constant(classes, undefined, "classes"), winner()]),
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
  if (4 * parameterCount(network.parameters) > MAX_MESSAGE)
    fail("tooLarge", "an ONNX file holds 2 GiB, and this model is larger");
  const inputs = portsOf(fitted);
  const g = new OnnxBuilder(new Set(inputs.map(({ name }) => name)));
  const outputs = outputsOf(g, network, fitted, scaledInputs(g, fitted, inputs));
  return encodeOnnx({
    name: spec.model ?? "model",
    doc: [...inputs, ...outputs].map(({ name, doc }) => `${name}: ${doc}`).join("\n"),
    version: manifest.version,
    nodes: g.nodes,
    initializers: g.initializers,
    inputs,
    outputs,
    metadata: { columns: JSON.stringify(profile.columns), classes: JSON.stringify(profile.classes) },
  });
}
