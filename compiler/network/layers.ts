// What each layer of grammar/vocabulary.ts means: its shape rule, its parameters and its primitive operations.
import { ACTIVATIONS, type ActivationName } from "../../grammar/activations.js";
import type { Layer } from "../../grammar/vocabulary.js";
import type { GraphBuilder } from "../graph/builder.js";
import type { Node } from "../graph/graph.js";
import { elementsOf, type Shape } from "../graph/view.js";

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

export function matrixOf({ dimensions }: Parameter): Shape {
  return [elementsOf(dimensions.slice(0, -1)), dimensions[dimensions.length - 1]];
}

/** A layer in its place in a network. */
export interface Stage {
  readonly layer: Layer;
  /** Such as dense_2. */
  readonly name: string;
  readonly index: number;
  readonly input: Dimensions;
  readonly output: Dimensions;
  readonly parameters: readonly Parameter[];
}

/** Why a layer cannot take its input: the rest of a sentence that starts with the layer's name. */
export interface Misfit {
  readonly message: string;
  readonly help: string;
}

export const activationOf = (layer: Layer): ActivationName =>
  layer.kind === "activation" ? layer.name : "activation" in layer ? layer.activation : "linear";

export function outputOf(layer: Layer, input: Dimensions, outputs: number): Dimensions | Misfit {
  switch (layer.kind) {
    case "dense":
      if (input.length === 1) return [layer.units === "outputs" ? outputs : layer.units];
      return {
        message: `needs a flat input such as ${showDimensions([elementsOf(input)])}, but gets ${showDimensions(input)}`,
        help: "put `flatten` before it",
      };
    case "flatten":
      return [elementsOf(input)];
    case "dropout":
    case "activation":
      return input;
  }
}

export function parametersOf(layer: Layer, name: string, input: Dimensions, output: Dimensions): Parameter[] {
  if (layer.kind !== "dense") return [];
  const weight: Parameter = { name: `${name}.weight`, dimensions: [input[0], output[0]], role: "weight" };
  return layer.bias ? [weight, { name: `${name}.bias`, dimensions: output, role: "bias" }] : [weight];
}

export interface Context {
  readonly g: GraphBuilder;
  readonly rows: number;
  readonly training: boolean;
}

/** The layer up to its activation. */
export function expand({ g, rows, training }: Context, stage: Stage, x: Node): Node {
  const { layer, name, index, output, parameters } = stage;
  const [weight, bias] = parameters.map((parameter) => g.state(parameter.name, matrixOf(parameter)));
  switch (layer.kind) {
    case "dense": {
      const product = g.within(`${name} product`, () => g.product(x, weight));
      return layer.bias ? g.within(`${name} bias`, () => g.add(product, bias)) : product;
    }
    case "dropout":
      if (!training || layer.rate === 0) return x;
      return g.within(name, () => g.mul(x, g.ifGreater(layer.rate, g.random(index, x.shape), 0, 1 / (1 - layer.rate))));
    case "flatten":
      return g.within(name, () => g.reshape(x, [rows, output[0]]));
    case "activation":
      return x;
  }
}

export function activate(g: GraphBuilder, { layer, name }: Stage, x: Node): Node {
  const activation = activationOf(layer);
  return g.within(`${name} ${activation}`, () => ACTIVATIONS[activation].apply(x, g));
}
