// The weights that training starts from, by `train.init`.
import { matrixShape, type Parameter } from "../../compiler/layers/layer.js";
import type { Network } from "../../compiler/network/shapes.js";
import type { Floats } from "../../data/floats.js";
import { deriveKey, STREAMS, uniform } from "../../data/random.js";
import { ACTIVATIONS } from "../../grammar/schema/activations.js";
import { activationOf, type Spec } from "../../grammar/schema/vocabulary.js";
import { sparkRandom } from "./spark-random.js";

/** Initial weights are uniform between plus and minus this limit. */
function uniformLimit(method: "glorot" | "he", { dimensions }: Parameter): number {
  const elements = dimensions.reduce((a, b) => a * b);
  const fanIn = elements / dimensions[dimensions.length - 1];
  const fanOut = elements / dimensions[dimensions.length - 2];
  return Math.sqrt(6 / (method === "he" ? fanIn : fanIn + fanOut));
}

/** The arrays that `valuesOf` gives must hold zeros: parameters that start at zero are not written. */
export function drawInitialWeights(
  { init, seed }: Spec["train"],
  { layers }: Network,
  valuesOf: (name: string) => Floats,
): void {
  if (init === "zeros") return;
  if (init === "spark") {
    // The draws of Spark's multilayer perceptron, in its order, biases included.
    const next = sparkRandom(seed);
    for (const { parameters } of layers) {
      for (const { name } of parameters) {
        const values = valuesOf(name);
        const [fanIn] = matrixShape(parameters[0]);
        for (let i = 0; i < values.length; i++) values[i] = (next() * 4.8 - 2.4) / Math.sqrt(fanIn);
      }
    }
    return;
  }
  for (const [position, { index, parameters }] of layers
    .filter((instance) => instance.parameters.length > 0)
    .entries()) {
    // The activation may be a separate layer, anywhere before the next layer with weights.
    const next = layers.findIndex((instance) => instance.index > index && instance.parameters.length > 0);
    const activations = layers
      .slice(index, next < 0 ? undefined : next)
      .map((instance) => activationOf(instance.layer));
    const method = init === "auto" ? ACTIVATIONS[activations.find((name) => name !== "linear") ?? "linear"].init : init;
    const [weight] = parameters;
    const values = valuesOf(weight.name);
    const limit = uniformLimit(method, weight);
    const key = deriveKey(seed, STREAMS.init, position);
    for (let i = 0; i < values.length; i++) values[i] = (2 * uniform(key, i) - 1) * limit;
  }
}
