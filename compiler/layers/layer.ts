// What each layer of grammar/vocabulary.ts means: its shape rule, its parameters and its primitive operations.
import { ACTIVATIONS } from "../../grammar/schema/activations.js";
import { activationOf, type Layer } from "../../grammar/schema/vocabulary.js";
import type { GraphBuilder } from "../graph/builder.js";
import type { Node } from "../graph/graph.js";
import { countElements, type Shape } from "../graph/view.js";
import { MAX_POOL_GROUP } from "../plan/verify.js";
import { countPositions, patches, windows, type Window } from "./images.js";

/** One row's shape. NaN stands for a size that only the data can give. */
export type Dimensions = readonly number[];

export const showDimensions = (shape: Dimensions): string =>
  `[${shape.map((size) => (Number.isNaN(size) ? "?" : size)).join(", ")}]`;

export interface Parameter {
  readonly name: string;
  /** As the model file has it. The last dimension is the outputs. */
  readonly dimensions: readonly number[];
  /** Biases start at zero and are not penalised. */
  readonly role: "weight" | "bias";
}

export function matrixShape({ dimensions }: Parameter): Shape {
  return [countElements(dimensions.slice(0, -1)), dimensions[dimensions.length - 1]];
}

/** A layer in its place in a network. */
export interface LayerInstance {
  readonly layer: Layer;
  /** Such as dense_2. */
  readonly name: string;
  readonly index: number;
  readonly input: Dimensions;
  readonly output: Dimensions;
  readonly parameters: readonly Parameter[];
}

/** Why a layer cannot take its input: the rest of a sentence that starts with the layer's name. */
export interface ShapeMismatch {
  readonly message: string;
  readonly help: string;
}

type Windowed = Extract<Layer, { kind: "conv2d" | "maxpool" | "avgpool" }>;

export const isWindowed = (layer: Layer): layer is Windowed => ["conv2d", "maxpool", "avgpool"].includes(layer.kind);

export function windowOf(layer: Windowed): Window {
  return layer.kind === "conv2d"
    ? { ...layer, size: layer.kernel }
    : { size: layer.size, stride: layer.stride ?? layer.size };
}

function slide(layer: Windowed, input: Dimensions): Dimensions | ShapeMismatch {
  if (input.length !== 3) {
    const message = `needs an image, [height, width, channels], but gets ${showDimensions(input)}`;
    return { message, help: "put it before `flatten` and `dense`, and give a table's image shape in `features.shape`" };
  }
  const window = windowOf(layer);
  const [height, width] = input.map((side) => countPositions(side, window));
  if (height < 1 || width < 1) {
    const [noun, cure] =
      layer.kind === "conv2d" ? ["kernel", ", or `padding: same`"] : ["window", ", or remove the layer"];
    const message = `has a ${noun} of [${window.size}, ${window.size}], larger than its input ${showDimensions(input)}`;
    return { message, help: `use a smaller ${noun}${cure}` };
  }
  return [height, width, layer.kind === "conv2d" ? layer.filters : input[2]];
}

export function inferOutputShape(layer: Layer, input: Dimensions, outputs: number): Dimensions | ShapeMismatch {
  switch (layer.kind) {
    case "dense":
      if (input.length === 1) return [layer.units === "outputs" ? outputs : layer.units];
      return {
        message: `needs a flat input such as ${showDimensions([countElements(input)])}, but gets ${showDimensions(input)}`,
        help: "put `flatten` before it",
      };
    case "conv2d":
    case "maxpool":
    case "avgpool":
      return slide(layer, input);
    case "flatten":
      return [countElements(input)];
    case "dropout":
    case "activation":
      return input;
  }
}

export function declareParameters(layer: Layer, name: string, input: Dimensions, output: Dimensions): Parameter[] {
  if (layer.kind !== "dense" && layer.kind !== "conv2d") return [];
  const inputs = input[input.length - 1];
  const outputs = output[output.length - 1];
  const dimensions = layer.kind === "dense" ? [inputs, outputs] : [layer.kernel, layer.kernel, inputs, outputs];
  const weight: Parameter = { name: `${name}.weight`, dimensions, role: "weight" };
  return layer.bias ? [weight, { name: `${name}.bias`, dimensions: [outputs], role: "bias" }] : [weight];
}

export interface Context {
  readonly g: GraphBuilder;
  readonly rows: number;
  readonly training: boolean;
}

export const parameterNode = (g: GraphBuilder, parameter: Parameter): Node =>
  g.state(parameter.name, matrixShape(parameter), "parameter");

/**
 * Whether `next` is a max pool that can be taken inside this convolution, ahead of its bias and activation. The
 * result is the same, and the full-size output is never written.
 */
export function absorbs({ layer }: LayerInstance, next: LayerInstance | undefined): boolean {
  if (layer.kind !== "conv2d" || next?.layer.kind !== "maxpool") return false;
  const { size, stride } = windowOf(next.layer);
  return size === stride && size * size <= MAX_POOL_GROUP && ACTIVATIONS[layer.activation].rises;
}

/** The layer up to its activation. Without `x`, it takes the data set's sparse rows. `pool` is a stage that it absorbs. */
export function expand(
  { g, rows, training }: Context,
  stage: LayerInstance,
  x: Node | undefined,
  pool?: LayerInstance,
): Node {
  const { layer, name, index, input, output, parameters } = stage;
  const [weight, bias] = parameters.map((parameter) => parameterNode(g, parameter));
  const biased = (sums: Node): Node =>
    parameters.length > 1 ? g.within(`${name} bias`, () => g.add(sums, bias)) : sums;
  if (!x) return biased(g.within(`${name} sparse product`, () => g.sparse(weight, rows)));
  switch (layer.kind) {
    case "dense":
      return biased(g.within(`${name} product`, () => g.matmul(x, weight)));
    case "conv2d": {
      const group = pool?.layer.kind === "maxpool" ? pool.layer.size : 1;
      const source = g.within(`${name} image`, () => patches(g, x, rows, input, windowOf(layer), group));
      const sums = g.within(`${name} product`, () => g.matmul(source, weight));
      return biased(pool ? g.within(pool.name, () => g.pool("max", sums, group * group)) : sums);
    }
    case "maxpool":
    case "avgpool":
      return g.within(name, () => {
        const source = windows(g, x, rows, input, windowOf(layer));
        const area = layer.size * layer.size;
        return layer.kind === "maxpool" ? g.pool("max", source, area) : g.mul(g.pool("sum", source, area), 1 / area);
      });
    case "dropout":
      if (!training || layer.rate === 0) return x;
      return g.within(name, () => g.mul(x, g.ifGreater(layer.rate, g.random(index, x.shape), 0, 1 / (1 - layer.rate))));
    case "flatten":
      return g.within(name, () => g.reshape(x, [rows, output[0]]));
    case "activation": {
      // Softmax goes across a pixel's channels.
      const channels = input[input.length - 1];
      return layer.name === "linear"
        ? x
        : g.within(name, () => g.reshape(x, [countElements(x.shape) / channels, channels]));
    }
  }
}

export function activate(g: GraphBuilder, { layer, name }: LayerInstance, x: Node): Node {
  const activation = activationOf(layer);
  return g.within(`${name} ${activation}`, () => ACTIVATIONS[activation].apply(x, g));
}
