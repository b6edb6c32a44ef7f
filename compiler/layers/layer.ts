// The interface that each layer implements, and the types that go with it. registry.ts lists the layers.
import type { Layer } from "../../grammar/schema/vocabulary.js";
import type { GraphBuilder } from "../graph/builder.js";
import type { Node } from "../graph/graph.js";
import { countElements, type Shape } from "../graph/view.js";

/** One row's shape. NaN stands for a size that only the data can give. */
export type Dimensions = readonly number[];

export const showDimensions = (shape: Dimensions): string =>
  `[${shape.map((size) => (Number.isNaN(size) ? "?" : size)).join(", ")}]`;

export interface Parameter {
  readonly name: string;
  /** As the model file stores them. The last dimension counts the outputs. */
  readonly dimensions: readonly number[];
  /** Biases start at zero and are not penalised. */
  readonly role: "weight" | "bias";
}

/** The settings of a layer of one kind. */
export type LayerOf<Kind extends Layer["kind"]> = Extract<Layer, { kind: Kind }>;

/** A layer in its place in a network. */
export interface LayerInstance<L extends Layer = Layer> {
  readonly layer: L;
  /** Such as dense_2. */
  readonly name: string;
  readonly index: number;
  readonly input: Dimensions;
  readonly output: Dimensions;
  readonly parameters: readonly Parameter[];
}

/** Why a layer cannot take its input. */
export interface ShapeMismatch {
  /** The rest of a sentence that starts with the layer's name. */
  readonly message: string;
  readonly help: string;
  /** The shape that inference goes on with, to find the errors in later layers. */
  readonly assumedOutput: Dimensions;
}

/** The program that a layer is being built into. */
export interface Context {
  readonly g: GraphBuilder;
  readonly rows: number;
  readonly training: boolean;
}

/** A max pool whose windows tile the image, and which the layer before it computes. */
export interface AbsorbedPool {
  readonly name: string;
  /** The side of a window. */
  readonly size: number;
}

/**
 * What a layer means. Its settings, and the traits that the grammar's checks need too, are declared in
 * grammar/schema/vocabulary.ts. Its gradient, its kernels and its ONNX all come from the graph that it builds.
 */
export interface LayerDefinition<L extends Layer> {
  /** Left out by a layer that keeps its input's shape. `outputs` is the width that the task needs. */
  outputShape?(layer: L, input: Dimensions, outputs: number): Dimensions | ShapeMismatch;
  /** Left out by a layer with nothing to train. Each name starts with the instance's name. */
  parameters?(instance: Omit<LayerInstance<L>, "parameters">): Parameter[];
  /** Adds the layer to the graph, up to its activation. `pool` is given only where `absorbsMaxPool` allows it. */
  build(context: Context, instance: LayerInstance<L>, x: Node, pool?: AbsorbedPool): Node;
  /** As `build`, on the data set's sparse rows. Left out by a layer that needs dense rows. */
  buildSparse?(context: Context, instance: LayerInstance<L>): Node;
  /** The input must be [height, width, channels]. */
  readonly takesImages?: true;
  /** The width of a flat output, for a layer whose settings give it. */
  units?(layer: L): number | "outputs";
  /** The side of a window, if the layer is a max pool whose windows neither overlap nor leave gaps. */
  maxPoolTile?(layer: L): number | undefined;
  /** Whether `build` can also compute a following max pool, whose `maxPoolTile` is `size`. */
  absorbsMaxPool?(layer: L, size: number): boolean;
}

export function matrixShape({ dimensions }: Parameter): Shape {
  return [countElements(dimensions.slice(0, -1)), dimensions[dimensions.length - 1]];
}

export const parameterNode = (g: GraphBuilder, parameter: Parameter): Node =>
  g.state(parameter.name, matrixShape(parameter), "parameter");

/** A weight of these dimensions and, if `hasBias`, one bias for each output. */
export function weightAndBias(name: string, dimensions: readonly number[], hasBias: boolean): Parameter[] {
  const weight: Parameter = { name: `${name}.weight`, dimensions, role: "weight" };
  return hasBias ? [weight, { name: `${name}.bias`, dimensions: dimensions.slice(-1), role: "bias" }] : [weight];
}

/** Builds `multiply` of the instance's weight, and adds the bias if the instance has one. */
export function buildAffine(
  g: GraphBuilder,
  { name, parameters }: LayerInstance,
  multiply: (weight: Node) => Node,
): Node {
  const [weight, bias] = parameters.map((parameter) => parameterNode(g, parameter));
  const sums = multiply(weight);
  return parameters.length > 1 ? g.within(`${name} bias`, () => g.add(sums, bias)) : sums;
}
