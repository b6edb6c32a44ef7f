// Spark's multilayer perceptron as a model: sigmoid layers, a softmax, and its weights as one flat vector.
import { countElements } from "../../compiler/graph/view.js";
import type { Profile } from "../../compiler/network/profile.js";
import { inferNetwork } from "../../compiler/pipeline.js";
import { uniformFit } from "../../data/features/prepare/sparse.js";
import { checkTree } from "../../grammar/check/check.js";
import { fromJson } from "../../grammar/syntax/tree.js";
import type { Fitted } from "../../runtime/storage/model.js";
import { sparkRandom } from "../../runtime/weights/spark-random.js";

export interface Perceptron {
  /** The widths, from the inputs to the classes. */
  readonly layers: readonly number[];
  readonly featuresCol: string;
  readonly labelCol: string;
  readonly thresholds?: readonly number[];
}

export const countWeights = (layers: readonly number[]): number =>
  layers.slice(1).reduce((sum, width, i) => sum + (layers[i] + 1) * width, 0);

/** The weights that Spark starts from. Its seeds have 64 bits, which `train.seed` does not hold. */
export function drawWeights(layers: readonly number[], seed: bigint): Float64Array {
  const next = sparkRandom(seed);
  const flat = new Float64Array(countWeights(layers));
  for (let i = 1, at = 0; i < layers.length; i++)
    for (const end = at + (layers[i - 1] + 1) * layers[i]; at < end; at++)
      flat[at] = (next() * 4.8 - 2.4) / Math.sqrt(layers[i - 1]);
  return flat;
}

export const describeLayers = ([, ...units]: readonly number[]): object[] =>
  units.map((width, i) => ({ dense: { units: width, activation: i < units.length - 1 ? "sigmoid" : "softmax" } }));

/** Precondition: `flat` has as many weights as the layers call for. */
export function assemblePerceptron(
  { layers, featuresCol, labelCol, thresholds }: Perceptron,
  flat: Float64Array,
  file: string,
): Fitted {
  const [inputs] = layers;
  const classes = layers[layers.length - 1];
  const spec = {
    network: describeLayers(layers),
    train: { optimizer: "lbfgs", init: "spark", precision: "f64" },
    // Spark predicts the class with the greatest probability over its threshold.
    predict:
      thresholds?.length === 2 && classes === 2 ? { threshold: thresholds[1] / (thresholds[0] + thresholds[1]) } : {},
  };
  const profile: Profile = {
    shape: [inputs],
    task: "classification",
    classes: Array.from({ length: classes }, (_, i) => String(i)),
    columns: [{ name: featuresCol, width: inputs }],
    label: labelCol,
    header: [labelCol],
  };
  const located = checkTree(fromJson(spec, file));
  // Spark stores parameters in mlspec's order: layer after layer, the weights by input and then the biases.
  let end = 0;
  const weights = new Map(
    inferNetwork(located, profile).parameters.map(({ name, dimensions }) => [
      name,
      flat.slice(end, (end += countElements(dimensions))),
    ]),
  );
  const scaling = { ...uniformFit(located.spec), label: { center: 0, spread: 1 }, indexBase: 1 } as const;
  return { spec: located.spec, profile, scaling, weights };
}
